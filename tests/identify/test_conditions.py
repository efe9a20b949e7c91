"""What all analyses of wiring read alike: hidden sites, unstated signals and users' own kinds."""

from dataclasses import dataclass

import numpy as np
import pytest

import clinc
from clinc import (
    Circuit,
    ClincWarning,
    ClosedLoop,
    Gaussian,
    OpenLoop,
    Pulse,
    Recording,
    infer,
    match_hypotheses,
    weigh_hypotheses,
)

NODES = ["A", "B", "H"]
CHAINS = {"chain": "A->B->C", "fork": "A<-B->C", "back": "C->B->A"}


def solved(arrows, *interventions, seed, recorded=True):
    """x = W·x + e with weights of 0.5, under currents of variance 4 or ideal control."""
    rng, weights = np.random.default_rng(seed), np.zeros((3, 3))
    for pre, post in arrows.split():
        weights[NODES.index(post), NODES.index(pre)] = 0.5
    driven, held = (
        np.isin(NODES, [item.node for item in interventions if type(item) is kind])
        for kind in (OpenLoop, ClosedLoop)
    )
    noise, signal = rng.normal(size=(2, 20_000, 3))
    inputs = np.where(held, signal, noise + 2 * signal * driven)
    activity = np.linalg.solve(np.eye(3) - weights * ~held[:, None], inputs.T).T
    signals = {"stimulus": 2 * signal * driven, "target": np.where(held, signal, np.nan)}
    return Recording.from_array(activity, NODES, **signals if recorded else {}).under(
        *interventions
    )


def test_a_driven_hidden_node_is_only_more_common_input():
    seen = solved("HA HB AB", OpenLoop("A"), OpenLoop("H"), seed=1).select(["B", "A"])
    assert infer(seen).matrix().loc["B", "A"] == pytest.approx(0.5, abs=0.03)
    hypotheses = {"edge": "A<-H->B, A->B", "none": "A<-H->B", "back": "A<-H->B, B->A"}
    assert weigh_hypotheses(hypotheses, seen).named() == "edge"


def test_a_recording_with_a_driven_hidden_node_is_no_baseline_for_one_without():
    conditions = enumerate([(), (OpenLoop("A"),), (OpenLoop("H"),)])
    whole = [solved("HA HB", *given, seed=k, recorded=False) for k, given in conditions]
    with pytest.warns(ClincWarning, match="No stimulus was recorded"):
        found = infer([each.select(["A", "B"]) for each in whole])
    assert found.matrix().loc["B", "A"] == pytest.approx(0, abs=0.03)


def test_control_of_a_hidden_node_cuts_the_paths_through_it():
    free = solved("AH HB", OpenLoop("A"), seed=1).select(["A", "B"])
    cut = solved("AH HB", OpenLoop("A"), ClosedLoop("H"), seed=2).select(["A", "B"])
    hypotheses = {"through": "A->H->B", "direct": "A->B, H"}
    assert match_hypotheses(hypotheses, [free, cut]).estimate == "through"
    assert weigh_hypotheses(hypotheses, [free, cut]).named() == "through"
    with pytest.warns(ClincWarning, match="hidden 'H' was controlled only part of the time"):
        infer([free, cut])


def test_stimulating_hidden_nodes_alone_leaves_a_passive_method():
    with pytest.warns(ClincWarning, match="Only hidden nodes were stimulated"):
        infer(solved("HA HB", OpenLoop("H"), seed=1).select(["A", "B"]))


@pytest.mark.filterwarnings("ignore:No hypothesis fits")
@pytest.mark.parametrize("analysis", [match_hypotheses, weigh_hypotheses, None])
def test_pulses_that_a_hidden_node_also_gets_are_named(analysis):
    pulses = np.tile(np.repeat([2.0, 0.0], 20), 100)[:, None]
    values = pulses * [1, 0.5, 1] + np.random.default_rng(0).normal(size=(4000, 3))
    whole = Recording.from_array(values, NODES, sample="1ms", stimulus=pulses * [1, 0, 1])
    seen = whole.under(*(OpenLoop(n, Pulse(2, "20ms", "40ms")) for n in "AH")).select(["A", "B"])
    with pytest.warns(ClincWarning, match="at 'A' is correlated with that at the hidden 'H'"):
        analysis({"edge": "A->B"}, seen) if analysis else infer(seen)


