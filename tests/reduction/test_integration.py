"""The compiled integrator against SciPy, on equations written out again from the paper."""

import re

import numpy as np
import pytest
from scipy import integrate, special, stats

import clinc
from clinc import Circuit, ClincError
from clinc.reduction import (
    DivergenceError,
    Network,
    ReducedNetwork,
    UnitModel,
    coefficients,
    hindmarsh_rose,
    mean_field_error,
    preset,
    simulate,
    van_der_pol,
)

W = 0.5 * np.array([[0, 1, 1], [-1, 0, 1], [-1, -1, 0]])
HR_TAU = np.array([[0.05], [1], [2.5]])
HR_START = [
    (-1, -1.2, -0.8),
    (-4, -6, -2.5),
    (2, 2.1, 1.9),
    (-1.1, -0.9, -1.3),
    (-5, -3, -7),
    (2, 1.8, 2.2),
]
VDP_START = [(1, -0.5, 0.3), (0, 0.4, -1)]
DECAY = UnitModel("dx/dt = network(x) + I")


def quantiles(mu, units):
    return mu + 0.4 * special.ndtri((np.arange(units) + 0.5) / units)


def solved(slopes, start, recording, method="DOP853"):
    """The first variable as [time, node, unit], at the recording's times, which are in s."""
    ms = recording.time * 1e3
    solution = integrate.solve_ivp(
        lambda _, flat: np.ravel(slopes(*flat.reshape(start.shape))),
        (0, ms[-1]),
        start.ravel(),
        method,
        ms,
        rtol=1e-12,
        atol=1e-12,
    )
    return solution.y.T.reshape(len(ms), *start.shape)[:, 0]


def alike(start, units):
    return np.repeat(np.array(start, dtype=float)[..., None], units, axis=-1)


def mean(x):
    return x.sum(axis=1, keepdims=True) / x.shape[1]


def test_van_der_pol_agrees_with_scipy_at_fourth_order():
    inputs = quantiles(1, 7)

    def slopes(x, y):
        dx = y + 0.1 * (mean(x) - x) + W @ mean(x) + inputs
        return dx / 0.05, (-0.1 * (x**2 - 1) * y - x) / 0.05

    coarse, fine = (
        simulate(preset("fig3d", units=7), duration="1ms", dt=dt, record_units=True)
        for dt in ("0.5us", "0.25us")
    )
    exact = solved(slopes, alike(VDP_START, 7), fine)
    errors = [np.abs(run.activity[0] - exact.mean(axis=2)).max().item() for run in (coarse, fine)]
    assert errors[1] < 1e-9
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)
    assert fine.dataset["unit_activity"][0].values == pytest.approx(
        exact.reshape(100, -1), abs=1e-8
    )


