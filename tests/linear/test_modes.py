import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from clinc import Circuit, ClincError
from clinc.linear import Dynamics
from clinc.theory.solve import components

TAU = 0.01


def pair(a, b, tau="10ms"):
    return Dynamics(Circuit([("1", "2", a), ("2", "1", b)]), tau)


def shuffled(weights, seed=0):
    order = np.random.default_rng(seed).permutation(len(weights))
    return Dynamics(Circuit.from_matrix(weights[np.ix_(order, order)]))


def random_system(seed, size=7, density=0.35, spread=0.5):
    rng = np.random.default_rng(seed)
    weights = rng.normal(0, spread, (size, size)) * (rng.random((size, size)) < density)
    tau = rng.uniform(0.005, 0.05, size)
    return weights, tau, Dynamics(Circuit.from_matrix(weights), [f"{t:.17g}s" for t in tau])


def dense(weights, tau):
    return (weights - np.eye(len(weights))) / tau[:, None]


def assert_same_values(found, expected, tolerance):
    distance = np.abs(np.subtract.outer(found, expected))
    assert len(found) == len(expected)
    assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) < tolerance


def test_feedback_gives_the_time_constants_of_the_paper():
    modes = pair(1, 0.25).modes()
    assert modes.time_constants == pytest.approx([TAU / 0.5, TAU / 1.5])
    assert modes.gains == pytest.approx(modes.time_constants)
    assert modes.pattern(0).tolist() == pytest.approx([0.5, 1])
    assert modes.participation(0).tolist() == pytest.approx([0.5, 0.5])


def test_negative_feedback_rings_and_never_loses_stability():
    dynamics = pair(1, -4)
    assert dynamics.modes().frequencies == pytest.approx([2 / TAU / (2 * np.pi)] * 2)
    assert dynamics.modes().time_constants == pytest.approx([TAU, TAU])
    assert dynamics.critical_scale == np.inf
    assert pair(1, -4, {"1": "3ms"}).critical_scale == np.inf


@pytest.mark.parametrize("tau", ["10ms", {"1": "7ms", "2": "1.3s"}])
@pytest.mark.parametrize("a", [1, 3, 0.7, 1e6])
def test_a_loop_gain_of_one_integrates_perfectly(a, tau):
    dynamics = pair(a, 1 / a, tau)
    assert dynamics.modes().time_constants[0] == np.inf
    assert not dynamics.stable
    assert dynamics.critical_scale == pytest.approx(1)


def test_a_nearly_perfect_integrator_is_stable():
    assert pair(1, 1 - 2e-9).modes().time_constants[0] == pytest.approx(TAU / 1e-9, rel=1e-5)


def test_self_loops_set_time_constants_and_are_feedback():
    dynamics = Dynamics(Circuit([("A", "A", 0.5), ("A", "B", 9), ("B", "B", -1), ("C", "C", 2)]))
    assert dynamics.modes().time_constants == pytest.approx([-TAU, 2 * TAU, TAU / 2])
    assert dynamics.modes().table["carriers"].tolist() == ["C", "A", "B"]
    assert (dynamics.feedforward, dynamics.stable, dynamics.critical_scale) == (False, False, 0.5)


def test_a_gap_junction_speeds_up_the_difference_alone():
    circuit = Circuit(gaps=[("A", "B", 2), ("A", "A", 5)])
    dynamics = Dynamics(circuit)
    assert dynamics.modes().time_constants == pytest.approx([TAU, TAU / 5])
    assert (dynamics.feedforward, dynamics.critical_scale) == (False, np.inf)
    assert Dynamics(circuit.chemical()).feedforward


def test_a_long_chain_has_only_its_own_time_constant():
    dynamics = shuffled(3 * np.eye(300, k=-1))
    assert (dynamics.modes().time_constants == TAU).all()
    assert (dynamics.feedforward, dynamics.stable, dynamics.critical_scale) == (True, True, np.inf)
    with pytest.raises(ClincError, match="no separate eigenvectors"):
        dynamics.modes().share(1)


def test_a_chain_of_identical_loops_has_the_time_constants_of_one():
    weights = np.kron(np.eye(60), [[0, 0.81], [1, 0]]) + 2 * np.eye(120, k=-2)
    expected = np.repeat([TAU / 0.1, TAU / 1.9], 60)
    assert shuffled(weights).modes().time_constants == pytest.approx(expected, rel=1e-12)


