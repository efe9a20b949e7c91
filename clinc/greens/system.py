"""A circuit at equilibrium as a linear system, whichever model it came from."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.protocol import checked_setup, note_ignored_gaps
from clinc.models import Graded, LinearGaussian, NodeModel, Rate
from clinc.models.conductances import Conductances, at_rest
from clinc.theory.stability import require_stable


@dataclass(frozen=True, eq=False)
class System:
    """ẋ[post] = −rates·x[post] + Σ gain·x[pre](t − delay), over nodes and then any gates.

    `swing` bounds the angular frequency of any oscillation, in 1/s.
    """

    nodes: tuple[str, ...]
    rates: Floats
    post: Integers
    pre: Integers
    gain: Floats
    delay: Floats
    swing: float

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.rates)

    @property
    def fastest(self) -> float:
        """The highest rate at which anything changes, in 1/s."""
        return max(float(self.rates.max()), self.swing)

    def coupling(self, laplace: complex = 0) -> sparse.csc_array:
        """The gains as a matrix, with their delays as phases at the Laplace variable."""
        values = self.gain * np.exp(-laplace * self.delay)
        return sparse.csc_array((values, (self.post, self.pre)), shape=(self.size, self.size))

    def shifted(self, laplace: complex) -> sparse.csc_array:
        """s − A(s), whose inverse carries an input to the state."""
        return sparse.csc_array(sparse.diags_array(laplace + self.rates) - self.coupling(laplace))


def stable_network(
    circuit: Circuit, model: Graded, apart: np.ndarray | bool = False
) -> Conductances:
    """The graded network at rest, or an error if it has delays or no stable rest."""
    if edge_arrays(circuit)[3].any():
        raise ClincError(
            "The graded model's response functions have no delays, but this circuit has some. "
            "Remove them with circuit.with_delay(0) or --delay 0, or use the gaussian model."
        )
    network, problem = at_rest(circuit, model, apart)
    if problem:
        raise UnstableCircuitError(problem)
    return network


def graded_system(network: Conductances) -> System:
    """Eqs 6 and 7, linearised at rest."""
    coupling, rates = network.jacobian()
    entries = coupling.tocoo()
    synaptic, gating, _ = network.blocks()
    # Gap junctions only diffuse, so an oscillation has to pass through the gates.
    swing = float(np.sqrt((abs(synaptic) @ abs(gating)).sum(axis=1).max()))
    no_delay = np.zeros(entries.nnz)
    return System(network.nodes, rates, entries.row, entries.col, entries.data, no_delay, swing)


def leaky_system(circuit: Circuit, model: NodeModel) -> System:
    """The linear-Gaussian model, or the rate model without its rectifier."""
    nodes = circuit.nodes
    linear = type(model) is LinearGaussian
    if not linear and not (type(model) is Rate and not model.per_node("rectify", nodes).any()):
        raise ClincError(
            f"There are no Green's functions for this {model.kind} model. Use the graded or "
            "gaussian model, or the rate model with rectify false."
        )
    note_ignored_gaps(circuit, model)
    pre, post, weight, delay = edge_arrays(circuit)
    rates = 1 / model.per_node("tau", nodes)
    require_stable(circuit, model, (), fine_step(rates))
    swing = float(np.bincount(post, np.abs(weight) * rates[post], len(nodes)).max())
    return System(nodes, rates, post, pre, weight * rates[post], delay, swing)


def fine_step(rates: Floats) -> float:
    """A step at which the simulator's stability is that of continuous time."""
    return 1e-4 / float(rates.max())


def checked_model(circuit: Circuit, model: NodeModel | None) -> NodeModel:
    """The model, by default the graded one, checked against the circuit."""
    return checked_setup(circuit, Graded() if model is None else model, ())[0]
