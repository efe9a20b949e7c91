import numpy as np
import pytest
from scipy import signal, stats

from clinc import ClincError, Recording, infer

LAGGED = ["cross-correlation", "granger", "transfer-entropy", "multivariate-transfer-entropy"]


def present(wiring):
    return sorted(wiring.edges.query("present").apply(lambda e: e["pre"] + e["post"], axis=1))


def chain(link=lambda x: 0.5 * x, size=8000):
    """White noise A, which reaches B after 3 samples; B reaches C, inverted, after 2 more."""
    x = np.random.default_rng(1).normal(size=(size, 3))
    x[3:, 1] += link(x[:-3, 0])
    x[2:, 2] -= 0.8 * x[:-2, 1]
    return Recording.from_array(x, list("ABC"), sample="2ms")


def test_correlation_of_independent_samples_is_pearsons_test(bench):
    recording = bench.samples(size=30)
    edge = infer(recording, "correlation").edges.iloc[0]
    expected = stats.pearsonr(*recording.activity.values[0, :, :2].T)
    assert (edge["weight"], edge["p"]) == pytest.approx(tuple(expected))
    assert (edge["low"], edge["high"]) == pytest.approx(tuple(expected.confidence_interval()))


def test_partial_correlation_removes_the_indirect_link_and_leaves_direction_open():
    x = np.random.default_rng(0).normal(size=(5000, 3)).cumsum(axis=1)  # A->B->C, weights of 1
    found = infer(Recording.from_array(x, list("ABC")), "partial-correlation")
    assert present(found) == ["AB", "BA", "BC", "CB"]
    assert found.matrix().loc["A", "B"] == pytest.approx(0.5, abs=0.04)
    assert len(found.undetermined) == 4


def test_copied_channels_have_no_partial_correlation():
    x = np.random.default_rng(0).normal(size=(100, 2))[:, [0, 1, 0]]
    with pytest.raises(ClincError, match="'A' and 'C' are copies"):
        infer(Recording.from_array(x, list("ABC")), "partial-correlation")


@pytest.mark.parametrize(("method", "indirect"), list(zip(LAGGED, [1, 0, 1, 0], strict=True)))
def test_lags_give_direction_and_delay_and_conditioning_gives_directness(method, indirect):
    found = infer(chain(), method, alpha=1e-4)  # at 0.05, one seed in twenty has a false edge
    assert present(found) == sorted(["AB", "BC"] + ["AC"] * indirect)
    assert found.matrix("delay").loc["B", "A"] == pytest.approx(0.006)
    assert found.circuit.edges["delay_ms"].tolist()[-1] == 4


def test_granger_causality_and_transfer_entropy_take_their_gaussian_values():
    """Knowing A lowers the variance of B from 1.25 to 1."""
    granger, entropy = (infer(chain(), m).matrix("score").loc["B", "A"] for m in LAGGED[1:3])
    assert granger == pytest.approx(np.log(1.25), abs=0.03)
    assert entropy == pytest.approx(np.log2(1.25) / 2, abs=0.022)


def test_only_transfer_entropy_sees_an_even_coupling():
    squared = chain(lambda x: 0.3 * x**2)
    assert "AB" not in present(infer(squared, "granger"))
    assert present(infer(squared, "multivariate-transfer-entropy")) == ["AB", "BC"]


def test_granger_gives_the_weights_unless_input_is_hidden(bench):
    bench.check(infer(bench.series(hidden=0, trials=10, steps=4000), "granger"))
    values = bench.series(trials=10, steps=4000).activity.values
    late = np.concatenate([values[:, 2:, :2], values[:, :-2, 2:]], axis=2)
    assert "AC" in present(infer(Recording.from_array(late, bench.nodes, sample="1ms"), "granger"))


def test_cross_correlation_finds_the_delay_between_smooth_signals(bench):
    found = infer(bench.series(hidden=0, trials=100, delay=12), "cross-correlation")
    assert found.matrix("delay").loc["C", "B"] == pytest.approx(0.013, abs=0.0025)
    assert found.matrix().loc["C", "B"] < 0


@pytest.mark.parametrize("method", ["correlation", "partial-correlation", *LAGGED])
def test_slow_unconnected_signals_pass_at_about_the_nominal_rate(method):
    noise = np.random.default_rng(2).normal(size=(5000, 14))
    slow = signal.lfilter([1], [1, -0.98], noise, axis=0)[300:]
    found = infer(Recording.from_array(slow, range(14), sample="1ms"), method, alpha=0.005)
    assert np.mean(found.edges["p"] < 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 91)
    assert np.mean(found.edges["p"] < 0.5) > 0.3
    assert not found.edges["present"].any()


def test_no_lag_reaches_from_one_trial_into_the_next():
    x = np.random.default_rng(0).normal(size=(400, 40, 2))
    x[1:, 0, 1] = 5 * x[:-1, -1, 0]
    recording = Recording.from_array(x, ["A", "B"], sample="1ms")
    joined = Recording.from_array(x.reshape(-1, 2), ["A", "B"], sample="1ms")
    for method in LAGGED:
        apart, together = (infer(given, method).edges["p"][0] for given in (recording, joined))
        assert apart > 0.01 and together < 1e-6


def test_the_inputs_of_a_controlled_node_are_not_called_absent(bench):
    found = infer(bench.series(held="B", trials=5), "granger")
    assert found.undetermined["post"].tolist() == ["B", "B"]


def test_max_lag_is_obeyed_or_refused():
    assert present(infer(chain(), "granger", max_lag="4ms")) == ["BC"]
    with pytest.raises(ClincError, match=r"max_lag is 1ms, expected one sample \(2ms\)"):
        infer(chain(), "granger", max_lag="1ms")
