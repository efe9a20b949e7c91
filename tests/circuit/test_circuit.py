import networkx as nx
import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from hypothesis import given
from hypothesis import strategies as st

from clinc import Circuit, ClincError
from clinc.circuit.circuit import arrows_of
from clinc.experiment.stored import from_json, to_json


@st.composite
def circuits(draw):
    nodes = draw(st.lists(st.text(min_size=1, max_size=6), min_size=1, max_size=5, unique=True))
    node, weight = st.sampled_from(nodes), st.floats(-5, 5)
    edges = draw(st.lists(st.tuples(node, node, weight, st.sampled_from([0, "0.3ms", "7ms"]))))
    return Circuit(edges, nodes=nodes, gaps=draw(st.lists(st.tuples(node, node, weight))))


def test_arrows_fill_the_matrix_as_post_by_pre():
    circuit = Circuit.parse("A->B<->C, A-|C; D <- A, E", weight=2, delay=3 * ms)
    assert circuit.nodes == ("A", "B", "C", "D", "E")
    expected = np.zeros((5, 5))
    expected[[1, 2, 1, 2, 3], [0, 1, 2, 0, 0]] = [2, 2, 2, -2, 2]
    np.testing.assert_array_equal(circuit.weights.toarray(), expected)
    assert set(circuit.edges["delay_ms"]) == {3}


@pytest.mark.parametrize(
    "text", ["", "A->", "->B", "A-->B", "A=>B", "A>B", "A->B C->D", "A->->B", 'A->"B', "A->B, A-|B"]
)
def test_malformed_arrows_are_never_read_as_names(text):
    with pytest.raises(ClincError):
        Circuit.parse(text)


@given(circuits())
def test_any_names_survive_the_arrow_notation(circuit):
    signs = Circuit.from_matrix(circuit.weights.sign(), circuit.nodes)
    assert Circuit.parse(arrows_of(signs), weight=1).subcircuit(circuit.nodes) == signs


@given(circuits())
def test_networkx_and_json_lose_nothing(circuit):
    assert Circuit.from_networkx(circuit.to_networkx()) == circuit
    assert from_json(to_json(circuit)) == circuit


@given(circuits(), st.randoms())
def test_a_subcircuit_is_the_submatrix(circuit, random):
    kept = random.sample(range(len(circuit)), random.randint(1, len(circuit)))
    part = circuit.subcircuit([circuit.nodes[k] for k in kept])
    expected = circuit.weights.toarray()[np.ix_(kept, kept)]
    np.testing.assert_allclose(part.weights.toarray(), expected, atol=1e-12)


def test_repeats_are_summed_but_delays_and_gap_junctions_are_kept_apart():
    edges = [("A", "B", 1, "1ms"), ("A", "B", 2, "1ms"), ("A", "B", -1, "5ms")]
    circuit = Circuit(edges, gaps=[("B", "A", 4)])
    assert circuit.edges.to_numpy().tolist() == [["A", "B", 3, 1], ["A", "B", -1, 5]]
    assert circuit.gaps.to_numpy().tolist() == [["A", "B", 4]]
    assert circuit.weights[1, 0] == 2


def test_matrices_carry_labels_and_a_delay_per_edge():
    frame = pd.DataFrame([[0.5, 0], [0, -1]], index=["B", "A"], columns=["A", "B"])
    circuit = Circuit.from_matrix(frame, delay=[[0, 4], [2, 0]] * ms)
    assert circuit == Circuit([("A", "B", 0.5, "2ms"), ("B", "A", -1, "4ms")])


def test_a_plain_digraph_keeps_long_ids_exact():
    circuit = Circuit.from_networkx(nx.DiGraph([(720575940612345678, 720575940612345679)]))
    assert circuit == Circuit([("720575940612345678", "720575940612345679", 1)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Circuit.parse("AIZL, AIZR").subcircuit(["AIZ"]), "Did you mean 'AIZL' or 'AIZR'"),
        (lambda: Circuit([("A", "B", 1, 2)]), "delay of A->B is 2, a time without a unit"),
        (lambda: Circuit.from_matrix([[0, 1]]), "square"),
        (lambda: Circuit.from_matrix([[np.nan]]), "finite"),
        (lambda: Circuit.from_matrix(np.eye(2), delay=np.ones((2, 2))), "without a unit"),
        (lambda: Circuit.from_networkx(nx.Graph([(1, 2)])), "undirected"),
        (lambda: Circuit(nodes=["A", "A"]), "'A' repeats"),
        (lambda: Circuit("A->B"), "use Circuit.parse"),
    ],
)
def test_bad_circuits_are_named(make, message):
    with pytest.raises(ClincError, match=message):
        make()


def test_without_cuts_the_named_edges_at_every_delay_and_keeps_the_rest():
    edges = [("A", "B", 1), ("A", "B", -2, "1ms"), ("B", "A", 3), ("B", "C", 4)]
    circuit = Circuit(edges, gaps=[("A", "B", 5)])
    assert circuit.without("A->B") == Circuit(edges[2:], nodes=list("ABC"), gaps=[("A", "B", 5)])
    assert circuit.without("A<->B->C").chemical() == Circuit(nodes=list("ABC"))


@pytest.mark.parametrize(
    ("arrows", "message"),
    [("B->A", "no edge B->A"), ("A", "expected edges"), ("a->B", "Did you mean 'A'")],
)
def test_without_refuses_what_is_no_edge(arrows, message):
    with pytest.raises(ClincError, match=message):
        Circuit.parse("A->B").without(arrows)
