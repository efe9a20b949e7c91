"""Borst and Leibold's figure 4: feedback makes time constants that no neuron has."""

from typing import Any

import numpy as np
from _shared import INK, SHADE, figure_for, letter, simulated_key, sized, swept

import clinc

TAU, FEEDBACKS = "200ms", [0, 0.5, 0.8, 1]
pulse = clinc.OpenLoop("1", clinc.Pulse(1, "1s"))


def pair(b: float) -> clinc.Circuit:
    """Neuron 1 drives neuron 2 with weight 1, and gets the feedback b."""
    return clinc.Circuit([("1", "2", 1), ("2", "1", b)])


def time_constants(b: float) -> np.ndarray:
    """The slow and the fast one, in s."""
    return clinc.linear.Dynamics(pair(b), TAU).modes().time_constants


def measured(run: clinc.Recording, b: float) -> dict[str, Any]:
    """Neuron 2 at every tenth sample and, where two modes decay, their fitted time constants."""
    slow, fast = clinc.linear.fit(run).time_constants if 0 < b < 1 else (np.nan, np.nan)
    trace = run.activity[0, ::10, 1]
    return {"time": trace["time"].values, "V": trace.values, "slow": slow, "fast": fast}


run = {"duration": "6s", "sample": "20ms", "dt": "1ms"}
table = swept(pair, clinc.Rate(tau=TAU), pulse, grid={"b": FEEDBACKS}, measure=measured, **run)
with figure_for(__file__, 1, 2, size=(9, 3.7), width_ratios=(1.3, 1)) as (_, (traces, times)):
    traces.axvspan(0, 1, color=SHADE, linewidth=0, label="current into 1")
    fine = np.linspace(0, 0.998, sized(300, 20))
    slow, fast = np.transpose([time_constants(b) for b in fine])
    times.plot(fine, slow, color=INK, label="slow mode, τ / (1 − √b)")
    times.plot(fine, fast, "--", color=INK, label="fast mode, τ / (1 + √b)")
    for k, (b, rows) in enumerate(table.groupby("b")):
        theory = clinc.linear.Dynamics(pair(b), TAU).response(pulse, duration="6s", sample="10ms")
        traces.plot(theory.time, theory.activity[0, :, 1], color=f"C{k}", label=f"b = {b:g}")
        traces.plot(rows["time"], rows["V"], "o", color=f"C{k}", markersize=3)
        last, label = rows.iloc[-1], "fitted to the simulation" if k == 1 else None
        times.plot([b, b], last[["slow", "fast"]], "o", color=f"C{k}", markersize=6, label=label)
        fitted = f" (fitted {last['slow']:.2f})" if 0 < b < 1 else ""
        print(
            f"b = {b:g}: slow mode {time_constants(b)[0]:.2f} s{fitted}; V2 ends at {last['V']:.2f}"
        )
    traces.set(xlabel="time (s)", ylabel="V of neuron 2 / input")
    keys = [*traces.get_legend_handles_labels()[0], simulated_key()]
    traces.legend(handles=keys, loc="upper right", bbox_to_anchor=(1, 0.9))
    times.set(xlabel="feedback weight b", ylabel="time constant (s)")
    times.set(yscale="log", ylim=(0.07, 100))
    times.legend(loc="upper left")
    letter([traces, times])
