"""A circuit as a linear system."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from clinc._base import units
from clinc._base.display import counted
from clinc._base.errors import ClincError, listing, note, position
from clinc._base.keywords import also_named
from clinc._base.machine import require_room
from clinc._base.nodes import NodeInput, by_node, node_names, numbers_by_node, positions
from clinc._base.units import DEFAULT_SAMPLE, Floats, Seconds, Time, duration_of, steps
from clinc.circuit import Circuit, edge_arrays, gap_arrays, require_circuit
from clinc.experiment.currents import courses, open_loops, trials_needed
from clinc.experiment.interventions import Intervention, OpenLoop
from clinc.linear.modes import Connections, Modes
from clinc.linear.schur import SchurChains, schur_chains
from clinc.models import LinearGaussian, LinearSystem, NodeModel
from clinc.models.base import NodeTimes
from clinc.recording import Recording
from clinc.recording.dataset import labelled
from clinc.theory.responses import driven_response
from clinc.theory.roots.slowest import roots_of
from clinc.theory.solve import components, solve
from clinc.theory.variables import characteristic

DEFAULT_TAU = Seconds(0.01)
_RATES = (1e-100, 1e100)  # per second; their squares must neither overflow nor vanish


class Dynamics:
    """The linear rate network T·V̇ = −V + M·V + I, whose dynamical matrix is A = T⁻¹(M − 1).

    M holds the signed weights, self-loops included, and an edge with a delay d carries V(t − d). A
    gap junction of weight g adds g·(Vⱼ − Vᵢ) to the input of each of its nodes; pass
    ``circuit.chemical()`` to leave them out.

    Parameters
    ----------
    circuit : Circuit
    tau : time
        The diagonal of T: one time, a sequence in the order of the nodes, or a mapping from some
        nodes to times, the others keeping 10 ms.
    model : NodeModel, optional
        In place of `tau`, any model with a linear form, such as `LIF()` or `Graded()`. V is then
        the change of its activity from rest, under small currents in its own units.

    Examples
    --------
    >>> loop = Circuit([("A", "B", 2), ("B", "A", -2)])
    >>> Dynamics(loop).stable, Dynamics(loop.with_delay("20ms")).stable
    (True, False)
    """

    def __init__(
        self, circuit: Circuit, tau: NodeTimes = DEFAULT_TAU, *, model: NodeModel | None = None
    ) -> None:
        require_circuit(circuit)
        if model is None:
            times = by_node(tau, circuit.nodes, "tau", duration_of, DEFAULT_TAU)
            model = LinearGaussian(tau=times if len(set(times)) > 1 else times[0])
        elif tau is not DEFAULT_TAU:
            raise ClincError("A model has its own time constants. Give tau or model, not both.")
        self._circuit, self._model, self._roots = circuit, model, roots_of(circuit, model)
        self._system: LinearSystem = self._roots.scalable or self._roots.system
        self._tau = self._system.each(lambda cell: cell.memory)[: len(circuit)]
        with np.errstate(over="ignore"):
            fastest = np.abs(self._system.weight).max(initial=1) / self._tau.min()
        if not _RATES[0] < 1 / self._tau.max() <= fastest < _RATES[1]:
            raise ClincError("The weights or time constants are too extreme. Check their units.")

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
        """A in 1/s, ``[post, pre]``. It has no room for delays, and leaves them out with a note."""
        matrix = -characteristic(self._system, 0)
        if matrix.shape[0] > len(self.circuit):
            raise ClincError(
                f"The {self._model.kind} model has variables besides the activity, so no matrix "
                "between nodes describes it. Use modes or a response."
            )
        if delayed := int(np.count_nonzero(self._system.delay)):
            note(
                f"A matrix has no delays, so it takes those of {counted(delayed, 'edge')} as zero. "
                "Use circuit.with_delay(0) to say so. The modes and responses keep them."
            )
        return matrix

    @cached_property
    def feedforward(self) -> bool:
        """Whether no path leads from a node back to itself. Self-loops and gap junctions do.

        This is read from the graph, since signed weights can cancel in the powers of M.
        """
        pre, post, _, _, is_gap, _ = self._connections
        graph = sparse.csr_array((np.ones(len(pre)), (post, pre)), shape=(len(self.circuit),) * 2)
        looped = is_gap.any() or np.any(pre == post)
        return not looped and int(components(graph).max()) + 1 == len(self.circuit)

    @property
    def stable(self) -> bool:
        """Whether every mode decays. A perfect integrator does not."""
        return self._roots.stable

    @property
    def critical_scale(self) -> float:
        """The least factor on all weights at which a mode stops decaying; infinite if none does.

        A recurrent part with inhibition has no formula, unless it has one τ and no delays. It is
        searched upward in steps of 5% (of 100% above 100 variables), which can pass over a narrower
        unstable range.
        """
        if self._roots.scalable is None:
            raise ClincError(
                f"The weights move the rest of the {self._model.kind} model, so its linear form "
                "has no critical scale. Ask whether circuit.scaled(factor) is stable."
            )
        return self._roots.critical_scale

    def modes(self, count: int | None = None) -> Modes:
        """The `count` slowest modes, growing ones first.

        By default all, unless a loop has a delay or a strongly connected component has more than
        1,500 variables. Then at most the 10 slowest are found, and `Modes.complete` is False.
        """
        count = None if count is None else units.count(count, "The number of modes")
        found = self._roots.slowest(count)
        edges = self._connections
        if self._roots.delays_ignored:
            edges = edges._replace(delay=0 * edges.delay)
        # The equations of a spiking population are a fit, which leaves out its fastest modes.
        return Modes(found, edges if self._roots.scalable else None, not self._model.spiking)

    def schur(self) -> SchurChains:
        """The circuit as feedforward chains between orthogonal patterns: R = U*·A·U."""
        return schur_chains(self.matrix, self.circuit.nodes)

    def steady_state(self, current: NodeInput) -> pd.Series:
        """V = (1 − M)⁻¹·I, under a constant current: one number, or a number for some nodes.

        Raises
        ------
        UnstableCircuitError
            If a mode does not decay, so that no steady state is reached.

        Examples
        --------
        >>> Dynamics(Circuit.parse("A->B", weight=0.5)).steady_state({"A": 1}).to_dict()
        {'A': 1.0, 'B': 0.5}
        """
        system, given = self._system, numbers_by_node(current, self.circuit.nodes, "current")
        self._roots.require_stable(self.circuit)
        steady = system.each(lambda cell: cell.steady)
        matrix = sparse.eye_array(len(system)) - sparse.diags_array(steady) @ system.links()
        drive = steady * np.pad(given, (0, len(system) - len(given)))
        state = solve(matrix.tocsr(), drive)[: len(given)]
        if not np.isfinite(state).all():
            raise ClincError("The steady state overflows. Scale the weights down.")
        self._note_straying(np.abs(state), self.circuit.nodes)
        return pd.Series(state, index=self.circuit.nodes, name="steady_state")

    @also_named(stimulus="currents")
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

        With delays it is integrated, to about 10⁻⁴ of its peak, and V is zero before t = 0.

        Parameters
        ----------
        stimulus : OpenLoop, or several
            As for `simulate`, each with a number, a Pulse, a Waveform or a signal of your own with
            a `course`. A waveform of several rows gives as many trials.
        currents
            The same, by position or under its earlier name.
        duration, sample : time
        initial : float, or floats by node
            V(0).
        nodes : sequence of str, optional
            Those to record; by default all.
        """
        remedy = "Use simulate, or pass a recorded stimulus as a Waveform."
        items = open_loops(currents, self.circuit.nodes, remedy)
        state = numbers_by_node(initial, self.circuit.nodes, "initial")
        if state.any() and self._model.spiking:
            raise ClincError(
                "A rate does not fix the state of a spiking population. In place of initial, give "
                "a current."
            )
        state = np.pad(state, (0, self._system.equations[0].shape[0] - len(state)))
        found = self._respond(items, state, duration, sample, nodes)
        self._note_straying(np.abs(found.activity.values).max(axis=(0, 1)), found.nodes)
        return found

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
        state = self._system.equations[1][:, [position(node, self.circuit.nodes)]].toarray()
        return self._respond((), state[:, 0], duration, sample, nodes)

    def _respond(
        self,
        items: Sequence[Intervention],
        initial: Floats,
        duration: Time,
        sample: Time,
        nodes: Iterable[str] | None,
    ) -> Recording:
        shown = self.circuit.nodes if nodes is None else node_names(nodes)
        kept, interval = positions(shown, self.circuit.nodes), duration_of(sample, "sample")
        samples = steps(duration_of(duration, "duration"), interval, "duration")
        shape = trials_needed(items), samples, len(shown)
        remedy = "Record fewer `nodes`, or use a longer sample."
        require_room(np.prod(shape, dtype=float), remedy, "The response")
        arrays = {name: np.zeros(shape) for name in ["activity", "stimulus"][: 1 + bool(items)]}
        for trial in range(shape[0]):
            currents = courses(items, interval * (samples - 1), trial)
            arrays["activity"][trial] = driven_response(
                self._roots.system, initial, currents, interval, samples, kept
            )
            for current in currents:
                if current.node in shown:
                    values = current.at(interval * np.arange(samples))
                    arrays["stimulus"][trial, :, shown.index(current.node)] += values
        return Recording(labelled(arrays, shown, interval)).under(
            *(item for item in items if set(item.sites) <= set(shown))
        )

    def _note_straying(self, change: Floats, nodes: Sequence[str]) -> None:
        if (limit := self._system.linear_range) is not None:
            far = np.array(nodes)[change > limit[positions(nodes, self.circuit.nodes)]]
            if far.size:
                note(
                    f"This takes {listing(far)} too far from rest for the linear form to hold. "
                    "Use a weaker current, or simulate."
                )

    @cached_property
    def _connections(self) -> Connections:
        """The edges, by post and then pre, and the gap junctions that the model has."""
        edges, (one, other, weight) = edge_arrays(self.circuit), gap_arrays(self.circuit)
        order = np.argsort(edges[1], kind="stable")
        kept = (one != other) & (self._model._has_linear_gaps or self._model._has_synapses)
        gaps = one[kept], other[kept], weight[kept], np.zeros(kept.sum())
        pre, post, weight, delay = (
            np.append(column[order], more) for column, more in zip(edges, gaps, strict=True)
        )
        is_gap, gain = np.arange(len(pre)) >= len(order), self._model.gain(self.circuit.nodes)
        return Connections(pre, post, weight, delay, is_gap, 1 / gain[post])

    def __repr__(self) -> str:
        times = dict.fromkeys(str(Seconds(time)) for time in (self._tau.min(), self._tau.max()))
        return f"<Dynamics of {counted(len(self.circuit), 'node')}, tau {' to '.join(times)}>"