def test_a_chain_with_weak_feedback_at_each_link_has_the_toeplitz_spectrum():
    dynamics = shuffled(2 * np.eye(150, k=-1) + 0.02 * np.eye(150, k=1))
    weights = 0.4 * np.cos(np.pi * np.arange(1, 151) / 151)
    assert dynamics.modes().eigenvalues == pytest.approx((weights - 1) / TAU, rel=1e-10)
    assert dynamics.critical_scale == pytest.approx(1 / weights[0])


def test_the_tail_of_a_mode_that_sits_at_the_head_of_a_chain_is_right():
    weights = np.eye(80, k=-1) + 1e-4 * np.eye(80, k=1)
    weights[0, 0] = 2
    weights[1:3, 0] = 1, 0.1
    values, vectors = linalg.eig(weights)  # this mode is far from the rest, so it is accurate
    expected = vectors[:, values.real.argmax()].real
    pattern = shuffled(weights).modes().pattern(0)
    assert np.sort(pattern) == pytest.approx(np.sort(expected / expected[0]), abs=1e-9)


def test_a_chain_closed_by_one_faint_edge_has_the_roots_of_its_gain():
    weights = np.eye(100, k=-1)
    weights[0, -1] = 1e-60
    roots = 10**-0.6 * np.exp(2j * np.pi * np.arange(100) / 100)
    assert_same_values(shuffled(weights).modes().eigenvalues, (roots - 1) / TAU, 1e-9)


def test_a_graded_matrix_has_the_spectrum_of_the_one_it_is_similar_to():
    rng = np.random.default_rng(1)
    band = np.triu(np.tril(rng.uniform(0.01, 0.2, (120, 120)), 2), -3)
    graded = band * 8.0 ** np.subtract.outer(np.arange(120), np.arange(120))
    assert_same_values(shuffled(graded).modes().eigenvalues, (linalg.eigvals(band) - 1) / TAU, 1e-6)


@pytest.mark.parametrize("size", [2, 3, 6, 12])
def test_cancelling_signs_make_a_recurrent_jordan_block(size):
    rotation = linalg.qr(np.random.default_rng(size).normal(size=(size + 1, size + 1)))[0]
    jordan = linalg.block_diag(np.eye(size, k=-1), -3)
    dynamics = shuffled(rotation @ jordan @ rotation.T)
    assert dynamics.modes().time_constants == pytest.approx([TAU] * size + [TAU / 4], rel=1e-12)
    assert not dynamics.modes().frequencies.any()
    assert (dynamics.feedforward, dynamics.critical_scale) == (False, np.inf)


def test_balanced_excitation_and_inhibition_is_nilpotent_but_not_feedforward():
    dynamics = Dynamics(Circuit.from_matrix([[4, -4], [4, -4]]))
    assert dynamics.modes().time_constants == pytest.approx([TAU, TAU], rel=1e-13)
    assert not dynamics.feedforward
    with pytest.raises(ClincError, match="has no derivative"):
        dynamics.modes().sensitivity()


def test_close_modes_that_can_be_resolved_are_kept_apart():
    modes = Dynamics(Circuit.from_matrix([[1, -1], [1 - 2.0**-30, -1]])).modes()
    assert modes.eigenvalues * TAU + 1 == pytest.approx([2.0**-15, -(2.0**-15)], rel=1e-5)


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_modes_rebuild_the_steady_state(seed):
    weights, tau, dynamics = random_system(seed)
    modes, current = dynamics.modes(), np.arange(7.0) - 2
    assert_same_values(modes.eigenvalues, linalg.eigvals(dense(weights, tau)), 1e-7)
    assert (np.diff(modes.eigenvalues.real) <= 0).all()
    total = sum(modes.gains[k] * modes.share(current, k) * modes.pattern(k) for k in range(7))
    assert total.to_numpy() == pytest.approx(
        np.linalg.solve(np.eye(7) - weights, current), abs=1e-6
    )


def test_repeated_modes_with_a_full_basis_rebuild_it_too():
    weights = -0.1 * (1 - np.eye(6)) * np.outer(np.arange(1, 7), 1 / np.arange(1, 7))
    modes, current = Dynamics(Circuit.from_matrix(weights)).modes(), np.arange(6.0)
    total = sum(modes.gains[k] * modes.share(current, k) * modes.pattern(k) for k in range(6))
    assert total.to_numpy() == pytest.approx(np.linalg.solve(np.eye(6) - weights, current))


