"""Figure 2 of Dutta, Roy and Banerjee: the error of global coherence under three couplings.

The errors over the paper's grid take hours, so they are read from reduction_coherence.csv, which
--grid makes anew.
"""

from typing import Any

import numpy as np
import pandas as pd
from _coherence_grid import COUPLINGS, TIMES, UNITS, run_grid
from _options import PUBLISHED
from _shared import FOLDER, OPTIONS, figure_for, key, legend_below, letter, log_ticks, sized

import clinc
from clinc.reduction import ReducedNetwork, preset, simulate

TABLE, NETWORK = "reduction_coherence.csv", ["w", "local", "mu"]
STRENGTHS, SHOWN = (0.1, 0.5, 0.9), sized(30, 6)
FLOOR: dict[str, Any] = {"color": "0.45", "linestyle": "--"}

if OPTIONS.grid:
    grid = run_grid(OPTIONS.grid, OPTIONS.modes, FOLDER / "coherence_grid")
    grid.to_csv(FOLDER / TABLE, index=False, float_format="%.4g")
grid = pd.read_csv((FOLDER if OPTIONS.grid else PUBLISHED) / TABLE)


def draw_totals(ax: Any, unit: str) -> None:
    """Eq 7 over the grid, with its RMS on the right. A cross marks a size at which any diverged."""
    rows = grid[grid["unit"] == unit]
    by_size = rows.groupby(["coupling", "modes"])
    total = by_size["coherence_total"].agg(np.linalg.norm)
    rms = by_size["coherence_error"].agg(np.linalg.norm) / np.sqrt(by_size.size())
    for k, coupling in enumerate(COUPLINGS):
        errors = total[coupling]
        ax.semilogy(errors[np.isfinite(errors)], "o-", color=f"C{k}")
        lost = errors.index[np.isinf(errors)]
        ax.plot(lost, [0.96] * len(lost), f"xC{k}", ms=6, transform=ax.get_xaxis_transform())
    count, scale = by_size.size().iloc[0], total["full"].item() / rms["full"].item()
    ax.set(title=f"{unit}, {count} networks", xlabel="modes", ymargin=0.15)
    ax.set_ylabel("error of global coherence (Eq 7)")
    log_ticks(ax, errors.index)
    right = ax.secondary_yaxis("right", functions=(lambda e: e / scale, lambda e: e * scale))
    right.set_ylabel("RMS error")
    if unit == "Hindmarsh-Rose":
        ax.axhline(total["full"].item(), **FLOOR)
        ax.set_yscale("linear")
    print(f"{unit}, {count} networks: RMS error by modes")
    print(
        rms.drop("full").unstack().round(4).to_string(),
        f"two full runs {rms['full'].item():.4f}",
        sep="\n",
    )
    diverged = np.isinf(rows["coherence_error"]).groupby([rows["coupling"], rows["modes"]]).sum()
    for (coupling, modes), number in diverged[diverged > 0].items():
        print(f"{coupling} diverges in {number} at {modes} modes")


def draw_networks(ax: Any, unit: str) -> None:
    """Each network's error under the heuristics against that under the derived coupling."""
    rows = grid[(grid["unit"] == unit) & (grid["coupling"] != "full")]
    most = rows["modes"].max()
    errors = rows[rows["modes"] == most].pivot(
        index=NETWORK, columns="coupling", values="coherence_error"
    )
    for k, coupling in enumerate(COUPLINGS[1:], 1):
        ax.loglog(errors["derived"], errors[coupling], "o", color=f"C{k}")
        wins = (errors["derived"] < errors[coupling]).sum()
        print(f"at {most} modes, derived beats {coupling} in {wins} of {len(errors)}")
    ax.axline((0.01, 0.01), (0.1, 0.1), color="0.7", linewidth=0.8, label="equal errors")
    ax.legend(loc="lower right")
    ax.set(title=f"each of those, at {most} modes", xlabel="RMS error, derived")
    ax.set_ylabel("RMS error, heuristic")


def draw_spectra(ax: Any, w: float) -> None:
    """The paper's example, in full and under each coupling, after a fifth of the run."""
    network = preset("fig2c", units=UNITS, w=w)
    systems = {"full": network} | {c: ReducedNetwork(network, SHOWN, coupling=c) for c in COUPLINGS}
    runs = {label: simulate(one, **TIMES["Hindmarsh-Rose"]) for label, one in systems.items()}
    settled = {label: run.between(sized("400ms", "26ms")) for label, run in runs.items()}
    clinc.plot.coherence(ax, settled, window="50ms")
    ax.set(title=f"Hindmarsh-Rose, {SHOWN} modes, w = {w}", ylim=(1 / 3, 1.01))
    ax.label_outer()


with figure_for(__file__, size=(12, 7)) as (canvas, unused):
    unused.remove()
    upper, lower = canvas.subfigures(2)
    bursting, networks, oscillating = upper.subplots(1, 3)
    draw_totals(bursting, "Hindmarsh-Rose")
    draw_networks(networks, "Hindmarsh-Rose")
    draw_totals(oscillating, "Van der Pol")
    spectra = lower.subplots(1, 3, sharey=True)
    for ax, w in zip(spectra, STRENGTHS, strict=True):
        draw_spectra(ax, w)
    letter([bursting, networks, oscillating, spectra[0]])
    diverged = key("diverged", "C2", marker="x", ms=6)
    legend_below(canvas, spectra[0], key("two full runs", **FLOOR), diverged)
