"""Figure 2 of Randi and Leifer: a middling drive turns inhibition into a derivative."""

from _gating import CAPTION, MODEL, ONE_EDGE, circuit, drive
from _shared import figure_for

import clinc
from clinc.greens import Equilibrium, Trajectory

forked, at = circuit(("μ", "ν", -1)), ["0.25s", "0.5s", "0.75s", "1.25s", "1.5s"]
resting = Equilibrium(forked, MODEL).connected("μ", "ν")
FORMS = {ONE_EDGE: "β → α alone nonlinear", None: "the full model"}

with figure_for(__file__, 2, 2, size=(8.5, 6), sharex=True, sharey=True) as (figure, axes):
    letters = iter("abcd")
    for row, (nonlinear, form) in zip(axes, FORMS.items(), strict=True):
        for ax, size in zip(row, (0.5, 3), strict=True):
            path = Trajectory(forked, MODEL, drive(size), duration="3s", nonlinear=nonlinear)
            response = path.response("μ", "ν", at=at, check=False)
            ax.axhline(0, color="0.8", linewidth=0.6)
            clinc.plot.kernels(
                ax, resting, color="black", linestyle="--", label="at rest", zorder=3
            )
            clinc.plot.two_time_response(ax, response, at=at)
            ax.set_title(next(letters), loc="left", weight="bold")
            ax.set(title=f"{size} pA, {form}", xlim=(0, 1.5), ylabel="F from μ to ν (1/s)")
            ax.legend(loc="upper right", ncols=2).set_visible(ax is axes[0, 1])
            ax.label_outer()
            curve = response.by_lag("0.75s")["ν"]
            print(f"{size} pA, {form}: F(t, 0.75 s) from {curve.min():.4f} to {curve.max():.4f}")
    figure.supxlabel(CAPTION, size="small", color="0.35")
print(Trajectory(forked, MODEL, drive(0.5), duration="3s").rank_edges("μ", "ν", at="0.75s"))
