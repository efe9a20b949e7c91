"""Random circuits, experiments on each of their nodes, and scores, for the inference studies."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import clinc

# The studies know what `infer` assumes of passive and of bare recordings.
warnings.simplefilter("ignore", clinc.ClincWarning)

Make = Callable[[str], Any]


@dataclass(frozen=True)
class Truth:
    """A circuit, the nodes of it that are recorded, and the ``[post, pre]`` weights among them."""

    circuit: clinc.Circuit
    nodes: list[str]
    weights: np.ndarray

    def seen(self, recording: clinc.Recording, bare: bool = False) -> clinc.Recording:
        """These nodes of a recording; if `bare`, their activity and the sites alone."""
        selected = recording.select(self.nodes)
        if not bare:
            return selected
        activity = clinc.Recording.from_array(
            selected.activity, self.nodes, sample=recording.sample
        )
        given: Any = recording.interventions
        stated = (
            replace(type(item)(item.node), start=item.start, stop=item.stop)
            for item in given
            if item.node in self.nodes
        )
        return activity.under(*stated)

    def infer(self, recordings: Sequence[clinc.Recording], bare: bool = False) -> clinc.Wiring:
        """The default estimate from what is seen, without its fallback on passive methods."""
        method = "instrumental" if recordings[0].interventions else "auto"
        return clinc.infer([self.seen(item, bare) for item in recordings], method, progress=False)

    def f1(self, present: Any) -> float:
        """The F1 score of a ``[post, pre]`` matrix of directed edges."""
        found = np.asarray(present, dtype=float) > 0
        np.fill_diagonal(found, False)
        real = self.weights != 0
        return float(2 * np.sum(found & real) / (found.sum() + real.sum()))


def random_circuits(seed: int, count: int, size: int, hidden: int) -> list[Truth]:
    """Stable circuits with a cycle, two inputs a node on average, and delays of 1 to 7 ms.

    Weights are ±0.3 to ±0.6. Each hidden node drives three others with ±0.8. The seed fixes the
    recorded part whatever the number of hidden nodes.
    """
    truths = []
    for k in range(count):
        rng, nodes = np.random.default_rng([seed, k]), [f"c{k}n{n}" for n in range(size)]
        gain = 0.0
        while not 0.01 < gain < 0.9:
            linked = (rng.random((size, size)) < 2 / (size - 1)) & ~np.eye(size, dtype=bool)
            weights = (
                linked * rng.uniform(0.3, 0.6, linked.shape) * rng.choice([-1, 1], linked.shape)
            )
            gain = np.abs(np.linalg.eigvals(np.abs(weights))).max()
        edges = [(nodes[j], nodes[i], weights[i, j]) for i, j in np.argwhere(weights)]
        delayed = [(*edge, f"{rng.integers(1, 8)}ms") for edge in edges]
        sources = [f"c{k}h{n}" for n in range(hidden)]
        delayed += [
            (source, nodes[i], rng.choice([-0.8, 0.8]), f"{rng.integers(1, 8)}ms")
            for source in sources
            for i in rng.choice(size, 3, replace=False)
        ]
        truths.append(Truth(clinc.Circuit(delayed, nodes=nodes + sources), nodes, weights))
    return truths


def in_turn(truth: Truth, make: Make, seconds: float) -> list[Any]:
    """A session in which each recorded node gets its intervention for `seconds`, one by one."""
    return [
        replace(make(node), start=f"{k * seconds}s", stop=f"{(k + 1) * seconds}s")
        for k, node in enumerate(truth.nodes)
    ]


def turns(session: clinc.Recording, count: int, seconds: float) -> list[clinc.Recording]:
    """The first `seconds` of each of a session's `count` turns."""
    starts = session.dataset["time"].values.reshape(count, -1)[:, 0]
    return [session.between(f"{start}s", f"{start + seconds}s") for start in starts]


def open_loop(variance: float = 1) -> Make:
    """A Gaussian current, held for 50 ms."""
    return lambda node: clinc.OpenLoop(node, clinc.Gaussian(variance=variance, hold="50ms"))


def closed_loop(variance: float = 1, **control: Any) -> Make:
    """A Gaussian target, held for 50 ms."""
    target = clinc.Gaussian(variance=variance, hold="50ms")
    return lambda node: clinc.ClosedLoop(node, target, **control)
