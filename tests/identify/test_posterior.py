import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special, stats

import clinc
from clinc import (
    Circuit,
    ClincError,
    ClincWarning,
    ClosedLoop,
    Gaussian,
    OpenLoop,
    Recording,
    weigh_hypotheses,
)

WALK = {"a": "C->A, C->B, A->B", "b": "C->B, A<->B", "c": "C->B, A<->B, C->A"}
CHAINS = {"chain": "A->B->C", "fork": "A<-B->C", "back": "C->B->A"}
SHAPES = CHAINS | {"collider": "A->B<-C", "shortcut": "A->B->C, A->C"}


def record(arrows, *interventions, seed=1, samples=2000, weight=0.5):
    circuit, model = Circuit.parse(arrows, weight), clinc.Contemporaneous()
    return clinc.simulate(circuit, model, interventions, samples=samples, seed=seed)


def bare(recording, *interventions, activity=None):
    """As from a CSV: the activity alone, and the condition as a user would state it."""
    values = recording.activity.values if activity is None else activity
    found = Recording.from_array(values, recording.nodes, sample=recording.sample, missing="keep")
    return found.under(*interventions)


def filtered(edges, seed, samples=20_000, delay=3, noise=0.0):
    """Membranes of 10 samples on a feedforward graph of A, B and C, without the simulator."""
    rng, decay = np.random.default_rng(seed), np.exp(-0.1)
    drive = rng.normal(size=(3, samples)) * np.sqrt(1 - decay**2)
    for k in range(3):
        for pre, post in edges:
            if post == k:
                drive[k] += 0.6 * (1 - decay) * np.roll(drive[pre], delay)
        drive[k] = signal.lfilter([1], [1, -decay], drive[k])
    values = drive.T + noise * rng.normal(size=(samples, 3))
    return Recording.from_array(values, ["A", "B", "C"], sample="1ms")


def test_the_bayes_factor_of_an_edge_matches_direct_integration():
    """With B held, the evidence for B->A is an integral over a weight and a variance."""
    recording = record("B->A", ClosedLoop("B"), samples=300, weight=0.15)
    cause, effect = (recording.activity.sel(node=n).values[0] for n in "BA")
    r, n = np.corrcoef(cause, effect)[0, 1], len(cause) - 1
    w, log_s = np.linspace(-3, 3, 1201)[:, None], np.linspace(-1, 1, 401)
    density = stats.norm.pdf(w, scale=0.6) * -np.expm1(-(w**2) / (2 * 0.2**2))

    def integral(w, weights):
        log = -n / 2 * (log_s + (1 - 2 * w * r + w**2) / np.exp(log_s))
        return special.logsumexp(log + stats.norm.logpdf(log_s, scale=3), b=weights)

    expected = integral(w, density / density.sum()) - integral(0.0, 1.0)
    log = weigh_hypotheses({"edge": "B->A", "none": "A, B"}, recording).table["log_evidence"]
    assert log["edge"] - log["none"] == pytest.approx(expected, abs=0.03)


def test_circuits_with_the_same_independences_stay_exactly_tied():
    recording = record("A->B->C", samples=50_000)
    found = weigh_hypotheses(SHAPES, recording)
    assert sorted(found.leaders) == sorted(CHAINS)
    assert found.probabilities[list(CHAINS)].nunique() == 1
    found = weigh_hypotheses(SHAPES, recording, common_input=0)
    assert found.probabilities[list(CHAINS)].tolist() == pytest.approx([1 / 3] * 3, abs=1e-3)
    assert found.named() is None


@pytest.mark.parametrize("truth", WALK)
def test_closed_loop_breaks_a_tie_among_circuits_with_loops(truth):
    passive, closed = record(WALK[truth]), record(WALK[truth], ClosedLoop("B"), seed=2)
    assert weigh_hypotheses(WALK, passive).probabilities.tolist() == pytest.approx([1 / 3] * 3)
    assert weigh_hypotheses(WALK, [passive, closed], common_input=0).named() == truth
    assert (
        weigh_hypotheses(WALK, bare(closed, ClosedLoop("B")), common_input=0).named(0.95) == truth
    )
    # Only a correlation speaks for the C->A of "c", and a common input would give one too.
    found = weigh_hypotheses(WALK, [passive, closed])
    assert (found.leaders, found.named(0.9)) == ([truth], None if truth == "c" else truth)


