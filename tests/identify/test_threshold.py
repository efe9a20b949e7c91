import numpy as np
import pytest

import clinc
from clinc import Circuit, ClincError, ClosedLoop, Recording, match_hypotheses

WALK = {"a": "C->A, C->B, A->B", "b": "C->B, A<->B", "c": "C->B, A<->B, C->A"}


def record(arrows, *interventions):
    return clinc.simulate(Circuit.parse(arrows), clinc.Contemporaneous(), interventions, seed=1)


@pytest.mark.parametrize("truth", WALK)
def test_closed_loop_names_the_circuit_that_passive_data_cannot(truth):
    passive, closed = record(WALK[truth]), record(WALK[truth], ClosedLoop("B"))
    assert match_hypotheses(WALK, passive).plausible == list(WALK)
    assert match_hypotheses(WALK, passive).estimate is None
    assert match_hypotheses(WALK, [passive, closed]).estimate == truth


def test_the_sweep_and_roc_turn_at_the_predicted_correlation():
    """In A->B<-C with w = 1/2, r(A, B) = r(C, B) = 1/√6 = 0.408 and r(A, C) = 0."""
    found = match_hypotheses(
        {"collider": "A->B<-C", "chain": "A->B->C", "none": "A,B,C"}, record("A->B<-C")
    )
    levels = [0, 0.04, 0.37, 0.45]
    assert found.sweep(levels).idxmax(axis=1).tolist() == ["chain", "collider", "collider", "none"]
    assert found.roc("collider", levels).to_numpy().tolist() == [[1, 1], [1, 0], [1, 0], [0, 0]]
    assert found.conflicts("chain")[["first", "second"]].to_numpy().tolist() == [["A", "C"]]


@pytest.mark.parametrize(
    "clamp",
    [ClosedLoop("B", effectiveness=0.3), ClosedLoop("B", effectiveness=0.99), ClosedLoop("B", 1)],
)
def test_partial_control_or_a_constant_target_never_rules_out_the_truth(clamp):
    found = match_hypotheses({"chain": "A->B->C", "fork": "B<-A->C"}, record("A->B->C", clamp))
    assert "chain" in found.plausible


def test_inhibition_and_unrecorded_sources_count_as_correlation():
    seen = Recording(record("A<-H-|B").dataset.sel(node=["B", "A"]))
    assert match_hypotheses({"common": "A<-H->B", "apart": "H->A, B"}, seen).estimate == "common"


def test_only_the_time_under_intervention_is_used():
    noise = np.random.default_rng(0).normal(size=(4000, 2))
    noise[:2000, 1] += noise[:2000, 0]
    recording = Recording.from_array(noise, ["A", "B"], sample="1ms").under(
        ClosedLoop("B", start="2s")
    )
    hypotheses = {"forward": "A->B", "back": "B->A", "apart": "A, B"}
    assert match_hypotheses(hypotheses, recording).plausible == ["forward", "apart"]
    assert match_hypotheses(hypotheses, recording.between(0, "2s")).plausible == ["forward", "back"]


def test_nodes_match_in_any_letter_case_or_are_named():
    closed = record("A->B", ClosedLoop("B"))
    assert match_hypotheses({"forward": "a->b", "back": "b->a"}, closed).estimate == "forward"
    with pytest.raises(ClincError, match="must share at least two nodes"):
        match_hypotheses({"h": "X->B"}, record("A->B"))
