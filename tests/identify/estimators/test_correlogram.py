import os
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import clinc
from clinc import ClincError, ClincWarning, ClosedLoop, Recording
from clinc.identify.estimators.estimates import Settings
from clinc.identify.estimators.spikes.coincidences import count_coincidences
from clinc.identify.estimators.spikes.synapses import from_spikes
from clinc.identify.estimators.spikes.trains import spike_trains

SECONDS = 600


def poisson(rng, rate, depth=0.0):
    """A train whose rate follows a rhythm of 4 Hz that all trains share."""
    times = rng.uniform(0, SECONDS, rng.poisson(2 * rate * SECONDS))
    return np.sort(times[2 * rng.random(len(times)) < 1 + depth * np.sin(8 * np.pi * times)])


def excited(rng, post, pre, chance, delay):
    passed = pre[rng.random(len(pre)) < chance]
    return np.sort(np.r_[post, passed + delay + rng.exponential(0.0015, len(passed))])


def recording_of(**trains):
    names = np.repeat(list(trains), [len(train) for train in trains.values()])
    return Recording.from_spikes(np.concatenate(list(trains.values())), names, sample="1s")


def outcome(*recordings):
    """The edges by pair, and the checks by name."""
    edges, checks = from_spikes(recordings, Settings(), False)
    checks = pd.DataFrame(checks, columns=["check", "passed", "detail"])
    return edges.set_index(["pre", "post"]), checks.set_index("check")


def correlogram_test(recordings):
    return from_spikes(recordings, Settings(), False)[0]


def edges_of(*recordings):
    edges = correlogram_test(recordings).set_index(["pre", "post"])
    return edges[edges["present"]]


def test_counts_are_those_of_all_pairs_of_spikes_within_a_trial():
    rng = np.random.default_rng(0)
    ticks, unit, trial = rng.integers([600, 2, 2], size=(400, 3)).T
    recording = Recording.from_spikes(ticks * 0.0005, unit, trials=trial)
    counted = count_coincidences(spike_trains([recording], ("0", "1")), lambda done: None)
    pairs = np.equal.outer(trial, trial) & np.outer(unit == 0, unit == 1)
    lags = -np.subtract.outer(ticks, ticks)[pairs]
    edges = np.r_[-60:-20:4, -20:21, 21:62:4]
    np.testing.assert_array_equal(counted.counts[0, 1], np.histogram(lags, edges - 0.5)[0])


@pytest.mark.parametrize("clock", [None, 0.0004, 0.001])
def test_sign_strength_and_delay_under_common_drive(clock):
    rng = np.random.default_rng(1)
    a, b, c = (poisson(rng, rate, depth=0.9) for rate in (10, 10, 20))
    b = excited(rng, b, a, chance=0.1, delay=0.003)
    since = c - b[np.searchsorted(b, c - 0.001) - 1]
    kept = rng.random(len(c)) > 0.8 * np.exp(-np.abs(since - 0.001) / 0.005)
    trains = {"A": a, "B": b, "C": c[kept]}
    if clock:
        trains = {name: np.round(train / clock) * clock for name, train in trains.items()}

    edges = edges_of(recording_of(**trains))

    assert list(edges.index) == [("A", "B"), ("B", "C")]
    np.testing.assert_allclose(edges["weight"], [0.1, -(~kept).sum() / len(b)], rtol=0.3)
    np.testing.assert_allclose(edges["delay"], [0.003, 0.001], atol=0.0011)


@pytest.mark.parametrize("rate", [0.5, 10])
def test_common_drive_bursts_and_synchrony_are_no_synapses(rate):
    rng = np.random.default_rng(2)
    shared, trains = poisson(rng, rate), {}
    for k in range(16):
        own = poisson(rng, rate, depth=1)
        bursts = own[::3] + rng.uniform(0.003, 0.006, len(own[::3]))
        together = shared[rng.random(len(shared)) < 0.3]
        trains[f"u{k}"] = np.r_[own, bursts, together + rng.normal(0, 0.002, len(together))]
    edges = correlogram_test([recording_of(**trains)])
    assert len(edges) == 16 * 15
    assert not edges["present"].any()
    assert (edges["p"] < 0.05).mean() <= 0.05


