"""A signal, a controller and a model defined out here, through public names alone."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import clinc
from clinc import Circuit, ClincError, ClincWarning, ClosedLoop, Gaussian, OpenLoop


@dataclass(frozen=True)
class Sine(clinc.Signal):
    code = "signal = level + amplitude*sin(2*pi*time/period)"

    amplitude: float = 1.0
    period: str = "50ms"  # as a controller's is named, which must not matter
    level: float = 0.0

    def average(self, resting):
        return self.level

    def course(self, duration, trial):
        times = np.arange(0, duration + 1e-4, 1e-4)
        return times, self.level + self.amplitude * np.sin(2 * np.pi * times / self.period)


@dataclass(frozen=True)
class LeakyIntegral(clinc.Controller):
    code = """
        stored += interval*(rate*(target - measured) - stored/memory)
        command = stored + kp*(target - measured)
    """

    kp: float = 1.0
    rate: float = 100.0
    memory: str = "50ms"

    def variables(self, interval, gain):
        return super().variables(interval, gain) | {"stored": 0}

    def transfer(self, s, interval, gain):
        kept = (1 - interval / self.memory) * np.exp(-s * interval)
        return self.kp + interval * self.rate / (1 - kept)


@dataclass(frozen=True, kw_only=True)
class Adapting(clinc.NodeModel):
    kind = "adapting"
    equations = """
        dv/dt = (I - v - strength*w + sigma*sqrt(2*tau/dt)*node_noise)/tau : 1
        dw/dt = (v - w)/recovery : 1
        tau : second (constant)
        recovery : second (constant)
        strength : 1 (constant)
        sigma : 1 (constant)
    """

    tau: str = "10ms"
    recovery: str = "40ms"
    strength: float = 1.0
    sigma: float = 1.0

    def linear_nodes(self, nodes):
        columns = (self.per_node(name, nodes) for name in ("tau", "recovery", "strength", "sigma"))
        return [
            clinc.LinearNode(
                [[-1 / tau, -strength / tau], [1 / recovery, -1 / recovery]],
                current=[1 / tau, 0],
                noise=[sigma * np.sqrt(2 / tau), 0],
            )
            for tau, recovery, strength, sigma in zip(*columns, strict=True)
        ]


LOOP = Circuit([("A", "B", 0.9, "2ms"), ("B", "A", -0.7, "1ms")])
LAW = LeakyIntegral(2, 150, period="1ms", latency="1ms")
ALL_THREE = LOOP, Adapting(strength={"B": 2}), ClosedLoop("A", Sine(level=1), LAW, start="5ms")


def by_hand(steps):
    """`ALL_THREE` without noise, as a plain loop."""
    v, w, past, commands, stored = np.zeros(2), np.zeros(2), [], [], 0.0
    for k in range(steps):
        past.append(v)
        if k >= 50 and (k - 50) % 10 == 0:
            error = 1 + np.sin(2 * np.pi * (k - 50) / 500) - v[0]
            stored += 1e-3 * (150 * error - stored / 0.05)
            commands += [stored + 2 * error] * 10
        current = np.array([commands[k - 60] if k >= 60 else 0.0, 0.0])
        current += [
            -0.7 * past[k - 10][1] if k >= 10 else 0,
            0.9 * past[k - 20][0] if k >= 20 else 0,
        ]
        v, w = v + 0.01 * (current - v - np.array([1, 2]) * w), w + (v - w) / 400
    return np.array(past[::10])


def test_all_three_follow_a_plain_loop_on_every_back_end(backend):
    circuit, _, loop = ALL_THREE
    quiet = Adapting(strength={"B": 2}, sigma=0)
    found = clinc.simulate(circuit, quiet, loop, duration="80ms", backend=backend)
    assert found.dataset.attrs["backend"] == backend
    np.testing.assert_allclose(found.activity[0], by_hand(800), atol=1e-10)


def test_they_are_predicted():
    circuit, model, _ = ALL_THREE
    given = [ClosedLoop("A", Gaussian(mean=2, hold="10ms"), LAW), OpenLoop("B", Sine(0, level=3))]
    with pytest.warns(ClincWarning, match="The Sine at 'B' adds only its average"):
        expected = clinc.predict(circuit, model, given, sample="2ms", dt="0.1ms")
    # At rest, the law has the gain kp + rate·memory, and the nodes 1/(1 + strength).
    steady = np.linalg.solve([[2 + 9.5, 0.7], [-0.9, 3]], [9.5 * 2, 3])
    np.testing.assert_allclose(expected.mean, steady, rtol=1e-6)
    run = {"duration": "10s", "sample": "2ms", "trials": 40, "seed": 1, "backend": "cpp"}
    deviations = clinc.simulate(circuit, model, given, **run).between("400ms").activity - steady
    products = np.einsum("nti,ntj->nij", deviations, deviations) / deviations.shape[1]
    error = products.std(axis=0, ddof=1) / np.sqrt(40)
    assert error.max() < 0.01
    np.testing.assert_array_less(np.abs(products.mean(axis=0) - expected.covariance), 4 * error)


def test_their_stability_is_checked_and_the_remedy_works():
    def loop(kp):
        return ClosedLoop("A", 0, LeakyIntegral(kp, 0, latency="5ms"))

    # Without adaptation, τs + 1 + kp·e^{−sL} has a root on the axis at kp = 3.8 for L = τ/2.
    plain = Circuit.parse("A"), Adapting(strength=0)
    clinc.predict(*plain, loop(3.6))
    with pytest.raises(clinc.UnstableCircuitError, match=r"gains by less than 0\.4[67]"):
        clinc.simulate(*plain, loop(8))
    with pytest.raises(clinc.UnstableCircuitError, match=r"weights by less than 0\.49"):
        clinc.simulate(Circuit.parse("A<->B", 2.01), Adapting(strength=0))


def test_they_are_saved_reloaded_rerun_and_replayed(tmp_path):
    recording = clinc.simulate(*ALL_THREE, duration="50ms", seed=1, backend="cpp")
    clinc.write_recording(recording, tmp_path / "own.nc")
    loaded = clinc.read_recording(tmp_path / "own.nc")
    assert loaded == recording
    assert loaded.interventions == (ALL_THREE[2],)
    assert clinc.rerun(loaded, backend="cpp") == recording
    replayed = clinc.simulate(LOOP, None, clinc.Replay(loaded), seed=2, backend="numpy")
    np.testing.assert_allclose(replayed.stimulus, recording.stimulus, atol=1e-12)

    # A process that lacks the classes can open, analyse and save it, but not run it again.
    script = """
