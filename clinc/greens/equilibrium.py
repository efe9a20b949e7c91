"""Direct kernels and connected Green's functions of a circuit at rest (Eqs 1 and 2)."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from clinc._base.errors import ClincError, UnstableCircuitError, note
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers, Time, duration_of, rounded, steps
from clinc.circuit import Circuit
from clinc.experiment.interventions import ClosedLoop
from clinc.greens.grid import (
    CoarseGridError,
    Names,
    chosen,
    kernel_array,
    labels,
    require_room,
    round_step,
)
from clinc.greens.propagation import delayed_response, free_response
from clinc.greens.system import (
    checked_model,
    fine_step,
    graded_system,
    leaky_system,
    stable_network,
)
from clinc.models import Graded, NodeModel
from clinc.models.conductances import MAX_EIGEN_STATES, at_rest, growing_mode, surely_decays
from clinc.theory.stability import require_stable

_MOST_EVEN_LAGS, _FEWEST_LAGS, _LAGS_PER_OCTAVE = 4000, 200, 16
_MAX_LAGS = 5_000_000
_FEWER = "Choose fewer sources or targets, a shorter duration or a longer step."


def resting_state(circuit: Circuit, model: Graded | None = None) -> pd.Series:
    """The potentials, in mV, at which the graded network rests without input.

    Of several stable states, this is the one reached from the leak's reversal potential.

    Raises
    ------
    UnstableCircuitError
        If there is no stable resting state.
    """
    graded = checked_model(circuit, model)
    if not isinstance(graded, Graded):
        raise ClincError(f"resting_state takes a Graded model, found {graded.kind}.")
    network, problem = at_rest(circuit, graded)
    if problem:
        raise UnstableCircuitError(problem)
    return pd.Series(network.rest, index=circuit.nodes, name="rest_mV")


class Equilibrium:
    """The linear responses of a circuit about its resting state.

    The direct kernels g give ΔVᵢ = Σⱼ gᵢⱼ ∗ ΔVⱼ. The connected Green's function sums all paths,
    Gᵢⱼ = gᵢⱼ + Σ_{μ≠j} gᵢμ ∗ Gμⱼ, so that ΔVᵢ = Gᵢⱼ ∗ ΔVⱼ when j alone is stimulated. Gⱼⱼ is what
    returns to j. Results are ``[target, source]``, and cover all nodes unless some are named.

    Parameters
    ----------
    circuit : Circuit
    model : NodeModel, optional
        `Graded()` by default; or, with any delays, `LinearGaussian` or an unrectified `Rate`.

    Raises
    ------
    UnstableCircuitError
        If there is no stable resting state.
    """

    def __init__(self, circuit: Circuit, model: NodeModel | None = None) -> None:
        self._circuit, self._model = circuit, checked_model(circuit, model)
        if isinstance(self._model, Graded):
            self._system = graded_system(stable_network(circuit, self._model))
        else:
            self._system = leaky_system(circuit, self._model)

    def direct(
        self,
        source: Names = None,
        target: Names = None,
        *,
        duration: Time | None = None,
        step: Time | None = None,
    ) -> xr.DataArray:
        """g by target, source and lag, in 1/s; zero where there is no edge.

        A gap junction gives γᵍe^{−γ̄t}, and a synapse γˢ(E − V)e^{−γ̄t} ∗ σ₀. An edge of the linear
        model gives (W/τ)e^{−(t − d)/τ} from its delay d on. The parameters are as for `connected`.
        """
        system, lags = self._system, self._lags(duration, step)
        sources, targets = self._pairs(source, target, len(lags))
        values = np.zeros((len(targets), len(sources), len(lags)))
        rows, columns = ({k: n for n, k in enumerate(side)} for side in (targets, sources))
        for post, pre, gain, delay, gating in self._links():
            if post in rows and pre in columns:
                shape = _link_kernel(np.round(lags - delay, 13), system.rates[post], gating)
                values[rows[post], columns[pre]] += gain * shape
        return kernel_array(values, self._names(targets), self._names(sources), lags)

    def connected(
        self,
        source: Names = None,
        target: Names = None,
        *,
        duration: Time | None = None,
        step: Time | None = None,
    ) -> xr.DataArray:
        """G by target, source and lag, in 1/s.

        Parameters
        ----------
        source, target : str or sequence of str, optional
        duration : time, optional
            The longest lag; by default about twelve of the slowest node's or gate's time constant.
        step : time, optional
            Between lags. By default it resolves the fastest node. Where that would take more than
            4,000 lags, it then widens with the lag: integrate over the `lag` coordinate.
        """
        system, lags = self._system, self._lags(duration, step)
        sources, targets = self._pairs(source, target, len(lags))
        if system.delay.any():
            states = delayed_response(system, sources, lags)
        else:
            states = free_response(system, sources, system.coupling()[:, sources].toarray(), lags)
        values = np.empty((len(lags), len(targets), len(sources)))
        with progress_bar("Green's functions") as report:
            for k, state in enumerate(states):
                values[k] = state[targets]
                report(k / len(lags))
        names = self._names(targets), self._names(sources)
        return kernel_array(values.transpose(1, 2, 0), *names, lags)

    def spectrum(
        self,
        frequencies: ArrayLike,
        source: Names = None,
        target: Names = None,
        *,
        direct: bool = False,
    ) -> xr.DataArray:
        """∫ G(t) e^{−2πift} dt by target, source and frequency in Hz; of g if `direct`.

        Raises
        ------
        UnstableCircuitError
            If the rest of the circuit is unstable while a source is held, so that G grows.
        """
        hertz = _frequencies(frequencies)
        sources, targets = self._pairs(source, target, 2 * len(hertz))
        if not direct:
            self._require_decay(sources)
        transform = self._direct_at if direct else self._connected_at
        values = np.empty((len(targets), len(sources), len(hertz)), dtype=complex)
        with progress_bar("Spectra") as report:
            for k, frequency in enumerate(hertz):
                values[..., k] = transform(2j * np.pi * frequency, sources)[targets]
                report(k / len(hertz))
        coords = {
            "target": labels(self._system.nodes, targets),
            "source": labels(self._system.nodes, sources),
            "frequency": ("frequency", hertz, {"units": "Hz"}),
        }
        return xr.DataArray(values, coords, tuple(coords))

    def gain(
        self, source: Names = None, target: Names = None, *, direct: bool = False
    ) -> pd.DataFrame:
        """∫ G dt, or ∫ g dt if `direct`: a target's lasting change for each unit in a source."""
        return pd.DataFrame(
            self.spectrum(0, source, target, direct=direct)[..., 0].real.to_pandas()
        )

    def _names(self, indices: Integers) -> list[str]:
        return list(labels(self._system.nodes, indices))

    def _pairs(self, source: Names, target: Names, samples: int) -> tuple[Integers, Integers]:
        sources, targets = (chosen(names, self._system.nodes) for names in (source, target))
        require_room(len(sources) * (len(targets) * samples + 12 * self._system.size), _FEWER)
        return sources, targets

    def _lags(self, duration: Time | None, step: Time | None) -> Floats:
        system = self._system
        usual = round_step(15 / system.rates.min()) + 4 * system.delay.max(initial=0)
        span = usual if duration is None else duration_of(duration, "duration")
        fine = round_step(min(0.1 / system.fastest, span / _FEWEST_LAGS))
        if step is None:
            if span / fine > _MOST_EVEN_LAGS and not system.delay.any():
                widest = min(span / _FEWEST_LAGS, 0.5 / system.swing if system.swing else math.inf)
                return _widening(span, fine, widest)
            return np.linspace(0, span, _counted(math.ceil(span / fine - 1e-6)) + 1)
        step = duration_of(step, "step")
        if step * system.fastest > 1:
            raise CoarseGridError(
                f"A step of {step} is too coarse for kernels that change within "
                f"{rounded(1 / system.fastest, 2)}. Use {round_step(0.5 / system.fastest)} "
                "or less, or leave it out for lags that suit the circuit.",
                fine,
            )
        count = math.ceil(span / step) if duration is None else steps(span, step, "duration")
        return np.arange(_counted(count) + 1) * step

    def _links(self) -> Iterator[tuple[int, int, float, float, float | None]]:
        """Post, pre, gain, delay and the gate's rate, if any, of each path from node to node."""
        system, size = self._system, len(self._system.nodes)
        entries = list(zip(system.post, system.pre, system.gain, system.delay, strict=True))
        gates = {post: (pre, gain) for post, pre, gain, _ in entries if post >= size}
        for post, pre, gain, delay in entries:
            if max(post, pre) < size:
                yield post, pre, gain, delay, None
            elif pre in gates:
                yield post, gates[pre][0], gain * gates[pre][1], delay, system.rates[pre]

    def _direct_at(self, laplace: complex, sources: Integers) -> Floats:
        system, size = self._system, len(self._system.nodes)
        passed = sparse.diags_array(1 / (laplace + system.rates)) @ system.coupling(laplace)
        first = passed[:, sources].toarray()
        return np.asarray(first[:size] + passed[:size, size:] @ first[size:])

    def _connected_at(self, laplace: complex, sources: Integers) -> Floats:
        system, own = self._system, (sources, np.arange(len(sources)))
        through = splu(system.shifted(laplace)).solve(
            system.coupling(laplace)[:, sources].toarray()
        )
        return np.asarray(through / (1 + through[own]))

    def _require_decay(self, sources: Integers) -> None:
        """Holding a node, an inhibitory one above all, can set the others loose."""
        system = self._system
        magnitudes = (np.abs(system.gain), (system.post, system.pre))
        if surely_decays(sparse.csr_array(magnitudes, shape=(system.size,) * 2), system.rates):
            return
        with progress_bar("Checking stability") as report:
            for done, source in enumerate(sources):
                if not self._decays_without(source):
                    raise UnstableCircuitError(
                        f"While '{system.nodes[source]}' is held the other nodes are unstable, so "
                        "its Green's functions grow and have no spectrum or gain. Follow them in "
                        "time, or leave out that source."
                    )
                report(done / len(sources))

    def _decays_without(self, source: int) -> bool:
        system = self._system
        if not isinstance(self._model, Graded):
            held = [ClosedLoop(system.nodes[source])]
            try:
                require_stable(self._circuit, self._model, held, fine_step(system.rates))
            except UnstableCircuitError:
                return False
        elif system.size > MAX_EIGEN_STATES:
            note("The circuit is too large to check that it is stable while a source is held.")
        else:
            kept = np.delete(np.arange(system.size), source)
            return growing_mode(system.coupling()[kept][:, kept], system.rates[kept]) is None
        return True

    def __repr__(self) -> str:
        return f"<Equilibrium of {self._circuit!r} under the {self._model.kind} model>"


