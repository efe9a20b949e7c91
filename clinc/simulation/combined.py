"""Protocols of one structure as one, whose circuit is theirs side by side and unconnected."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, cast

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.circuit import edge_arrays
from clinc.experiment.controllers import PythonController
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop, Replay, signal_of
from clinc.experiment.protocol import Protocol
from clinc.models import NodeModel


class Combined:
    """One or more protocols that differ only in values.

    Attributes
    ----------
    first : Protocol
        It speaks for all in timing, trials, equations and what is recorded.
    nodes : tuple of str
        Of all parts in turn, renamed where there are several.
    origins : dict
        The seed and the name by which each node's noise is keyed.
    interventions : tuple
        On the renamed nodes.
    """

    def __init__(self, parts: Sequence[Protocol]) -> None:
        self.parts, self.first = tuple(parts), parts[0]
        self.origins = {
            self._renamed(k, node): (part.seed, node)
            for k, part in enumerate(parts)
            for node in part.circuit.nodes
        }
        self.nodes = tuple(self.origins)
        alike = zip(*(part.interventions for part in parts), strict=True)
        self.interventions = tuple(item for items in alike for item in self._joined(items))

    def by_node(self, read: Callable[[NodeModel, Sequence[str]], Any]) -> np.ndarray:
        """What `read` gives for each part's model and nodes, in one array."""
        return np.concatenate([read(part.model, part.circuit.nodes) for part in self.parts])

    def variables(self) -> dict[str, Floats]:
        """The models' parameters and initial values, by node."""
        each = [part.model.variables(part.circuit.nodes, float(part.dt)) for part in self.parts]
        return {name: np.concatenate([values[name] for values in each]) for name in each[0]}

    def edges(self) -> tuple[Integers, Integers, Floats, Floats]:
        """Source, target, weight and delay of every edge."""
        each = [edge_arrays(part.circuit) for part in self.parts]
        pre, post, weight, delay = map(np.concatenate, zip(*each, strict=True))
        offsets = np.repeat(np.arange(len(each)) * len(self.first.circuit), len(each[0][0]))
        return pre + offsets, post + offsets, weight, delay

    def _renamed(self, part: int, node: str) -> str:
        return node if len(self.parts) == 1 else f"{part}:{node}"

    def _joined(self, items: Sequence[Any]) -> Sequence[Intervention]:
        if len(items) == 1:
            return items
        first = items[0]
        if not isinstance(first, Replay):
            return [
                dataclasses.replace(item, node=self._renamed(k, item.node))
                for k, item in enumerate(items)
            ]
        # One replay of the combined sources, so that the code does not grow with their number.
        source = cast(Protocol, Combined([item.source for item in items]))
        nodes = [self._renamed(k, node) for k, item in enumerate(items) for node in item.nodes]
        return [Replay._of(source, first.trials, nodes, first.start, first.stop)]


def form_of(item: OpenLoop | ClosedLoop) -> Hashable:
    """Equal for interventions that can share generated code."""
    controller = getattr(item, "controller", None)
    law = str(id(item)) if isinstance(controller, PythonController) else type(controller).__name__
    delayed = bool(controller and controller.latency)
    return type(item).__name__, type(signal_of(item)).__name__, law, delayed
