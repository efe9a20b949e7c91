"""Wiring from the shifts in mean activity under knockouts and other conditions that last.

In each file in which node i is free, its mean is mᵢ = bᵢ + Σⱼ Wᵢⱼ·mⱼ + eᵢ, summed over the nodes
that are perturbed in any file, with the conditions as instruments. This is modular response
analysis (Kholodenko et al. 2002). Each background, such as a drug, has its own baseline b.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from clinc._base.errors import ClincError, listing, note
from clinc.identify.estimators.estimates import Check, Estimates, Settings
from clinc.identify.estimators.pool import MIN_SAMPLES
from clinc.identify.estimators.sparse_wiring import weigh_edges
from clinc.identify.estimators.steady_design import (
    FEWEST_CONTRASTS,
    FEWEST_FREE,
    SteadyDesign,
    SteadyFit,
)
from clinc.identify.estimators.steady_means import FileMean, file_means, lasting_conditions
from clinc.identify.inputs import all_nodes
from clinc.recording import Recording


def steady_applies(recordings: Sequence[Recording]) -> bool:
    """Whether all conditions last throughout, and they differ at some recorded node."""
    perturbed = set()
    for recording in recordings:
        if (conditions := lasting_conditions(recording)) is None:
            return False
        nodes = set(recording.nodes)
        perturbed |= {frozenset(pair for pair in each if pair[0] in nodes) for each in conditions}
    return len(perturbed) > 1


def steady(recordings: Sequence[Recording], settings: Settings) -> Estimates:
    """Direct weights and total effects, over `all_nodes`, from each file's mean activity."""
    if not steady_applies(recordings):
        raise ClincError(
            "The steady method compares files in which nodes are held or pushed at a constant "
            "throughout, and controls. State that, as with under(ClosedLoop('A', 0)), and leave "
            "out recordings whose stimulus varies."
        )
    nodes = all_nodes(recordings)
    files = [file for recording in recordings for file in file_means(recording, nodes)]
    left_out = _without_means(files, nodes)
    design = SteadyDesign(files, np.isin(nodes, list(left_out)))
    fit = design.direct(np.ones(len(nodes), bool), settings)
    strong = design.moved(fit.scatter)
    if np.any(design.sites & ~strong):
        fit = design.direct(strong, settings)

    estimates, untested = fit.estimates, np.isnan(fit.estimates.p)
    design.add_effects(fit, strong)
    for post, pre in np.argwhere(untested):
        estimates.reason[post, pre] = design.why_unknown(nodes, post, pre, strong[pre])
    for node, reason in left_out.items():
        estimates.reason[nodes.index(node)] = estimates.reason[:, nodes.index(node)] = reason
    estimates.present = settings.significant(estimates.p)
    # A single file seldom proves an edge, so sizes rank those that the evidence leaves in doubt.
    sizes = design.sizes()
    chance = np.where(untested, design.prior * (sizes > 0), special.expit(fit.log_odds))
    estimates.score = chance + sizes
    estimates.checks += _checks(design, fit)
    weigh_edges(estimates, nodes, settings)
    return estimates


def _without_means(files: Sequence[FileMean], nodes: Sequence[str]) -> dict[str, str]:
    """The nodes that some file lacks, or whose channel is dead in one, each with the reason."""
    left_out: dict[str, str] = {}
    for file in files:
        flat = (file.deviation == 0) & ~file.perturbed & (len(file.errors) >= MIN_SAMPLES - 1)
        left_out |= {nodes[k]: f"'{nodes[k]}' is flat in some file" for k in np.flatnonzero(flat)}
        lost = np.flatnonzero(np.isnan(file.mean))
        left_out |= {nodes[k]: f"'{nodes[k]}' is not in every file" for k in lost}
    reasons = " ".join(f"{reason}." for reason in list(left_out.values())[:4])
    if len(nodes) - len(left_out) < 2:
        raise ClincError(f"Wiring needs two nodes that are measured in every file. {reasons}")
    if left_out:
        note(f"Leaving out {listing(left_out)}, as if hidden. {reasons}")
    return left_out


def _checks(design: SteadyDesign, fit: SteadyFit) -> list[Check]:
    p = fit.estimates.p[np.isfinite(fit.estimates.p)]
    sparse = len(p) >= FEWEST_CONTRASTS and np.mean(p < 0.05) <= 0.5
    if fit.repeats >= 1:
        scatter = "The errors include the variation between files, as repeated conditions show it."
    elif fit.scatter_ignored:
        scatter = (
            "With so few files, any other difference between them, such as drift or another "
            "animal, counts as an effect. Repeat the control and each condition."
        )
    elif sparse:
        scatter = "The errors include the variation between files, taking most edges as absent."
    else:
        scatter = (
            "With one file a condition, the variation between files can be told from effects only "
            "among many pairs, most without an edge, which is in doubt here. Repeat the control."
        )
    checks = [Check("variation between files", bool(fit.repeats >= 1 or sparse), scatter)]
    if not design.real.all():
        enough = bool(np.sum(~design.sites[design.real], axis=0).min() > 2 * FEWEST_FREE)
        baseline = "Without a control, each node's baseline is what most files agree on."
        remedy = "" if enough else " These are too few to be sure of that, so add a control."
        checks.append(Check("control", enough, baseline + remedy))
    if design.background.shape[1] > 1:
        detail = (
            "Files are compared only with others under the same drug, or other condition without "
            "a recorded node, which shows no edge itself. The weights are taken as equal under "
            "all of them; if one may change the wiring, pass its files on their own."
        )
        checks.append(Check("one background", False, detail))
    return checks
