"""The dynamical matrix and its time constants, estimated from a recording."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import linalg

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, note
from clinc._base.units import DEFAULT_DT, Floats, Seconds, on_grid
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.interventions import Intervention
from clinc.linear import filters
from clinc.linear.dynamics import Dynamics
from clinc.linear.regression import STRETCHES, Regressors, is_first_order, jackknife, transition
from clinc.models import Rate
from clinc.recording import Recording, with_currents

_MAX_NODES = 500
_OLDER = 8  # samples whose mean is a second instrument, which averages their noise away
_PRECISE = 0.05  # the largest standard error of a weight that goes without a note
_AGREED = 0.07  # the difference in a weight from which filters overrule the first-order fit
_VAGUE = 0.2  # the same for passive first-order nodes, whose errors need no allowance for bias


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """An estimate of A in V̇ = A·V + T⁻¹·I + noise.

    Attributes
    ----------
    matrix, error : DataFrame
        A and its standard errors, in 1/s, ``[post, pre]``.
    tau, tau_error : Series
        Each node's own time constant and its standard error, in s.
    """

    matrix: pd.DataFrame
    error: pd.DataFrame
    tau: pd.Series
    tau_error: pd.Series
    _weight_error: pd.DataFrame | None = field(default=None, kw_only=True)
    _first_order: bool = field(default=True, kw_only=True)

    @property
    def weights(self) -> pd.DataFrame:
        """M = 1 + T·A, ``[post, pre]``."""
        weights = self.matrix.mul(self.tau, axis=0) + np.eye(len(self.tau))
        return weights.mask(weights.abs() < 1e-14, 0.0)

    @property
    def weight_error(self) -> pd.DataFrame:
        """The standard errors of `weights`."""
        known = self._weight_error
        return self.error.mul(self.tau.abs(), axis=0) if known is None else known

    @property
    def first_order(self) -> bool:
        """Whether the nodes are first-order low passes, as far as the recording shows.

        If not, `weights` are still their steady gains, but τ is the mean lag of a node's response,
        delays included, or its error if that is larger. A then describes slow changes only.
        """
        return self._first_order

    @property
    def circuit(self) -> Circuit:
        """The fitted weights as a circuit. Every pair has one, if only from noise."""
        return Circuit.from_matrix(self.weights)

    @property
    def model(self) -> Rate:
        """The fitted nodes, without noise, to go with `circuit` to `simulate` or `Equilibrium`."""
        if (unphysical := self.tau.index[~(self.tau > 0)]).size:
            raise ClincError(
                f"The fitted tau of {listing(unphysical)} is not positive. Record for longer, or "
                "if the node excites itself, drive it and fit with self_loops=True."
            )
        return Rate(tau={node: Seconds(tau) for node, tau in self.tau.items()}, rectify=False)

    @property
    def dynamics(self) -> Dynamics:
        """The fitted system, for its modes and responses."""
        return Dynamics(self.circuit, self.model.tau)

    @property
    def time_constants(self) -> Floats:
        """Those of the modes of A, in s, slowest first."""
        identity = np.eye(len(self.tau))  # any τ gives the same A, with suitable self-loops
        same = Dynamics(Circuit.from_matrix(self.matrix + identity), "1s")
        return same.modes().time_constants

    def __repr__(self) -> str:
        return f"<Fit of {len(self.tau)} nodes, tau {self.tau.min():.3g} to {self.tau.max():.3g} s>"

    def _repr_html_(self) -> str:
        times = pd.concat([self.tau, self.tau_error], axis=1)
        return html_summary(self, {"Weights, [post, pre]": self.weights, "Nodes": times})


def fit(recording: Recording, *, measurement_noise: bool = True, self_loops: bool = False) -> Fit:
    """Estimate the weights, A and each node's τ from passive or driven activity.

    Samples h apart obey V(t + h) = e^{Ah}·V(t) + terms in the stimulus + a constant + noise. That
    is fitted, and A is the matrix logarithm over h, so a long interval causes no bias. Firing
    rates, and activity that fails a test of this model, are fitted with filters of any shape, whose
    gains at zero frequency are the weights. Standard errors come from a jackknife over 20 stretches
    of the recording, and a note says if it cannot give the weights within 0.1.

    Parameters
    ----------
    recording : Recording
        Of every node of a circuit, sampled at more than twice its fastest rhythm.
    measurement_noise : bool
        Allow for white noise on the samples, with earlier samples as instruments. Without such
        noise, False (least squares) is more precise, above all if h is τ or longer. Filters allow
        for it only if every node is driven; otherwise True gives a note, except for rates.
    self_loops : bool
        Aᵢᵢ = (Mᵢᵢ − 1)/τᵢ holds two unknowns. By default Mᵢᵢ = 0. If True, a driven node's τ is
        read from its response to the stimulus, which must be in the units of the activity.

    Examples
    --------
    >>> import clinc
    >>> drive = [clinc.OpenLoop(node, clinc.Gaussian(variance=0.1, hold="20ms")) for node in "AB"]
    >>> circuit = clinc.Circuit.parse("A->B", weight=0.6)
    >>> rates = clinc.simulate(circuit, clinc.LIF(), drive, duration="20s", seed=1)
    >>> print(round(fit(rates.binned("5ms")).weights.loc["B", "A"], 1))
    0.6
    """
    recording = with_currents(recording)
    terms, means, controlled = _regressors(recording, self_loops)
    nodes, sample = list(recording.nodes), float(recording.sample or 0)
    rates, driven = _are_rates(recording), bool(terms.driven.size)
    can_filter = not self_loops and filters.can_fit(terms)
    found = None
    if not (rates and can_filter):
        try:
            found = _first_order(terms, controlled, nodes, sample, measurement_noise, self_loops)
        except _TooFastError:
            if not (driven and can_filter):
                raise
        # A controller's current follows the instant that it is recorded with.
        late = len(nodes) + np.flatnonzero(controlled)
        terms.series[..., late] = np.roll(terms.series[..., late], 1, axis=1)
    signed = bool(recording.activity.min() < 0)
    doubts: list[str] = []
    # A vague fit would pass any test. Filters may do better: on what could be rates, and above all
    # if every node is driven.
    vague = 0.02 if len(terms.driven) == len(nodes) else 2 * _PRECISE if signed else _PRECISE
    suspect = found is None or not found.first_order or (driven and _worst(found) > vague)
    if found is None or (can_filter and suspect):
        other, its_doubts = _filtered(terms, means, nodes, sample, signed and measurement_noise)
        if (
            found is None
            or _worst(found) > _PRECISE
            or not (signed or found.first_order)
            or not np.allclose(found.weights, other.weights, 0, _AGREED)
        ):
            found, doubts = other, its_doubts
    elif rates or not found.first_order:
        doubts = [
            "These nodes are not first-order low passes, so the weights are biased. To fit such "
            f"nodes, keep at most {filters.MAX_NODES}, drive each, and leave self_loops off."
        ]
    for doubt in doubts:
        note(doubt)
    # Nodes that only integrate their noise have a precise A, near zero, and no weights to ask for.
    slow = (found.tau.abs() > 20 * sample) & (found.tau_error > found.tau.abs() / 3)
    limit = _VAGUE if signed and found.first_order and not driven else _PRECISE
    if not _worst(found) <= limit and (driven or not slow.all()):
        note(
            "This recording does not give the weights within 0.1: weight_error reaches "
            f"{_worst(found):.2g}. Drive every node with its own current, record for longer, or "
            "use finer bins."
        )
    return found


class _TooFastError(ClincError):
    """The step between samples has no logarithm."""


def _are_rates(recording: Recording) -> bool:
    """Whether the activity is in Hz, or has the few levels, from zero up, of counted spikes."""
    values = recording.activity.values
    counted = values.min() == 0 and len(np.unique(values)) < values.size / 10
    return bool(counted) or recording.activity.attrs.get("units") == "Hz"


def _worst(found: Fit) -> float:
    return float(np.max(np.asarray(found.weight_error)))


def _first_order(
    terms: Regressors,
    controlled: np.ndarray,
    nodes: list[str],
    sample: float,
    instrumented: bool,
    self_loops: bool,
) -> Fit:
    """The fit of the step between samples, with `first_order` False if the data reject it."""
    if older := min(_OLDER, terms.series.shape[1] // 10):
        terms = replace(terms, edges=(0, 1, 2, 3, 3 + older))
    stretches = terms.moments()

    def estimate(moment: Floats) -> Floats:
        """A and the weights side by side, with the leaks 1/τ as a last column."""
        step, gain = transition(moment, terms, controlled, instrumented, self_loops)
        matrix = _logarithm(step, sample) / sample
        leak = -np.diag(matrix)
        if self_loops:
            reached = _integrated(matrix, sample)
            leak[terms.driven] = np.diag(np.linalg.solve(reached, gain)[terms.driven])
        return np.column_stack([matrix, matrix / leak[:, None], leak])

    found, size = estimate(stretches.sum(axis=0)), len(nodes)
    try:
        error = jackknife(estimate, stretches)
    except ClincError:  # the estimate rests on one stretch
        error = np.full(found.shape, np.inf)
    tau = 1 / found[:, -1]
    squares = found[:, :size], error[:, :size], error[:, size:-1]
    return _labelled(nodes, *squares, tau, error[:, -1] * tau**2, is_first_order(terms, controlled))


def _filtered(
    terms: Regressors, means: Floats, nodes: list[str], sample: float, noisy: bool
) -> tuple[Fit, list[str]]:
    found, error, doubts = filters.filtered_weights(terms, means, np.array(nodes))
    if not terms.driven.size or (noisy and len(terms.driven) < len(nodes)):
        doubts.append(
            "These nodes do not fit first-order low passes, so the weights from undriven ones hold "
            "only without measurement noise and hidden common input. Drive every node."
        )
    tau, tau_error = sample * np.maximum(found[:, -1:], error[:, -1:]), sample * error[:, -1:]
    matrix = (found[:, :-1] - np.eye(len(nodes))) / tau
    spread = np.hypot(error[:, :-1], matrix * tau_error) / tau
    return _labelled(
        nodes, matrix, spread, error[:, :-1], tau[:, 0], tau_error[:, 0], False
    ), doubts


def _labelled(
    nodes: list[str],
    matrix: Floats,
    error: Floats,
    weight_error: Floats,
    tau: Floats,
    tau_error: Floats,
    first_order: bool,
) -> Fit:
    return Fit(
        pd.DataFrame(matrix, nodes, nodes),
        pd.DataFrame(error, nodes, nodes),
        pd.Series(tau, nodes, name="tau_s"),
        pd.Series(tau_error, nodes, name="tau_error_s"),
        _weight_error=pd.DataFrame(weight_error, nodes, nodes),
        _first_order=first_order,
    )


def _regressors(recording: Recording, self_loops: bool) -> tuple[Regressors, Floats, np.ndarray]:
    """Check the recording. Also gives each current's mean, and whether feedback sets it."""
    nodes, sample = np.array(recording.nodes), recording.sample
    if sample is None:
        raise ClincError("A fit needs time, but these are independent samples. Give `sample`.")
    if len(nodes) > _MAX_NODES:
        raise ClincError(f"A fit takes up to {_MAX_NODES} nodes, found {len(nodes):,}.")
    if (flat := nodes[np.ptp(recording.activity.values, axis=(0, 1)) == 0]).size:
        raise ClincError(f"The activity of {listing(flat)} never varies. Drive it or leave it out.")
    if recording.circuit is not None and edge_arrays(recording.circuit)[3].any():
        note("This circuit has delays, which the fitted model lacks, so A and tau absorb them.")
    loops = [item for item in recording.interventions if item.controlled]
    for item in loops:
        if recording.stimulus is None or not _holds_between_samples(item, recording):
            raise ClincError(
                f"The control of {listing(item.controlled)} acts between samples, so a fit would "
                "mistake it for wiring. Fit passive or open-loop activity, or record the current "
                "of a controller whose period and latency are whole numbers of samples."
            )
    driven = np.zeros(len(nodes), dtype=bool)
    if recording.stimulus is not None:
        driven = np.ptp(recording.stimulus.values, axis=(0, 1)) > 0
    if self_loops and not (
        driven.any() and all(_holds_between_samples(i, recording) for i in recording.interventions)
    ):
        raise ClincError(
            "self_loops needs a recorded stimulus that varies, and changes only at the samples. "
            "Drive the nodes with a hold that is a whole number of samples."
        )
    series = recording.activity.values.astype(float)
    if recording.stimulus is not None:
        series = np.concatenate([series, recording.stimulus.values[..., driven]], axis=2)
    if not np.isfinite(series).all():
        raise ClincError("The recording has missing samples. Fill or remove them first.")
    steps, needed = len(series) * (series.shape[1] - 2), 2 * STRETCHES + 3 * series.shape[2]
    if steps < needed:
        raise ClincError(
            f"A fit of {len(nodes)} nodes needs at least {needed} steps from sample to sample, "
            f"and better thousands; this recording has {max(steps, 0)}. Record for longer."
        )
    means, units = series.mean(axis=(0, 1)), series.std(axis=(0, 1))
    terms = Regressors((series - means) / units, units, np.flatnonzero(driven))
    controlled = np.isin(nodes[driven], [node for item in loops for node in item.controlled])
    return terms, (means / units)[len(nodes) :], controlled