def test_a_recorded_chain_or_common_input_adds_no_edge():
    rng = np.random.default_rng(5)
    a, b, c, d = (poisson(rng, 10) for _ in range(4))
    b = excited(rng, b, a, chance=0.5, delay=0.001)
    c, d = excited(rng, c, b, chance=0.5, delay=0.001), excited(rng, d, a, chance=0.5, delay=0.006)
    edges = edges_of(recording_of(A=a, B=b, C=c, D=d))
    assert list(edges.index) == [("A", "B"), ("A", "D"), ("B", "C")]


def test_units_that_fire_as_one_are_no_more_evidence_than_one():
    rng = np.random.default_rng(3)
    trains = {f"n{k}": np.repeat(poisson(rng, 5), 10) for k in range(6)}
    trains = {name: train + rng.normal(0, 0.0003, len(train)) for name, train in trains.items()}
    assert edges_of(recording_of(**trains)).empty


def test_recordings_pool_where_a_pair_could_show_its_synapse():
    rng = np.random.default_rng(4)
    a, b, c = (poisson(rng, 10) for _ in range(3))
    passive = recording_of(A=a, B=excited(rng, b, a, chance=0.2, delay=0.002))
    clamped = recording_of(A=a, B=c).under(ClosedLoop("B"))
    edges = correlogram_test([passive, clamped, recording_of(B=b, C=c)]).set_index(["pre", "post"])
    assert edges.loc[("A", "B"), "weight"] == pytest.approx(0.2, rel=0.15)
    assert list(edges.index[edges["p"].isna()]) == [("A", "C"), ("C", "A")]


def test_a_silent_unit_is_named_and_untested():
    recording = Recording.from_spikes([0.1, 0.2], ["A", "B"], nodes=list("ABC"))
    with pytest.warns(ClincWarning, match="no spikes of 'C'"):
        edges = correlogram_test([recording])
    assert edges["p"].isna().sum() == 4


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (lambda: Recording.from_array([[1, 2]], list("AB")), "needs spike times"),
        (lambda: recording_of(A=[0.1]), "needs two nodes"),
        (lambda: recording_of(A=np.arange(500) * 0.01, B=[0.1]), "grid of 10ms"),
    ],
)
def test_what_cannot_be_tested_is_refused(recording, message):
    with pytest.raises(ClincError, match=message):
        correlogram_test([recording()])


def found(edges):
    return ["".join(pair) for pair in edges.index[edges["present"]]]


def circuit(rng, rate=12, chance=0.1):
    """Four trains, with a synapse from A to B."""
    trains = {name: poisson(rng, rate) for name in "ABCD"}
    return trains | {"B": excited(rng, trains["B"], trains["A"], chance, delay=0.002)}


def some(rng, times, share):
    return times[rng.random(len(times)) < share]


def evoked(rng, starts, chance, latency=0.002):
    fired = some(rng, starts, chance)
    return fired + latency + rng.gamma(2, 0.0005, len(fired))


@pytest.mark.parametrize("dead", [0.0004, 0.00085, 0.002])
def test_dead_time_is_no_synapse_nor_is_the_shadow_of_one(dead):
    trains = circuit(np.random.default_rng(7), rate=40, chance=0.3)
    times = np.sort(np.concatenate(list(trains.values())))
    seen = times[np.diff(times, prepend=-1) > dead]
    edges, checks = outcome(recording_of(**{n: t[np.isin(t, seen)] for n, t in trains.items()}))
    assert found(edges) == ["AB"]
    assert checks.loc["dead time", "detail"].startswith("Found")
    assert checks["passed"].all()


@pytest.mark.parametrize("jitter", [0.0002, 0.0005, 0.0015])
def test_synchrony_is_no_synapse_and_hides_none(jitter):
    rng = np.random.default_rng(8)
    volleys, trains = poisson(rng, 4), circuit(rng)
    for name, train in trains.items():
        joined = some(rng, volleys, 0.4)
        trains[name] = np.r_[train, joined + rng.normal(0, jitter, len(joined))]
    edges, checks = outcome(recording_of(**trains))
    assert found(edges) == ["AB"]
    assert checks.loc["synchrony", "detail"].startswith("Found")


