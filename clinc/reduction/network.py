"""The full network: a population of units at every node of a circuit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from clinc._base.errors import ClincError, listing, require_known
from clinc._base.machine import require_room
from clinc._base.nodes import by_node
from clinc._base.units import Floats, Seconds, Time, count, duration_of
from clinc.circuit import Circuit
from clinc.reduction.bases import finite_array, sample_of
from clinc.reduction.unit_models import UnitModel

_DEFAULT_UNITS = 150
_STEPS_PER_TAU = 20


class Network:
    """Populations of units that differ in their input, coupled through their means.

    An edge carries the mean field of its source after its delay; before t = 0 that is the initial
    one. A gap junction of weight g adds g (E[xᵐ] − E[xⁿ]) to ``network(x)`` at node n.

    Parameters
    ----------
    circuit : Circuit
    model : UnitModel
    inputs : distribution or array
        A SciPy distribution, whose quantiles at (k + ½)/`units` are used, or each unit's input.
        A mapping gives one for each node, or for each population (and within that, for each node).
    units : int
        In each population whose inputs are a distribution; 150.
    tau : time, or one for each node
        Scales every variable of a node.
    initial : mapping from variable to values
        One number; or, by node, a number or one for each unit. Variables left out start at 0.
    dt : time
        The largest step for `simulate` to try; a twentieth of the shortest `tau`.

    Attributes
    ----------
    inputs, initial : dict
        ``inputs[population][n]`` and ``initial[variable][n]`` are arrays over node n's units.
    tau : array
        By node, in s.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from clinc.reduction import van_der_pol
    >>> Network(Circuit.parse("A<->B", weight=0.2), van_der_pol(), norm(0.1, 0.4), units=1000)
    <Network of 2 nodes and 2,000 units: <UnitModel of x y, a=0.1, K=0.1>>
    """

    def __init__(
        self,
        circuit: Circuit,
        model: UnitModel,
        inputs: Any,
        *,
        units: int | None = None,
        tau: Any = "1ms",
        initial: Mapping[str, Any] | None = None,
        dt: Time | None = None,
    ) -> None:
        if not isinstance(circuit, Circuit) or not isinstance(model, UnitModel):
            raise ClincError("Network takes a Circuit, then a UnitModel such as van_der_pol().")
        self.circuit, self.model = circuit, model
        self.inputs = self._read_inputs(inputs, units)
        self.tau = np.array(by_node(tau, circuit.nodes, "tau", duration_of))
        self.dt = Seconds(self.tau.min() / _STEPS_PER_TAU) if dt is None else duration_of(dt, "dt")
        self.initial = self._read_initial({} if initial is None else initial)

    @property
    def units(self) -> int:
        """The size of the smallest population, and so the most modes that a reduction can have."""
        return min(len(sample) for samples in self.inputs.values() for sample in samples)

    @property
    def _largest(self) -> int:
        """The size of the largest population."""
        return max(len(sample) for samples in self.inputs.values() for sample in samples)

    def _read_inputs(self, inputs: Any, units: int | None) -> dict[str, list[Floats]]:
        populations, nodes = self.model.populations, self.circuit.nodes
        size = _DEFAULT_UNITS if units is None else count(units, "units")
        stepped = 3 * len(self.model.variables) + 2 * len(populations)  # values for each unit
        require_room(size * len(nodes) * stepped, "Use fewer units.", "The network")
        if not (isinstance(inputs, Mapping) and inputs.keys() & set(populations)):
            inputs = dict.fromkeys(populations, inputs)
        if inputs.keys() != set(populations):
            raise ClincError(f"inputs names {listing(inputs)}, expected {listing(populations)}.")
        samples = {}
        for population in populations:
            if isinstance(given := inputs[population], Mapping):
                each = by_node(given, nodes, "inputs")
                samples[population] = [_inputs(one, size) for one in each]
            else:
                samples[population] = [_inputs(given, size)] * len(nodes)
        if units is not None and all(len(one) != size for row in samples.values() for one in row):
            raise ClincError(f"units is {size}, but no sample has that size. Leave out `units`.")
        return samples

    def _read_initial(self, initial: Mapping[str, Any]) -> dict[str, list[Floats]]:
        variables = self.model.variables
        if not isinstance(initial, Mapping):
            raise ClincError(
                f"initial must map variables to values, as in {{'{variables[0]}': 1}}."
            )
        for name in initial:
            require_known(name, variables, "variable")
        states: dict[str, list[Floats]] = {name: [] for name in variables}
        for name, population in zip(variables, self.model._parsed.population_of, strict=True):
            label, samples = f"The initial {name}", self.inputs[self.model.populations[population]]
            given = by_node(initial.get(name, 0), self.circuit.nodes, label)
            for value, sample in zip(given, samples, strict=True):
                state = finite_array(value, label)
                if state.shape not in ((), sample.shape):
                    raise ClincError(
                        f"{label} has {state.size} values for a node of {len(sample)} units."
                    )
                states[name].append(np.broadcast_to(state, sample.shape))
        return states

    def __repr__(self) -> str:
        total = sum(len(sample) for samples in self.inputs.values() for sample in samples)
        return f"<Network of {len(self.circuit)} nodes and {total:,} units: {self.model!r}>"


def _inputs(given: Any, units: int) -> Floats:
    quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None)
    return sample_of(quantile((np.arange(units) + 0.5) / units) if quantile else given)
