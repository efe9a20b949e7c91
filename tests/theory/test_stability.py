import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from clinc import (
    PID,
    Circuit,
    ClosedLoop,
    Contemporaneous,
    LinearGaussian,
    UnstableCircuitError,
    read_circuit,
)
from clinc._base.units import Seconds
from clinc.theory.stability import require_stable


def is_stable(circuit, interventions=(), dt=1e-4):
    try:
        require_stable(circuit, LinearGaussian(), interventions, dt)
    except UnstableCircuitError:
        return False
    return True


@pytest.mark.parametrize("model", [LinearGaussian(), Contemporaneous()])
def test_the_message_names_the_loop_and_a_scale_that_works(model):
    message = "The loop A->B->A has gain 1.21, so activity grows without bound. "
    message += "Scale the weights by less than 0.90."
    with pytest.raises(UnstableCircuitError, match=message):
        require_stable(Circuit.parse("A<->B->C", 1.1), model, (), 1e-4)


@pytest.mark.parametrize("delay", [0, "3ms"])
def test_a_perfect_integrator_is_not_stable(delay):
    assert not is_stable(Circuit.parse("A<->B", 1, delay))


def test_delayed_inhibition_turns_unstable_at_the_classical_delay():
    """τV′ = −V − 2V(t − d) oscillates from d = τ·arccos(−1/2)/√3 = 12.09 ms."""
    assert is_stable(Circuit.parse("A-|A", 2, "12ms"))
    assert not is_stable(Circuit.parse("A-|A", 2, "12.1ms"))


def test_control_can_rescue_an_unstable_loop():
    loop = Circuit.parse("A<->B", 1.5, "1ms")
    assert is_stable(loop, [ClosedLoop("B")])
    assert is_stable(loop, [ClosedLoop("B", controller=PID(kp=2))])
    assert not is_stable(loop, [ClosedLoop("B", controller=PID(kp=1))])  # needs 1 + kp > 1.5²


@given(st.integers(0, 10**6))
def test_nyquist_agrees_with_the_eigenvalues_of_one_whole_period(seed):
    random = np.random.default_rng(seed)
    weights, lags = random.uniform(-1.3, 1.3, (2, 2)), random.integers(0, 6, (2, 2))
    kp, ki = random.uniform(-1, 12), random.uniform(-50, 900)
    period, latency, dt = int(random.integers(1, 5)), int(random.integers(0, 4)), 1e-3
    leak = 1 - np.exp(-0.1)

    def one_period(state):
        past, commands, integral = state[:12].reshape(6, 2), state[12:16], state[16]
        for step in range(period):
            command = commands[0]
            if step == 0:
                integral = integral - ki * period * dt * past[0, 0]
                command = integral - kp * past[0, 0]
            commands = np.append(command, commands[:-1])
            drive = (weights * past[lags, [0, 1]]).sum(axis=1) + np.array([commands[latency], 0])
            past = np.vstack([past[0] + leak * (drive - past[0]), past[:-1]])
        return np.concatenate([past.ravel(), commands, [integral]])

    radius = np.abs(np.linalg.eigvals([one_period(row) for row in np.eye(17)])).max()
    assume(abs(radius - 1) > 1e-5)
    circuit = Circuit.from_matrix(weights, ["A", "B"], [[f"{k}ms" for k in row] for row in lags])
    pid = PID(kp, ki, period=Seconds(period * dt), latency=Seconds(latency * dt))
    assert is_stable(circuit, [ClosedLoop("A", 0, pid)], dt) == (radius < 1)


@pytest.mark.slow
def test_a_controller_on_the_whole_worm_meets_the_limit_of_its_own_membrane():
    """Sampled every P, a lone membrane is stable for kp below coth(P/2τ), here 20.02."""
    worm = read_circuit("varshney", type="chemical", scale=0.01, delay="2ms")
    verdicts = [
        is_stable(worm, [ClosedLoop("AVAL", 0, PID(kp, period="1ms"))]) for kp in (19.5, 20.5)
    ]
    assert verdicts == [True, False]
