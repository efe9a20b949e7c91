"""Borst and Leibold's figure 4: feedback makes time constants that no neuron has."""

import numpy as np
from _shared import figure_for

import clinc

TAU, SHADES = "200ms", {0: "#6f6f6f", 0.5: "#029e73", 0.8: "#de8f05", 1: "#0173b2"}
pulse = clinc.OpenLoop("1", clinc.Pulse(1, "1s"))


def pair(feedback: float) -> clinc.Circuit:
    """Neuron 1 drives neuron 2 with weight 1."""
    return clinc.Circuit([("1", "2", 1), ("2", "1", feedback)])


def time_constants(feedback: float) -> np.ndarray:
    """The slow and the fast one, in s."""
    return clinc.linear.Dynamics(pair(feedback), TAU).modes().time_constants


with figure_for(__file__, 1, 2, size=(9, 3.5), width_ratios=(1.4, 1)) as (_, (traces, times)):
    traces.axvspan(0, 1, color="#ececec", linewidth=0, label="current into 1")
    feedbacks = np.linspace(0, 0.998, 300)
    slow, fast = np.transpose([time_constants(b) for b in feedbacks])
    times.plot(feedbacks, slow, color="#222222", label="slow mode, τ / (1 − √b)")
    times.plot(feedbacks, fast, "--", color="#222222", label="fast mode, τ / (1 + √b)")
    for b, color in SHADES.items():
        theory = clinc.linear.Dynamics(pair(b), TAU).response(pulse, duration="6s", sample="10ms")
        traces.plot(theory.time, theory.activity[0, :, 1], color=color, label=f"b = {b}")
        print(
            f"b = {b}: {time_constants(b).round(3)} s; V2 ends at {theory.activity[0, -1, 1]:.3f}"
        )
        if b == 1:  # the simulator refuses a circuit that does not settle
            times.axvline(b, color=color, linewidth=1)
            continue
        model = clinc.Rate(tau=TAU)
        run = clinc.simulate(pair(b), model, pulse, duration="6s", sample="20ms", dt="1ms", seed=1)
        traces.plot(run.activity["time"][::10], run.activity[0, ::10, 1], "o", color=color, ms=3)
        if b:  # without feedback there are no two modes to tell apart
            fitted = clinc.linear.fit(run).time_constants
            label = "fitted to the simulation" if b == 0.5 else None
            times.plot([b, b], fitted, "o", color=color, label=label)
            print(f"  fitted: {fitted.round(3)} s")
    traces.set(xlabel="time (s)", ylabel="V of neuron 2 / input")
    traces.legend(loc="upper right", bbox_to_anchor=(1, 0.9))
    times.set(
        xlabel="feedback weight b", ylabel="time constant (s)", yscale="log", ylim=(0.07, 100)
    )
    times.legend(loc="upper left")
