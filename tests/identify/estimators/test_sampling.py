import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from clinc import ClincWarning, Recording, infer

WEIGHTS = np.diag([0.6, -0.5, 0.6], -1)  # A -> B -| C -> D


def series(values):
    return Recording.from_array(values, list("ABCD"), sample="10ms")


def relaxing(weights=WEIGHTS, common=0.0, every=1, samples=4000):
    """Steps of a tenth of the time constant, with a delay of two."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(samples * every, 4)) + common * rng.normal(size=(samples * every, 1))
    for t in range(3, len(x)):
        x[t] += 0.9 * x[t - 1] + 0.1 * weights @ x[t - 3]
    return series(x[::every])


def through_sensors(noise):
    """Coupling within a sample, seen through indicators that decay at unequal rates."""
    rng = np.random.default_rng(0)
    x = np.linalg.solve(np.eye(4) - WEIGHTS, rng.normal(size=(4, 4000)))
    seen = np.array(list(map(signal.lfilter, [[1]] * 4, np.c_[[1] * 4, -np.r_[0.8:0.95:4j]], x))).T
    return series(seen / seen.std(axis=0) + noise * rng.normal(size=seen.shape))


@pytest.mark.parametrize(
    "options", [{}, {"common": 0.5}, {"weights": WEIGHTS + WEIGHTS.T / 2}, {"weights": 0 * WEIGHTS}]
)
def test_fast_samples_keep_grangers_test(options):
    with pytest.warns(ClincWarning, match="the method is granger"):
        found = infer(relaxing(**options))
    assert found.checks[["check", "passed"]].to_numpy().tolist() == [["sampling", True]]


@pytest.mark.parametrize(
    "make",
    [
        lambda: relaxing(every=60, samples=500),
        lambda: through_sensors(noise=0.02),
        lambda: through_sensors(noise=0.5),
    ],
)
def test_slow_samples_get_partial_correlation_or_a_failed_check(make):
    recording = make()
    with pytest.warns(ClincWarning, match="too slow for Granger's test"):
        found = infer(recording)
    strongest = found.edges.query("pre < post").nlargest(3, "score")
    assert found.method == "partial-correlation"
    assert sorted(strongest["pre"] + strongest["post"]) == ["AB", "BC", "CD"]
    with pytest.warns(ClincWarning, match="within a sample rather than"):
        assert not infer(recording, "granger").checks["passed"].any()


@pytest.mark.filterwarnings("ignore::clinc.ClincWarning")
def test_netsim_skeletons_rank_as_well_as_by_partial_correlation(reference_data):
    areas = []
    for path in (reference_data / "netsim").glob("timeseries*.csv"):
        table, name = pd.read_csv(path), path.stem.replace("timeseries", "sim")
        pre, post, _ = np.loadtxt(path.with_name(f"{name}_gt_processed.csv"), int, delimiter=",").T
        linked = np.zeros((table.shape[1],) * 2, bool)
        linked[pre, post] = linked[post, pre] = True
        score = infer(Recording.from_array(table, table, sample="3s")).matrix("score").to_numpy()
        pairs = np.triu_indices(len(linked), 1)
        score, linked = np.maximum(score, score.T)[pairs], linked[pairs]
        above = stats.mannwhitneyu(score[linked], score[~linked]).statistic
        areas.append(above / linked.sum() / (~linked).sum())
    assert len(areas) == 27 and np.mean(areas) >= 0.877
