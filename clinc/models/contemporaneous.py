"""The model without time."""

from collections.abc import Sequence
from dataclasses import dataclass

from clinc.models.base import NodeModel, NodeValues
from clinc.models.linear_node import Leaky, NodeResponse


@dataclass(frozen=True, kw_only=True)
class Contemporaneous(NodeModel):
    """Independent samples of x = W·x + e, without time.

    Parameters
    ----------
    sigma : float
        Standard deviation of each node's private noise e.
    measurement_sigma : float
    """

    kind = "contemporaneous"
    _timed = False

    sigma: NodeValues = 1.0

    def linear_nodes(self, nodes: Sequence[str]) -> Sequence[NodeResponse]:
        return [Leaky(0.0, sigma=sigma) for sigma in self.per_node("sigma", nodes)]
