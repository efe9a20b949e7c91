"""A circuit as a linear system."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from clinc._base import units
from clinc._base.display import counted
from clinc._base.errors import ClincError, UnstableCircuitError, note, position
from clinc._base.nodes import NodeInput, by_node, node_names, numbers_by_node, positions
from clinc._base.progress import progress_bar
from clinc._base.units import DEFAULT_SAMPLE, Floats, Integers, Seconds, Time, duration_of, steps
from clinc.circuit import Circuit, edge_arrays, gap_arrays, require_circuit
from clinc.experiment.interventions import OpenLoop, checked
from clinc.experiment.signals import Waveform
from clinc.linear import responses
from clinc.linear.blocks import MAX_DENSE_NODES, Block, split
from clinc.linear.eigen import Spectrum, spectrum
from clinc.linear.modes import Modes
from clinc.linear.scale import critical_scale
from clinc.linear.schur import SchurChains, schur_chains
from clinc.linear.solve import components, solve
from clinc.models.base import NodeTimes
from clinc.recording import Recording
from clinc.recording.dataset import labelled

DEFAULT_TAU = Seconds(0.01)
_SLOWEST = 10
_RATES = (1e-100, 1e100)  # per second; their squares must neither overflow nor vanish


class Dynamics:
    """The linear rate network T·V̇ = −V + M·V + I, whose dynamical matrix is A = T⁻¹(M − 1).

    M holds the signed weights, self-loops included. A gap junction of weight g adds g·(Vⱼ − Vᵢ) to
    the input of each of its nodes; pass ``circuit.chemical()`` to leave them out. Delays are taken
    as zero, with a note.

    Parameters
    ----------
    circuit : Circuit
    tau : time
        The diagonal of T: one time, a sequence in the order of the nodes, or a mapping from some
        nodes to times, the others keeping 10 ms.
    """

    def __init__(self, circuit: Circuit, tau: NodeTimes = DEFAULT_TAU) -> None:
        require_circuit(circuit)
        self._circuit, self._gaps = circuit, _gap_matrix(circuit)
        self._tau = np.array(by_node(tau, circuit.nodes, "tau", duration_of, DEFAULT_TAU))
        both_ways = self._gaps + self._gaps.T
        self._weights = circuit.weights + both_ways - sparse.diags_array(both_ways.sum(axis=1))
        self._weights.eliminate_zeros()
        with np.errstate(over="ignore"):
            fastest = np.abs(self._weights.data).max(initial=1) / self._tau.min()
        if not _RATES[0] < 1 / self._tau.max() <= fastest < _RATES[1]:
            raise ClincError("The weights or time constants are too extreme. Check their units.")
        if delayed := int(np.count_nonzero(edge_arrays(circuit)[3])):
            note(
                f"The linear theory has no delays, so it takes those of {counted(delayed, 'edge')} "
                "as zero. A delay within a loop changes its modes and can make it unstable. "
                "Use circuit.with_delay(0) or --delay 0 to say so."
            )

    @property
    def circuit(self) -> Circuit:
        """The wiring."""
        return self._circuit

    @property
    def tau(self) -> pd.Series:
        """Each node's own time constant, in s."""
        return pd.Series(self._tau.copy(), index=self.circuit.nodes, name="tau_s")

    @property
    def matrix(self) -> sparse.csr_array:
        """A in 1/s, ``[post, pre]``."""
        drift = self._weights - sparse.eye_array(len(self._tau))
        return (sparse.diags_array(1 / self._tau) @ drift).tocsr()

    @cached_property
    def feedforward(self) -> bool:
        """Whether no path leads from a node back to itself. Self-loops and gap junctions do.

        This is read from the graph, since signed weights can cancel in the powers of M.
        """
        pre, post, weight, _ = edge_arrays(self.circuit)
        graph = sparse.csr_array((np.abs(weight), (post, pre)), shape=self._weights.shape)
        looped = self._gaps.nnz or np.any(pre == post)
        return not looped and int(components(graph).max()) + 1 == len(self.circuit)

    @property
    def stable(self) -> bool:
        """Whether every mode decays. A perfect integrator does not."""
        return bool(self.modes(1).eigenvalues[0].real < 0)

    @cached_property
    def critical_scale(self) -> float:
        """The least factor on all weights at which a mode stops decaying; infinite if none does.

        A recurrent part with both inhibition and unequal τ has no formula. It is searched upward
        in steps of 5% (of 100% above 100 nodes), which can pass over a narrower unstable range.
        """
        self_weights = self._weights.diagonal()[self._parts[0]]
        return critical_scale(self._spectra, float(self_weights.max(initial=0)))

    def modes(self, count: int | None = None) -> Modes:
        """The `count` slowest modes, growing ones first.

        By default all, unless a strongly connected component has more than 1,500 nodes. Then the
        10 slowest are found by sparse methods, and `Modes.complete` is False.
        """
        lone, blocks = self._parts
        if count is not None:
            count = units.count(count, "The number of modes")
        elif any(len(block) > MAX_DENSE_NODES for block in blocks):
            count = _SLOWEST
        if count is None or count <= _SLOWEST:
            return Modes(self, lone, self._spectra, count)
        return Modes(self, lone, _spectra_of(blocks, count), count)

    def schur(self) -> SchurChains:
        """The circuit as feedforward chains between orthogonal patterns: R = U*·A·U."""
        return schur_chains(self.matrix, self.circuit.nodes)

    def steady_state(self, current: NodeInput) -> pd.Series:
        """V = (1 − M)⁻¹·I, under a constant current: one number, or a number for some nodes.

        Raises
        ------
        UnstableCircuitError
            If a mode does not decay, so that no steady state is reached.
        """
        given = numbers_by_node(current, self.circuit.nodes, "current")
        if not self.stable:
            raise UnstableCircuitError(
                "A mode does not decay, so no steady state is reached. Scale the weights by less "
                f"than {self.critical_scale:.6g}."
            )
        state = solve((sparse.eye_array(len(given)) - self._weights).tocsr(), given)
        if not np.isfinite(state).all():
            raise ClincError("The steady state overflows. Scale the weights down.")
        return pd.Series(state, index=self.circuit.nodes, name="steady_state")

    def response(
        self,
        currents: OpenLoop | Iterable[OpenLoop] = (),
        *,
        duration: Time,
        sample: Time = DEFAULT_SAMPLE,
        initial: NodeInput = 0.0,
        nodes: Iterable[str] | None = None,
    ) -> Recording:
        """V(t) = e^{At}·V(0) + ∫ e^{A(t − s)}·T⁻¹·I(s) ds, exact at any sample interval.

        Parameters
        ----------
        currents : OpenLoop, or several
            As for `simulate`, each with a number, a Pulse or a Waveform. A waveform of several
            rows gives as many trials.
        duration, sample : time
        initial : float, or floats by node
            V(0).
        nodes : sequence of str, optional
            Those to record; by default all.
        """
        names = self.circuit.nodes
        items = responses.known_currents(checked(currents, names))
        shown = names if nodes is None else node_names(nodes)
        kept = np.arange(len(names)) if nodes is None else positions(shown, names)
        interval = duration_of(sample, "sample")
        samples = steps(duration_of(duration, "duration"), interval, "duration")
        rows = [len(item.current.values) for item in items if isinstance(item.current, Waveform)]
        shape = max(rows, default=1), samples, len(shown)
        if np.prod(shape, dtype=float) > responses.MAX_VALUES:
            raise ClincError(
                f"The response would hold {np.prod(shape, dtype=float):.3g} values; the limit is "
                f"{responses.MAX_VALUES:.3g}. Record fewer `nodes`, or use a longer sample."
            )
        state = numbers_by_node(initial, names, "initial")
        arrays = self._respond(items, state, interval, kept, shape)
        return Recording(labelled(arrays, shown, interval)).under(
            *(item for item in items if item.node in shown)
        )

    def step_response(
        self,
        node: str,
        *,
        duration: Time,
        sample: Time = DEFAULT_SAMPLE,
        nodes: Iterable[str] | None = None,
    ) -> Recording:
        """The `response` to a current of 1 into `node`, from t = 0."""
        return self.response(OpenLoop(node, 1), duration=duration, sample=sample, nodes=nodes)

    def impulse_response(
        self,
        node: str,
        *,
        duration: Time,
        sample: Time = DEFAULT_SAMPLE,
        nodes: Iterable[str] | None = None,
    ) -> Recording:
        """The `response` to δ(t) into `node`: that column of e^{At}·T⁻¹, in 1/s."""
        initial = {node: 1 / self._tau[position(node, self.circuit.nodes)]}
        return self.response(duration=duration, sample=sample, initial=initial, nodes=nodes)

    def _respond(
        self,
        items: list[OpenLoop],
        initial: Floats,
        interval: float,
        kept: Integers,
        shape: tuple[int, int, int],
    ) -> dict[str, Floats]:
        sample, end = responses.ticks(interval), responses.ticks(interval * (shape[1] - 1))
        grid = sample * np.arange(shape[1])
        switches = (responses.switches(item, min(end, grid[-1])) for item in items)
        times = np.unique(np.concatenate([grid, *switches]))
        sites = positions([item.node for item in items], self.circuit.nodes)
        wiring = sparse.csr_array(
            (np.ones(len(items)), (sites, np.arange(len(items)))), shape=(len(initial), len(items))
        )
        advance = responses.propagator(self.matrix, sparse.diags_array(1 / self._tau) @ wiring)
        arrays = {name: np.empty(shape) for name in ["activity", "stimulus"][: 1 + bool(items)]}
        for trial in range(shape[0]):
            currents = np.zeros((len(times), len(items)))
            for k, item in enumerate(items):
                currents[:, k] = responses.current_at(item, times, trial)
            with progress_bar("Computing the response") as report:
                arrays["activity"][trial] = responses.integrate(
                    advance, initial, times, currents, sample, kept, report
                )
            if items:
                arrays["stimulus"][trial] = currents[times % sample == 0] @ wiring[kept].T
        return arrays

    @cached_property
    def _parts(self) -> tuple[Integers, list[Block]]:
        return split(self._weights, self._tau)

    @cached_property
    def _spectra(self) -> list[Spectrum]:
        return _spectra_of(self._parts[1], _SLOWEST)

    def __repr__(self) -> str:
        times = dict.fromkeys(str(Seconds(time)) for time in (self._tau.min(), self._tau.max()))
        return f"<Dynamics of {counted(len(self.circuit), 'node')}, tau {' to '.join(times)}>"


def _spectra_of(blocks: list[Block], count: int) -> list[Spectrum]:
    spectra = []
    # A large block shows its own progress.
    many = all(len(block) <= MAX_DENSE_NODES for block in blocks)
    with progress_bar("Finding modes", many) as report:
        for block in blocks:
            spectra.append(spectrum(block, count))
            report(len(spectra) / len(blocks))
    return spectra


def _gap_matrix(circuit: Circuit) -> sparse.csr_array:
    """Gap junctions once a pair. One from a node to itself carries no current."""
    one, other, weight = gap_arrays(circuit)
    apart = one != other
    return sparse.csr_array((weight[apart], (one[apart], other[apart])), shape=(len(circuit),) * 2)
