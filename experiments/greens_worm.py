"""The whole worm: the gain between all pairs at rest, and responses under a sensory drive."""

import numpy as np
from _shared import INK, figure_for, letter, sized
from scipy.cluster.hierarchy import leaves_list, linkage

import clinc
from clinc.greens import Equilibrium, Trajectory

SOURCE, AT = "AWCL", ["0s", "0.25s", "0.5s", "1s", "1.5s"]
worm = clinc.read_circuit("varshney")  # it has no signs, so every synapse excites
worm = worm.subcircuit(node for node in worm.nodes if node.startswith(sized("", "A")))
rest = Equilibrium(worm)
gain = np.log10(rest.gain().abs().clip(lower=1e-5))
order = leaves_list(linkage(gain + gain.T, "average"))

odour = [clinc.OpenLoop(n, clinc.Pulse(1, "1s"), start="0.5s") for n in ("AWCL", "AWCR")]
path = Trajectory(worm, None, odour, duration="2.5s", step="2ms")
response = path.response(SOURCE, at=AT, check=False)  # for the peaks, samples are enough
resting = rest.connected(SOURCE, duration="1.5s")
before = resting.max("lag").sel(source=SOURCE).drop_sel(target=SOURCE)
during = response.by_lag("1s").max()
strongest = during.idxmax()

with figure_for(__file__, 1, 3, size=(12, 3.7), width_ratios=[1.15, 1, 1]) as (canvas, axes):
    image = axes[0].imshow(gain.iloc[order, order], cmap="magma_r", vmax=0, interpolation="none")
    canvas.colorbar(image, ax=axes[0], label="log₁₀ of the gain ∫G dt")
    axes[0].set(
        title="all pairs at rest", xlabel="source neuron (clustered)", ylabel="target neuron"
    )
    at_rest = {"color": INK, "linestyle": "--", "label": "at rest", "zorder": 3}
    clinc.plot.kernels(axes[1], resting.sel(target=strongest), **at_rest)
    clinc.plot.two_time_response(axes[1], response, strongest, at=AT)
    axes[1].set(title="1 pA into both AWC, 0.5 to 1.5 s", xlim=(0, 1))
    axes[1].set_ylabel(f"F from {SOURCE} to {strongest} (1/s)")
    axes[2].loglog(before, during, "o", markersize=2.5, alpha=0.7)
    axes[2].axline((1e-2, 1e-2), (1e-1, 1e-1), color=INK, linewidth=0.8, label="no change")
    axes[2].set(title=f"each target of {SOURCE}", xlabel="peak of G at rest (1/s)")
    axes[2].set_ylabel("peak of F(t, 1 s) (1/s)")
    axes[2].legend()
    letter(axes)
reached = before.values > 0
print(f"median peak under 1 pA: {np.median(during[reached] / before[reached]):.2f} of rest")
print(f"{strongest}: {float(before.sel(target=strongest)):.3f} to {during[strongest]:.3f}/s")
