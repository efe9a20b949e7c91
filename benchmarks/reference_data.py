"""`infer` on public data with a known wiring: DREAM4's knockouts and NetSim's simulated BOLD.

Usage: ``CLINC_REFERENCE_DATA=FOLDER python benchmarks/reference_data.py``, where the folder holds
``dream4`` (Marbach et al. 2010) and ``netsim`` (Smith et al. 2011, as converted for TCDF).
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import clinc
from clinc._base.units import Floats

SAMPLES = {19: "250ms", 20: "250ms"}  # of NetSim's simulations; the others have 3 s


def area_under_curve(score: Floats, truth: np.ndarray) -> float:
    """The chance that a true edge outranks a false one."""
    statistic = stats.mannwhitneyu(score[truth], score[~truth]).statistic
    return float(statistic / (truth.sum() * (~truth).sum()))


def dream4(folder: Path) -> pd.DataFrame:
    """Directed AUC of each network, beside that of each gene's z-score over the knockouts."""
    rows = {}
    for k in range(1, 6):
        name = f"insilico_size10_{k}"
        levels = pd.read_csv(folder / f"{name}_knockouts.tsv", sep="\t")
        gold = pd.read_csv(
            folder / f"{name}_goldstandard.tsv", sep="\t", names=["pre", "post", "is"]
        )
        wiring = clinc.infer(
            clinc.Recording.from_pandas(levels.iloc[[row]]).under(clinc.ClosedLoop(gene, 0))
            for row, gene in enumerate(levels)
        )
        edges = gold.merge(wiring.edges)
        z = ((levels - levels.mean()) / levels.std()).set_index(levels.columns).abs().stack()
        peer = z[list(zip(edges["pre"], edges["post"], strict=True))].to_numpy()
        truth = edges["is"].to_numpy() == 1
        rows[k] = {
            "method": wiring.method,
            "infer": area_under_curve(edges["score"].to_numpy(), truth),
            "z-score": area_under_curve(peer, truth),
            "present": edges["present"].sum(),
            "of them false": edges["present"][~truth].sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def netsim(folder: Path) -> pd.DataFrame:
    """AUC of each undirected skeleton, beside that of partial correlation from NumPy."""
    rows = {}
    for k in sorted(int(path.stem.removeprefix("timeseries")) for path in folder.glob("times*")):
        table = pd.read_csv(folder / f"timeseries{k}.csv")
        pre, post, _ = pd.read_csv(folder / f"sim{k}_gt_processed.csv", header=None).to_numpy().T
        linked = np.zeros((table.shape[1],) * 2, bool)
        linked[pre, post] = linked[post, pre] = True
        sample = SAMPLES.get(k, "3s")
        wiring = clinc.infer(clinc.Recording.from_array(table.to_numpy(), table, sample=sample))
        score, pairs = wiring.matrix("score").to_numpy(), np.triu_indices(len(linked), 1)
        precision = np.linalg.inv(table.cov())
        peer = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
        rows[k] = {
            "method": wiring.method,
            "infer": area_under_curve(np.maximum(score, score.T)[pairs], linked[pairs]),
            "partial correlation": area_under_curve(peer[pairs], linked[pairs]),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    if not os.environ.get("CLINC_REFERENCE_DATA"):
        sys.exit("Set CLINC_REFERENCE_DATA to the folder that holds dream4 and netsim.")
    warnings.simplefilter("ignore", clinc.ClincWarning)
    for scored in (dream4, netsim):
        scores = scored(Path(os.environ["CLINC_REFERENCE_DATA"]) / scored.__name__)
        means = scores.select_dtypes(float).mean().round(4).to_dict()
        print(f"{scored.__name__}\n{scores.round(3).to_string()}\nmean AUC: {means}\n")
