"""Direct weights from interventions, with the experimenter's signals as instruments.

Each node's inputs are solved for at once, from every condition in which it was free to answer
them. Cycles and hidden common input therefore need no special care (Hyttinen, Eberhardt & Hoyer
2012). Currents that were not recorded enter by the covariance that they add (Rothenhäusler,
Bühlmann & Meinshausen 2019).
"""

from collections.abc import Sequence

import numpy as np

from clinc._base.errors import listing, note
from clinc._base.machine import require_room
from clinc._base.progress import Report
from clinc.identify.estimators import caveats
from clinc.identify.estimators.equation import Equation
from clinc.identify.estimators.estimates import Estimates, Settings
from clinc.identify.estimators.instruments import Instrument, Instruments, signal_at
from clinc.identify.estimators.kernels import Kernel, first_kernel, fits, refined, widest_band
from clinc.identify.estimators.pool import Pool
from clinc.identify.estimators.sparse_wiring import weigh_edges
from clinc.identify.estimators.spectra import Spectra, band_centres, spectra_of
from clinc.identify.segments import smoothness

_WEAKEST = 0.25  # the standard error of a weight between nodes of unit variance


def instrumental(data: Pool, settings: Settings, report: Report) -> Estimates:
    """Signed direct weights with intervals, and the reason wherever there is none."""
    omega = band_centres(data.segments)
    sites = sorted({k for s in data.segments for k in s.sites})
    size = len(omega) * len(data.nodes) * len(sites) * (len(data.segments) + 2 * len(sites))
    require_room(2 * size, "Pass fewer nodes or conditions at a time.", "The table of spectra")
    spectra = []
    for k, segment in enumerate(data.segments, 1):
        spectra.append(spectra_of(segment, omega, sites))
        report(0.3 * k / len(data.segments))
    instruments, estimates = Instruments(spectra, omega), Estimates(len(data.nodes))
    estimates.reason[:] = [_why_unknown(data, pre) for pre in range(len(data.nodes))]
    equations = [
        equation
        for post in range(len(data.nodes))
        if (equation := _equation(post, instruments.for_inputs_of(post), spectra))
    ]
    for post, reason in data.never_free().items():
        estimates.withdraw(post, reason)
    if not equations:
        return estimates
    kernel = first_kernel(equations, omega, data.time_constant())
    strong = (_without_weak_sites(each, kernel, spectra, data, estimates) for each in equations)
    equations = [equation for equation in strong if equation]
    report(0.5)
    if equations and kernel.latency:
        _estimate_noise(equations, kernel)
        kernel = widest_band(equations, refined(equations, kernel))
    _estimate_noise(equations, kernel)
    for equation in equations:
        _store(equation, kernel, estimates, settings)
    estimates.present = settings.significant(estimates.p)
    _withdraw_unresolved(estimates, data)
    _add_effects(estimates)
    weigh_edges(estimates, data.nodes, settings)
    if np.isfinite(estimates.p).any():
        caveats.note_assumptions(equations, data)
        caveats.note_hidden_control(data)
        caveats.note_fleeting_currents(data)
    if estimates.present.any():
        caveats.note_short_trials(kernel, data)
        reached = [each for each in equations if estimates.present[each.post].any()]
        caveats.note_large_swings(caveats.swings(reached, spectra))
    return estimates


def _equation(
    post: int, instruments: Sequence[Instrument], spectra: Sequence[Spectra]
) -> Equation | None:
    """The equation of a node, unless no other node has an instrument."""
    others = any(item.site != post for item in instruments)
    return Equation(post, instruments, spectra) if others else None


