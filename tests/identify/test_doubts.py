"""The posterior where the world is not as the hypotheses say, on independent generators."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clinc import ClincWarning, ClosedLoop, OpenLoop, Recording, advise, weigh_hypotheses

NODES = ["A", "B", "C"]
RIVALS = {"chain": "A->B->C", "shortcut": "A->B->C, A->C", "broken": "A->B, C"}


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def solved(edges, site=None, hidden=(0, 0, 0), seed=0, samples=4000, held=False):
    """x = W·x + e + hidden·h, with weights of 0.5 and a stimulus of variance 4 at the site."""
    rng, weights = np.random.default_rng(seed), np.zeros((3, 3))
    for pre, post in edges.split():
        weights[NODES.index(post), NODES.index(pre)] = 0.5
    at = np.array(NODES) == site
    signal = 2 * rng.normal(size=(samples, 1)) * at
    noise = rng.normal(size=(samples, 3)) + rng.normal(size=(samples, 1)) * hidden
    free = ~(at & held)
    activity = np.linalg.solve(np.eye(3) - weights * free[:, None], (noise * free + signal).T).T
    if held:
        target = np.where(at, signal, np.nan)
        return Recording.from_array(activity, NODES, target=target).under(ClosedLoop(site))
    found = Recording.from_array(activity, NODES, stimulus=signal if site else None)
    return found.under(OpenLoop(site)) if site else found


def everywhere(edges, hidden=(0, 0, 0)):
    return [solved(edges, site, hidden, seed) for seed, site in enumerate([None, *NODES])]


def check(found, name):
    return found.checks.set_index("check").loc[name]


def test_a_common_input_that_nobody_named_is_no_edge():
    recordings = everywhere("AB BC", hidden=(1, 0, 1))
    found = weigh_hypotheses(RIVALS, recordings)
    assert found.named() == "chain" and found.other < 0.01
    assert "no hypothesis names" in check(found, "common input")["detail"]
    assert list(found.checks) == ["check", "passed", "detail"]


def test_a_correlation_alone_does_not_establish_an_edge_and_advice_goes_to_its_source():
    found = weigh_hypotheses({"edge": "A->B, C", "none": "A, B, C"}, solved("", hidden=(1, 1, 0)))
    assert 0.2 < found.probabilities["edge"] < 0.9
    assert advise(found)["node"][0] == "A"


def test_a_hypothesis_that_names_the_common_input_takes_the_credit_for_it():
    hypotheses = {"named": "A<-H->B, C", "none": "A, B, C"}
    assert weigh_hypotheses(hypotheses, everywhere("", hidden=(1, 1, 0))).named() == "named"
    assert weigh_hypotheses(hypotheses, everywhere("")).named(0.95) == "none"


def test_the_sign_of_a_common_input_counts_where_it_is_disputed():
    hypotheses = {"alike": "A<-H->B, C", "opposed": "A<-H-|B, C"}
    assert weigh_hypotheses(hypotheses, everywhere("", hidden=(1, -1, 0))).named() == "opposed"


def test_the_only_hypothesis_that_fits_is_not_named_if_it_has_an_edge_too_many():
    listed = {name: RIVALS[name] for name in ("shortcut", "broken")}
    with pytest.warns(ClincWarning, match="truth is not listed.*'shortcut' without 'A->C'"):
        found = weigh_hypotheses(listed, everywhere("AB BC"))
    assert found.fits and found.probabilities["shortcut"] > 0.99
    assert found.other > 0.5 and found.named() is None
    assert "'other circuits'" in repr(found)


def test_other_is_near_one_if_every_hypothesis_lacks_an_edge():
    with pytest.warns(ClincWarning, match="No hypothesis fits"):
        found = weigh_hypotheses(RIVALS, everywhere("AB BC CA"))
    assert found.other > 0.99 and found.probabilities.sum() == pytest.approx(1)


def test_a_missing_edge_is_not_hidden_behind_a_common_input():
    recordings = [solved("AB BC"), solved("AB BC", "C", seed=1)]
    with pytest.warns(ClincWarning, match="without common input that it does not name"):
        found = weigh_hypotheses({"one": "A->B, C", "back": "A->B<-C"}, recordings)
    assert found.named() is None
    assert advise(found)["node"][0] == "B"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "allowance"),
    [
        ("Hidden input; every site", None),
        ("An artefact of 10%", "jump with the stimulus"),
        ("Calcium with unequal decays and gains, and hidden input", "as slow as an indicator"),
    ],
)
def test_hidden_input_artefacts_and_sensors_are_allowed_for(benchmark, recwarn, case, allowance):
    small = benchmark("_small_circuits")
    case = small.CASES[case]
    truth, *setup = small.study(replace(case, rig=replace(case.rig, amplitude=4)), seed=5)
    found = weigh_hypotheses(*setup)
    assert found.named() == truth
    assert (allowance or "in full") in check(found, "ongoing activity")["detail"]
    assert len(recwarn) == bool(allowance)


@pytest.mark.slow
def test_spill_fails_a_check_until_it_is_stated(benchmark):
    small = benchmark("_small_circuits")
    case = small.CASES["20% spill"]
    truth, *setup = small.study(replace(case, rig=replace(case.rig, amplitude=4)), seed=5)
    with pytest.warns(ClincWarning):
        assert not check(weigh_hypotheses(*setup), "spill")["passed"]
    spill = pd.DataFrame(0.2 * np.roll(np.eye(3), 1, axis=0), small.NODES, small.NODES)
    with pytest.warns(ClincWarning, match="Since the stimuli spill"):
        assert weigh_hypotheses(*setup, spill=spill).named() == truth


@pytest.mark.slow
def test_watching_through_an_indicator_cannot_name_a_circuit(benchmark):
    small = benchmark("_small_circuits")
    _, _, recordings = small.study(list(small.CASES.values())[6], seed=5)
    with pytest.warns(ClincWarning, match="odds of at most 10 to 1"):
        found = weigh_hypotheses({"forth": "c0->c1, c2", "back": "c1->c0, c2"}, recordings[0])
    assert found.probabilities.iloc[0] <= 10 / 11
    assert advise(found)["node"][0] in ("c0", "c1")


@pytest.mark.parametrize("hidden", [(0, 0, 0), (0.6, 0.6, 0)])
def test_the_odds_of_a_common_input_match_sequential_monte_carlo(benchmark, hidden):
    hypotheses = {"edge": "A->B", "common": "A<-H->B", "both": "A->B, A<-H->B"}
    recordings = [
        solved("AB", site, hidden, seed, samples=150, held=bool(site)).select(["A", "B"])
        for seed, site in enumerate([None, "B"])
    ]
    found = weigh_hypotheses(hypotheses, recordings, common_input=0)
    expected = pd.Series(
        {h: benchmark("_monte_carlo").log_evidence(found, h, 2000) for h in hypotheses}
    )
    difference = found._inquiry.listed.readings[0][0].log - expected  # before ties are averaged
    assert np.ptp(difference) < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With a probability of .* the truth is not listed")
def test_the_odds_of_feedback_against_a_hidden_input_match_it_in_time_too(benchmark):
    """The sampler's own error is about 0.5."""
    ((_, difference, _),) = benchmark("design").evidence(runs=1)
    assert abs(float(difference)) < 1.5