def _holds_between_samples(item: Intervention, recording: Recording) -> bool:
    """Whether an intervention's current can change only at the instants that were sampled."""
    step = recording._protocol.dt if recording._protocol else DEFAULT_DT
    law = item.controller  # which holds its current from sample to sample, whatever the target does
    given = (
        [item.start, item.stop or 0, law.period, law.latency]
        if law
        else [t for _, t in item._times]
    )
    times = [float(step if time is None else time) for time in given]
    return not item.clamped and all(on_grid(time / float(recording.sample or 0)) for time in times)


def _logarithm(step: Floats, sample: float) -> Floats:
    values = np.linalg.eigvals(step)
    if np.any((values.imag == 0) & (values.real <= 1e-9)):
        raise _TooFastError(
            f"A mode is too fast or too weak to show in samples {Seconds(sample)} apart. Sample "
            "faster or record for longer; if the samples are free of measurement noise, pass "
            "measurement_noise=False."
        )
    with warnings.catch_warnings():  # of residuals near 10⁻¹², far below the sampling error
        warnings.filterwarnings("ignore", "logm result may be inaccurate")
        return linalg.logm(step).real


def _integrated(matrix: Floats, sample: float) -> Floats:
    """∫ e^{As} ds over one sample, without inverting A."""
    size = len(matrix)
    system = np.block([[matrix, np.eye(size)], [np.zeros((size, 2 * size))]])
    return linalg.expm(system * sample)[:size, size:]
