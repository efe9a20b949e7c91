"""Passive, open loop, closed loop and replay at B in the chain A->B->C."""

from typing import Any

from _shared import INK, figure_for, key, legend_below, letter, sized

import clinc
from clinc import plot

chain, model = clinc.Circuit.parse("A->B->C", weight=0.9, delay="2ms"), clinc.LinearGaussian()
signal = clinc.Gaussian(variance=1, hold="100ms")
run: dict[str, Any] = {"duration": sized("20s", "2s"), "trials": sized(10, 3)}

clamp = clinc.ClosedLoop("B", signal, clinc.PID(kp=20, ki=200))
closed = clinc.simulate(chain, model, clamp, seed=1, **run)
recordings = {
    "passive": clinc.simulate(chain, model, seed=1, **run),
    "open-loop": clinc.simulate(chain, model, clinc.OpenLoop("B", signal), seed=1, **run),
    "closed-loop": closed,
    "replay": clinc.simulate(chain, model, clinc.Replay(closed), seed=2, **run),
}

SOURCES = {"open-loop": "random current", "closed-loop": "controller", "replay": "stored current"}


def diagram(ax: Any, kind: str) -> None:
    """The chain, with what drives B and what that listens to."""
    color = plot.COLORS[kind]
    ax.set(xlim=(-0.4, 2.4), ylim=(-0.35, 1.3))
    ax.set_axis_off()
    centred = {"ha": "center", "va": "center"}
    for x, name in enumerate("ABC"):
        ax.text(x, 0, name, bbox={"boxstyle": "circle", "fc": "white", "ec": INK}, **centred)
    arrow = {"arrowstyle": "-|>", "shrinkA": 9, "shrinkB": 9, "color": INK}
    for x in (0, 1):
        ax.annotate("", (x + 1, 0), (x, 0), arrowprops=arrow)
    if kind == "passive":
        return
    box = {"boxstyle": "round", "fc": "white", "ec": color}
    ax.text(1, 1, SOURCES[kind], color=color, bbox=box, **centred)
    arrow["color"] = color
    if kind == "closed-loop":
        arrow["connectionstyle"] = "arc3,rad=0.5"
        ax.annotate("", (1, 1), (1, 0), arrowprops=arrow | {"linestyle": "--"})
        ax.text(1.3, 0.5, "reads", color=color, va="center")
        ax.text(0.7, 0.5, "drives", color=color, va="center", ha="right")
    ax.annotate("", (1, 0), (1, 1), arrowprops=arrow)


shape = {"sharey": "row", "height_ratios": [1.9, 3, 1.4, 1.7]}
with figure_for(__file__, 4, 4, size=(10, 7), **shape) as (canvas, axes):
    for column, (kind, recording) in zip(axes.T, recordings.items(), strict=True):
        circuit, top, middle, bottom = column
        color, start = plot.COLORS[kind], recording.between(0, "1s")
        circuit.set_title(kind.replace("-", " "), color=color, fontweight="bold")
        diagram(circuit, kind)
        plot.traces(top, start, spacing=8)
        for target in top.lines[len(chain) :]:  # above the activity, which would hide it
            target.set(zorder=4, linewidth=0.8)
        top.set(xlabel="", xticklabels=[])
        current = 0 * start.activity if start.stimulus is None else start.stimulus
        middle.plot(start.time, current.sel(node="B")[0], color=color, linewidth=0.6)
        middle.set(xlabel="time (s)", ylabel="current into B", xlim=top.get_xlim())
        predicted = clinc.predict(chain, model, recording.interventions, bin="50ms").correlation
        plot.correlations(bottom, recording.binned("50ms"), predicted)
        bottom.set(xlabel="r of 50 ms means", xticks=[0, 0.5, 1])
        measured = recording.binned("50ms").correlation().loc["A", "B"]
        print(f"{kind}: r(A, B) = {measured:.3f}, predicted {predicted.loc['A', 'B']:.3f}")
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")
    canvas.align_ylabels()
    letter(axes[:, 0])
    legend_below(canvas, axes[-1, 0], key("target of the controller"))
