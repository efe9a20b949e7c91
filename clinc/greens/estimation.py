"""Response functions from probe trials, by regression of each node on the source's deflection."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing, note, position
from clinc._base.keywords import also_named
from clinc._base.machine import require_room
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers, Seconds, Time, duration_of
from clinc.greens.crossvalidation import validated
from clinc.greens.grid import Names, chosen, kernel_array, labels
from clinc.greens.response import Response, two_time_array
from clinc.greens.splines import FEWEST_LAGS, PRECISE, convolved, lag_basis, roughness, spline_basis
from clinc.greens.trials import FOLDS, Probe, aligned, probed_nodes, probes_of
from clinc.recording import Recording, with_currents

_LAG_SPLINES, _TWO_TIME_LAG_SPLINES, _MAX_TIME_KNOTS = 24, 14, 40
_SHORTER = "Bin the recording, or shorten the trials or max_lag."


@also_named(pre="source")
def estimate_connected(
    recording: Recording,
    source: Names = None,
    *,
    baseline: Recording | None = None,
    max_lag: Time | None = None,
) -> xr.DataArray:
    """Estimate the connected Green's functions G, in δVᵢ = Gᵢⱼ ∗ δVⱼ, from probe trials.

    Each is a sum of splines, as smooth and as brief as cross-validation over the trials finds
    best. Its area is the gain, and a note says if the recording cannot give that within 0.1.

    Parameters
    ----------
    recording : Recording
        Each trial probes one node, with a stimulus of any shape. Trials with no probe are controls.
    pre : str or sequence of str, optional
        The probed nodes to use; by default, every node that was stimulated.
    source
        The same, by position or under its earlier name.
    baseline : Recording, optional
        Trials without a probe. By default the controls, or failing those, the time before a probe.
    max_lag : time, optional
        G is taken to be zero beyond it. By default, from the first probe to the end of a trial.

    Returns
    -------
    xarray.DataArray
        By `target` (post), `source` (pre) and `lag`, in 1/s. A node's response to itself cannot be
        measured: NaN. The coordinate `gain_error` holds the standard error of each area.

    Examples
    --------
    >>> import clinc
    >>> probe = clinc.OpenLoop("A", clinc.Pulse(0.5, "50ms"), start="100ms")
    >>> circuit = clinc.Circuit.parse("A->B", weight=0.6)
    >>> rates = clinc.simulate(circuit, clinc.LIF(), probe, duration="0.3s", trials=300, seed=1)
    >>> round(float(estimate_connected(rates).integrate("lag").loc["B", "A"]), 1)
    0.6
    """
    recording = with_currents(recording)
    baseline = aligned(baseline, recording)
    nodes, sample = recording.nodes, recording._clock("A response function")[1]
    sources = probed_nodes(recording, baseline) if source is None else chosen(source, nodes)
    probes = [probes_of(recording, baseline, held, sources) for held in sources]
    lags = min(_lag_count(of_source, max_lag, sample) for of_source in probes)
    require_room(len(nodes) * len(sources) * lags, _SHORTER)
    values, errors = (
        np.empty((len(nodes), len(sources), lags)),
        np.empty((len(nodes), len(sources))),
    )
    with progress_bar("Estimating") as report:
        for column, held in enumerate(sources):
            evoked = _evoked(probes[column], held, lags, sample)
            kernels, error, _ = _kernels(evoked, lags, sample)
            others = np.delete(np.arange(len(nodes)), held)
            _note_doubts(recording, evoked, held, others, kernels, error[others])
            kernels[:, held] = error[held] = np.nan
            values[:, column], errors[:, column] = kernels.T, error
            report(column / len(sources))
    found = kernel_array(values, nodes, list(labels(nodes, sources)), np.arange(lags) * sample)
    return found.assign_coords(gain_error=(found.dims[:2], errors))


@also_named(pre="source", post="target")
def estimate_response(
    recording: Recording,
    source: str,
    target: Names = None,
    *,
    baseline: Recording | None = None,
    max_lag: Time | None = None,
) -> Response:
    """Estimate the two-time F(t, t′) from trials that are probed at different times.

    F is a sum of splines in t − t′ and t′, so it may change while a deflection lasts. It cannot
    show changes that are faster than the spacing of the probes.

    Parameters
    ----------
    recording : Recording
        Trials under one drive, with probes of `pre` at three times or more.
    pre : str
        The node that is probed.
    post : str or sequence of str, optional
        The nodes that respond; by default all others.
    source, target
        The same two, by position or under their earlier names.
    baseline : Recording, optional
        Trials with the drive and no probe. By default, as for `estimate_connected`.
    max_lag : time, optional
        F is taken to be zero beyond it. By default, from the first probe to the end of a trial.

    Returns
    -------
    Response
        For every t′ from the first probe time to the last.
    """
    recording = with_currents(recording)
    baseline = aligned(baseline, recording)
    nodes, (time, sample) = recording.nodes, recording._clock("A response function")
    held, targets = position(source, nodes, "recording"), chosen(target, nodes)
    if not (targets := targets[targets != held]).size:
        raise ClincError(f"'{source}' is both source and target. Choose another target.")
    probes = probes_of(recording, baseline, held, np.array([held]))
    onsets = np.unique([probe.onset for probe in probes])
    if len(onsets) < 3:
        raise ClincError(
            f"F(t, t′) needs probes at three times or more, but '{source}' has {len(onsets)}. "
            "For a circuit at rest, use estimate_connected."
        )
    starts = np.arange(onsets[0], onsets[-1] + 1)
    require_room(len(time) * (len(starts) * len(targets) + 4000), _SHORTER)
    steady, _, spans = _kernels(probes, _lag_count(probes, max_lag, sample), sample)
    over_lag = lag_basis(spans[targets].max(), _TWO_TIME_LAG_SPLINES)
    end = onsets[-1] + np.median(np.diff(onsets))
    knots = np.linspace(onsets[0], end, min(len(onsets) + 1, _MAX_TIME_KNOTS))
    over_time = spline_basis(np.arange(len(time), dtype=float), knots)
    sizes = over_lag.shape[1], over_time.shape[1]

    def design(probe: Probe) -> Floats:
        pieces = over_time * probe.deflection[:, None]
        return convolved(over_lag[:, :, None], pieces[:, None], sample).reshape(len(time), -1)

    along_lag = np.kron(roughness(sizes[0]), np.eye(sizes[1]))
    along_time = np.kron(np.eye(sizes[0]), roughness(sizes[1], order=1))
    penalties = [along_lag + ratio * along_time for ratio in (0.1, 10, 1000)]
    fit = validated(probes, design, penalties, by_onset=True)
    error = fit.error(np.kron(_areas(over_lag, sample), over_time[onsets])).max(axis=0)
    _note_doubts(recording, probes, held, targets, steady, error[targets])
    coefficients = fit.coefficients[:, targets].reshape(*sizes, -1)
    values = np.zeros((len(targets), len(time), len(starts)))
    for column, start in enumerate(starts):
        kernels = over_lag[: len(time) - start] @ (over_time[start] @ coefficients)
        values[:, start : start + len(kernels), column] = kernels.T
    return Response(nodes[held], two_time_array(values, labels(nodes, targets), time, starts))


def _lag_count(probes: Sequence[Probe], max_lag: Time | None, sample: float) -> int:
    available = len(probes[0].deflection) - min(probe.onset for probe in probes)
    wanted = available if max_lag is None else round(duration_of(max_lag, "max_lag") / sample) + 1
    if wanted > available:
        raise ClincError(
            f"max_lag is {max_lag}, but a trial ends {Seconds((available - 1) * sample)} after the "
            "first probe."
        )
    if wanted < FEWEST_LAGS:
        raise ClincError(
            f"The grid is too coarse: a kernel needs {FEWEST_LAGS} lags or more, but there are "
            f"{wanted}. Sample faster, or lengthen the trials or max_lag."
        )
    return wanted


def _kernels(probes: Sequence[Probe], lags: int, sample: float) -> tuple[Floats, Floats, Integers]:
    """G as ``[lag, node]``, the standard error of each area, and the lags that each G spans.

    Lags at which a kernel has ended add only noise and drift to its area. So the span is twice the
    shortest that predicts within a standard error of the best.
    """
    spans = [lags, *(2**k for k in reversed(range((lags - 1).bit_length())))]
    bases, fits = [lag_basis(span, _LAG_SPLINES) for span in spans], []
    for basis in bases:
        design = partial(_steady_design, basis, sample)
        fits.append(validated(probes, design, [roughness(basis.shape[1])]))
    losses = np.array([fit.losses for fit in fits])  # [span, fold, node]
    kernels, errors = np.zeros((lags, losses.shape[2])), np.zeros(losses.shape[2])
    chosen_spans = np.zeros(len(errors), dtype=np.int64)
    unseen = np.sqrt(1 + max(probe.shared_noise for probe in probes))
    for node, loss in enumerate(losses.transpose(2, 0, 1)):
        excess = loss - loss[loss.sum(axis=1).argmin()]
        good = excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(loss.shape[1] - 1)
        k = max(np.flatnonzero(good)[-1] - 1, 0)
        kernels[: spans[k], node] = bases[k] @ fits[k].coefficients[:, node]
        errors[node] = unseen * fits[k].error(_areas(bases[k], sample))[node]
        chosen_spans[node] = spans[k]
    return kernels, errors, chosen_spans


def _evoked(probes: list[Probe], source: int, lags: int, sample: float) -> list[Probe]:
    """Where a long stimulus has few repeats, keep only the part of the deflection that it explains.

    The rest is the circuit's own noise, which the source shares with the nodes that feed it.
    """
    commanded = [
        replace(probe, deflection=probe.command, responses=probe.responses[..., [source]])
        for probe in probes
        if probe.command is not None
        and len(probe.responses) < FOLDS
        and np.count_nonzero(np.diff(probe.command)) > FOLDS
    ]
    if len(commanded) < len(probes):
        return probes
    kernel = _kernels(commanded, lags, sample)[0][:, 0]
    return [
        replace(probe, deflection=convolved(kernel, asked.deflection, sample))
        for probe, asked in zip(probes, commanded, strict=True)
    ]


def _steady_design(basis: Floats, sample: float, probe: Probe) -> Floats:
    return convolved(basis, probe.deflection[:, None], sample)


def _areas(kernels: Floats, sample: float) -> Floats:
    """Along the first axis, by the trapezoid rule, with zeros after the last lag."""
    return np.asarray(sample * (kernels.sum(axis=0) - kernels[0] / 2))


def _note_doubts(
    recording: Recording,
    probes: Sequence[Probe],
    source: int,
    targets: Integers,
    kernels: Floats,
    errors: Floats,
) -> None:
    """Say which gains are too noisy, cut short, or from a probe that was too strong."""
    kernels, sample = kernels[:, targets], float(recording.sample or 0)
    rates = recording.activity.min() >= 0 or recording.activity.attrs.get("units") == "Hz"
    # The errors of other activity need no allowance for curvature.
    limit = PRECISE * (1 if rates else 2) * np.maximum(np.abs(_areas(kernels, sample)), 1)
    _, middle, last = (sample * np.abs(part.sum(axis=0)) for part in np.array_split(kernels, 3))
    last = np.maximum(last - errors, 0)
    # What lies beyond the last lag, if the kernel goes on falling by the same factor.
    unended = last**2 > limit * np.maximum(middle - last, last / 4)
    strong = np.zeros(len(targets), dtype=bool)
    if rates:
        for probe in probes:  # a rate is curved once it has doubled or halved
            level = probe.level[:, targets].mean(axis=0)
            change = convolved(kernels, probe.deflection[:, None], sample)
            strong |= (level > 0) & ((change > level) | (change < -level / 2)).any(axis=0)
    doubts = {
        f"is too noisy to be within 0.1: its standard error reaches {errors.max(initial=0):.2g}. "
        "Record more trials, or probe for longer.": errors > limit,
        "may be wrong, as the response has not ended by the last lag, or the activity drifts. "
        "Lengthen the trials or max_lag, or give a baseline.": unended,
        "may not be the small-signal one, as the probe more than doubles or halves the activity "
        "there. Probe more weakly.": strong,
    }
    for doubt, concerned in doubts.items():
        if concerned.any():
            names = listing(labels(recording.nodes, targets[concerned]))
            note(f"The gain from '{recording.nodes[source]}' to {names} {doubt}")
