"""Recordings and loops through indicators and electrodes, and rigs as a whole."""

from dataclasses import dataclass

import numpy as np
import pytest

import clinc
from clinc import (
    LIF,
    PID,
    Circuit,
    ClincError,
    ClincWarning,
    ClosedLoop,
    Devices,
    Electrode,
    Fibre,
    Indicator,
    LinearGaussian,
    OpenLoop,
    Opsin,
    Spot,
    simulate,
)
from clinc._base.kinds import OWN_KINDS

ONE = Circuit(nodes=["A"])
CHAIN = Circuit.parse("A->B", weight=0.5, delay="2ms")
QUIET = LinearGaussian(sigma=0)


def test_frames_are_the_response_of_each_neuron_to_its_spikes():
    indicator = Indicator("jGCaMP8f", frame="5ms", noise=0)
    setup = ONE, LIF(neurons=3, rest=0, sigma=0.05, private_sigma=0.05), OpenLoop("A", 1.1)
    options = {"duration": "100ms", "sample": "5ms", "seed": 1, "backend": "numpy"}
    plain, imaged = (simulate(*setup, devices=each, **options) for each in (None, indicator))
    trains = [times for _, times in plain.spikes.groupby("unit")["time"]]
    expected = np.mean([indicator.response(times, "100ms", "5ms") for times in trains], axis=0)
    assert expected.max() > 0.5
    assert imaged.activity.values.ravel() == pytest.approx(expected, abs=1e-8)
    assert np.array_equal(imaged.true_activity, plain.activity)
    assert imaged.spikes is None and imaged.activity.attrs["units"] == "ΔF/F"


@pytest.mark.slow
def test_gain_neuropil_bleaching_and_photon_noise_follow_their_formula():
    nodes, options = Circuit(nodes=range(400)), {"samples": 40, "dt": "25ms", "backend": "numpy"}
    pushed = OpenLoop("0", 30)

    def image(**flaws):
        indicator = Indicator("jGCaMP8m", **{"noise": 0} | flaws)
        return (
            simulate(nodes, QUIET, pushed, devices=indicator, seed=1, **options).activity[0].values
        )

    clean = image()
    others = (clean.sum(axis=1, keepdims=True) - clean) / 399
    fading = np.exp(-np.arange(40)[:, None] * 0.025 / 2)
    assert image(neuropil=0.3, bleaching="2s") == pytest.approx(
        fading * (1 + clean + 0.3 * others) - 1
    )
    gains = image(spread=0.4) / clean
    assert np.ptp(gains, axis=0).max() < 1e-9
    assert np.log(gains[0]).std() == pytest.approx(0.4, rel=0.12)
    noise = (image(noise=0.05, bleaching="2s") + 1 - fading * (1 + clean)) / np.sqrt(
        fading * (1 + clean)
    )
    assert noise.std() == pytest.approx(0.05, rel=0.02)


def test_a_pulse_between_frames_is_kept_as_its_mean():
    pulse = OpenLoop("A", clinc.Pulse(10, "5ms"), start="30ms")
    recording = simulate(ONE, None, pulse, devices=Indicator("GCaMP6f"), samples=3, dt="1ms")
    assert recording.stimulus.values.ravel().tolist() == [0, 2, 0]


def _heard(electrode, distances, model, duration):
    """With the one channel at the neurons' centre, and a neuron at each side of it."""
    points = [(sign * distance, 0, 0) for distance in distances for sign in (1, -1)]
    devices = Devices(sensor=electrode, positions={"A": points})
    options = {"duration": duration, "seed": 1, "backend": "cpp"}
    return [
        simulate(ONE, model(neurons=len(points)), devices=d, **options) for d in (devices, None)
    ]


