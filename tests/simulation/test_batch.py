import numpy as np
import pytest

import clinc
from clinc import PID, Circuit, ClosedLoop, Gaussian, OpenLoop, Replay, Waveform
from clinc.experiment.protocol import plan
from clinc.simulation.batch import batch_key, run_batch

OPTIONS = {"duration": "30ms", "trials": 2}


def point(k, model):
    """Points that differ in wiring, names, delays, parameters, sites, gains and seeds."""
    arrows, site = [("A->B->C", "B"), ("C->A-|B", "A"), ("x->B<-A", "A")][k]
    circuit = Circuit.parse(arrows, 0.3 + 0.1 * k, f"{k}ms")
    model = model(tau=f"{8 + k}ms", measurement_sigma=0.1 * k)
    target = Gaussian(variance=1 + k, hold=f"{k + 1}ms")
    clamp = ClosedLoop(site, target, PID(1 + k, 10 * k, period="1ms", latency=f"{k + 1}ms"))
    earlier = plan(circuit, model, clamp, seed=10 + k, duration="30ms")
    wave = OpenLoop("B", Waveform(np.arange(2 * k + 4).reshape(2, -1) / 10, "2ms"))
    interventions = [
        Replay._of(earlier),
        wave,
        ClosedLoop("B", target, effectiveness=0.2 * k + 0.1),
    ]
    return plan(circuit, model, interventions, seed=k, **OPTIONS)


@pytest.mark.parametrize(
    ("model", "backend"),
    [
        (clinc.LinearGaussian, "numpy"),
        pytest.param(clinc.LinearGaussian, "cpp", marks=pytest.mark.slow),
        pytest.param(
            lambda **p: clinc.LIF(neurons=7, rest=0.9, **p), "cpp", marks=pytest.mark.slow
        ),
    ],
)
def test_a_batch_gives_each_protocol_the_recording_that_it_gets_alone(model, backend):
    protocols = [point(k, model) for k in range(3)]
    assert len(set(map(batch_key, protocols))) == 1
    for protocol, together in zip(protocols, run_batch(protocols, backend), strict=True):
        (alone,) = run_batch([protocol], backend)
        assert together.dataset.identical(alone.dataset)
        assert together.spikes is None or len(together.spikes) > 5


def test_protocols_of_different_structure_get_different_keys():
    chain, noisy = Circuit.parse("A->B->C"), Gaussian()
    setups = [
        (chain, None, ()),
        (Circuit.parse("A->B->C, A->C"), None, ()),
        (chain, clinc.Rate(), ()),
        (chain, clinc.LIF(neurons=3), ()),
        (chain, clinc.LIF(neurons=[2, 3, 4]), ()),
        (chain, None, OpenLoop("A", noisy)),
        (chain, None, OpenLoop("A", clinc.Pulse(1, "1ms"))),
        (chain, None, [OpenLoop("A", noisy), OpenLoop("A", noisy)]),
        (chain, None, [OpenLoop("A", noisy), OpenLoop("B", noisy)]),
        (chain, None, ClosedLoop("A", noisy)),
        (chain, None, ClosedLoop("A", noisy, PID(1))),
        (chain, None, ClosedLoop("A", noisy, PID(1, latency="1ms"))),
    ]
    assert len({batch_key(plan(*setup, **OPTIONS)) for setup in setups}) == len(setups)