def test_selected_spike_trains_keep_their_synapse_while_a_hidden_unit_is_driven():
    rng = np.random.default_rng(0)
    first, second, third = rng.uniform(0, 300, (3, 3000))
    times = np.r_[third, first, second, first[:400] + 0.002 + rng.exponential(0.001, 400)]
    whole = Recording.from_spikes(times, np.repeat(["H", "A", "B"], [3000, 3000, 3400]))
    found = infer(whole.under(OpenLoop("H")).select(["B", "A"]))
    assert found.method == "correlogram"
    assert found.circuit.edges[["pre", "post"]].to_numpy().tolist() == [["A", "B"]]


def test_a_recorded_target_or_stimulus_counts_for_hypotheses_without_being_stated():
    hypotheses = {"forward": "A->B, H", "back": "B->A, H"}
    held = solved("AB", ClosedLoop("B"), seed=1).under()
    assert match_hypotheses(hypotheses, held).estimate == "forward"
    assert weigh_hypotheses(hypotheses, held).named() == "forward"
    with pytest.warns(ClincWarning, match="Taking the stimulus at 'A' as open loop"):
        driven = weigh_hypotheses(hypotheses, solved("AB", OpenLoop("A"), seed=2).under())
    assert driven.named() == "forward"


@dataclass(frozen=True)
class Telegraph(clinc.Signal):
    code = "signal = size*sign(keyed_normal(key, int(floor(elapsed/dwell))))"
    size: float = 1.0
    dwell: int = 500

    def average(self, resting):
        return 0.0


@dataclass(frozen=True)
class Saturating(clinc.Controller):
    code = "command = most*tanh(target - measured)"
    most: float = 20.0


@pytest.mark.slow
def test_a_users_signal_and_controller_serve_every_analysis():
    rig = clinc.SimulatedRig(Circuit.parse("A->B->C", 0.6), duration="40s", seed=1)
    passive, held = rig(), rig(ClosedLoop("B", Telegraph(), Saturating()))
    weights = infer([held, rig(OpenLoop("A", Telegraph(2)))]).matrix()
    assert [weights.loc["B", "A"], weights.loc["C", "B"]] == pytest.approx([0.6, 0.6], abs=0.1)
    assert match_hypotheses(CHAINS, [passive, held], threshold=0.2, bin="50ms").estimate == "chain"
    assert weigh_hypotheses(CHAINS, [passive, held]).named() == "chain"
    pilot = weigh_hypotheses(CHAINS, passive.between(0, "1s"))
    advice = clinc.advise(pilot, sites=["B"], kinds=["closed-loop"], controller=Saturating())
    assert advice["interventions"][0][0].controller == Saturating()
    fleeting = infer(rig(ClosedLoop("B", Telegraph(dwell=1))), "instrumental")
    assert "changed between samples" in fleeting.matrix("reason").loc["C", "B"]


def driven_lif(nodes, **current):
    drive = [OpenLoop(node, Gaussian(**current)) for node in nodes]
    chain = Circuit.parse("A->B->C", 0.6)
    return clinc.simulate(chain, clinc.LIF(), drive, duration="20s", trials=2, seed=31)


def at_each_width(recording):
    return recording, recording.binned("5ms"), recording.binned("20ms")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "expected"),
    [("ABC", {"AB": 0.6, "BC": 0.6, "AC": 0, "BA": 0}), ("B", {"BC": 0.6, "BA": 0}), ("A", {})],
)
def test_driven_lif_gives_the_small_signal_weights_raw_or_binned(nodes, expected):
    for recording in at_each_width(driven_lif(nodes, variance=0.05, hold="40ms")):
        edges = infer(recording).edges
        found = {e.pre + e.post: e.weight for e in edges.itertuples() if e.determined}
        assert {pair: found[pair] for pair in expected} == pytest.approx(expected, abs=0.1)
        assert bool(found) == bool(expected)  # from A alone, either node could relay to the other
        posterior = weigh_hypotheses(CHAINS, recording)
        assert posterior.fits and posterior.named() == "chain"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The check of sampling failed")  # as it should, in wide bins
@pytest.mark.parametrize(
    ("current", "method", "message"),
    [
        ({"variance": 1, "hold": "40ms"}, "auto", "not the small-signal weights"),
        ({"variance": 0.05, "hold": "40ms", "mean": -0.4}, "auto", "not the small-signal weights"),
        ({"variance": 10}, "auto", "changed within a sample"),
        ({"variance": 0.05, "hold": "40ms"}, "granger", "Granger's weights are too small"),
    ],
)
def test_lif_recordings_that_cannot_give_the_weights_say_so(current, method, message):
    for recording in at_each_width(driven_lif("ABC", **current)):
        with pytest.warns(ClincWarning, match=message):
            infer(recording, method)
