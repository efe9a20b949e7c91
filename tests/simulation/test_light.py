"""Interventions through opsins, against `photocurrent`, which is exact and tested by itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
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
    Fibre,
    Gaussian,
    OpenLoop,
    Opsin,
    Pulse,
    Replay,
    Spot,
    simulate,
)
from clinc.experiment.devices.opsin import OPSINS

PAIR = Circuit(nodes=["A", "B"])
CHAIN = Circuit.parse("A->B", weight=0.5, delay="2ms")


@dataclass(frozen=True, kw_only=True)
class Ammeter(clinc.NodeModel):
    """Its activity is the input of the step before."""

    equations = "dv/dt = (I - v)/dt : 1"


def currents(interventions, *actuators, backend="numpy", dt="0.1ms", duration="30ms", **layout):
    """In pA, as [step, node]."""
    devices = Devices(actuators, current_unit="1pA", **layout)
    timing = {"duration": duration, "sample": dt, "dt": dt, "backend": backend}
    return simulate(PAIR, Ammeter(), interventions, devices=devices, **timing).activity.values[
        0, 1:
    ]


def clamped(name, light, wavelength=None):
    """The exact current over each step of 0.1 ms, as the mean of its ends."""
    colour = wavelength or Opsin(name).best_wavelength
    ends = Opsin(name).photocurrent([*light, 0], "0.1ms", "-60mV", colour)
    return (ends[1:] + ends[:-1]) / 2


@pytest.mark.parametrize("name", OPSINS)
def test_generated_code_follows_the_exact_photocurrent(name):
    found = currents(
        [OpenLoop("A", Pulse(1, "20ms")), OpenLoop("B", Pulse(10, "20ms"))], Opsin(name)
    )
    for node, level in enumerate([1, 10]):
        exact = clamped(name, np.repeat([level, 0], [200, 99]))
        assert np.abs(found[:, node] - exact).max() < 0.02 * np.abs(exact).max()


@pytest.mark.parametrize("name", ["GtACR2", "vf-Chrimson", "eNpHR3.0"])
def test_blinding_light_and_long_steps_stay_stable(name):
    found = currents(OpenLoop("A", 1e9), Opsin(name), dt="5ms", duration="500ms")[:, 0]
    exact = Opsin(name).photocurrent([1e9] * 100, "5ms", "-60mV", Opsin(name).best_wavelength)
    assert found[-1] == pytest.approx(exact[-1], rel=0.15)
    assert np.all(found / exact[-1] > 0)


def test_a_fibre_spills_onto_a_neighbour_by_its_transmittance():
    positions = pd.DataFrame({"X": [0, 100], "Y": 0, "Z": [300, 400]}, index=["A", "B"])
    found = currents(OpenLoop("A", 5), Opsin("ChR2", light=Fibre()), positions=positions)
    for node, share in enumerate([0.137674, 0.026185]):
        assert found[:, node] == pytest.approx(clamped("ChR2", [5 * share] * 299), abs=0.2)


def test_a_spot_is_power_over_a_soma_at_twice_the_wavelength():
    positions = {"A": (0, 0), "B": ("8um", 0)}
    found = currents(OpenLoop("A", 20), Opsin("ChR2", light=Spot()), positions=positions)
    blue = 20 / (np.pi * 0.01**2) * 2 / 270_382
    for node, share in enumerate([1, np.exp(-0.5)]):
        assert found[:, node] == pytest.approx(clamped("ChR2", [blue * share] * 299), abs=0.2)


def test_blue_light_also_opens_a_red_opsin_but_red_light_no_blue_one():
    opsins = [
        Opsin(name, light=Fibre(), expression={node: 1})
        for name, node in [("ChR2", "A"), ("Chrimson", "B")]
    ]
    together = {"A": (0, 0), "B": (0, 0)}
    blue, red = (currents(OpenLoop(node, 1), *opsins, positions=together) for node in "AB")
    assert blue[:, 1] == pytest.approx(clamped("Chrimson", [0.137674] * 299, 473), abs=2)
    assert np.abs(red[:, 0]).max() < 1e-12 < red[-1, 1]


def test_a_negative_command_lights_the_opposite_opsin():
    found = currents(OpenLoop("A", -0.5), Opsin("ChR2"), Opsin("eNpHR3.0"))
    assert found[:, 0] == pytest.approx(clamped("eNpHR3.0", [0.5] * 299), abs=2)


def test_expression_is_log_normal_and_the_same_in_every_recording():
    @dataclass(frozen=True, kw_only=True)
    class Ammeters(Ammeter):
        neurons: int = 4000

    devices = Devices(Opsin("ChR2", expression={"A": 2}, spread=0.4), current_unit="1pA")
    first, second = (
        simulate(
            *(PAIR, Ammeters(), OpenLoop("A", 1)),
            devices=devices,
            samples=3,
            seed=seed,
            record_units=True,
            backend="numpy",
        ).dataset["unit_activity"][0, 2]
        for seed in (1, 2)
    )
    levels = first.values[:4000] / clamped("ChR2", [1] * 20)[-1]
    assert [levels.mean(), levels.std()] == pytest.approx([2, 0.8], abs=0.05)
    assert first.equals(second) and not first[4000:].any()


def test_the_recording_holds_the_light_after_it_is_cut_off_at_zero():
    draws = OpenLoop("A", Gaussian(hold="1ms"))
    options = {"duration": "30ms", "seed": 1, "backend": "numpy"}
    with pytest.warns(ClincWarning, match="become darkness"):
        lit = simulate(PAIR, None, draws, devices=Opsin("ChR2"), **options)
    assert np.array_equal(lit.stimulus, simulate(PAIR, None, draws, **options).stimulus.clip(0))
    assert lit.stimulus.attrs["units"] == "mW/mm²"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opsins", "targets"),
    [
        ([Opsin("ChR2(H134R)", light=Fibre())], [60]),
        ([Opsin("GtACR2")], [30]),
        ([Opsin("ChR2(H134R)"), Opsin("eNpHR3.0", expression=0.1)], [60, 30]),
    ],
)
def test_a_loop_holds_a_rate_through_light_in_either_direction(opsins, targets):
    for target in targets:
        loop = ClosedLoop("A", target, PID(0.1, 10, period="1ms", latency="3ms"))
        options = {"duration": "4s", "seed": 1, "backend": "cpp", "record_spikes": False}
        held = simulate(CHAIN, LIF(), loop, devices=Devices(opsins), **options).between("1s")
        assert held.activity.sel(node="A").mean() == pytest.approx(target, abs=0.7)
        assert (held.stimulus.mean() < 0) == (len(opsins) == 2 and target == 30)


@pytest.mark.parametrize(
    ("target", "message"),
    [(-1, "stayed at 0 .* opposite effect"), (5, "stayed at 100 .* for less")],
)
def test_a_target_out_of_reach_is_reported(target, message):
    loop = ClosedLoop("A", target, PID(1, 100))
    with pytest.warns(ClincWarning, match=f"cannot reach the target at 'A'.*{message}"):
        simulate(CHAIN, None, loop, devices=Opsin("ChR2"), duration="2s", seed=1, backend="cpp")


@pytest.mark.slow
@pytest.mark.parametrize("law", [PID(1, 50, latency="1ms"), lambda t, seen, wanted: wanted - seen])
def test_a_stored_loop_replays_its_light_through_the_same_devices(law, tmp_path):
    devices = Devices(
        Opsin("ChR2", light=Fibre(), spread=0.2), positions={"A": [0, 0], "B": [50, 0]}
    )
    options = {"duration": "20ms", "trials": 2, "backend": "numpy"}
    closed = simulate(CHAIN, None, ClosedLoop("A", 1, law), devices=devices, seed=1, **options)
    clinc.write_recording(closed, tmp_path / "closed.nc")
    stored = clinc.read_recording(tmp_path / "closed.nc")
    replayed = simulate(CHAIN, None, Replay(stored), seed=2, **options)
    assert stored == closed and replayed.devices == devices
    assert closed.stimulus.any() and replayed.stimulus.equals(closed.stimulus)
    with pytest.raises(ClincError, match="holds light"):
        simulate(CHAIN, None, Replay(stored), devices=Devices())


@pytest.mark.parametrize(
    ("model", "intervention", "devices", "message"),
    [
        (None, OpenLoop("A", -1), Opsin("ChR2"), "never negative"),
        (None, OpenLoop("A", Pulse(-2, "1ms", baseline=1)), Opsin("GtACR2"), "never negative"),
        (None, ClosedLoop("A", 1, PID(1, limits=(-1, 1))), Opsin("ChR2"), "never negative"),
        (None, ClosedLoop("A", 1), Opsin("ChR2"), "Give the loop a controller"),
        (
            None,
            ClosedLoop("A", 1, PID(1)),
            Devices([Opsin("ChR2"), Opsin("eNpHR3.0")]),
            "wrong way",
        ),
        (None, OpenLoop("A", 1), Opsin("ChR2", expression={"B": 1}), "'A' expresses no opsin"),
        (None, OpenLoop("A", 1), Opsin("ChR2", expression={"a": 1}), "No node 'a'"),
        (None, ClosedLoop("A", 1, PID(1)), Opsin("ChR2", light=Fibre(above=-10)), "cannot reach"),
        (None, (), Devices(Opsin("ChR2"), positions={"A": (0, 0)}), "no position for 'B'"),
        (LIF(), (), Devices(Opsin("ChR2"), positions={"A": [(0, 0)] * 2, "B": (0, 0)}), "100 neu"),
        (clinc.Contemporaneous(), (), Opsin("ChR2"), "need time"),
        (None, (), "ChR2", "expected Devices"),
    ],
)
def test_what_light_cannot_do_is_refused(model, intervention, devices, message):
    with pytest.raises(ClincError, match=message):
        simulate(CHAIN, model, intervention, devices=devices)


def test_a_conductance_too_large_for_the_step_is_noted():
    setup = PAIR, LIF(neurons=2), OpenLoop("A", 10)
    with pytest.warns(ClincWarning, match="open channels of 'A'.*smaller dt"):
        simulate(*setup, devices=Opsin("GtACR2", expression=10), samples=5, dt="1ms", seed=1)


def test_light_of_the_wrong_colour_is_noted():
    with pytest.warns(ClincWarning, match="does nothing there"):
        found = currents(OpenLoop("A", 1), Opsin("ChR2", light=clinc.Light(wavelength="590nm")))
    assert not found.any()


@pytest.mark.slow
def test_a_rate_clamp_takes_the_light_that_it_takes_in_cleo():
    """The figures are Cleo 0.20's for the same neurons, from `python benchmarks/devices.py 2`."""
    model = LIF(neurons=1000, rest=0.2, sigma=0, private_sigma=0.3)
    clamp = ClosedLoop("A", 20, PID(0.1, 10, period="1ms", latency="3ms"))
    devices = Devices(Opsin("ChR2(Evans)", light=Fibre()), radius="150um")
    ours = simulate(Circuit(nodes=["A"]), model, clamp, devices=devices, duration="2s", seed=1)
    spans = [ours.between(*span) for span in [(0, "0.2s"), ("0.2s", "1s"), ("1s",)]]
    assert [span.activity.mean() for span in spans] == pytest.approx([18.2, 19.8, 19.9], rel=0.02)
    assert [span.stimulus.mean() for span in spans] == pytest.approx(
        [0.202, 0.234, 0.280], rel=0.03
    )