@pytest.mark.parametrize("truth", CHAINS)
@pytest.mark.parametrize("given", [OpenLoop("B"), ClosedLoop("B", effectiveness=0.4)])
def test_a_recorded_stimulus_or_target_orients_edges_by_itself(truth, given):
    assert weigh_hypotheses(CHAINS, record(CHAINS[truth], given)).named() == truth


@pytest.mark.filterwarnings("ignore:With a probability of")  # the strong one swamps C->B
@pytest.mark.parametrize("variance", [1, 100])
def test_an_unrecorded_stimulus_of_any_variance_orients_edges_beside_a_baseline(variance):
    driven = bare(record("C->B->A", OpenLoop("B", Gaussian(variance=variance))), OpenLoop("B"))
    assert sorted(weigh_hypotheses(CHAINS, driven, common_input=0).leaders) == sorted(CHAINS)
    assert weigh_hypotheses(CHAINS, [record("C->B->A", seed=2), driven]).named() == "back"


def test_control_that_is_wrongly_stated_to_be_ideal_does_not_reverse_an_edge():
    leaky = bare(record("A->B", ClosedLoop("B", effectiveness=0.7), seed=2), ClosedLoop("B"))
    setup = {"forward": "A->B", "back": "B->A"}, [record("A->B"), leaky]
    assert weigh_hypotheses(*setup).leaders == ["forward"]
    assert weigh_hypotheses(*setup, common_input=0).named() == "forward"


def test_the_prior_multiplies_the_odds_and_can_rule_out():
    found = weigh_hypotheses(CHAINS, record("A->B->C"), prior={"fork": 3, "back": 0})
    assert found.probabilities.to_dict() == pytest.approx({"fork": 0.75, "chain": 0.25, "back": 0})


def test_it_says_when_no_hypothesis_fits():
    with pytest.warns(ClincWarning, match="No hypothesis fits the recordings"):
        found = weigh_hypotheses(CHAINS | {"apart": "A, B, C"}, record("A->B<-C"))
    assert not found.fits
    assert found.named(0.51) is None
    assert "none fits" in repr(found)


def test_weights_that_change_between_recordings_are_named_and_allowed_for():
    recordings = [record("A->B->C", weight=0.3), record("A->B->C", ClosedLoop("B"), weight=0.9)]
    with pytest.warns(ClincWarning, match="each recording was given its own"):
        assert weigh_hypotheses(SHAPES, recordings).named() == "chain"


def test_a_sign_counts_only_where_hypotheses_dispute_it():
    recording = record("A-|B-|C", ClosedLoop("A"), samples=100)
    assert weigh_hypotheses({"up": "A->B->C", "down": "A-|B->C"}, recording).named() == "down"


def test_an_unrecorded_common_input_is_told_from_an_edge_by_control():
    hypotheses = {"common": "A<-H->B", "forward": "A->B", "back": "B->A"}
    conditions = enumerate([(), (ClosedLoop("A"),), (ClosedLoop("B"),)])
    whole = [record("A<-H->B", *given, seed=k, weight=0.8) for k, given in conditions]
    seen = [Recording(each.dataset.sel(node=["A", "B"])) for each in whole]
    assert len(weigh_hypotheses(hypotheses, seen[0]).leaders) == 3
    assert weigh_hypotheses(hypotheses, seen).named() == "common"


@settings(max_examples=4)
@given(st.permutations("ABC"), st.lists(st.integers(-9, 9), min_size=3, max_size=3))
def test_neither_the_order_nor_the_units_nor_the_offsets_of_nodes_matter(order, powers):
    first, second = record("A->B->C", samples=60), record("A->B->C", samples=60, seed=2)
    first, second = (bare(r, activity=(r.activity.values + 5)) for r in (first, second))
    expected = weigh_hypotheses(SHAPES, [first, second]).probabilities
    first, second = (
        bare(r, activity=r.activity * 10.0 ** np.array(powers)) for r in (first, second)
    )
    found = weigh_hypotheses(SHAPES, [first, Recording(second.dataset.sel(node=order))])
    assert found.probabilities.to_dict() == pytest.approx(expected.to_dict(), abs=1e-6)


