"""Predictions and stability through devices, against simulations."""

import re

import numpy as np
import pytest

import clinc
from clinc import (
    LIF,
    LQR,
    PID,
    Circuit,
    ClincError,
    ClincWarning,
    ClosedLoop,
    Devices,
    Fibre,
    Gaussian,
    Indicator,
    LinearGaussian,
    OpenLoop,
    Opsin,
    predict,
    simulate,
)

RING = Circuit.parse("A->B, B-|A", weight=0.5, delay="2ms")
CALM = LinearGaussian(sigma=0.1)
FIBRE = Opsin("ChR2(H134R)", light=Fibre())
FLICKER = Gaussian(mean=1, variance=0.04, hold="20ms")


def test_the_predicted_mean_is_the_desensitised_photocurrent():
    sustained = Opsin("ChR2").photocurrent([2, 2], "60s", "-60mV")[1] / 50
    found = predict(Circuit.parse("A->B"), None, OpenLoop("A", 2), devices=Opsin("ChR2"))
    assert found.mean.tolist() == pytest.approx([sustained, sustained / 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "interventions", "devices", "tolerance"),
    [
        (CALM, OpenLoop("A", FLICKER), Devices(FIBRE, spacing=100), 0.06),
        (
            CALM,
            [ClosedLoop(n, t, LQR(latency="2.5ms")) for n, t in [("A", 1), ("B", FLICKER)]],
            None,
            0.06,
        ),
        (
            LinearGaussian(),
            ClosedLoop("A", 0.35, PID(1, 10, latency="20ms")),
            Devices(FIBRE, Indicator("jGCaMP8m", neuropil=0.3, noise=0.005, spread=0.2)),
            0.08,
        ),
        (
            clinc.Graded(),
            OpenLoop("A", Gaussian(mean=0.0001, variance=4e-10, hold="20ms")),
            Opsin("ChR2"),
            0.15,
        ),
        (LIF(), ClosedLoop("A", 70, LQR(latency="3ms")), FIBRE, 0.1),
    ],
)
def test_predictions_match_simulations(model, interventions, devices, tolerance):
    framed = isinstance(devices, Devices) and devices.sensor
    options = {"devices": devices, "dt": "0.1ms", "sample": None if framed else "5ms"}
    duration = "40s" if model.spiking else "200s"
    recording = simulate(RING, model, interventions, duration=duration, seed=1, **options)
    expected, found = predict(RING, model, interventions, **options), recording.between("10s")
    assert found.activity.mean(["trial", "time"]).values == pytest.approx(expected.mean, rel=0.02)
    scale = np.sqrt(np.diag(expected.covariance))
    assert (
        np.abs((found.covariance() - expected.covariance) / np.outer(scale, scale)).values.max()
        < tolerance
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The controller")
def test_the_gain_that_is_named_as_the_limit_is_where_a_loop_starts_to_ring():
    devices = Devices(Opsin("ChR2(H134R)"), Indicator("jGCaMP8s", noise=0))

    def run(scale, duration="40s"):
        loop = ClosedLoop("A", 0.5, PID(20 * scale, 100 * scale, latency="50ms"))
        setup = RING, LinearGaussian(sigma=0), loop
        return simulate(*setup, devices=devices, duration=duration, backend="cpp")

    with pytest.warns(ClincWarning, match="is unstable, so activity will oscillate") as notes:
        run(1, "25ms")
    limit = float(re.search(r"less than ([\d.]+\d)", str(notes[0].message))[1])
    calm, ringing = (run(limit * k).between("35s").activity[0, :, 0].std() for k in (0.9, 1.15))
    assert calm < 1e-4 and ringing > 1e-2


def test_a_loop_that_is_stable_on_the_truth_is_unstable_behind_a_slow_indicator():
    loop = ClosedLoop("A", 1.8, PID(0, 35, period="25ms"))
    assert predict(RING, None, loop).mean["A"] == pytest.approx(1.8)
    with pytest.raises(clinc.UnstableCircuitError, match="Scale its gains"):
        simulate(RING, None, loop, devices=Indicator("GCaMP6s"))


def test_a_replay_of_light_is_predicted_through_the_devices_of_its_recording():
    options = {"devices": Opsin("ChR2"), "dt": "1ms"}
    lit = OpenLoop("A", FLICKER)
    replay = clinc.Replay(simulate(RING, CALM, lit, samples=1, backend="numpy", **options))
    again, first = predict(RING, CALM, replay, dt="1ms"), predict(RING, CALM, lit, **options)
    assert again.mean.values == pytest.approx(first.mean.values)
    assert again.covariance.values == pytest.approx(first.covariance.values, rel=1e-3)


def test_a_target_out_of_reach_has_no_prediction():
    most = Opsin("ChR2").photocurrent([100, 100], "60s", "-60mV")[1] / 50 / 1.25
    with pytest.raises(ClincError, match=f"cannot reach the target of 5 at 'A'.*about {most:.3g}"):
        predict(RING, None, ClosedLoop("A", 5, PID(1, 10)), devices=Opsin("ChR2"))


@pytest.mark.parametrize(
    ("model", "intervention", "devices", "message"),
    [
        (None, OpenLoop("A", Gaussian(mean=1, hold="5ms")), Opsin("ChR2"), "opsins saturate"),
        (None, (), Indicator("jGCaMP8f", bleaching="1min"), "leaves out bleaching"),
        (LIF(), (), clinc.Electrode(), "typical of their node"),
        (LIF(), OpenLoop("A", 0.1), Opsin("GtACR2"), "add much to the leak"),
    ],
)
def test_a_rough_prediction_says_so(model, intervention, devices, message):
    with pytest.warns(ClincWarning, match=message):
        predict(RING, model, intervention, devices=devices, dt="1ms")
