from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clinc import Circuit, ClincError, ClincWarning, read_circuit
from clinc.reorder import assess_order, find_order, sweep_thresholds
from clinc.reorder.graph import Graph, recombined

CLASSICS = ["cuthill-mckee", "pagerank", "tarjan", "modified-tarjan"]
WEIGHTS = st.sampled_from([1, 1, 2, -3, 7]) | st.floats(0.01, 100)
SMALL = st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), WEIGHTS), max_size=24).map(
    lambda edges: Circuit(edges, nodes=range(6))
)


def backward_weight(circuit, order):
    place = {node: k for k, node in enumerate(order)}
    return sum(abs(e.weight) for e in circuit.edges.itertuples() if place[e.pre] > place[e.post])


def optimum(circuit):
    size = np.abs(circuit.weights.toarray())
    return min(np.triu(size[np.ix_(p, p)], 1).sum() for p in permutations(range(len(circuit))))


def random_circuit(nodes, density, seed):
    rng = np.random.default_rng(seed)
    return Circuit.from_matrix((rng.random((nodes, nodes)) < density) * 1.0)


@settings(max_examples=30)
@given(SMALL)
def test_every_method_brackets_the_optimum_and_the_exact_ones_reach_it(circuit):
    best = optimum(circuit)
    for method in [*CLASSICS, "search", "exact", "brute-force"]:
        found = find_order(circuit, method, iterations=50 if method == "search" else None)
        assert sorted(found.order) == sorted(circuit.nodes)
        assert found.backward_weight == pytest.approx(backward_weight(circuit, found.order))
        assert assess_order(circuit, found.order).backward_weight == found.backward_weight
        assert found.lower_bound <= best * (1 + 1e-8)
        if method in ("exact", "brute-force"):
            assert found.optimal
            assert found.backward_weight == pytest.approx(best)


@pytest.mark.parametrize("seed", range(6))
def test_exact_agrees_with_dynamic_programming_where_the_relaxation_is_not_enough(seed):
    rng = np.random.default_rng(seed)
    forward = np.triu(rng.random((13, 13)) < 0.5, 1)
    matrix = (forward + np.triu(~forward, 1).T) * (1 + (seed % 2) * rng.random((13, 13)) / 10)
    members = (np.arange(2**13)[:, None] >> np.arange(13)) & 1
    onto_earlier = members @ matrix
    least = np.zeros(2**13)
    for subset in range(1, 2**13):
        last = np.flatnonzero(members[subset])
        least[subset] = (least[subset - 2**last] + onto_earlier[subset, last]).min()
    found = find_order(Circuit.from_matrix(matrix), "exact", iterations=0)
    assert (found.backward_weight, found.lower_bound) == pytest.approx((least[-1], least[-1]))


@given(SMALL, st.permutations(range(6)), st.permutations(range(6)))
def test_recombination_is_no_worse_than_either_order(circuit, first, second):
    graph, first, second = Graph.of(circuit, True), np.array(first), np.array(second)
    child = recombined(graph, first, second)
    assert sorted(child) == list(range(6))
    assert graph.cost(child) <= min(graph.cost(first), graph.cost(second)) + 1e-9


@pytest.mark.parametrize("method", ["tarjan", "modified-tarjan", "search", "exact"])
def test_a_scrambled_feedforward_circuit_becomes_lower_triangular(method):
    rng = np.random.default_rng(0)
    shuffle = rng.permutation(40)
    matrix = np.tril(rng.random((40, 40)) < 0.2)[np.ix_(shuffle, shuffle)]
    found = find_order(Circuit.from_matrix(matrix * 1.0), method)
    assert not np.triu(found.circuit.weights.toarray(), 1).any()
    assert (found.backward_weight, found.optimal, found.modules) == (0, True, [])


def test_pagerank_orders_as_networkx_scores():
    worm = read_circuit("varshney", type="chemical")
    scores = nx.pagerank(worm.to_networkx(), tol=1e-14, max_iter=500)
    assert np.diff([scores[node] for node in find_order(worm, "pagerank").order]).min() > -1e-11


@pytest.mark.parametrize("arrows", ["A->B->C->D", "A<-B<-C<-D", "A->B->C, D<-E<-F"])
def test_cuthill_mckee_runs_the_way_with_less_feedback(arrows):
    found = find_order(Circuit.parse(arrows), "cuthill-mckee")
    assert (found.backward_weight, found.bandwidth) == (0, 1)


def test_cuthill_mckee_finds_the_band_of_a_scrambled_chain():
    names = np.random.default_rng(1).permutation(30)
    chain = Circuit(zip(names[:-1], names[1:], np.ones(29), strict=True), nodes=range(30))
    assert find_order(chain, "cuthill-mckee").bandwidth == 1


def test_modified_tarjan_is_the_best_rotation_of_tarjan():
    circuit = random_circuit(15, 0.4, seed=2)
    plain = find_order(circuit, "tarjan")
    assert len(plain.modules[0]) == 15
    rotations = [backward_weight(circuit, np.roll(plain.order, k)) for k in range(15)]
    assert find_order(circuit, "modified-tarjan").backward_weight == min(rotations) < rotations[0]