def test_conditions_may_record_different_nodes():
    held = record("A->B->C", ClosedLoop("B"), seed=2)
    recordings = [record("A->B->C"), Recording(held.dataset.sel(node=["B", "A"]))]
    assert weigh_hypotheses(CHAINS, recordings).named() == "chain"


@pytest.mark.parametrize("value", [0.1, np.nan])
def test_a_dead_channel_is_named_and_is_no_evidence_against_its_edges(value):
    whole = record("A->B->C")
    dead = Recording(whole.activity.where(whole.dataset["node"] != "B", value).to_dataset())
    hypotheses = {"chain": "A->B->C", "apart": "A, B, C"}
    with pytest.warns(ClincWarning, match="'B' never varies or is missing"):
        assert weigh_hypotheses(hypotheses, dead, common_input=0).named() == "chain"
    with pytest.warns(ClincWarning, match="'B' never varies or is missing"):
        assert clinc.match_hypotheses(hypotheses, dead).plausible == ["chain"]


def test_a_node_held_constant_passes_nothing_on():
    recordings = [record("A->B->C"), record("A->B->C", ClosedLoop("B", 1), seed=2)]
    assert weigh_hypotheses(SHAPES, recordings, common_input=0).named() == "chain"


@pytest.mark.parametrize("whole", [record("A->B<-C"), filtered([(0, 1), (1, 2)], seed=1)])
def test_missing_samples_are_named_and_left_out(whole):
    values = whole.activity.values.copy()
    values[np.random.default_rng(0).random(values.shape) < 0.01] = np.nan
    values[0, 500:900, 0] = np.nan
    with pytest.warns(ClincWarning, match="samples that lack a node are left out"):
        found = weigh_hypotheses(SHAPES, bare(whole, activity=values), common_input=0)
    assert found.named(0.95) == ("collider" if whole.time is None else "chain")


@pytest.mark.parametrize(("delay", "noise"), [(1, 0), (25, 0), (3, 0.7)])
@pytest.mark.parametrize(
    ("truth", "edges"), [("chain", [(0, 1), (1, 2)]), ("shortcut", [(0, 1), (1, 2), (0, 2)])]
)
def test_timing_orients_edges_despite_delay_and_measurement_noise(truth, edges, delay, noise):
    recording = filtered(edges, seed=delay, samples=40_000, delay=delay, noise=noise)
    assert weigh_hypotheses(SHAPES, recording).named(0.9) == truth


def test_slow_unconnected_signals_give_no_edge():
    hypotheses = SHAPES | {"apart": "A, B, C", "one": "A->B, C"}
    for seed in range(4):
        steps = np.random.default_rng(seed).normal(size=(20_000, 3))
        slow = signal.lfilter([1], [1, -0.995], steps, axis=0)
        timed = Recording.from_array(slow, ["A", "B", "C"], sample="1ms")
        assert weigh_hypotheses(hypotheses, timed).leaders == ["apart"]
    with pytest.warns(ClincWarning, match="Successive rows of the recording are correlated"):
        found = weigh_hypotheses(hypotheses, Recording.from_array(slow, ["A", "B", "C"]))
    assert found.leaders == ["apart"]


def test_white_samples_with_a_clock_are_independent_samples():
    static = record("A->B->C")
    timed = Recording.from_array(static.activity.values, static.nodes, sample="1ms")
    assert sorted(weigh_hypotheses(SHAPES, timed).leaders) == sorted(CHAINS)