def _without_weak_sites(
    equation: Equation, kernel: Kernel, spectra: Sequence[Spectra], data: Pool, estimates: Estimates
) -> Equation | None:
    """Drop the sites that their signals hardly move, or never move apart from other sites.

    Their weights would be biased, and would spoil the intervals of the others.
    """
    post, inputs = equation.post, np.array(equation.inputs)
    powers = [s.power[:, [s.channels["activity", k] for k in (post, *inputs)]] for s in spectra]
    power = np.sum(powers, axis=0)
    shares = equation.shares(kernel.shape)
    relative = np.sum(shares * power[:, 1:], axis=0) / np.maximum(power[:, 0] @ shares, 1e-300)
    error = equation.solve(kernel.basis(1)).errors[0] * np.sqrt(relative)
    few = equation.freedom(kernel.shape) < len(kernel.basis()) + 1
    weak = inputs[(few | ~((error > 0) & (error < _WEAKEST))) & equation.edges]
    if not weak.size:
        return equation
    for pre in weak:
        estimates.reason[post, pre] = f"'{data.nodes[pre]}' was moved too little on its own"
    return _equation(
        post, [item for item in equation.instruments if item.site not in weak], spectra
    )


def _estimate_noise(equations: Sequence[Equation], kernel: Kernel) -> None:
    for equation in equations:
        transfer = kernel.basis().T @ fits(equation, kernel)[1].coefficients
        equation.set_noise(transfer, kernel.shape != 0)


def _store(equation: Equation, kernel: Kernel, estimates: Estimates, settings: Settings) -> None:
    edges, full = equation.edges, fits(equation, kernel)[1]
    where = equation.post, np.array(equation.inputs)[edges]
    total = equation.freedom(kernel.shape)[edges]
    freedom = np.maximum(total - len(full.coefficients), 1)
    error = full.errors[0, edges] * np.sqrt(np.maximum(total / freedom, 1))
    estimates.test_weights(where, full.coefficients[0, edges], error, freedom, settings)


def _withdraw_unresolved(estimates: Estimates, data: Pool) -> None:
    """Doubt a controlled node that is white among smooth ones: samples may miss most of it."""
    doubted = set()
    for segment in data.segments:
        if segment.sample and (bare := segment.loops.keys() - segment.targets.keys()):
            rho = smoothness(segment.centred())
            doubted |= {k for k in bare if rho[k] < 0.1 and np.median(np.delete(rho, k)) > 0.5}
    if estimates.present[:, sorted(doubted)].any():
        note(
            f"Under control, {listing(data.nodes[k] for k in sorted(doubted))} changed with every "
            "sample. If the target also changed between samples, the weights are too small."
        )
        return
    for pre in doubted:
        reason = f"'{data.nodes[pre]}' may change between samples; hold its target for longer"
        estimates.withdraw(np.s_[:, pre], reason)


def _add_effects(estimates: Estimates) -> None:
    """Sum all paths from each site while it is held, taking the weights' errors as independent."""
    known = np.isfinite(estimates.weight)
    weight, variance = np.nan_to_num(estimates.weight), np.nan_to_num(estimates.error) ** 2
    paths = np.linalg.pinv(np.eye(len(weight)) - weight)
    effect, error = paths / np.diag(paths), np.zeros_like(paths)
    for site in np.flatnonzero(known.any(axis=0)):
        avoiding = paths - np.outer(effect[:, site], paths[site])
        error[:, site] = np.sqrt(avoiding**2 @ (variance @ effect[:, site] ** 2))
    estimates.set_effects(np.where(known, effect, np.nan), error, estimates.freedom)


def _why_unknown(data: Pool, pre: int) -> str:
    """What keeps a node's outputs from being known, where no equation holds them."""
    name = f"'{data.nodes[pre]}'"
    touched = [s for s in data.segments if pre in s.sites]
    if not touched:
        return f"{name} was not stimulated"
    if any(signal_at(segment, pre) for segment in touched):
        return f"{name} was stimulated only while the other node was controlled"
    if flaws := [segment.unusable[pre] for segment in touched if pre in segment.unusable]:
        return f"{name} {flaws[0]}"
    if any(pre not in s.loops and pre not in s.currents for s in touched):
        return f"the stimulus at {name} was not recorded; add a passive recording to compare with"
    return f"the signal at {name} never changed"
