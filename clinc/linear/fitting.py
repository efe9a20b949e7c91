"""The dynamical matrix and its time constants, estimated from a recording."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, note
from clinc._base.progress import progress_bar
from clinc._base.units import DEFAULT_DT, Floats, Seconds, on_grid
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.interventions import ClosedLoop, Intervention
from clinc.experiment.replay import Replay
from clinc.experiment.signals import Gaussian, Pulse, Waveform
from clinc.linear.dynamics import Dynamics
from clinc.linear.regression import Layout, moments, transition
from clinc.models import Rate
from clinc.recording import Recording, require_recording

_MAX_NODES = 500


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

    @property
    def weights(self) -> pd.DataFrame:
        """M = 1 + T·A, ``[post, pre]``."""
        weights = self.matrix.mul(self.tau, axis=0) + np.eye(len(self.tau))
        return weights.mask(weights.abs() < 1e-14, 0.0)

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
    """Estimate A and each node's τ from passive or driven activity.

    Samples h apart obey V(t + h) = e^{Ah}·V(t) + terms in the stimulus + a constant + noise. That
    is fitted, and A is the matrix logarithm over h, so a long interval causes no bias. Standard
    errors come from a jackknife over 20 stretches of the recording.

    Parameters
    ----------
    recording : Recording
        Of every node of a circuit without delays, sampled at more than twice its fastest rhythm.
    measurement_noise : bool
        Allow for white noise on the samples, with earlier samples as instruments. Without such
        noise, False (least squares) is more precise, above all if h is τ or longer.
    self_loops : bool
        Aᵢᵢ = (Mᵢᵢ − 1)/τᵢ holds two unknowns. By default Mᵢᵢ = 0. If True, a driven node's τ is
        read from its response to the stimulus, which must be in the units of the activity.
    """
    layout, sample = _layout(recording, measurement_noise, self_loops), float(recording.sample or 0)
    stimulus = np.zeros_like(recording.activity.values[..., :0])
    if recording.stimulus is not None:
        stimulus = recording.stimulus.values[..., layout.driven]
    stretches, units = moments(recording.activity.values, stimulus, layout)
    total = stretches.sum(axis=0)

    def estimate(moment: Floats) -> Floats:
        """A, with the leaks 1/τ as a last row."""
        step, gain = transition(moment, units, layout, self_loops)
        matrix = _logarithm(step, sample) / sample
        leak = -np.diag(matrix)
        if self_loops:
            reached = _integrated(matrix, sample)
            leak[layout.driven] = np.diag(np.linalg.solve(reached, gain)[layout.driven])
        return np.vstack([matrix, leak])

    found, partial = estimate(total), []
    with progress_bar("Fitting") as report:
        try:
            for stretch in stretches:
                partial.append(estimate(total - stretch))
                report(len(partial) / len(stretches))
            error = np.std(partial, axis=0) * math.sqrt(len(stretches) - 1)
        except ClincError:  # the estimate rests on one stretch
            error = np.full(found.shape, np.inf)
    nodes, tau = list(recording.nodes), 1 / found[-1]
    return Fit(
        pd.DataFrame(found[:-1], index=nodes, columns=nodes),
        pd.DataFrame(error[:-1], index=nodes, columns=nodes),
        pd.Series(tau, index=nodes, name="tau_s"),
        pd.Series(error[-1] * tau**2, index=nodes, name="tau_error_s"),
    )


def _layout(recording: Recording, measurement_noise: bool, self_loops: bool) -> Layout:
    """Check that the recording can be fitted, and choose the terms of the regression."""
    require_recording(recording)
    nodes, sample = np.array(recording.nodes), recording.sample
    if sample is None:
        raise ClincError("A fit needs time, but these are independent samples. Give `sample`.")
    if len(nodes) > _MAX_NODES:
        raise ClincError(f"A fit takes up to {_MAX_NODES} nodes, found {len(nodes):,}.")
    if (flat := nodes[np.ptp(recording.activity.values, axis=(0, 1)) == 0]).size:
        raise ClincError(f"The activity of {listing(flat)} never varies. Drive it or leave it out.")
    if recording.circuit is not None and edge_arrays(recording.circuit)[3].any():
        note("This circuit has delays, which the fitted model lacks, so A and tau are biased.")
    loops = [item for item in recording.interventions if isinstance(item, ClosedLoop)]
    for item in loops:
        if recording.stimulus is None or not _holds_between_samples(item, recording):
            raise ClincError(
                f"The control of '{item.node}' acts between samples, so a fit would mistake it for "
                "wiring. Fit passive or open-loop activity, or record the current of a controller "
                "whose period and latency are whole numbers of samples."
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
    controlled = np.isin(nodes, [item.node for item in loops])
    samples = recording.activity.shape[1]
    return Layout(
        len(nodes), np.flatnonzero(driven), controlled[driven], measurement_noise, samples
    )


def _holds_between_samples(item: Intervention, recording: Recording) -> bool:
    """Whether an intervention's current can change only at the instants that were sampled."""
    if isinstance(item, Replay):
        return all(_holds_between_samples(part, recording) for part in item.source.interventions)
    step = recording._protocol.dt if recording._protocol else DEFAULT_DT
    times, signal = [item.start, item.stop or 0], item.signal
    if isinstance(item, ClosedLoop):
        if item.controller is None:
            return False
        times += [item.controller.period or step, item.controller.latency]
    elif isinstance(signal, Pulse):
        times += [signal.width, signal.period or 0]
    elif isinstance(signal, Waveform) or (isinstance(signal, Gaussian) and signal.variance):
        times.append(signal.hold or step)
    return all(on_grid(float(time) / float(recording.sample or 0)) for time in times)


def _logarithm(step: Floats, sample: float) -> Floats:
    values = np.linalg.eigvals(step)
    if np.any((values.imag == 0) & (values.real <= 1e-9)):
        raise ClincError(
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