@pytest.mark.parametrize(("lag", "share"), [(0.0007, 0.01), (-0.0003, 0.3), (0.0012, 0.3)])
def test_a_double_count_is_no_synapse_and_inherits_none(lag, share):
    rng = np.random.default_rng(9)
    trains = circuit(rng, chance=0.3)
    trains["C"] = np.r_[trains["C"], some(rng, trains["A"], share) + lag]
    edges, checks = outcome(recording_of(**trains))
    assert found(edges) == ["AB"]
    assert "'A, C'" in checks.loc["double counts", "detail"]


def test_bursts_neither_reverse_a_synapse_nor_swell_its_weight():
    rng = np.random.default_rng(10)
    a = poisson(rng, 20)
    a = np.r_[a, a[::2] + rng.normal(0.005, 0.0004, len(a[::2]))]
    edges, checks = outcome(recording_of(A=a, B=excited(rng, poisson(rng, 5), a, 0.2, 0.001)))
    assert found(edges) == ["AB"]
    assert edges.loc[("A", "B"), "weight"] == pytest.approx(0.2, rel=0.15)
    assert "'A'" in checks.loc["bursts", "detail"]


def test_like_synapses_both_ways_are_not_synchrony():
    rng = np.random.default_rng(11)
    a, b = poisson(rng, 10), poisson(rng, 10)
    both = recording_of(A=excited(rng, a, b, 0.1, 0.001), B=excited(rng, b, a, 0.1, 0.001))
    np.testing.assert_allclose(edges_of(both)["weight"], [0.1, 0.1], rtol=0.3)


@pytest.mark.parametrize(("jitter", "latency"), [(0, 0.004), (0.3, 0.004), (0, 0.04)])
def test_shared_light_fails_a_check_until_its_pulses_are_stated(jitter, latency):
    rng = np.random.default_rng(12)
    starts, trains = np.arange(1, SECONDS - 1, 0.5), circuit(rng, rate=6)
    starts += jitter * rng.random(len(starts))
    for name, later in zip("CDE", (0, 0.003, 0.001), strict=True):
        trains[name] = np.r_[poisson(rng, 6), evoked(rng, starts, 0.7, latency + later)]
    unstated = recording_of(**trains)

    edges, checks = outcome(unstated)
    assert "CD" not in found(edges)
    assert "stimulus" in edges.loc[("C", "D"), "reason"]
    assert not checks.loc["unstated stimuli", "passed"]

    edges, checks = outcome(unstated.with_events({"start": starts, "duration": 0.005}))
    assert found(edges) == ["AB"]
    assert checks["passed"].all()


def test_a_stimulus_in_every_trial_fails_a_check_until_it_is_stated():
    rng = np.random.default_rng(13)
    starts = np.arange(SECONDS) + 0.3
    a, b = (np.r_[poisson(rng, 5), evoked(rng, starts, 0.7, lag)] for lag in (0.002, 0.005))
    trial, time = np.divmod(np.r_[a, b], 1)
    units = np.repeat(["A", "B"], [len(a), len(b)])
    recording = Recording.from_spikes(time, units, trials=trial.astype(int), sample="100ms")
    assert not outcome(recording)[1].loc["unstated stimuli", "passed"]
    edges, checks = outcome(recording.with_events({"start": [0.3], "duration": 0.005}))
    assert not found(edges)
    assert checks["passed"].all()


def pulsed(rng, rate, together=1, chance=0.7, names="ABCDE"):
    """Trains that answer pulses at random targets; the pulses' starts by target; and the events."""
    starts = np.arange(1, SECONDS - 1, 0.2)
    aimed = np.array([rng.permutation(list(names))[:together] for _ in starts])
    lit = {name: starts[(aimed == name).any(axis=1)] for name in names}
    trains = {name: np.r_[poisson(rng, rate), evoked(rng, lit[name], chance)] for name in names}
    return trains, lit, {"start": starts.repeat(together), "duration": 0.005, "node": aimed.ravel()}


