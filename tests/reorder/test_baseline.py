from itertools import permutations

import numpy as np
import pytest

from clinc import Circuit, ClincWarning, read_circuit
from clinc.reorder import find_order, shuffled_baseline
from clinc.reorder.graph import Graph
from clinc.reorder.shuffling import shuffled


def test_a_shuffle_keeps_the_degrees_and_the_weights_sent_but_few_edges():
    graph = Graph.of(read_circuit("varshney"), weighted=True)
    before = graph.matrix.toarray()
    after = shuffled(graph, np.random.default_rng(0)).weights.toarray().T
    assert np.array_equal(np.sort(before, axis=1), np.sort(after, axis=1))
    assert np.array_equal((before > 0).sum(axis=0), (after > 0).sum(axis=0))
    assert not after.diagonal().any()
    # With these degrees, a pair is connected by chance with probability out·in/edges.
    chance = np.outer((before > 0).sum(axis=1), (before > 0).sum(axis=0)) / len(graph.pre)
    assert np.count_nonzero(before * after) < 1.2 * chance[before > 0].sum()


def test_the_baseline_of_a_ring_counts_the_cycles_of_random_derangements():
    """One input and one output a node is a derangement, each of whose cycles costs one edge."""

    def cycles(targets):
        lowest = np.arange(6)
        for _ in targets:
            lowest = np.minimum(lowest, lowest[list(targets)])
        return len(set(lowest))

    counts = [cycles(p) for p in permutations(range(6)) if all(p != np.arange(6))]
    found = shuffled_baseline(Circuit.parse("A->B->C->D->E->F->A", weight=1), 60)
    error = np.std(counts) / np.sqrt(len(found))
    assert found["backward_weight"].mean() == pytest.approx(np.mean(counts), abs=3 * error)
    assert (found["lower_bound"] == found["backward_weight"]).all()


def test_types_are_placed_by_their_cells():
    found = find_order(Circuit([("S01", "I", 3), ("S02", "I", 3), ("I", "M", 5), ("M", "I", 2)]))
    with pytest.warns(ClincWarning, match="took 'S1' for 'S01'"):
        table = found.by_type({"S1": "sensory", "S2": "sensory", "M": "motor"})
    assert table.to_numpy().tolist() == [
        ["sensory", 2, 0, 0.5, 1, 0, 0],
        ["(none)", 1, 2, 2, 2, 0, 2],
        ["motor", 1, 3, 3, 3, 2, 0],
    ]
