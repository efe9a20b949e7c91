import pytest

import clinc
from clinc import LIF, PID, Circuit, ClincError, ClosedLoop, Contemporaneous, Gaussian, OpenLoop
from clinc.simulation import standalone

CHAIN = Circuit.parse("AIZL->AIZR", delay="1ms")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"interventions": OpenLoop("AIZ")},
            "No node 'AIZ' in this circuit. Did you mean 'AIZL' or 'AIZR'",
        ),
        ({"model": LIF(tau={"aizl": "5ms"})}, "Did you mean 'AIZL'"),
        ({"circuit": Circuit.parse("A<->B", 1.1)}, "has gain 1.21"),
        (
            {"circuit": Circuit.parse("A<->B", 1.1), "interventions": ClosedLoop("A", stop="5ms")},
            "gain 1.21",
        ),
        (
            {"interventions": ClosedLoop("AIZL", 0, PID(20, latency="5ms"))},
            "controller at 'AIZL' is unstable",
        ),
        ({"interventions": ClosedLoop("AIZL", 0, PID(400))}, "Scale its gains by less than 0.49"),
        (
            {"circuit": Circuit.parse("A->B", delay="0.25ms")},
            "delay of A->B is 0.25ms.*Use 0.2ms or 0.3ms",
        ),
        ({"interventions": OpenLoop("AIZL", Gaussian(hold="0.01ms"))}, "hold at 'AIZL' is 0.01ms"),
        ({"model": LIF(refractory="0.25ms")}, "refractory is 0.25ms"),
        ({"duration": 10}, "without a unit"),
        ({"duration": "1s", "samples": 5}, "not both"),
        ({"duration": "1e5s", "trials": 1000}, "GB of memory"),
        ({"model": LIF(neurons=10**12)}, "GB of memory"),
        ({"trials": 0}, "whole number of 1 or more"),
        ({"backend": "ccp"}, "Did you mean 'cpp'"),
        ({"model": LIF}, "the class LIF"),
        ({"model": LIF(rest=-10)}, "'AIZR' would be silent at rest"),
        ({"model": LIF(), "interventions": ClosedLoop("AIZL", -5)}, "it is a rate"),
        (
            {"model": Contemporaneous(), "interventions": ClosedLoop("AIZL", 0, PID(1))},
            "needs time",
        ),
        (
            {"interventions": [ClosedLoop("AIZL"), ClosedLoop("AIZL", start="1s")]},
            "Two closed loops",
        ),
        ({"interventions": OpenLoop("AIZL", start="20s")}, "starts at 20s, but a trial lasts 10s"),
        (
            {"interventions": ClosedLoop("AIZL", 0, lambda t, x, goal: 0)},
            "would skip without a word",
        ),
    ],
)
def test_bad_input_is_named_before_anything_is_compiled(monkeypatch, change, message):
    monkeypatch.setattr(standalone, "program_for", lambda *_: pytest.fail("reached the compiler"))
    with pytest.raises(ClincError, match=message):
        clinc.simulate(**{"circuit": CHAIN, "backend": "cpp"} | change)


def test_a_replay_needs_a_current_of_the_same_step_and_length():
    ideal, opened = (
        clinc.simulate(CHAIN, None, kind("AIZL"), duration="2ms", backend="numpy")
        for kind in (ClosedLoop, OpenLoop)
    )
    with pytest.raises(ClincError, match="no current to replay"):
        clinc.Replay(ideal)
    with pytest.raises(ClincError, match="lasts 2ms, less than 3ms"):
        clinc.simulate(CHAIN, None, clinc.Replay(opened), duration="3ms")
    with pytest.raises(ClincError, match="Use the same dt"):
        clinc.simulate(CHAIN, None, clinc.Replay(opened), dt="0.05ms")


@pytest.mark.parametrize("result", [None, float("nan"), [1, 2]])
def test_a_python_controller_that_returns_no_current_is_named(result):
    with pytest.raises(ClincError, match="At 0 s the controller at 'AIZL' returned"):
        clinc.simulate(CHAIN, None, ClosedLoop("AIZL", 0, lambda *_: result), duration="1ms")


@pytest.mark.parametrize(
    ("circuit", "model", "message"),
    [
        (Circuit.parse("A<->B", 1.2), LIF(neurons=2), "will oscillate or leave its resting rate"),
        (Circuit(gaps=[("A", "B", 1)]), LIF(neurons=2), "has no gap junctions"),
    ],
)
def test_what_runs_but_may_be_unintended_is_noted(circuit, model, message):
    with pytest.warns(clinc.ClincWarning, match=message):
        clinc.simulate(circuit, model, duration="1ms")


def test_a_replayed_waveform_needs_its_circuits_delays_on_the_new_grid():
    wave = OpenLoop("A", clinc.Waveform([1, 2], "1ms"))
    earlier = clinc.simulate(Circuit.parse("A->B", delay="0.3ms"), None, wave, duration="2ms")
    with pytest.raises(ClincError, match="delay of A->B is 0.3ms"):
        clinc.simulate(Circuit.parse("A"), None, clinc.Replay(earlier), dt="0.5ms")