@pytest.mark.parametrize(("rate", "together"), [(5, 1), (5, 2), (0, 1)])
def test_pulses_refute_common_input_and_measure_a_chain(rate, together):
    rng = np.random.default_rng(14)
    trains, _, events = pulsed(rng, rate, together)
    hidden = poisson(rng, rate)
    trains["A"] = np.r_[trains["A"], hidden]
    trains["B"] = excited(rng, trains["B"], hidden, 0.6, 0.002)
    trains["D"] = excited(rng, trains["D"], trains["C"], 0.5, 0.001)
    trains["E"] = excited(rng, trains["E"], trains["D"], 0.5, 0.001)

    edges, checks = outcome(recording_of(**trains).with_events(events))

    assert found(edges) == ["CD", "DE"]
    assert ("'A->B'" in checks.loc["common input", "detail"]) == (rate > 0)
    assert checks["passed"].all()
    for pair, effect in {"AB": 0, "CD": 0.5, "CE": 0.25, "EC": 0}.items():
        edge = edges.loc[tuple(pair)]
        error = (edge["effect_high"] - edge["effect_low"]) / 3.92
        assert abs(edge["effect"] - effect) < 3 * error < 0.2


@pytest.mark.parametrize(
    ("chance", "latency", "seen"), [(0.7, 0.006, 1), (1, 0.001, 1), (1, 0.008, 0)]
)
def test_light_that_spills_is_no_edge(chance, latency, seen):
    rng = np.random.default_rng(15)
    trains, lit, events = pulsed(rng, 5, chance=chance, names="AB")
    trains["C"] = np.r_[poisson(rng, 5), evoked(rng, lit["A"], 0.4, latency)]
    trains["D"] = excited(rng, poisson(rng, 5), trains["C"], 0.3, 0.002)
    edges, checks = outcome(recording_of(**trains).with_events(events))
    assert found(edges) == ["CD"]
    assert ("'A->C'" in checks.loc["spill", "detail"]) == seen
    # Late spill beside a target that never fails looks like an effect, and so must be named.
    assert checks.loc["evoked effects", "passed"] == seen


def test_pulses_that_cannot_serve_fail_a_check():
    rng = np.random.default_rng(16)
    starts, trains = np.arange(1, SECONDS - 1, 0.5), circuit(rng)
    trains |= {name: np.r_[trains[name], evoked(rng, starts, 0.7)] for name in "CD"}
    recording = recording_of(**trains)
    fixed = {"start": starts.repeat(2), "duration": 0.005, "node": ["C", "D"] * len(starts)}
    edges, checks = outcome(recording.with_events(fixed))
    assert found(edges) == ["AB"]
    assert "'C' and 'D'" in checks.loc[~checks["passed"], "detail"]["instruments"]

    ceaseless = {"start": np.arange(0, SECONDS, 0.03), "duration": 0.005, "node": "C"}
    edges, checks = outcome(recording.with_events(ceaseless))
    assert edges["p"].isna().all()
    assert not checks.loc["pulses masked", "passed"]


def test_pulses_pool_over_recordings_and_follow_a_cut():
    rng = np.random.default_rng(19)
    trains, _, events = pulsed(rng, 0, names="ABC")
    trains["B"] = excited(rng, trains["B"], trains["A"], 0.3, 0.002)
    whole = recording_of(**trains).with_events(events)
    passive = recording_of(C=poisson(rng, 5), D=poisson(rng, 5))
    late = whole.between("200s").select(["B", "A"])
    edges, checks = outcome(passive, late, whole.between(0, "200s"))
    assert found(edges) == ["AB"]
    assert edges.loc[("A", "B"), "effect"] == pytest.approx(0.3, abs=0.05)
    assert checks["passed"].all()


def test_a_condition_that_lasts_masks_nothing():
    recording = recording_of(**circuit(np.random.default_rng(17)))
    edges, checks = outcome(recording.with_events({"start": [0], "duration": np.inf, "node": "C"}))
    np.testing.assert_allclose(edges["score"], outcome(recording)[0]["score"], atol=0.3)
    assert checks["passed"].all()


def test_intervals_agree_with_the_test_and_a_least_weight_drops_small_edges():
    rng = np.random.default_rng(18)
    trains = circuit(rng, chance=0.3)
    trains["D"] = excited(rng, trains["D"], trains["C"], 0.05, 0.002)
    recording = recording_of(**trains)
    edges = outcome(recording)[0]
    assert found(edges) == ["AB", "CD"]
    assert ((edges["low"] * edges["high"] > 0) == (edges["p"] < 0.05)).all()
    assert ((edges["probability"] > 0.9) == edges["present"]).all()
    assert edges.loc[("A", "B"), "low"] < 0.3 < edges.loc[("A", "B"), "high"]
    assert found(clinc.infer(recording, min_weight=0.05).edges.set_index(["pre", "post"])) == ["AB"]