import clinc, pytest
recording = clinc.read_recording("own.nc")
(loop,) = recording.interventions
assert (loop.node, loop.controller.period) == ("A", 0.001) and "Sine" in repr(loop)
clinc.write_recording(recording.under(loop).select("A"), "again.nc")
with pytest.raises(clinc.ClincError, match="Import the module that defines it"):
    clinc.rerun(recording)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert clinc.read_recording(tmp_path / "again.nc").interventions == (ALL_THREE[2],)


def test_an_experiment_file_and_a_sweep_reach_their_parameters(command, tmp_path):
    (tmp_path / "own.toml").write_text("""
        circuit = { source = "A" }
        simulation = { duration = "600ms", dt = "1ms", backend = "numpy" }
        models.adapting = { sigma = 0 }
        sweep = { measures = ["mean"], rate = [20, 60] }
        [conditions.held.closed_loop]
        node = "A"
        target = { kind = "Sine", amplitude = 0, level = 1 }
        controller = { kind = "LeakyIntegral", kp = 1 }
    """)
    command("sweep own.toml -o swept")
    means = np.genfromtxt("swept/sweep.csv", delimiter=",", names=True)["value"]
    np.testing.assert_allclose(means, [2 / 4, 4 / 6], rtol=0.03)


@pytest.mark.parametrize("base", [clinc.LIF, clinc.LinearGaussian, clinc.Graded])
def test_a_subclass_keeps_its_theory_until_it_changes_the_equations(base):
    class Same(base):
        pass

    class Changed(base):
        equations = base.equations.replace("I", "2*I")

    chain = Circuit.parse("A->B")
    np.testing.assert_array_equal(
        clinc.predict(chain, Same(sigma=0.1)).covariance,
        clinc.predict(chain, base(sigma=0.1)).covariance,
    )
    with pytest.raises(ClincError, match="no theory for Changed, which sets its own equations"):
        clinc.predict(chain, Changed())


def test_a_changed_law_or_signal_does_not_inherit_a_theory():
    class Doubled(clinc.PID):
        code = clinc.PID.code + "command *= 2"

    with pytest.raises(ClincError, match="no theory for Doubled"):
        clinc.predict(LOOP, None, ClosedLoop("A", 1, Doubled(1)))
    with pytest.raises(ClincError, match="Subclass Signal itself"):
        type("Steeper", (Sine,), {"code": "signal = time"})


def test_a_signal_with_state_starts_with_its_intervention():
    @dataclass(frozen=True)
    class Staircase(clinc.Signal):
        code = "height += 0.5\nsignal = height"
        height: int = 0

    given = OpenLoop("A", Staircase(), start="2ms")
    found = clinc.simulate(Circuit.parse("A"), None, given, duration="5ms", dt="1ms")
    assert found.stimulus.values.ravel().tolist() == [0, 0, 0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("command = gian*measured", "uses 'gian'.*Did you mean 'gain'"),
        ("total += measured\ncommand = total", "uses 'total'"),
        ("command = activity", "uses 'activity'"),
        ("command = randn()", "uses 'randn'"),
        ("measured = 1\ncommand = 0", "may only read"),
        ("current = gain", "must set 'command'"),
        ("if measured: command = 1", "expected one such as"),
        ("", "has no code"),
    ],
)
def test_faults_in_a_laws_code_are_named(code, message):
    @dataclass(frozen=True)
    class Faulty(clinc.Controller):
        gain: float = 1.0

    Faulty.code = code
    with pytest.raises(ClincError, match=message):
        clinc.simulate(LOOP, None, ClosedLoop("A", 1, Faulty()), duration="1ms", backend="numpy")


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (clinc.LinearNode([[1]], [1]), "does not return to rest"),
        (clinc.LinearNode([[-1, 0], [0, -1]], [1]), "one value for each of its rows"),
    ],
)
def test_a_linear_node_that_cannot_be_is_refused(node, message):
    class Faulty(Adapting):
        def linear_nodes(self, nodes):
            return [node] * len(nodes)

    with pytest.raises(ClincError, match=message):
        clinc.predict(LOOP, Faulty())


def test_a_signal_can_draw_noise_that_follows_the_seed():
    @dataclass(frozen=True)
    class Coins(clinc.Signal):
        code = "signal = sign(keyed_normal(key, elapsed // steps))"
        steps: int = 3

    run = {"duration": "30ms", "dt": "1ms", "seed": 1, "backend": "numpy"}
    coins, draws = (
        clinc.simulate(Circuit.parse("A"), None, OpenLoop("A", signal), **run).stimulus
        for signal in (Coins(), Gaussian(hold="3ms"))
    )
    np.testing.assert_array_equal(coins, np.sign(draws))