@pytest.mark.slow
def test_a_channel_hears_by_distance_and_is_deaf_after_each_spike():
    distances, chances = [30, 37.5, 50], np.array([0.9657, 0.5, 0.0548])
    independent = lambda neurons: LIF(neurons=neurons, sigma=0)  # noqa: E731
    every, true = _heard(Electrode(channels=1, dead_time=0), distances, independent, "200s")
    steps = [np.round(each.spikes["time"].to_numpy() * 1e4) for each in (every, true)]
    alone = ~true.spikes["time"].duplicated(keep=False).to_numpy()
    found = np.isin(steps[1][alone], steps[0])
    shares = [found[true.spikes["unit"][alone] // 2 == k].mean() for k in range(3)]
    assert shares == pytest.approx(chances, abs=0.012)
    # Rice's rate of noise crossings, for 300 to 3,000 Hz and four deviations.
    assert np.sum(~np.isin(*steps)) / 200 == pytest.approx(1824.8 * np.exp(-8), abs=0.17)
    assert every.activity.mean() == pytest.approx(len(steps[0]) / 200 / (2 * chances.sum()), 1e-3)

    dead, _ = _heard(Electrode(channels=1), distances, independent, "200s")
    kept = [steps[0][0]]
    for step in steps[0]:
        kept += [step] * int(step >= kept[-1] + 10)
    assert np.round(dead.spikes["time"] * 1e4).tolist() == kept


@pytest.mark.slow
def test_sorting_keeps_near_neurons_and_loses_spikes_that_follow_closely():
    sorter = Electrode(channels=1, sorted=True)
    found, true = _heard(sorter, [40, 10, 12], LIF, "400s")
    near = true.spikes[true.spikes["unit"] >= 2].assign(unit=lambda table: table["unit"] - 2)
    kept = near.merge(found.spikes, how="left", on=["time", "unit"])["node_y"].notna().to_numpy()
    gap = np.round(np.diff(near["time"], prepend=-1) * 1e4)
    shared = near["time"].duplicated(keep=False).to_numpy()
    assert found.dataset.sizes["unit"] == 4 and kept.sum() == len(found.spikes)
    for steps in (1, 3, 6):
        lost = 1 - kept[(gap == steps) & ~shared].mean()
        assert lost == pytest.approx(0.2 * np.exp(-steps / 3), abs=0.03)
    assert 1 - kept[shared].mean() == pytest.approx(0.1, abs=0.025)
    assert kept[(gap > 30) & ~shared].mean() > 0.999


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensor", "target", "pid"),
    [
        (Indicator("jGCaMP8f"), 3.8, PID(0.5, 5, latency="20ms")),
        (Electrode(), 45, PID(0.1, 10, period="1ms", latency="3ms")),
    ],
)
def test_a_loop_holds_the_reading_and_not_the_truth(sensor, target, pid):
    devices, loop = Devices(Opsin("ChR2(H134R)"), sensor), ClosedLoop("A", target, pid)
    held = simulate(ONE, LIF(), loop, devices=devices, duration="10s", seed=1, backend="cpp")
    assert held.between("2s").activity.mean() == pytest.approx(target, rel=0.01)
    assert held.between("2s").true_activity.mean() > 47  # it rests at 45 Hz


def test_a_command_follows_its_frame_by_the_latency():
    loop = ClosedLoop("A", 1, clinc.PythonController(lambda t, seen, _: seen, latency="10ms"))
    devices = Indicator("jGCaMP8m", frame="5ms")
    recording = simulate(ONE, None, loop, devices=devices, samples=12, dt="1ms", seed=1)
    frames, current = recording.activity.values.ravel(), recording.stimulus.values.ravel()
    assert current == pytest.approx([0, 0, *frames[:-2]])


OPSINS = [
    Opsin("ChR2(Evans)", light=Fibre(), spread=0.3),
    Opsin("eNpHR3.0", light=Spot(), expression=0.05),
]
FLAWED = Indicator("jGCaMP8m", frame="2ms", spread=0.2, bleaching="1s", neuropil=0.2)


@pytest.mark.parametrize(
    ("model", "target", "sensor"),
    [
        pytest.param(LIF(neurons=20), 40, Electrode(channels=2), marks=pytest.mark.slow),
        pytest.param(LIF(neurons=20), 40, Electrode(sorted=True), marks=pytest.mark.slow),
        (LinearGaussian(), 0.15, FLAWED),
    ],
)
def test_numpy_and_cpp_give_the_same_bits(model, target, sensor):
    loop = ClosedLoop("A", target, PID(0.5, 5, latency="2ms"))
    options = {
        "devices": Devices(OPSINS, sensor),
        "duration": "30ms",
        "trials": 2,
        "seed": 1,
        "record_units": True,
    }
    first, second = (simulate(CHAIN, model, loop, backend=b, **options) for b in ("numpy", "cpp"))
    assert first.stimulus.min() < 0 < first.stimulus.max()
    assert first.dataset.equals(second.dataset)


@pytest.mark.slow
def test_cython_gives_the_same_bits():
    options = {"devices": Devices(OPSINS[0], Indicator("jGCaMP8m", frame="2ms")), "samples": 5}
    first, second = (
        simulate(ONE, None, OpenLoop("A", 1), seed=1, backend=name, **options)
        for name in ("numpy", "cython")
    )
    assert first.dataset.equals(second.dataset)


@pytest.mark.slow
def test_infer_recovers_a_circuit_through_an_all_optical_rig():
    circuit = Circuit.parse("A->B->C, A-|D, E->C", weight=0.6, delay="2ms")
    devices = Devices(
        Opsin("ChR2(H134R)", light=Spot(), spread=0.3, expression=0.3),
        Indicator("jGCaMP8m", spread=0.3, bleaching="20min"),
    )
    rng = np.random.default_rng(0)
    slots = np.full(1000, -1)
    slots[np.arange(0, 1000, 5) + rng.integers(2, size=200)] = rng.integers(5, size=200)
    pulses = [
        OpenLoop(node, clinc.Waveform(10 * (slots == k), "200ms"))
        for k, node in enumerate(circuit.nodes)
    ]
    rig = clinc.SimulatedRig(
        circuit, LIF(neurons=20), devices=devices, duration="200s", dt="0.5ms", seed=1
    )
    recording = rig(pulses)
    with pytest.warns(ClincWarning, match="gain"):
        wiring = clinc.infer(recording)
    found = wiring.edges[wiring.edges["present"]]
    signs = {(pre, post): np.sign(w) for pre, post, w in found[["pre", "post", "weight"]].values}
    assert signs == {("A", "B"): 1, ("B", "C"): 1, ("A", "D"): -1, ("E", "C"): 1}


def test_the_spill_of_spots_is_that_of_their_positions():
    devices = Devices(Opsin("ChR2", light=Spot()), positions={"A": (0, 0), "B": (16, 0)})
    recording = simulate(CHAIN, None, OpenLoop("A", 1), devices=devices, samples=2)
    assert recording.spill["A"].to_dict() == pytest.approx({"A": 1, "B": np.exp(-2)})


@pytest.mark.slow
def test_devices_of_ones_own_compile_and_their_recordings_open_without_them(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Torch(clinc.Light):
        def transmittance(self, r, z):
            return 0.5 * (r < 10)

    @dataclass(frozen=True)
    class Photodiode(clinc.Actuator):
        code = "current = slope*flux"
        slope: float = 100 / 2.38114e15

    @dataclass(frozen=True)
    class Dye(clinc.Sensor):
        code = "slow += (activity - slow)*interval/lag\nsignal = slow"
        readout = "reading = 3*signal"
        slow: float = 0.0
        lag: str = "5ms"

    devices = Devices(Photodiode(light=Torch()), Dye(frame="10ms"))
    recording = simulate(CHAIN, QUIET, OpenLoop("A", 1), devices=devices, samples=30, backend="cpp")
    assert recording.activity.values[0, -1] == pytest.approx([3, 1.5], 1e-4)
    clinc.write_recording(recording, tmp_path / "own.nc")
    assert clinc.read_recording(tmp_path / "own.nc").devices == devices
    for key in [("light", "Torch"), ("actuator", "Photodiode"), ("sensor", "Dye")]:
        del OWN_KINDS[key]
    stored = clinc.read_recording(tmp_path / "own.nc")
    assert stored.interventions == recording.interventions
    with pytest.raises(ClincError, match="Import the module"):
        clinc.rerun(stored)


def test_a_saturated_indicator_is_noted():
    with pytest.warns(ClincWarning, match="saturated at the resting rate of 'A'"):
        simulate(ONE, LIF(), devices=Indicator("GCaMP6s"), samples=1, backend="numpy")


@pytest.mark.parametrize(
    ("model", "loop", "devices", "options", "message"),
    [
        (None, (), Electrode(), {}, "has none"),
        (
            LIF(neurons=2),
            (),
            Devices(sensor=Electrode(channels=1), radius="9mm"),
            {},
            "near enough",
        ),
        (LinearGaussian(measurement_sigma=1), (), Indicator("GCaMP6f"), {}, "noise of its own"),
        (None, (), Indicator("GCaMP6f"), {"sample": "1ms"}, "frame='1ms'"),
        (None, ClosedLoop("A", 1, PID(1, period="1ms")), Indicator("GCaMP6f"), {}, "reads frames"),
        (LIF(), ClosedLoop("A", 1, PID(1)), Indicator("GCaMP6s"), {}, "saturated"),
    ],
)
def test_what_a_sensor_cannot_do_is_refused(model, loop, devices, options, message):
    with pytest.raises(ClincError, match=message):
        simulate(ONE, model, loop, devices=devices, **options)
