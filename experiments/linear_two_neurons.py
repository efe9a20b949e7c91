"""Borst and Leibold's figure 3: two neurons with feedback, in time and in the phase plane."""

import numpy as np
from _shared import INK, SHADE, figure_for, letter, simulated_key

import clinc

TAU, FEEDBACK = "200ms", 0.25
circuit = clinc.Circuit([("1", "2", 1), ("2", "1", FEEDBACK)])
dynamics, pulse = clinc.linear.Dynamics(circuit, TAU), clinc.OpenLoop("1", clinc.Pulse(1, "1s"))
theory = dynamics.response(pulse, duration="3.5s", sample="10ms")
simulated = clinc.simulate(
    circuit, clinc.Rate(tau=TAU), pulse, duration="3.5s", sample="100ms", dt="1ms", seed=1
)

with figure_for(__file__, 1, 3, size=(11.5, 3.3), width_ratios=(0.55, 1.3, 1)) as (_, axes):
    clinc.plot.wiring(axes[0], circuit, weights=True)
    axes[1].axvspan(0, 1, color=SHADE, linewidth=0, label="current into 1")
    for node, color in {"1": INK, "2": "C0"}.items():
        exact, sampled = (run.activity.sel(node=node)[0] for run in (theory, simulated))
        axes[1].plot(theory.time, exact, color=color, label=f"neuron {node}")
        axes[1].plot(simulated.time, sampled, "o", color=color)
    axes[1].set(xlabel="time (s)", ylabel="V / input")
    axes[1].legend(handles=[*axes[1].get_legend_handles_labels()[0], simulated_key()])
    clinc.plot.phase_plane(axes[2], dynamics, theory)
    letter(axes[1:])

last, slow = theory.activity.values[0, -1], dynamics.modes().pattern(0)
print("eigenvalues (1/s):", dynamics.modes().eigenvalues.real)
print(f"V2/V1 at the end: {last[1] / last[0]:.4f}; slow eigenvector: {slow['2'] / slow['1']:.4f}")
print(f"largest error: {np.abs(simulated.activity - theory.activity).max().item():.4f}")