@pytest.mark.slow
def test_each_fault_of_a_rig_keeps_the_recall_and_the_share_of_false_edges():
    rigs = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/_spike_rigs.py"))
    recalled = {}
    for fault in set(rigs["FAULTS"]) - {"all four", "unstated light"}:
        true = false = 0
        for seed in range(500, 520):
            run = rigs["record"](seed, fault)
            recording = Recording.from_spikes(run.times, run.units, nodes=range(6), sample="10s")
            edges = edges_of(recording if run.events is None else recording.with_events(run.events))
            real = [run.weights[int(post), int(pre)] != 0 for pre, post in edges.index]
            true, false = true + sum(real), false + len(real) - sum(real)
        recalled[fault] = true
        assert false <= 6, fault  # 5% of 60 edges, and two standard errors
    assert recalled["clean"] >= 54
    assert min(recalled.values()) >= 0.9 * recalled["clean"] - 4  # two standard errors


@pytest.mark.slow
@pytest.mark.skipif("CLINC_REFERENCE_DATA" not in os.environ, reason="needs the reference data")
def test_the_spikes_of_spivak_and_colleagues():
    def read(name):
        path = Path(os.environ["CLINC_REFERENCE_DATA"], "spivak", f"{name}.mat")
        return loadmat(path, simplify_cells=True)[name]

    def edges_in(data):
        times = data["T"] / data["spkFs"]
        return outcome(Recording.from_spikes(times, data["label"], sample="100s"))[0]

    for pair in read("simData"):
        forward, reverse = edges_in(pair).itertuples()
        assert forward.low <= pair["rSTG"] <= forward.high
        assert forward.present or "Weak" in pair["comment"]
        assert not reverse.present
    ca1 = edges_in(read("CA1_Data"))
    assert ca1.loc[("6", "5"), "high"] < 0
    assert not ca1.loc[["5", "6"]].query("present and weight > 0").size  # they are interneurons


@pytest.mark.slow
def test_many_unconnected_units_give_no_edge():
    rng = np.random.default_rng(6)
    assert edges_of(recording_of(**{f"u{k}": poisson(rng, 5) for k in range(120)})).empty


@pytest.mark.slow
def test_a_chain_of_simulated_populations():
    circuit = clinc.Circuit.parse("A->B-|C, D", weight=0.8, delay="3ms")
    edges = edges_of(clinc.simulate(circuit, clinc.LIF(neurons=30), duration="20s", seed=2))
    assert np.sign(edges["weight"]).to_dict() == {("A", "B"): 1, ("B", "C"): -1}


def test_time_in_which_a_unit_was_not_observed_is_not_silence():
    rng = np.random.default_rng(0)
    a, c = poisson(rng, 15), poisson(rng, 15)
    b = excited(rng, poisson(rng, 10), a, 0.1, 0.002)
    whole = recording_of(A=a, B=b[b < SECONDS / 2], C=c[c > SECONDS / 2]).dataset
    gaps = {"start": [300.0, 0.0], "stop": [600.0, 300.0], "node": ["B", "C"], "trial": [0, 0]}
    stated = whole.assign({f"gap_{name}": ("gap", values) for name, values in gaps.items()})
    edges = outcome(Recording(stated))[0]
    assert edges.loc[("A", "B"), "low"] < 0.1 < edges.loc[("A", "B"), "high"]
    assert edges.loc[("B", "C"), "reason"] == "there are no spikes to compare"
    assert outcome(Recording(whole))[0].loc[("A", "B"), "high"] < 0.08


def test_no_coincidence_is_counted_across_a_pause_of_the_rig():
    pauses = np.arange(1.0, 20.0)
    whole = recording_of(A=pauses - 0.001, B=pauses + 0.005).dataset
    gaps = {"start": pauses, "stop": pauses + 0.004, "node": [""] * 19, "trial": [0] * 19}
    stated = whole.assign({f"gap_{name}": ("gap", values) for name, values in gaps.items()})
    for dataset, expected in ((whole, 19), (stated, 0)):
        trains = spike_trains([Recording(dataset)], ("A", "B"))
        assert count_coincidences(trains, lambda done: None).counts[0, 1].sum() == expected