@given(st.integers(0, 10_000))
def test_components_are_numbered_along_the_flow(seed):
    weights = sparse.random_array((30, 30), density=0.05, random_state=seed)
    label = components(weights.tocsr())
    assert (label[weights.row] >= label[weights.col]).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_critical_scale_is_where_two_eigenvalues_first_sum_to_zero(seed):
    weights, tau, dynamics = random_system(seed, size=5, density=0.7)
    coupling, identity = weights / tau[:, None], np.eye(5)
    sums = np.kron(coupling, identity) + np.kron(identity, coupling)
    inverse = linalg.eigvals(sums / np.add.outer(1 / tau, 1 / tau).reshape(-1, 1))
    expected = inverse.real[np.abs(inverse.imag) < 1e-7].max(initial=0)
    assert 1 / dynamics.critical_scale == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_an_inhibitory_ring_of_three_oscillates_at_a_loop_gain_of_eight():
    assert Dynamics(Circuit.parse("A-|B-|C-|A", 1)).critical_scale == pytest.approx(2)


@pytest.mark.parametrize("mode", [0, 2])
def test_sensitivity_matches_finite_differences(mode):
    weights, _, plain = random_system(3, size=5, density=0.7)
    tau = [f"{t}s" for t in plain.tau]
    edges = [row[:3] for row in plain.circuit.edges.itertuples(index=False)]
    gaps = [("0", "3", 0.2)]

    def time_constant(more_edges=(), more_gaps=()):
        circuit = Circuit([*edges, *more_edges], nodes=range(5), gaps=[*gaps, *more_gaps])
        return -1 / np.sort(linalg.eigvals(Dynamics(circuit, tau).matrix.toarray()).real)[-1 - mode]

    table = Dynamics(Circuit(edges, nodes=range(5), gaps=gaps), tau).modes().sensitivity(mode)
    assert len(table) == np.count_nonzero(weights) + 1
    assert table["elasticity"].abs().is_monotonic_decreasing
    for row in table.itertuples():
        name = "more_gaps" if row.type == "gap" else "more_edges"
        up, down = (time_constant(**{name: [(row.pre, row.post, h)]}) for h in (1e-6, -1e-6))
        assert row.derivative_s == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-9)
        assert row.elasticity == pytest.approx(row.derivative_s * row.weight / time_constant())


@pytest.mark.parametrize("seed", range(5))
def test_the_schur_form_is_unitary_triangular_and_similar(seed):
    weights, tau, dynamics = random_system(seed, size=9, density=0.25)
    chains = dynamics.schur()
    basis = chains.patterns.to_numpy()
    assert basis.conj().T @ basis == pytest.approx(np.eye(9))
    assert not np.triu(chains.matrix, 1).any()
    assert basis @ chains.matrix @ basis.conj().T == pytest.approx(dense(weights, tau), abs=1e-9)


def test_schur_patterns_are_nodes_in_a_chain_and_difference_then_sum_in_a_balanced_pair():
    chain = Dynamics(Circuit([("A", "B", 2), ("B", "C", 3)], nodes=["C", "A", "B"])).schur()
    assert chain.patterns.idxmax().tolist() == ["A", "B", "C"]
    assert chain.links.to_numpy() == pytest.approx(np.array([[1, 2, 300], [0, 1, 200]]))
    balanced = Dynamics(Circuit.from_matrix([[4, -5], [4, -5]])).schur()
    assert balanced.links["strength_per_s"].tolist() == pytest.approx([9 / TAU])
    assert pair(0.5, 0.5).schur().departure == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pair(1, 1, 10), "without a unit"),
        (lambda: pair(1, 1, {"3": "1ms"}), "No node '3'"),
        (lambda: pair(1, 1, ["1ms"]), "1 values, expected one, or one for each of the 2"),
        (lambda: pair(1e200, 1), "too extreme"),
        (lambda: pair(1, 1).modes(0), "whole number of 1 or more"),
        (lambda: pair(1, 1).modes().pattern(2), "run from 0 to 1"),
        (lambda: pair(2, 2).steady_state(1), "Scale the weights by less than 0.5"),
        (lambda: Dynamics("A->B"), "expected a Circuit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ClincError, match=message):
        call()
