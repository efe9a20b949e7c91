"""Protocols of one structure as one, whose circuit is theirs side by side and unconnected."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from clinc._base.units import Floats
from clinc.circuit import edge_arrays
from clinc.circuit.circuit import gap_links
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import Replay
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

    def operating_point(self) -> Floats:
        """Each node's resting activity, gain, and what it sends at rest, as three rows."""
        return np.hstack([_operating_point(part) for part in self.parts])

    def variables(self) -> dict[str, Floats]:
        """The models' parameters and initial values, by node."""
        each = [part.model._wired_variables(part.wiring, float(part.dt)) for part in self.parts]
        return {name: np.concatenate([values[name] for values in each]) for name in each[0]}

    def edges(self) -> tuple[Floats, ...]:
        """Source, target, weight and delay of every edge."""
        return self._side_by_side([edge_arrays(part.circuit) for part in self.parts])

    def gaps(self) -> tuple[Floats, ...]:
        """Source, target and weight of every gap junction between linear membranes, both ways."""
        return self._side_by_side([gap_links(part.wiring) for part in self.parts])

    def _side_by_side(self, each: Sequence[tuple[Floats, ...]]) -> tuple[Floats, ...]:
        pre, post, *values = map(np.concatenate, zip(*each, strict=True))
        offsets = np.repeat(np.arange(len(each)) * len(self.first.circuit), len(each[0][0]))
        return pre + offsets, post + offsets, *values

    def _renamed(self, part: int, node: str) -> str:
        return node if len(self.parts) == 1 else f"{part}:{node}"

    def _joined(self, items: Sequence[Any]) -> Sequence[Intervention]:
        if len(items) == 1:
            return items
        first = items[0]
        if first.signal is not None:
            return [item._renamed(partial(self._renamed, k)) for k, item in enumerate(items)]
        # One replay of the combined sources, so that the code does not grow with their number.
        source = cast(Protocol, Combined([item.source for item in items]))
        nodes = [self._renamed(k, node) for k, item in enumerate(items) for node in item.nodes]
        return [Replay._of(source, first.trials, nodes, first.start, first.stop)]


def _operating_point(protocol: Protocol) -> Floats:
    model, nodes = protocol.model, protocol.circuit.nodes
    assert protocol.calibration != (), "it has not been through calibration.prepared"
    if protocol.calibration is None:
        return np.array(
            [model.resting_activity(nodes), model.gain(nodes), model.sent_at_rest(nodes)]
        )
    rest, gain = np.transpose(protocol.calibration)
    return np.array(
        [rest, gain, model.sent_at_rest(nodes) if model._states("sent_at_rest") else rest]
    )


def batch_names(interventions: Sequence[Intervention]) -> Iterator[Hashable]:
    """A name for each, equal among those that can share generated code; None for a replay.

    Such interventions have one form, and different nodes.
    """
    seen: Counter[Hashable] = Counter()
    for item in interventions:
        if item.signal is None:
            yield None
            continue
        controller = item.controller
        law = controller and (controller.code or id(item), bool(controller.latency))
        form = item.kind, len(item.sites), item.signal.code, law
        turn = 1 + max(seen[form, node] for node in item.sites)
        for node in item.sites:
            seen[form, node] = turn
        yield form, turn
