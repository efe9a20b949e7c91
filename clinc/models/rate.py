"""The rectified rate model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.kinds import NoTheoryError
from clinc._base.units import Floats
from clinc.models.base import NodeModel, NodeTimes, NodeValues, Reader
from clinc.models.gaussian import Membrane, leaky_nodes
from clinc.models.linear_node import NodeResponse


def _switch(value: Any, name: str) -> bool:
    """Read true or false, also as the command line gives them."""
    text = str(value).lower()
    if text not in ("true", "1", "1.0", "false", "0", "0.0"):
        raise ClincError(f"{name} is {value!r}, expected true or false.")
    return text in ("true", "1", "1.0")


@dataclass(frozen=True, kw_only=True)
class Rate(Membrane):
    """τ dV/dt = −V + Σⱼ Wᵢⱼ f(Vⱼ(t − dᵢⱼ)) + I + σ√(2τ) ξ, from zero (Borst and Leibold, 2023).

    The activity, which is recorded and controlled, is V. Edges carry f(V). A gap junction of weight
    g adds g·(Vⱼ − Vᵢ) to the input of each of its nodes.

    Parameters
    ----------
    tau : time
    rectify : bool
        f(V) = max(V, 0) if true, and V if false.
    sigma : float
        Standard deviation of an isolated node.
    measurement_sigma : float
    """

    kind = "rate"
    sends = "activity*int(activity > 0 or rectify == 0)"
    _readers: ClassVar[Mapping[str, Reader]] = {**NodeModel._readers, "rectify": _switch}

    tau: NodeTimes = "10ms"
    rectify: bool | Mapping[str, bool] | Sequence[bool] = True
    sigma: NodeValues = 0.0

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        rest, rectify = np.zeros(len(nodes)), self.per_node("rectify", nodes)
        return {"v": rest, "rest": rest, "rectify": rectify} | self._stepping(nodes, dt)

    def linear_nodes(self, nodes: Sequence[str]) -> Sequence[NodeResponse]:
        if self.per_node("rectify", nodes).any():
            raise NoTheoryError(
                "A rectified rate network rests on the corner of max(V, 0), where it has no linear "
                "form. Simulate it, or set rectify to false."
            )
        return leaky_nodes(self, nodes)

    def _rectifier(self, nodes: Sequence[str]) -> tuple[NodeModel, np.ndarray]:
        return replace(self, rectify=False), self.per_node("rectify", nodes) > 0
