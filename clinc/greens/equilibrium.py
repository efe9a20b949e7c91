"""Direct kernels and connected Green's functions of a circuit at rest (Eqs 1 and 2)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.sparse.linalg import splu
from scipy.special import exprel

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.keywords import also_named
from clinc._base.kinds import NoTheoryError
from clinc._base.machine import require_room
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers, Time, duration_of, rounded, steps
from clinc.circuit import Circuit
from clinc.greens.grid import CoarseGridError, Names, chosen, kernel_array, labels, round_step
from clinc.models import Graded, LinearSystem, NodeModel, as_model
from clinc.theory.held import held_response
from clinc.theory.roots.slowest import Roots, roots_of
from clinc.theory.variables import characteristic, coupling, pace

_MOST_EVEN_LAGS, _FEWEST_LAGS, _LAGS_PER_OCTAVE = 4000, 200, 16
_MAX_LAGS = 5_000_000
_FEWER = "Choose fewer sources or targets, a shorter duration or a longer step."


def resting_state(circuit: Circuit, model: Graded | None = None) -> pd.Series:
    """The potentials at which the graded network rests without input.

    Of several stable states, this is the one reached from the leak's reversal potential.

    Parameters
    ----------
    circuit : Circuit
    model : Graded, optional
        By default ``Graded()``.

    Returns
    -------
    pandas.Series
        By node, in mV.

    Raises
    ------
    UnstableCircuitError
        If there is no stable resting state.

    Examples
    --------
    A rests at the leak's reversal potential, and its synapse holds B above that.

    >>> resting_state(Circuit.parse("A->B", weight=1)).round(1).to_dict()
    {'A': -35.0, 'B': -18.3}
    """
    graded = Graded() if model is None else as_model(model)
    if not graded._has_synapses:
        raise ClincError(f"resting_state takes a Graded model, found {graded.kind}.")
    rest = Equilibrium(circuit, graded)._system.resting
    return pd.Series(rest, index=circuit.nodes, name="rest_mV")


class Equilibrium:
    """The linear responses of a circuit about its resting state.

    The direct kernels g give ΔVᵢ = Σⱼ gᵢⱼ ∗ ΔVⱼ. The connected Green's function sums all paths,
    Gᵢⱼ = gᵢⱼ + Σ_{μ≠j} gᵢμ ∗ Gμⱼ, so that ΔVᵢ = Gᵢⱼ ∗ ΔVⱼ when j alone is stimulated. Gⱼⱼ is what
    returns to j. Results are ``[post, pre]``, and cover all nodes unless some are named.

    Parameters
    ----------
    circuit : Circuit
    model : NodeModel, optional
        `Graded()` by default, or any other with a linear form: `LinearGaussian`, an unrectified
        `Rate`, `LIF`, whose ΔV is a change of rate, or your own. All take delays.

    Raises
    ------
    UnstableCircuitError
        If there is no stable resting state, as `clinc.linear.Dynamics.stable` judges it.

    Examples
    --------
    >>> from clinc import LinearGaussian
    >>> rest = Equilibrium(Circuit.parse("A->B->C", weight=0.5), LinearGaussian())
    >>> rest.gain(pre="A")["A"].round(6).to_dict()
    {'A': 0.0, 'B': 0.5, 'C': 0.25}
    """

    def __init__(self, circuit: Circuit, model: NodeModel | None = None) -> None:
        self._circuit, self._model = circuit, Graded() if model is None else model
        try:
            self._roots = roots_of(circuit, self._model)
        except NoTheoryError as error:
            problem = f"There are no Green's functions for this {self._model.kind} model. {error}"
            raise NoTheoryError(problem) from None
        self._roots.require_stable(circuit)
        self._system, self._pace = self._roots.system, pace(self._roots.system)

    @also_named(pre="source", post="target")
    def direct(
        self,
        source: Names = None,
        target: Names = None,
        *,
        duration: Time | None = None,
        step: Time | None = None,
    ) -> xr.DataArray:
        """The direct kernels g: what each edge passes on by itself.

        A gap junction gives γᵍ exp(−γ̄t), and a synapse γˢ(E − V) exp(−γ̄t) ∗ σ₀. An edge of the
        linear model gives (W/τ) exp(−(t − d)/τ) from its delay d on.

        Parameters
        ----------
        pre, post : str or sequence of str, optional
            The nodes that are moved, and those that respond; by default all.
        source, target
            The same two, by position or under their earlier names.
        duration, step : time, optional
            As for `connected`.

        Returns
        -------
        xarray.DataArray
            By `target` (post), `source` (pre) and `lag`, in 1/s; zero where there is no edge.
        """
        system, lags = self._system, self._lags(duration, step)
        sources, targets = self._pairs(source, target, len(lags))
        values = np.zeros((len(targets), len(sources), len(lags)))
        rows, columns = ({k: n for n, k in enumerate(side)} for side in (targets, sources))
        filtered = _impulse_responses(system, lags)
        for post, pre, gain, delay, gating in self._links():
            if post in rows and pre in columns:
                values[rows[post], columns[pre]] += gain * filtered(post, delay, gating)
        return kernel_array(values, self._names(targets), self._names(sources), lags)

    @also_named(pre="source", post="target")
    def connected(
        self,
        source: Names = None,
        target: Names = None,
        *,
        duration: Time | None = None,
        step: Time | None = None,
    ) -> xr.DataArray:
        """The connected Green's functions G: what all paths pass on together.

        Parameters
        ----------
        pre, post : str or sequence of str, optional
            The nodes that are moved, and those that respond; by default all.
        source, target
            The same two, by position or under their earlier names.
        duration : time, optional
            The longest lag; by default about twelve of the slowest node's or gate's time constant.
        step : time, optional
            Between lags. By default it resolves the fastest node. Where that would take more than
            4,000 lags, it then widens with the lag, unless a delay brings a fast change late:
            integrate over the `lag` coordinate.

        Returns
        -------
        xarray.DataArray
            By `target` (post), `source` (pre) and `lag`, in 1/s.
        """
        system, lags = self._system, self._lags(duration, step)
        sources, targets = self._pairs(source, target, len(lags))
        values = held_response(system, sources, targets, lags)
        names = self._names(targets), self._names(sources)
        return kernel_array(values.transpose(1, 2, 0), *names, lags)

    @also_named(pre="source", post="target")
    def spectrum(
        self,
        frequencies: ArrayLike,
        source: Names = None,
        target: Names = None,
        *,
        direct: bool = False,
    ) -> xr.DataArray:
        """The transfer functions ∫ G(t) exp(−2πift) dt.

        Parameters
        ----------
        frequencies : float or array
            In Hz.
        pre, post : str or sequence of str, optional
            The nodes that are moved, and those that respond; by default all.
        source, target
            The same two, by position or under their earlier names.
        direct : bool
            Transform g in place of G.

        Returns
        -------
        xarray.DataArray
            Complex, by `target` (post), `source` (pre) and `frequency`.

        Raises
        ------
        UnstableCircuitError
            If the rest of the circuit is unstable while `pre` is held, so that G grows.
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

    @also_named(pre="source", post="target")
    def gain(
        self, source: Names = None, target: Names = None, *, direct: bool = False
    ) -> pd.DataFrame:
        """The lasting change in `post` for a unit change in `pre`: ∫ G dt.

        Parameters
        ----------
        pre, post : str or sequence of str, optional
            The nodes that are moved, and those that respond; by default all.
        source, target
            The same two, by position or under their earlier names.
        direct : bool
            Give ∫ g dt, the gain of the edge alone.

        Returns
        -------
        pandas.DataFrame
            ``[post, pre]``.
        """
        return pd.DataFrame(
            self.spectrum(0, source, target, direct=direct)[..., 0].real.to_pandas()
        )

    def _names(self, indices: Integers) -> list[str]:
        return list(labels(self._system.nodes, indices))

    def _pairs(self, source: Names, target: Names, samples: int) -> tuple[Integers, Integers]:
        sources, targets = (chosen(names, self._system.nodes) for names in (source, target))
        require_room(len(sources) * (len(targets) * samples + 12 * len(self._system)), _FEWER)
        return sources, targets

    def _lags(self, duration: Time | None, step: Time | None) -> Floats:
        system, (slow, fast, swing), fastest = self._system, self._pace, self._pace.fastest
        usual = round_step(15 / slow.min()) + 4 * system.delay.max(initial=0)
        span = usual if duration is None else duration_of(duration, "duration")
        fine = round_step(min(0.1 / fastest, span / _FEWEST_LAGS))
        if step is None:
            late = fast[system.post[system.delay > 0]].max(initial=0)
            widest = 1 / max(_FEWEST_LAGS / span, 2 * swing, 10 * late)
            if span / fine > _MOST_EVEN_LAGS and (widest >= 2 * fine or not late):
                return _widening(span, fine, widest)
            return np.linspace(0, span, _counted(math.ceil(span / fine - 1e-6)) + 1)
        step = duration_of(step, "step")
        if step * fastest > 1:
            raise CoarseGridError(
                f"A step of {step} is too coarse for kernels that change within "
                f"{rounded(1 / fastest, 2)}. Use {round_step(0.5 / fastest)} "
                "or less, or leave it out for lags that suit the circuit.",
                fine,
            )
        count = math.ceil(span / step) if duration is None else steps(span, step, "duration")
        return np.arange(_counted(count) + 1) * step

    def _links(self) -> Iterator[tuple[int, int, float, float, float | None]]:
        """Post, pre, weight, delay and the gate's rate, if any, of each path from node to node."""
        system, size = self._system, len(self._system.nodes)
        entries = list(zip(system.post, system.pre, system.weight, system.delay, strict=True))
        gates = {post: rest for post, *rest in entries if post >= size}
        for post, pre, weight, delay in entries:
            if max(post, pre) < size:
                yield post, pre, weight, delay, None
            elif pre in gates:
                (origin, opening, late), (matrix, entry) = gates[pre], system.cells[pre].equations
                yield post, origin, weight * opening * entry[0], delay + late, -matrix[0, 0]

    def _direct_at(self, laplace: complex, sources: Integers) -> Floats:
        """With every node held, only hidden cells pass anything on."""
        system, size = self._system, len(self._system.nodes)
        hidden = replace(system, weight=system.weight * (system.pre >= size))
        sent = coupling(system, laplace)[:, sources].toarray()
        return np.asarray(splu(characteristic(hidden, laplace).tocsc()).solve(sent))

    def _connected_at(self, laplace: complex, sources: Integers) -> Floats:
        sent = coupling(self._system, laplace)[:, sources].toarray()
        through = splu(characteristic(self._system, laplace).tocsc()).solve(sent)
        return np.asarray(through / (1 + through[sources, np.arange(len(sources))]))

    def _require_decay(self, sources: Integers) -> None:
        """Holding a node, an inhibitory one above all, can set the others loose."""
        system = self._system
        if self._roots.too_weak:
            return
        with progress_bar("Checking stability") as report:
            for done, source in enumerate(sources):
                if Roots(replace(system, weight=system.weight * (system.pre != source))).grows:
                    raise UnstableCircuitError(
                        f"While '{system.nodes[source]}' is held the other nodes are unstable, so "
                        "its Green's functions grow and have no spectrum or gain. Follow them in "
                        "time, or leave out that source."
                    )
                report(done / len(sources))

    def __repr__(self) -> str:
        return f"<Equilibrium of {self._circuit!r} under the {self._model.kind} model>"


def _impulse_responses(
    system: LinearSystem, lags: Floats
) -> Callable[[int, float, float | None], Floats]:
    """A function that gives a cell's response to a late impulse, through a gate of some rate."""
    known: dict[tuple[bytes, float], Floats] = {}

    def response(cell: int, delay: float, gating: float | None) -> Floats:
        matrix, entry = system.cells[cell].equations
        lag = np.round(lags - delay, 13)
        since, rate = np.maximum(lag, 0), -matrix[0, 0]
        if gating is not None:
            slower, gap = min(rate, gating), abs(rate - gating)
            return np.asarray(entry[0] * since * np.exp(-slower * since) * exprel(-gap * since))
        if len(entry) == 1:
            return np.asarray(entry[0] * np.exp(-rate * since) * (lag >= 0))
        if (key := (matrix.tobytes(), delay)) not in known:
            known[key] = expm(matrix * since[:, None, None])[:, 0]
        return np.asarray(known[key] @ entry * (lag >= 0))

    return response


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
