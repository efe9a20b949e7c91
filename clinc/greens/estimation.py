"""Response functions from probe trials, by regression of each node on the source's deflection."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, position
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Seconds, Time, duration_of
from clinc.greens.grid import Names, chosen, kernel_array, labels, require_room
from clinc.greens.response import Response, two_time_array
from clinc.greens.splines import STRENGTHS, Penalised, convolved, lag_basis, roughness, spline_basis
from clinc.greens.trials import Probe, aligned, probed_nodes, probes_of
from clinc.recording import Recording

_LAG_SPLINES, _TWO_TIME_LAG_SPLINES, _MAX_TIME_KNOTS = 24, 14, 40
_FOLDS, _BLOCKS = 5, 40
_FEWEST_LAGS = 8
_SHORTER = "Bin the recording, or shorten the trials or max_lag."


def estimate_connected(
    recording: Recording,
    source: Names = None,
    *,
    baseline: Recording | None = None,
    max_lag: Time | None = None,
) -> xr.DataArray:
    """Estimate the connected Green's functions G, in δVᵢ = Gᵢⱼ ∗ δVⱼ, from probe trials.

    Each is a sum of splines, as smooth as cross-validation over the trials finds best.

    Parameters
    ----------
    recording : Recording
        Each trial probes one node, with a stimulus of any shape. Trials with no probe are controls.
    source : str or sequence of str, optional
        By default, every node that was stimulated.
    baseline : Recording, optional
        Trials without a probe. By default the controls, or failing those, the time before a probe.
    max_lag : time, optional
        G is taken to be zero beyond it. By default, from the first probe to the end of a trial.

    Returns
    -------
    xarray.DataArray
        By target, source and lag, in 1/s. A node's response to itself cannot be measured: NaN.
    """
    baseline = aligned(baseline, recording)
    nodes, sample = recording.nodes, recording._clock("A response function")[1]
    sources = probed_nodes(recording, baseline) if source is None else chosen(source, nodes)
    probes = [probes_of(recording, baseline, held, sources) for held in sources]
    lags = min(_lag_count(of_source, max_lag, sample) for of_source in probes)
    require_room(len(nodes) * len(sources) * lags, _SHORTER)
    basis = lag_basis(lags, _LAG_SPLINES)

    def design(probe: Probe) -> Floats:
        return convolved(basis, probe.deflection[:, None], sample)

    values = np.empty((len(nodes), len(sources), lags))
    for column, held in enumerate(sources):
        values[:, column] = (basis @ _fit(probes[column], design, [roughness(basis.shape[1])])).T
        values[held, column] = np.nan
    return kernel_array(values, nodes, list(labels(nodes, sources)), np.arange(lags) * sample)


def estimate_response(
    recording: Recording,
    source: str,
    target: Names = None,
    *,
    baseline: Recording | None = None,
    max_lag: Time | None = None,
) -> Response:
    """Estimate the two-time F(t, t′) from trials that are probed at different times.

    F is a sum of splines in t − t′ and t′, so it may change while a deflection lasts. It is
    returned from the first probe time to the last, and cannot show changes faster than their
    spacing. `target` is by default all other nodes; the rest is as for `estimate_connected`.
    """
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
    over_lag = lag_basis(_lag_count(probes, max_lag, sample), _TWO_TIME_LAG_SPLINES)
    end = onsets[-1] + np.median(np.diff(onsets))
    knots = np.linspace(onsets[0], end, min(len(onsets) + 1, _MAX_TIME_KNOTS))
    over_time = spline_basis(np.arange(len(time), dtype=float), knots)
    sizes = over_lag.shape[1], over_time.shape[1]

    def design(probe: Probe) -> Floats:
        pieces = over_time * probe.deflection[:, None]
        return convolved(over_lag[:, :, None], pieces[:, None], sample).reshape(len(time), -1)

    along_lag = np.kron(roughness(sizes[0]), np.eye(sizes[1]))
    along_time = np.kron(np.eye(sizes[0]), roughness(sizes[1], order=1))
    penalties = [along_lag + ratio * along_time for ratio in (0.1, 10)]
    coefficients = _fit(probes, design, penalties, by_onset=True)[:, targets].reshape(*sizes, -1)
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
    if wanted < _FEWEST_LAGS:
        raise ClincError(
            f"The grid is too coarse: a kernel needs {_FEWEST_LAGS} lags or more, but there are "
            f"{wanted}. Sample faster, or lengthen the trials or max_lag."
        )
    return wanted


def _fit(
    probes: Sequence[Probe],
    design: Callable[[Probe], Floats],
    penalties: Sequence[Floats],
    by_onset: bool = False,
) -> Floats:
    """Coefficients as ``[spline, node]``, each node under the penalty that predicts it best."""
    grams, moments = _by_fold(probes, design, len(penalties[0]), by_onset)
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)
    if not gram.any():
        raise ClincError("The probes did not move the source, so there is nothing to regress on.")
    best, coefficients = np.full(moment.shape[1], np.inf), np.zeros_like(moment)
    for penalty in penalties:
        errors = np.zeros((len(STRENGTHS), moment.shape[1]))
        for held_gram, held_moment in zip(grams, moments, strict=True):
            rest = Penalised(gram - held_gram, penalty)
            for k, strength in enumerate(STRENGTHS):
                fitted = rest.solve(moment - held_moment, strength)
                errors[k] += (fitted * (held_gram @ fitted - 2 * held_moment)).sum(axis=0)
        fitted = Penalised(gram, penalty).solve(moment, STRENGTHS[errors.argmin(axis=0)])
        better = errors.min(axis=0) < best
        best[better], coefficients[:, better] = errors.min(axis=0)[better], fitted[:, better]
    return coefficients


def _by_fold(
    probes: Sequence[Probe], design: Callable[[Probe], Floats], size: int, by_onset: bool
) -> tuple[Floats, Floats]:
    """DᵀD and Dᵀy of each fold.

    Whole trials are held out, or stretches of them if they are few. A two-time fit holds out whole
    probe times, since a repeat of a fitted trial says nothing about F between them.
    """
    _, times, nodes = probes[0].responses.shape
    onsets, trials = sorted({probe.onset for probe in probes}), 0
    blocks = 1 if by_onset or sum(len(probe.responses) for probe in probes) >= _FOLDS else _BLOCKS
    folds = min(_FOLDS, len(onsets)) if by_onset else _FOLDS
    grams, moments = np.zeros((folds, size, size)), np.zeros((folds, size, nodes))
    with progress_bar("Estimating") as report:
        for done, probe in enumerate(probes):
            matrix, first = design(probe), int((probe.deflection != 0).argmax())
            for block, rows in enumerate(np.array_split(np.arange(first, times), blocks)):
                gram = matrix[rows].T @ matrix[rows]
                for k, response in enumerate(probe.responses, start=trials + block):
                    fold = (onsets.index(probe.onset) if by_onset else k) % folds
                    grams[fold] += gram
                    moments[fold] += matrix[rows].T @ response[rows]
            trials += len(probe.responses)
            report(done / len(probes))
    return grams, moments
