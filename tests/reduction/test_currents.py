"""Open-loop currents, against SciPy between the instants at which they change."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate

import clinc
from clinc import Circuit, ClincError, ClincWarning, Gaussian, OpenLoop, Pulse, Waveform
from clinc.reduction import (
    DivergenceError,
    Network,
    ReducedNetwork,
    UnitModel,
    choose,
    coefficients,
    compare,
    hindmarsh_rose,
    mean_field_error,
    simulate,
    van_der_pol,
)

PAIR, W = Circuit([("A", "B", 0.4), ("B", "A", -0.3)]), np.array([[0, -0.3], [0.4, 0]])
INPUTS = np.random.default_rng(0).gamma(4, 0.1, 12)
NETWORK = Network(PAIR, van_der_pol(), INPUTS, initial={"x": 1})
COUNTER = Network(Circuit.parse("A"), UnitModel("dx/dt = I"), [0])


@dataclass(frozen=True)
class Stairs(clinc.Signal):
    code = "signal = floor(time/tread)"
    tread: str = "0.7ms"

    def course(self, duration, trial):
        times = np.arange(0, duration, self.tread)
        return times, np.arange(len(times))


CURRENTS = [
    OpenLoop("A", 0.3, start="0.52ms", stop="3ms"),
    OpenLoop("A", Pulse(1, "0.06ms", period="2ms")),
    OpenLoop("B", Waveform([0.5, -1, 0.2], "0.4ms"), start="1ms"),
    OpenLoop("B", Stairs(), start="3ms"),
]
CHANGES = [0, 0.06, 0.52, 1, 1.4, 1.8, 2, 2.06, 2.2, 3, 3.7, 4, 4.06, 4.4, 5]


def current(ms):
    first = 0.3 * (0.52 <= ms < 3) + (ms % 2 < 0.06)
    played = [0.5, -1, 0.2][int((ms - 1) / 0.4)] if 1 <= ms < 2.2 else 0
    return np.array([[first], [played + max(ms - 3, 0) // 0.7]])


def solved(slopes, start, recording):
    """The first variable as [time, node, unit]."""

    def flat_slopes(_, flat, u):
        return np.ravel(slopes(u, *flat.reshape(start.shape)))

    state, ms, found = start.ravel(), recording.time * 1e3, []
    for span in pairwise(CHANGES):
        options = {"dense_output": True, "rtol": 1e-12, "atol": 1e-12}
        part = integrate.solve_ivp(
            flat_slopes, span, state, "DOP853", args=(current(np.mean(span)),), **options
        )
        state = part.y[:, -1]
        found += [part.sol(time) for time in ms if span[0] <= time < span[1]]
    return np.reshape(found, (len(ms), *start.shape))[:, 0]


def mean(x):
    return x.mean(axis=1, keepdims=True)


def test_a_driven_network_agrees_with_scipy_at_fourth_order():
    def slopes(u, x, y):
        return y + 0.1 * (mean(x) - x) + W @ mean(x) + INPUTS + u, -0.1 * (x**2 - 1) * y - x

    runs = [simulate(NETWORK, CURRENTS, duration="5ms", dt=dt) for dt in ("20us", "10us", None)]
    exact = solved(slopes, np.array([np.ones((2, 12)), np.zeros((2, 12))]), runs[0]).mean(axis=2)
    coarse, fine, chosen = (np.abs(run.activity.values[0] - exact).max() for run in runs)
    assert coarse / fine == pytest.approx(16, rel=0.1)
    assert max(coarse, chosen) < 1e-7


@pytest.mark.parametrize("coupling", ["derived", "same-mode"])
@pytest.mark.parametrize("basis", ["boxes", "gauss"])
def test_modes_receive_the_projection_of_the_current(basis, coupling):
    reduced = ReducedNetwork(NETWORK, 3, basis, coupling)
    c, modes = coefficients(reduced), reduced.bases["units"][0]

    def slopes(u, alpha, beta):
        local, drive = alpha @ c["A"].T, modes.project(INPUTS + u)
        sent = local if coupling == "derived" else alpha
        d_alpha = beta + 0.1 * (local - alpha) + W @ sent + drive
        return d_alpha, -c["a"] * alpha**2 * beta + 0.1 * beta - alpha

    run = simulate(reduced, CURRENTS, duration="5ms", dt="5us")
    start = modes.project([np.ones((2, 12)), np.zeros((2, 12))])
    exact = modes.reconstruct(solved(slopes, start, run)).mean(axis=2)
    assert run.activity.values[0] == pytest.approx(exact, abs=1e-8)


def test_a_current_reaches_the_input_within_means_and_edges_at_once():
    model = UnitModel("dx/dt = tanh(I) - x + mean(I*x) + network(I**2)")

    def slopes(u, x):
        return np.tanh(INPUTS + u) - x + mean((INPUTS + u) * x) + W @ mean((INPUTS + u) ** 2)

    run = simulate(Network(PAIR, model, INPUTS), CURRENTS, duration="5ms", dt="5us")
    exact = solved(slopes, np.zeros((1, 2, 12)), run).mean(axis=2)
    assert run.activity.values[0] == pytest.approx(exact, abs=1e-8)


def test_a_delayed_edge_carries_no_current_from_before_the_run():
    circuit = Circuit([("A", "B", 1, "1ms")])
    network = Network(circuit, UnitModel("dx/dt = network(I)"), [0])
    run = simulate(network, OpenLoop("A", 2, stop="0.5ms"), duration="2ms")
    assert run.activity.values[0, :, 1] == pytest.approx(2 * np.clip(run.time * 1e3 - 1, 0, 0.5))


def test_a_steady_current_raises_the_inputs_of_both_populations():
    driven, raised = (
        simulate(Network(PAIR, hindmarsh_rose(), inputs), given, duration="3ms")
        for inputs, given in [(INPUTS, OpenLoop("B", 2)), ({"A": INPUTS, "B": INPUTS + 2}, ())]
    )
    assert mean_field_error(raised, driven) < 1e-10


@pytest.mark.parametrize("hold", [None, "0.3ms"])
def test_a_seed_gives_the_currents_of_the_simulator(hold):
    given = [OpenLoop("A", Gaussian(mean=1, hold=hold), start="0.2ms"), OpenLoop("A", Stairs("1s"))]
    options = {"duration": "3ms", "sample": "0.1ms", "dt": "0.1ms", "seed": 4}
    drawn = clinc.simulate(COUNTER.circuit, None, given, **options, backend="numpy").stimulus.values
    run = simulate(COUNTER, given, **options)
    assert run.stimulus.values == pytest.approx(drawn, abs=1e-12)
    assert run.activity.values.ravel()[1:] == pytest.approx(0.1 * np.cumsum(drawn)[:-1])


def test_halving_the_step_or_cutting_up_the_run_keeps_the_draws(monkeypatch):
    stiff = Network(COUNTER.circuit, UnitModel("dx/dt = 200*(I - x)"), [0])
    easy, hard = (simulate(one, OpenLoop("A"), duration="2ms", seed=1) for one in (COUNTER, stiff))
    assert hard.dataset.attrs["dt_s"] < easy.dataset.attrs["dt_s"]
    assert hard.stimulus.equals(easy.stimulus)
    monkeypatch.setattr("clinc.reduction.stepping._WORK_BETWEEN_REPORTS", 300)
    assert simulate(stiff, OpenLoop("A"), duration="2ms", seed=1) == hard


def test_the_recording_keeps_what_was_done(tmp_path):
    given = (*CURRENTS, OpenLoop("A", Gaussian(hold="1ms"), start="4ms"))
    run = simulate(ReducedNetwork(NETWORK, 2), given, duration="5ms")
    expected = [current(time * 1e3 + 1e-6)[:, 0] for time in run.time[:40]]
    assert run.stimulus.values[0, :40] == pytest.approx(np.array(expected))
    clinc.write_recording(run, tmp_path / "run.nc")
    read = clinc.read_recording(tmp_path / "run.nc")
    assert read.interventions == given
    seed = read.dataset.attrs["seed"]
    assert simulate(ReducedNetwork(NETWORK, 2), given, duration="5ms", seed=seed) == read


def test_a_pulse_between_the_steps_keeps_its_charge_and_is_noted():
    with pytest.warns(ClincWarning, match="changes within steps"):
        run = simulate(COUNTER, OpenLoop("A", Pulse(1e4, "0.1234us"), start="1ms"), duration="2ms")
    assert run.activity[0, -1].item() == pytest.approx(1.234)


def test_only_the_first_row_of_a_waveform_is_played():
    with pytest.warns(ClincWarning, match="first row"):
        run = simulate(COUNTER, OpenLoop("A", Waveform([[1], [2]], "1ms")), duration="2ms")
    assert run.activity[0, -1].item() == pytest.approx(1)


def test_comparing_and_choosing_give_every_run_the_same_random_current():
    noise, options = OpenLoop("A", Gaussian(hold="1ms")), {"duration": "10ms"}
    found = compare(NETWORK, ReducedNetwork(NETWORK, 12), noise, **options)
    assert found.full.stimulus.std() > 0.1
    assert found.table["trace_error"][0] < 1e-10 and not found.chaotic
    choice = choose(NETWORK, 1e-4, noise, seed=2, **options)
    runs = (simulate(one, noise, seed=2, **options) for one in (NETWORK, choice.reduced))
    assert mean_field_error(*runs) == pytest.approx(choice.estimated_error, rel=1e-3)


def test_a_run_that_a_current_blows_up_keeps_its_stimulus():
    network = Network(COUNTER.circuit, UnitModel("dx/dt = I + x**2"), [0])
    with pytest.raises(DivergenceError) as caught:
        simulate(network, OpenLoop("A", 1, start="1ms"), duration="5ms")
    assert caught.value.time * 1e3 == pytest.approx(1 + np.pi / 2, rel=0.01)  # x = tan(t - 1)
    assert caught.value.recording.stimulus[0, -1].item() == 1


def test_currents_that_cannot_be_given_are_named():
    replay = clinc.Replay(simulate(NETWORK, OpenLoop("A", 1), duration="1ms"))
    refusals = {
        "found ClosedLoop.*clinc.simulate": clinc.ClosedLoop("A"),
        "found Replay.*Waveform": replay,
        "No node 'C'": OpenLoop("C"),
        "Start it earlier": OpenLoop("A", start="1ms"),
        "not a whole number of steps": OpenLoop("A", Pulse(1, "0.015ms")),
    }
    for message, given in refusals.items():
        with pytest.raises(ClincError, match=message):
            simulate(NETWORK, given, duration="1ms", dt="0.01ms")
    with pytest.raises(ClincError, match="do not use"):
        simulate(Network(PAIR, UnitModel("dx/dt = -x"), [0]), OpenLoop("A"), duration="1ms")