def _link_kernel(lag: Floats, rate: float, gating: float | None) -> Floats:
    """e^{−rate·t} from t = 0 on, convolved with e^{−gating·t} if there is a gate."""
    since = np.maximum(lag, 0)
    if gating is None:
        return np.exp(-rate * since) * (lag >= 0)
    return np.asarray(
        since * np.exp(-min(rate, gating) * since) * exprel(-abs(rate - gating) * since)
    )


def _widening(span: float, step: float, widest: float) -> Floats:
    """Lags whose step doubles with the lag, up to `widest`."""
    gaps = [step] * _LAGS_PER_OCTAVE
    while 2 * step <= widest:
        gaps += [step] * _LAGS_PER_OCTAVE
        step *= 2
    gaps += [step] * _counted(math.ceil((span - sum(gaps)) / step))
    return np.cumsum([0, *gaps]) * span / sum(gaps)


def _counted(lags: int) -> int:
    if lags > _MAX_LAGS:
        raise ClincError(
            f"This grid is too large: it has {lags:,} lags, and the limit is {_MAX_LAGS:,}. "
            "Shorten the duration."
        )
    return lags


def _frequencies(given: ArrayLike) -> Floats:
    try:
        hertz = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        hertz = np.array([np.nan])
    if hertz.ndim > 1 or not np.isfinite(hertz).all():
        raise ClincError(f"frequencies is {given!r}, expected one number in Hz or a list of them.")
    return hertz
