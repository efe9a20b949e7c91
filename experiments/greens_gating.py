"""Figure 1 of Randi and Leifer: a drive to β opens the path from μ to ν."""

import numpy as np
import seaborn as sns
from _gating import CAPTION, MODEL, ONE_EDGE, circuit, diagram, drive
from _shared import INK, SHADE, figure_for, footnote, letter, sized

import clinc
from clinc.greens import Equilibrium, Trajectory

STARTS = [0.25, 0.5, 0.75, 1.25, 1.5]
AT, COLORS = [f"{start}s" for start in STARTS], sns.color_palette("viridis", len(STARTS))


def follow(*currents: clinc.OpenLoop, nonlinear: str | None = ONE_EDGE) -> Trajectory:
    """By default only the kinetics of β → α are nonlinear, as in the paper."""
    step = sized("2ms", "5ms")
    return Trajectory(circuit(), MODEL, currents, duration="3s", step=step, nonlinear=nonlinear)


rest, driven = Equilibrium(circuit(), MODEL), follow(drive(0.5))
change = driven.voltage - driven.voltage.iloc[0]
response = driven.response("μ", "ν", check=False)  # its miss is the subject of the next figure
probes = [clinc.OpenLoop("μ", clinc.Pulse(0.1, "50ms"), start=start) for start in AT]
alone = follow(probes[2]).voltage - follow().voltage

with figure_for(__file__, 2, 3, size=(11, 6.4)) as (canvas, axes):
    wiring, a, b, c, d, e = axes.flat
    diagram(wiring, ("probe\n0.1 pA, 50 ms", "drive\n0.5 pA, 1 s"))

    at_rest = {"color": INK, "linestyle": "--", "label": "at rest", "zorder": 3}
    clinc.plot.kernels(a, rest.connected("β", "α"), **at_rest)
    green = driven.edge_kernel("g", "β", "α").kernel[0]
    for now, color in zip((0.6, 0.75, 1.25, 1.7, 2), sns.color_palette("flare", 5), strict=True):
        past = green.sel(time=now, at=slice(now))
        a.plot(now - past["at"], past, color=color, label=f"t = {now} s")
    a.set(xlim=(0, 1.25), xlabel="lag t − t′ (s)", ylabel="G from β to α (1/s)")
    clinc.plot.kernels(c, rest.connected("μ", "ν"), **at_rest)
    clinc.plot.two_time_response(c, response, at=AT)
    c.set(xlim=(0, 1.5), ylabel="F from μ to ν (1/s)")

    linear = follow().edge_kernel("g", "β", "α").apply(change["β"])
    b.plot(change["β"], color=INK, label="β")
    b.plot(change["α"], color="C1", label="α, through G")
    b.plot(driven.time, linear, "--", color="C1", label="α, through G at rest")
    d.plot(change["ν"], color="0.6", linewidth=2.5, label="drive alone")
    d.plot(100 * alone["ν"], "--", color=INK, label="probe alone, × 100")
    e.plot(driven.time - 0.75, alone["μ"] / 10, color="C1", label="δV of μ, × 0.1")
    e.plot(driven.time - 0.75, alone["ν"], "--", color=INK, label="no drive", zorder=3)
    for start, probe, color in zip(STARTS, probes, COLORS, strict=True):
        added = follow(drive(0.5), probe).voltage - driven.voltage
        predicted = response.apply(added["μ"]).sel(target="ν")
        d.plot(change["ν"] + added["ν"], color=color, linewidth=0.8)
        d.plot(start, -0.2, "^", color=color, markersize=4)
        e.plot(driven.time - start, added["ν"], color=color)
        e.plot(driven.time[::15] - start, predicted[::15], "o", color=color, markersize=2)
        miss = np.abs(predicted - added["ν"].to_numpy()).max() / added["ν"].max()
        print(f"probe at {start} s: peak {added['ν'].max():.4f} mV, F misses it by {miss:.1%}")
    e.plot([], color="0.4", label="two simulations")
    e.plot([], "o", color="0.4", markersize=2, label="F ∗ δV of μ")
    e.set(
        xlim=(-0.05, 1.5),
        ylim=(-0.02, 0.68),
        xlabel="time from the probe (s)",
        ylabel="δV of ν (mV)",
    )
    for ax, label in ((b, "ΔV (mV)"), (d, "ΔV of ν (mV)")):
        ax.axvspan(0.5, 1.5, color=SHADE, linewidth=0, zorder=0)
        ax.set(xlabel="time (s)", ylabel=label, xlim=(0, 3.3))
    d.set_ylim(top=7.3)
    for ax in (a, b, c, d, e):
        ax.legend(loc="upper right", fontsize="small", handlelength=1.4, borderaxespad=0)
    letter([a, b, c, d, e])
    marks = "Shading marks the drive, and triangles the probes, which have the colours of c."
    footnote(canvas, f"{CAPTION} {marks}")
print(f"without the drive: peak {alone['ν'].max():.4f} mV")
with_probe, without = (follow(drive(0.5), *more, nonlinear=None) for more in ([probes[1]], []))
print(
    f"full model, probe at 0.5 s: peak {(with_probe.voltage - without.voltage)['ν'].max():.4f} mV"
)
