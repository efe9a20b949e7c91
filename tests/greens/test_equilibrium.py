"""Rest, direct kernels and connected Green's functions, against closed forms and Eq 2."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import clinc
from clinc import Circuit, ClincError, Graded, LinearGaussian, UnstableCircuitError
from clinc.greens import Equilibrium, resting_state


def trapezoid(first, second, step):
    full = np.convolve(first, second)[: len(first)]
    return step * (full - (first[0] * second + first * second[0]) / 2)


def test_the_reference_circuit_rests_where_it_should(chain, model):
    rest = resting_state(chain, model)[["mu", "beta", "alpha", "nu"]]
    np.testing.assert_allclose(rest, [-70, -36.6667, -69.9822, -36.6667], atol=1e-4)


def test_a_recurrent_circuit_rests_where_scipy_settles(loops, model, by_scipy):
    np.testing.assert_allclose(resting_state(loops, model), by_scipy(np.array([0, 1e-3]))[0], 1e-8)


def test_direct_kernels_have_their_closed_forms():
    circuit = Circuit([("A", "B", -2)], gaps=[("B", "C", 0.3)])
    model = Graded(capacitance_pF={"C": 2})
    found = Equilibrium(circuit, model).direct()
    t, total = found["lag"].values, 10 + 30 + 200 / 11
    push = 200 * (-45 - resting_state(circuit, model)["B"]) * (10 / 11) * 0.125 / 4
    synapse = push * (np.exp(-5.5 * t) - np.exp(-total * t)) / (total - 5.5)
    np.testing.assert_allclose(found.sel(source="A", target="B"), synapse, atol=1e-12)
    np.testing.assert_allclose(found.sel(source="C", target="B"), 30 * np.exp(-total * t))
    np.testing.assert_allclose(found.sel(source="B", target="C"), 15 * np.exp(-20 * t))
    assert not found.sel(target="A").any()


def test_connected_functions_solve_equation_2(loops, model):
    rest = Equilibrium(loops, model)
    g, green = (f(duration="1s", step="0.5ms").values for f in (rest.direct, rest.connected))
    for i, j in np.ndindex(4, 4):
        paths = sum(trapezoid(g[i, m], green[m, j], 5e-4) for m in range(4) if m != j)
        assert np.abs(g[i, j] + paths - green[i, j]).max() < 2e-4 * np.abs(green[i, j]).max()


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("delayed", [True, False])
@pytest.mark.slow
def test_spectra_are_the_transforms_of_the_kernels(loops, model, direct, delayed):
    if delayed:
        edges = [
            ("A", "B", 0.8, "2.03ms"),
            ("B", "C", -0.7, "5ms"),
            ("C", "B", 0.6),
            ("C", "A", 0.3),
        ]
        rest, grid = Equilibrium(Circuit(edges), LinearGaussian()), ("0.2s", "0.05ms")
    else:
        rest, grid = Equilibrium(loops, model), ("6s", "2ms")
    kernel = (rest.direct if direct else rest.connected)(duration=grid[0], step=grid[1])
    found = rest.spectrum([0, 1, 7], direct=direct)
    expected = (kernel * np.exp(-2j * np.pi * found["frequency"] * kernel["lag"])).integrate("lag")
    np.testing.assert_allclose(found, expected, atol=3e-3)
    np.testing.assert_array_equal(rest.gain(direct=direct), found[..., 0].real)


@pytest.mark.parametrize(("delay", "tolerance"), [(0, 1e-7), (3, 1e-6), (3.14159, 1e-4)])
def test_a_delayed_loop_is_the_sum_of_its_round_trips(delay, tolerance):
    edges = [("A", "B", 0.5, f"{delay}ms"), ("B", "B", -0.9, f"{delay}ms")]
    found = Equilibrium(Circuit(edges), LinearGaussian()).connected("A", "B", duration="50ms")
    expected, factorial = 0, 1
    for trips in range(40):
        since = np.round(found["lag"].values - (trips + 1) * delay / 1e3, 12)
        factorial *= max(trips, 1)
        expected += (since >= 0) * 50 * (-90 * since) ** trips / factorial * np.exp(-100 * since)
    np.testing.assert_allclose(found[0, 0], expected, atol=50 * tolerance)


def test_stiff_circuits_get_widening_lags_and_match_the_matrix_exponential():
    random = np.random.default_rng(0)
    weights = random.normal(size=(24, 24)) * (random.random((24, 24)) < 0.2) * 0.3
    weights[0], tau = 0, np.append(1e-4, np.full(23, 0.1))
    circuit, model = Circuit.from_matrix(weights), LinearGaussian(tau=[f"{t}s" for t in tau])
    found = Equilibrium(circuit, model).connected()
    lags = found["lag"].values
    assert len(lags) < 1000
    assert lags[1] < 2e-5
    matrix, kept = (weights - np.eye(24)) / tau[:, None], np.arange(24) != 5
    for k in (10, len(lags) // 2, -1):
        expected = expm(matrix[kept][:, kept] * lags[k]) @ matrix[kept, 5]
        np.testing.assert_allclose(found.values[kept, 5, k], expected, atol=1e-7)


@pytest.mark.slow
def test_the_worms_kernels_integrate_to_their_gains():
    worm = Equilibrium(clinc.read_circuit("varshney"))
    areas = worm.connected("AVAL", duration="5s").integrate("lag")
    np.testing.assert_allclose(areas, worm.gain("AVAL"), rtol=2e-3, atol=1e-6)


def test_a_gap_junction_of_the_linear_model_has_its_closed_form():
    rest = Equilibrium(Circuit(gaps=[("A", "B", 3)]), LinearGaussian())
    found = rest.connected("A", "B")[0, 0]
    np.testing.assert_allclose(found, 300 * np.exp(-400 * found["lag"]), atol=1e-6)
    assert rest.gain("A", "B").iloc[0, 0] == pytest.approx(0.75)


def test_a_stiff_graded_circuit_with_delays_gets_widening_lags():
    rest = Equilibrium(Circuit([("A", "B", 1, "20.3ms"), ("C", "A", -1)], gaps=[("B", "C", 60)]))
    found = rest.connected(duration="4s")
    assert found.sizes["lag"] < 1000
    np.testing.assert_allclose(found.integrate("lag"), rest.gain(), rtol=3e-3)


def test_a_source_that_holds_the_others_in_check_has_no_gain():
    edges = [("E", "E", 1.5), ("E", "I", 2), ("I", "E", -1)]
    rest = Equilibrium(Circuit(edges), LinearGaussian())
    growing = rest.connected("I", "E", duration="20ms")[0, 0]
    np.testing.assert_allclose(growing, -100 * np.exp(50 * growing["lag"]), rtol=1e-6)
    assert rest.gain("E", "I").iloc[0, 0] == pytest.approx(2)
    with pytest.raises(UnstableCircuitError, match="While 'I' is held"):
        rest.gain()


def ring(weight, slope):
    edges = {"pre": list("ABC"), "post": list("BCA"), "weight": weight, "slope_per_mV": slope}
    return Circuit.from_pandas(pd.DataFrame(edges))


@pytest.mark.parametrize(("weight", "kind"), [(1, "a drift"), (-1, "an oscillation")])
def test_an_unstable_rest_is_named(weight, kind):
    with pytest.raises(UnstableCircuitError, match=f"no stable resting state: {kind} of"):
        Equilibrium(ring(weight, 5))
    assert np.ptp(resting_state(ring(weight, 0.1))) < 1e-9


def test_of_two_stable_rests_the_one_near_the_leak_is_taken():
    edge = {"pre": ["A"], "post": ["A"], "weight": 5, "threshold_mV": -30, "slope_per_mV": 1}
    circuit = Circuit.from_pandas(pd.DataFrame(edge))
    assert resting_state(circuit, Graded(leak_reversal_mV=-60))["A"] == pytest.approx(-60)
    assert resting_state(circuit, Graded(leak_reversal_mV=-33))["A"] == pytest.approx(
        -330 / 93.333, 1e-4
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: Equilibrium(c).connected(step="0.5s"), "500ms is too coarse"),
        (lambda c: Equilibrium(c).connected(duration="1min", step="0.1us"), "too large"),
        (lambda c: Equilibrium(c).direct("bet"), "Did you mean 'beta'"),
        (lambda c: Equilibrium(c).spectrum("low"), "one number in Hz"),
        (lambda c: Equilibrium(c, clinc.Rate()), "no Green's functions for this rate model"),
        (lambda c: Equilibrium(Circuit(gaps=[("A", "B", -1)])), "must be positive"),
        (lambda c: Equilibrium(Circuit.parse("A<->B", 2), LinearGaussian()), "has gain 4"),
    ],
)
def test_bad_input_is_named(chain, call, message):
    with pytest.raises(ClincError, match=message):
        call(chain)
