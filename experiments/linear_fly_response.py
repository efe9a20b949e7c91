"""The fly's motion circuit under a light and a dark flash: linear theory against rectification."""

from _linear_fly import LAMINA, TAU, circuit
from _shared import figure_for

import clinc
from clinc.plot import COLORS

FLASHES = {"light": (1, 0.05), "dark": (-1, 0.65)}  # current and start in s
SHOWN = ["L1", "Mi1", "Mi4", "T4a", "L2", "Tm1", "Tm2", "T5a"]
WIDTH, DURATION = 0.25, "1.25s"
flashes = [
    clinc.OpenLoop("R1", clinc.Pulse(size, f"{WIDTH}s"), start=f"{start}s")
    for size, start in FLASHES.values()
]
theory = clinc.linear.Dynamics(circuit, TAU).response(flashes, duration=DURATION)
# The lamina releases transmitter at rest, so it passes both signs; the cells after it rectify.
models = [
    clinc.Rate(tau=TAU, rectify=False),
    clinc.Rate(tau=TAU, rectify=dict.fromkeys(LAMINA, False)),
]
linear, rectified = (
    clinc.simulate(circuit, model, flashes, duration=DURATION, dt="0.25ms", seed=1)
    for model in models
)

with figure_for(__file__, 2, 4, size=(11, 4.8), sharex=True) as (figure, axes):
    for ax, node in zip(axes.flat, SHOWN, strict=True):
        exact, plain, cut = (r.activity.sel(node=node)[0] for r in (theory, linear, rectified))
        for (name, (_, start)), shade in zip(FLASHES.items(), ("#fdf3d0", "#e4e4e4"), strict=True):
            ax.axvspan(start, start + WIDTH, color=shade, linewidth=0, label=f"{name} flash")
        ax.plot(theory.time, exact, color=COLORS["open-loop"], label="linear theory")
        dots = {"color": COLORS["open-loop"], "markersize": 2.5, "label": "linear, simulated"}
        ax.plot(plain["time"][::25], plain[::25], "o", **dots)
        ax.plot(theory.time, cut, color="#d55e00", label="rectified, simulated")
        ax.set(title=node)
    for ax, pathway in zip(axes[:, 0], ("ON", "OFF"), strict=True):
        ax.set_ylabel(f"{pathway} pathway: V / input")
    for ax in axes[1]:
        ax.set_xlabel("time (s)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)

error = abs(linear.activity - theory.activity).max() / abs(theory.activity).max()
print(f"largest error of the linear simulation: {float(error):.2%} of the peak")
for name, run in {"linear": theory, "rectified": rectified}.items():
    ends = run.activity.sel(node=["T4a", "T5a"], time=[0.3, 0.9])[0]
    print(name, "T4a and T5a, at the end of the light and the dark flash:", ends.values.T.round(3))