def test_the_simulated_circuit_is_never_consulted(monkeypatch):
    recording = record("A->B<-C")
    monkeypatch.setattr(Recording, "circuit", property(lambda _: pytest.fail("looked")))
    assert weigh_hypotheses(SHAPES, recording).leaders == ["collider"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"chian": 2}}, "no hypothesis. Did you mean 'chain'"),
        ({"prior": {"chain": -1}}, "The prior of 'chain' is -1"),
        ({"prior": dict.fromkeys(CHAINS, 0)}, "rules out every hypothesis"),
        ({"prior": [1, 2, 3]}, "expected names and weights"),
        ({"common_input": 2}, "common_input is 2"),
        ({"spill": pd.DataFrame(0.2, ["A"], ["B"])}, "spill needs open-loop stimuli"),
        ({"recordings": []}, "one or more recordings"),
        ({"recordings": record("A->B->C", samples=5)}, "There are 5 complete samples"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ClincError, match=message):
        weigh_hypotheses(CHAINS, **{"recordings": record("A->B->C")} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "current", "target"),
    [(clinc.LinearGaussian(), 1, 1), (clinc.LIF(neurons=50), 0.02, 64)],
)
def test_every_kind_of_simulated_intervention_names_a_delayed_loop(model, current, target):
    circuit = Circuit.parse("A->B->C, C-|B", delay="3ms")
    rig = clinc.SimulatedRig(circuit, model, duration="10s", trials=4, seed=7)
    held = Gaussian(variance=target, hold="50ms")
    feedback = rig(ClosedLoop("B", held, clinc.PID(kp=20, ki=200)))
    others = [
        OpenLoop("B", Gaussian(variance=current, hold="50ms")),
        ClosedLoop("B", held, effectiveness=0.7),
        ClosedLoop("B"),
        clinc.Replay(feedback),
    ]
    passive, hypotheses = rig(), SHAPES | {"loop": "A->B<->C", "more": "A<->B<->C"}
    for recording in [feedback, bare(feedback, ClosedLoop("B")), *map(rig, others)]:
        assert weigh_hypotheses(hypotheses, [passive, recording]).named(0.9) == "loop"


@pytest.mark.slow
@pytest.mark.parametrize("timed", [False, True])
def test_all_four_node_circuits_can_be_weighed(timed):
    model = clinc.LinearGaussian() if timed else clinc.Contemporaneous()
    rig = clinc.SimulatedRig(Circuit.parse("A->B->C->D, D-|B"), model, samples=40_000, seed=3)
    recordings = [rig(), rig(ClosedLoop("C", Gaussian(hold="20ms")))]
    found = weigh_hypotheses(clinc.all_circuits(["A", "B", "C", "D"]), recordings)
    assert found.named(0.9) == "A->B, B->C, C->D, D->B"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Cells respond before")  # one clean run in 200 fails that check
def test_watching_never_makes_sure_of_a_hidden_input_and_the_advice_settles_it():
    hypotheses = {"feedback": "A<->B<->C", "shared": "A<->B->C, B<-X->C"}
    truth = Circuit([("B", "A", 0.4), ("B", "C", 0.65), ("A", "B", 0.35), ("C", "B", 0.4)])
    model = clinc.LinearGaussian(tau="100ms", measurement_sigma=0.2)
    for seed in range(4):
        rig = clinc.SimulatedRig(truth, model, duration="5min", sample="20ms", dt="1ms", seed=seed)
        found = weigh_hypotheses(hypotheses, passive := rig())
        assert found.probabilities["shared"] < 0.95
        best = clinc.advise(found, variances=[4], hold="500ms").iloc[0]
        assert best["node"] == "C"
        after = weigh_hypotheses(hypotheses, [passive, rig(best["interventions"])])
        assert after.probabilities["feedback"] > 0.99
        assert after.named() == "feedback" or not after.checks["passed"].all()


@pytest.mark.slow
def test_the_evidence_of_a_circuit_hardly_depends_on_what_else_is_listed():
    """Among all circuits most are only screened, and many links can stand in for each other."""
    weights = {"AB": 0.39, "AC": -0.46, "AD": -0.4, "BC": 0.31, "CD": -0.39, "DB": -0.42}
    truth = Circuit([(*pair, weight) for pair, weight in weights.items()])
    recording = clinc.simulate(truth, samples=20_000, seed=1)
    everything = clinc.all_circuits(["A", "B", "C", "D"])
    among_all = weigh_hypotheses(everything, recording).table["log_evidence"].head(4)
    assert among_all.index[0] == "A->B, A->C, A->D, B->C, C->D, D->B"
    alone = weigh_hypotheses({name: everything[name] for name in among_all.index}, recording)
    assert (alone.table["log_evidence"] - among_all).abs().max() < 1