def test_the_measures_of_an_order_by_hand():
    edges = [("A", "B", 3), ("B", "C", 3), ("C", "A", -1), ("D", "E", 5), ("E", "D", 2)]
    circuit = Circuit([*edges, ("A", "E", 1), ("F", "F", 9)], gaps=[("F", "A", 4)])
    found = assess_order(circuit)
    assert (found.backward_weight, found.total_weight, found.lower_bound) == (3, 15, 3)
    assert (found.feedforwardness, found.bandwidth, found.backward_edges) == (3 / 5, 4, 2)
    assert found.recurrency(list("FEDCBA")) == (2 - 4) / 4
    assert found.modules == [("A", "B", "C"), ("D", "E")]
    assert found.feedback.iloc[:, :3].to_numpy().tolist() == [["E", "D", 2], ["C", "A", -1]]
    assert found.table["backward_in"].tolist() == [1, 0, 0, 2, 0, 0]
    assert assess_order(circuit, weighted=False).backward_weight == 2


def test_edges_that_differ_in_delay_do_not_cancel():
    circuit = Circuit([("A", "B", 2, "1ms"), ("A", "B", -2, "2ms"), ("B", "A", 3)])
    assert find_order(circuit).backward_weight == 3


def test_an_iteration_budget_repeats_and_the_seed_matters():
    circuit = random_circuit(200, 0.25, seed=3)
    first, again, other = (find_order(circuit, iterations=20, seed=s).order for s in (1, 1, 2))
    assert first == again != other


def test_search_beats_a_planted_order_of_a_long_narrow_graph():
    rng = np.random.default_rng(4)
    early = rng.integers(2900, size=30_000)
    late, flipped = early + rng.integers(1, 100, 30_000), rng.random(30_000) < 0.03
    ends = {"pre": np.where(flipped, late, early), "post": np.where(flipped, early, late)}
    circuit = Circuit.from_pandas(pd.DataFrame(ends).assign(weight=1))
    assert find_order(circuit, iterations=60).backward_weight <= flipped.sum()


def test_a_long_ring_is_cut_once_at_its_weakest_edge():
    ring = pd.DataFrame({"pre": np.arange(20_000), "post": np.arange(1, 20_001) % 20_000})
    ring["weight"] = np.where(ring["pre"] == 777, 2, 5)
    found = find_order(Circuit.from_pandas(ring.sample(frac=1, random_state=0)))
    assert (found.backward_weight, found.lower_bound) == (2, 2)


def test_exact_returns_its_best_order_when_time_runs_out():
    circuit = random_circuit(120, 0.2, seed=5)
    with pytest.warns(ClincWarning, match="No proof within 0.3 s"):
        found = find_order(circuit, "exact", seconds=0.3)
    assert 0 < found.lower_bound < found.backward_weight == backward_weight(circuit, found.order)


def test_the_worm_and_the_fly_have_their_proven_optima():
    worm = find_order(read_circuit("varshney"), "exact")
    strong = read_circuit("flyvis", threshold=4.0001)
    fly = find_order(strong, "exact", weighted=False)
    assert (worm.backward_weight, worm.lower_bound, fly.backward_weight) == (499, 499, 27)
    assert find_order(read_circuit("cook"), iterations=1000).backward_weight <= 2481 * 1.005


@pytest.mark.slow
def test_exact_proves_the_optimum_of_cook_2019():
    found = find_order(read_circuit("cook"), "exact", seconds=300)
    assert (found.backward_weight, found.lower_bound) == (2481, 2481)


@pytest.mark.slow
def test_search_comes_within_three_percent_on_the_benchmark_collection(reference_data):
    folder = reference_data / "feedback_arc_sets"
    for graph in pd.read_csv(folder / "optima.csv").itertuples():
        found = find_order(read_circuit(folder / f"{graph.name}.csv"))
        assert found.lower_bound <= graph.optimum <= found.backward_weight <= 1.03 * graph.optimum


def test_a_threshold_sweep_counts_what_remains():
    circuit = Circuit([("A", "B", 9), ("B", "C", 9), ("C", "A", 2), ("C", "B", -5)])
    table = sweep_thresholds(circuit, [1, 5, 6, 10])
    assert table["edges"].tolist() == [4, 3, 2, 0]
    assert table["backward_weight"].tolist() == [7, 5, 0, 0]
    assert table["largest_module"].tolist() == [3, 2, 0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: find_order(c, "tarjen"), "Did you mean 'tarjan'"),
        (lambda c: find_order(c, "brute-force"), "at most 10 nodes"),
        (lambda c: find_order(c, seconds=-1), "expected 0 or more"),
        (lambda c: find_order("cook"), "expected a Circuit"),
        (lambda c: assess_order(c, c.nodes[1:]), "lacks '0'"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(ClincError, match=message):
        call(random_circuit(11, 0.2, seed=0))


@given(SMALL)
@settings(max_examples=15)
def test_a_nodes_module_is_its_strongly_connected_component(circuit):
    found = find_order(circuit, "tarjan")
    for members in nx.strongly_connected_components(circuit.to_networkx()):
        in_order = [node for node in found.order if node in members]
        assert found.module_of(min(members)) == circuit.subcircuit(in_order)


def test_a_budget_of_time_may_have_a_unit():
    ring = Circuit.parse("A->B->C->A", weight=1)
    assert find_order(ring, seconds="2s").backward_weight == 1
    with pytest.raises(ClincError, match="expected a time"):
        find_order(ring, seconds="soon")
