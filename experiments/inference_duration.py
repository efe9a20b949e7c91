"""How long must one record to find the edges, under each kind of experiment?"""

from typing import Any

import numpy as np
from _inference import closed_loop, each_site, open_loop, random_circuits, replays
from _shared import figure_for, points

import clinc
from clinc import plot

# Each model with the variances of a target and of a current that move a node about equally.
MODELS = {"linear-Gaussian": (clinc.LinearGaussian(), 1, 1), "LIF": (clinc.LIF(), 100, 0.028)}
SEED, SITES, CIRCUITS = 41_000, 5, 6
seconds = [1, 2, 4, 8, 16]  # at each site
run: dict[str, Any] = {"duration": f"{seconds[-1]}s", "dt": "0.2ms", "sample": "2ms"}
confounded, plain = (random_circuits(SEED, CIRCUITS, SITES, hidden) for hidden in (2, 0))

with figure_for(__file__, 1, 2, size=(9, 3.8), sharey=True) as (canvas, axes):
    for ax, (name, (model, target, current)) in zip(axes, MODELS.items(), strict=True):
        control = closed_loop(target, controller=clinc.PID(kp=20, ki=200))
        closed = each_site(confounded, model, control, SEED, **run)
        experiments = {
            "passive": each_site(confounded, model, None, SEED + 10, **run),
            "passive, no hidden input": each_site(plain, model, None, SEED + 20, **run),
            "open loop": each_site(confounded, model, open_loop(current), SEED + 30, **run),
            "replay": replays(confounded, model, closed, SEED + 40, **run),
            "closed loop": closed,
        }
        for k, (label, whole) in enumerate(experiments.items()):
            truths = plain if "," in label else confounded
            cuts = ([item.between(0, f"{length}s") for item in whole] for length in seconds)
            scores = [[t.f1(t.infer(cut).matrix("present")) for t in truths] for cut in cuts]
            style = {"fmt": "o--", "markerfacecolor": "white"} if "," in label else {"fmt": "o-"}
            color = plot.COLORS[label.split(",")[0].replace(" ", "-")]
            times = [SITES * length * 1.04 ** (k - 2) for length in seconds]
            points(ax, times, np.array(scores), color=color, label=label, elinewidth=0.7, **style)
            print(f"{name}, {label}: F1", *(f"{sum(row) / len(row):.2f}" for row in scores))
        ax.set(title=name, xlabel="total recording time (s)", xscale="log", ylim=(0, 1.03))
        ax.set_xticks([SITES * s for s in seconds], [str(SITES * s) for s in seconds])
        ax.minorticks_off()
    axes[0].set_ylabel("F1 of directed edges")
    canvas.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
