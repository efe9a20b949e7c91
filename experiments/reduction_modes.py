"""Figure 1 of Dutta, Roy and Banerjee, with data: many units as a few modes over their input."""

import numpy as np
from _shared import INK, figure_for, legend_below, letter, log_ticks

import clinc
from clinc.reduction import preset, project, simulate

SHOWN, SIZES = 5, (1, 2, 3, 5, 10, 30)
network = preset("fig3e")
recording = simulate(network, duration="20ms", record_units=True)
own = recording.dataset["unit_node"].values == "node1"
inputs = recording.dataset["unit_input"].values[own]
states = recording.dataset["unit_activity"].values[0][:, own]

with figure_for(__file__, 1, 3, size=(10, 3.5), width_ratios=[0.92, 1, 1]) as (canvas, axes):
    wiring, snapshot, residuals = axes
    names = [f"node {k}" for k in (1, 2, 3)]
    clinc.plot.wiring(wiring, clinc.Circuit.from_matrix(network.circuit.weights, names))
    wiring.set_title("three nodes of 150 units")
    snapshot.plot(inputs, states[-1], "o", color=INK, markersize=2, label="units")
    for basis, steps in {"boxes": "steps-mid", "gauss": "default"}.items():
        found = {modes: project(states, inputs, modes=modes, basis=basis) for modes in SIZES}
        snapshot.plot(inputs, found[SHOWN].reconstruction()[-1], drawstyle=steps, label=basis)
        left = np.array([projection.residual for projection in found.values()])
        residuals.semilogy(SIZES, left, "o-")
        listed = ", ".join(f"{found[m].residual:.1e} at {m}" for m in SIZES)
        print(f"{basis}, {len(inputs)} units: residual {listed}")
    snapshot.set(title=f"node 1 at 20 ms, with {SHOWN} modes", xlabel="input I", ylabel="state x")
    residuals.set(title="what the modes leave out", xlabel="modes", ylabel="relative residual")
    log_ticks(residuals, SIZES)
    letter(axes)
    legend_below(canvas, snapshot)
