"""The evidence for an edge from each kind of experiment, against its current and its excursion."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from _shared import color_of, figure_for, legend_below, sized
from scipy import signal

import clinc

warnings.filterwarnings("ignore", "The light cannot reach")  # as the strongest targets should not
CIRCUIT = clinc.Circuit.parse("A->B, A<-H->B", weight=0.5)
FEEDBACK, HOLD, ROOM = clinc.PID(kp=3, ki=200, period="1ms"), "50ms", 1.8
RUN = {"trials": sized(6, 2), "sample": "2ms", "dt": "0.2ms"}
STRENGTHS = np.array(sized([0.06, 0.12, 0.25, 0.5, 1], [0.25, 1]))
KINDS = ("open loop", "replay", "closed loop")


@dataclass(frozen=True, kw_only=True)
class Saturating(clinc.Rate):
    """What it sends levels off at its own resting deviation."""

    kind = "saturating"
    sends = "0.3*tanh(activity/0.3)"


# With the largest deviation of a current, of the target for a current, and of the target for light.
NODES = {
    "linear": (clinc.LinearGaussian(sigma=0.3), 1.5, 1.2, 0.8),
    "saturating": (Saturating(sigma=0.3, rectify=False), 1.5, 1.2, 0.8),
    "spiking": (clinc.LIF(neurons=sized(40, 10)), 0.5, 14, 6),
}
DEVICES = {"ideal": None, "ChR2": clinc.Opsin("ChR2", expression=4)}


def evidence(recording: clinc.Recording) -> np.ndarray:
    """What B tells of the signal that the experimenter chose, in bits a second, for each trial."""
    chosen = recording.dataset["stimulus" if recording.target is None else "target"]
    pair = chosen.sel(node="A").values, recording.activity.sel(node="B").values
    frequency, shared = signal.coherence(*pair, fs=500, nperseg=250, noverlap=0)
    chance = 1 / (pair[0].shape[1] // 250 - 1)
    return (
        2 * np.sum(-np.log1p(-shared[:, 1:][:, frequency[1:] <= 30]) - chance, axis=1) / np.log(2)
    )


def excursion(recording: clinc.Recording, rest: float) -> float:
    return float(np.sqrt(((recording.binned("20ms").activity.sel(node="A") - rest) ** 2).mean()))


def measure(nodes: str, devices: str) -> pd.DataFrame:
    model, most_current, *most_targets = NODES[nodes]
    lit, seeds, rows = devices != "ideal", iter(range(31_000, 32_000)), []

    def record(*interventions: clinc.OpenLoop | clinc.ClosedLoop | clinc.Replay) -> clinc.Recording:
        options: dict[str, Any] = {**RUN, "record_spikes": False, "progress": False}
        options["devices"] = DEVICES[devices]
        options["duration"] = sized("12s" if model.spiking else "60s", "2s")
        return clinc.simulate(CIRCUIT, model, interventions, seed=next(seeds), **options)

    passive = record()
    rest = float(passive.activity.sel(node="A").mean())
    own = excursion(passive, rest)
    for strength in STRENGTHS:
        size, swing = strength * (0.4 if lit else most_current), strength * most_targets[lit]
        drive = clinc.Gaussian(mean=lit * ROOM * size, variance=size**2, hold=HOLD)
        # Light only excites, so a loop must hold the node above its own fluctuations.
        target = clinc.Gaussian(
            mean=rest + lit * (ROOM * swing + 1.5 * own), variance=swing**2, hold=HOLD
        )
        closed = record(clinc.ClosedLoop("A", target, FEEDBACK))
        done = record(clinc.OpenLoop("A", drive)), record(clinc.Replay(closed)), closed
        for kind, recording in zip(KINDS, done, strict=True):
            bits = evidence(recording)
            current = float(np.sqrt((recording.dataset["stimulus"].sel(node="A") ** 2).mean()))
            error = 2 * bits.std(ddof=1) / np.sqrt(len(bits))
            rows.append((kind, current, excursion(recording, rest) / own, bits.mean(), error))
    return pd.DataFrame(rows, columns=["kind", "current", "excursion", "bits", "error"])


def advantage(table: pd.DataFrame, kind: str, budget: str) -> str:
    """Its evidence over open loop's, at the two ends of the budgets that both were given."""
    curves = [table[table["kind"] == each].sort_values(budget) for each in (kind, "open loop")]
    ends = max(c[budget].iloc[1] for c in curves), min(c[budget].iloc[-1] for c in curves)
    if ends[0] >= ends[1]:
        return "needs more than open loop was given"
    own, usual = (np.interp(ends, c[budget], c["bits"]) for c in curves)
    return ", ".join(
        f"{a:.1f} against {b:.1f} at {x:.2f}" for a, b, x in zip(own, usual, ends, strict=True)
    )


with figure_for(__file__, 4, 3, size=(9, 9.5), sharey="col") as (canvas, axes):
    for row, devices in enumerate(DEVICES):
        for column, nodes in enumerate(NODES):
            table = measure(nodes, devices)
            labels = {
                "current": "current (rms)" if devices == "ideal" else "light (rms, mW/mm²)",
                "excursion": "excursion (1 is the resting one)",
            }
            for ax, (budget, label) in zip(axes[row::2, column], labels.items(), strict=True):
                ax.plot(
                    int(budget == "excursion"), 0, "s", color=color_of("passive"), label="passive"
                )
                for kind in KINDS:
                    found = table[table["kind"] == kind]
                    style = {"fmt": "o-", "markersize": 4, "color": color_of(kind), "label": kind}
                    ax.errorbar(found[budget], found["bits"], found["error"], **style)
                ax.set(xlabel=label, title=f"{nodes}, {devices}")
                for kind in KINDS[:0:-1]:
                    print(
                        f"{nodes}, {devices}, {kind}, by {budget}: {advantage(table, kind, budget)}"
                    )
    for ax in axes[:, 0]:
        ax.set_ylabel("evidence for A→B (bits/s)")
    legend_below(canvas, axes[0, 0])
