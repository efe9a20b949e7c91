"""The contemporaneous model's linear system."""

from collections.abc import Sequence

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.circuit import Circuit
from clinc.experiment.interventions import Intervention
from clinc.theory.flow import effectiveness

MAX_DENSE_NODES = 5000


def controlled_weights(circuit: Circuit, interventions: Sequence[Intervention]) -> Floats:
    """W as a dense matrix, with the row of each node under control times 1 − γ."""
    if len(circuit) > MAX_DENSE_NODES:
        raise ClincError(
            f"This needs a dense matrix of {len(circuit)} nodes; the limit is {MAX_DENSE_NODES}. "
            "Take a subcircuit."
        )
    return (1 - effectiveness(circuit.nodes, interventions))[:, None] * circuit.weights.toarray()


def total_effects(circuit: Circuit, interventions: Sequence[Intervention]) -> Floats:
    """R = (1 − W)⁻¹, so that x = R·e."""
    return np.linalg.inv(np.eye(len(circuit)) - controlled_weights(circuit, interventions))