@pytest.mark.parametrize(
    ("name", "mu", "K11", "ratio"),
    [
        ("fig2c", 1.75, 0.5, 2),
        ("fig3a", 2.5, 0.5, 0.8),
        pytest.param("fig3b", 2.5, 30, 0.8, marks=pytest.mark.slow),
        pytest.param("fig3c", 2.5, 30, 2.5, marks=pytest.mark.slow),
    ],
)
def test_hindmarsh_rose_presets_agree_with_scipy(name, mu, K11, ratio):
    inputs = quantiles(mu, 5)

    def unit(x, y, z, drive):
        dx = y - x**3 + 3 * x**2 - z + inputs + drive
        return dx, 1 - 5 * x**2 - y, 0.006 * (4 * (x + 1.6) - z)

    def slopes(x1, y1, z1, x2, y2, z2):
        drive = K11 * (mean(x1) - x1) - ratio * K11 * (mean(x2) - x1) + W @ mean(x1)
        return np.array([*unit(x1, y1, z1, drive), *unit(x2, y2, z2, (mean(x1) - x2) / 2)]) / HR_TAU

    run = simulate(preset(name, units=5), duration="0.25ms", dt="0.005us")
    exact = solved(slopes, alike(HR_START, 5), run, "LSODA").mean(axis=2)
    assert run.activity.values[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("coupling", ["derived", "same-mode", "summed"])
@pytest.mark.parametrize("basis", ["boxes", "gauss"])
def test_reduced_van_der_pol_solves_the_papers_mode_equations(basis, coupling):
    reduced = ReducedNetwork(preset("fig3d"), 5, basis, coupling)
    c, modes = coefficients(reduced), reduced.bases["units"][0]

    def slopes(alpha, beta):
        local = alpha @ c["A"].T
        sent = {"derived": local, "same-mode": alpha, "summed": alpha.sum(axis=1, keepdims=True)}
        d_alpha = beta + 0.1 * (local - alpha) + W @ sent[coupling] + c["II"]
        return d_alpha / 0.05, (-c["a"] * alpha**2 * beta + 0.1 * beta - alpha) / 0.05

    run = simulate(reduced, duration="0.3ms", dt="0.02us", record_units=True)
    exact = modes.reconstruct(solved(slopes, modes.project(alike(VDP_START, 150)), run))
    assert run.activity.values[0] == pytest.approx(exact.mean(axis=2), abs=1e-7)
    assert np.abs(run.dataset["unit_activity"][0] - exact.reshape(30, -1)).max() < 1e-5


def test_reduced_hindmarsh_rose_solves_the_papers_mode_equations():
    inputs = {"excitatory": quantiles(2, 30), "inhibitory": quantiles(1.2, 12) ** 2}
    model = hindmarsh_rose(K11=0.7, K12=0.3, K21=0.5)
    start = dict(zip(model.variables, HR_START, strict=True))
    network = Network(
        Circuit.from_matrix(W), model, inputs, tau=["0.05ms", "1ms", "2.5ms"], initial=start
    )
    reduced = ReducedNetwork(network, 3)
    c, (first, second) = coefficients(reduced), (row[0] for row in reduced.bases.values())

    def unit(k, alpha, beta, gamma, drive):
        a, b, constant, d, p, II = (c[f"{name}{k}"] for name in ("a", "b", "c", "d", "p", "II"))
        return (
            beta - a * alpha**3 + b * alpha**2 - gamma + II + drive,
            constant - d * alpha**2 - beta,
            0.006 * (4 * alpha - gamma) - p,
        )

    def slopes(*state):
        one, two = state[0], state[3]
        excited = 0.7 * (one @ c["A"].T - one) - 0.3 * (two @ c["B"].T - one) + W @ one @ c["A"].T
        inhibited = 0.5 * (one @ c["C"].T - two)
        return np.array([*unit(1, *state[:3], excited), *unit(2, *state[3:], inhibited)]) / HR_TAU

    run = simulate(reduced, duration="0.3ms", dt="0.1us")
    start = np.concatenate(
        [first.project(alike(HR_START[:3], 30)), second.project(alike(HR_START[3:], 12))]
    )
    exact = first.reconstruct(solved(slopes, start, run)).mean(axis=2)
    assert run.activity.values[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("basis", ["boxes", "gauss"])
@pytest.mark.parametrize("model", [van_der_pol(), hindmarsh_rose()], ids=["vdp", "hr"])
def test_as_many_modes_as_units_is_the_full_network(model, basis):
    random = np.random.default_rng(0)
    network = Network(
        Circuit.parse("A->B-|C->A", delay="0.33ms"),
        model,
        {node: random.gamma(3, 0.3, 21) for node in "ABC"},
        initial={name: random.normal(0, 0.5, (3, 21)) for name in model.variables},
    )
    full, reduced = (
        simulate(one, duration="10ms", record_units=True)
        for one in (network, ReducedNetwork(network, 21, basis))
    )
    assert mean_field_error(full, reduced) < 1e-12
    assert np.abs(full.dataset["unit_activity"] - reduced.dataset["unit_activity"]).max() < 1e-10


def test_a_user_adds_fitzhugh_nagumo_by_its_equations():
    model = UnitModel(
        """
        dv/dt = v - v**3/3 - w + K*(mean(v) - v) + network(tanh(v)) + I  # a saturating synapse
        dw/dt = epsilon*(v + 0.7 - 0.8*w) : 1
        """,
        {"K": 0.6, "epsilon": 0.08},
    )
    circuit, inputs = (
        Circuit.parse("A->B, B-|A", weight=0.2),
        0.4 + 0.4 * (np.arange(40) + 0.5) / 40,
    )
    network = Network(
        circuit,
        model,
        stats.uniform(0.4, 0.4),
        units=40,
        tau={"B": "2ms", "A": "1ms"},
        initial={"v": [1, -1]},
    )

    def slopes(v, w):
        dv = v - v**3 / 3 - w + 0.6 * (mean(v) - v) + inputs
        dv += np.array([[0, -0.2], [0.2, 0]]) @ mean(np.tanh(v))
        return np.array([dv, 0.08 * (v + 0.7 - 0.8 * w)]) / [[1], [2]]

    full = simulate(network, duration="30ms", dt="0.01ms")
    exact = solved(slopes, alike([(1, -1), (0, 0)], 40), full).mean(axis=2)
    assert full.activity.values[0] == pytest.approx(exact, abs=1e-7)
    few, more = (
        simulate(ReducedNetwork(network, modes, "gauss"), duration="30ms", dt="0.01ms")
        for modes in (2, 6)
    )
    assert mean_field_error(full, more) < 1e-6 < mean_field_error(full, few) < 1e-2


@pytest.mark.parametrize(("delay", "within"), [(1.0, 1e-9), (1.0037, 2e-5), (0.004, 2e-5)])
def test_a_delayed_loop_follows_its_series_solution(delay, within):
    # x' = -x(t - d) with a history of 1 is the sum of (-1)^k (t - (k - 1) d)^k / k!.
    circuit = Circuit([("A", "A", -1, f"{delay}ms")])
    run = simulate(Network(circuit, DECAY, [0], initial={"x": 1}), duration="7ms", dt="0.01ms")
    k = np.arange(60)
    elapsed = np.maximum(run.time[:, None] * 1e3 - (k - 1) * delay, 0)
    exact = ((-elapsed) ** k / special.factorial(k)).sum(axis=1)
    assert run.activity.values.ravel() == pytest.approx(exact, abs=within)


def test_a_gap_junction_pulls_mean_fields_together():
    network = Network(Circuit(gaps=[("A", "B", 0.5)]), DECAY, [-1, 1], initial={"x": [1, -1]})
    run = simulate(network, duration="2ms")
    assert run.activity.values[0] == pytest.approx(np.outer(np.exp(-run.time * 1e3), [1, -1]), 1e-6)


def test_a_run_does_not_depend_on_how_it_is_cut_into_pieces(monkeypatch):
    network = Network(Circuit.parse("A<->B", delay="0.37ms"), van_der_pol(), quantiles(0.2, 5))
    whole = simulate(network, duration="5ms")
    monkeypatch.setattr("clinc.reduction.stepping._WORK_BETWEEN_REPORTS", 600)
    assert simulate(network, duration="5ms") == whole


def test_the_recording_is_in_seconds_and_survives_a_file(tmp_path):
    run = simulate(ReducedNetwork(preset("fig3e"), 3), duration="1ms", record_units=True)
    assert run.time == pytest.approx(np.arange(100) * 1e-5)
    clinc.write_recording(run, tmp_path / "run.nc")
    assert clinc.read_recording(tmp_path / "run.nc") == run


@pytest.mark.parametrize(("name", "dt"), [("fig3c", "0.001ms"), ("fig3e", "0.025ms")])
def test_a_step_too_large_is_named_with_one_that_works(name, dt):
    network, times = preset(name, units=10), {"duration": "5ms", "sample": "0.05ms"}
    with pytest.raises(DivergenceError, match=f"diverged at .*dt is {dt}, too large") as caught:
        simulate(network, dt=dt, **times)
    offered = re.search(r"Use (\S+) or less", str(caught.value))[1]
    fine = simulate(network, dt="0.05us", **times)
    assert mean_field_error(fine, simulate(network, dt=offered, **times)) < 1e-3


def test_the_default_step_shrinks_for_stiff_equations():
    network = Network(Circuit.parse("A"), UnitModel("dx/dt = 500*(I - x)"), [1, 3])
    assert simulate(network, duration="1ms").activity[0, -1].item() == pytest.approx(2)


@pytest.mark.parametrize("dt", [None, "0.01ms"])
@pytest.mark.parametrize(("slope", "ms"), [("x", np.log(1e12)), ("x**2", 1)])
def test_a_diverging_run_says_when(slope, ms, dt):
    network = Network(Circuit.parse("A"), UnitModel(f"dx/dt = {slope}"), [0], initial={"x": 1})
    with pytest.raises(DivergenceError, match="diverged at .*Weaken") as caught:
        simulate(network, duration="50ms", dt=dt)
    assert caught.value.time == pytest.approx(ms * 1e-3, rel=0.02)
    assert caught.value.dt is None
    assert 0 <= caught.value.time - caught.value.recording.time[-1] <= 1.01e-4


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"duration": 20}, "Did you mean '20ms'"),
        ({"duration": "1ms", "sample": "2ms"}, "longer than the duration"),
        ({"duration": "1ms", "sample": "0.01ms", "dt": "0.1ms"}, "too large .* Try 0.0025ms"),
        ({"duration": "1ms", "sample": "0.01ms", "dt": "3us"}, "Use 0.009ms or 0.012ms"),
        ({"duration": "1000min"}, "too large.*Shorten the duration"),
        ({"duration": "1s", "dt": "1e-15s"}, "steps of"),
    ],
)
def test_bad_times_are_named(times, message):
    with pytest.raises(ClincError, match=message):
        simulate(preset("fig3e"), **times)
