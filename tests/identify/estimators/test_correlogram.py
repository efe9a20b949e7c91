import numpy as np
import pytest

import clinc
from clinc import ClincError, ClincWarning, ClosedLoop, Recording
from clinc.identify.estimators.coincidences import count_coincidences
from clinc.identify.estimators.correlogram import correlogram_test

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


def edges_of(*recordings):
    edges = correlogram_test(recordings).set_index(["pre", "post"])
    return edges[edges["present"]]


def test_counts_are_those_of_all_pairs_of_spikes_within_a_trial():
    rng = np.random.default_rng(0)
    ticks, unit, trial = rng.integers([600, 2, 2], size=(400, 3)).T
    recording = Recording.from_spikes(ticks * 0.0005, unit, trials=trial)
    found = count_coincidences([recording], ["0", "1"], lambda done: None)
    pairs = np.equal.outer(trial, trial) & np.outer(unit == 0, unit == 1)
    lags = -np.subtract.outer(ticks, ticks)[pairs]
    edges = np.r_[-60:-20:4, -20:21, 21:62:4]
    np.testing.assert_array_equal(
        found.counts[0, 1], np.delete(np.histogram(lags, edges - 0.5)[0], 30)
    )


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


@pytest.mark.slow
def test_many_unconnected_units_give_no_edge():
    rng = np.random.default_rng(6)
    assert edges_of(recording_of(**{f"u{k}": poisson(rng, 5) for k in range(120)})).empty


@pytest.mark.slow
def test_a_chain_of_simulated_populations():
    circuit = clinc.Circuit.parse("A->B-|C, D", weight=0.8, delay="3ms")
    edges = edges_of(clinc.simulate(circuit, clinc.LIF(neurons=30), duration="20s", seed=2))
    assert np.sign(edges["weight"]).to_dict() == {("A", "B"): 1, ("B", "C"): -1}
