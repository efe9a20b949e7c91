import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import ClincError, Recording

NOISE = np.random.default_rng(0).normal(size=(3, 2000, 2))


def test_covariance_pools_the_trials():
    recording = Recording.from_array(NOISE, ["A", "B"])
    np.testing.assert_allclose(recording.covariance(), np.cov(NOISE.reshape(-1, 2).T))


def test_a_constant_node_is_uncorrelated_rather_than_nan():
    activity = np.column_stack([NOISE[0, :, 0], np.full(2000, 0.1), np.full(2000, 0.7)])
    np.testing.assert_array_equal(
        Recording.from_array(activity, list("ABC")).correlation(), np.eye(3)
    )


def test_cross_correlation_peaks_at_a_positive_lag_when_pre_leads():
    activity = np.stack([NOISE[..., 0], np.roll(NOISE[..., 0], 3, axis=1)], axis=-1)
    lagged = Recording.from_array(activity, ["A", "B"], sample="2ms").cross_correlation(
        "A", "B", "20ms"
    )
    assert lagged.idxmax() == 0.006
    assert lagged.max() == pytest.approx(1, abs=0.005)


def test_bins_are_means_labelled_by_their_start():
    ramp = Recording.from_array(np.arange(11.0)[:, None], ["A"], sample="1ms")
    binned = ramp.between("2ms").binned("4ms")
    assert binned.activity.values.ravel().tolist() == [3.5, 7.5]
    assert (binned.time.tolist(), binned.sample) == ([0.002, 0.006], 0.004)


@pytest.mark.parametrize("sample", [None, "0.5ms"])
def test_pandas_loses_nothing(sample):
    recording = Recording.from_array(NOISE, ["A", "B"], sample=sample)
    assert Recording.from_pandas(recording.to_pandas()) == recording


def test_shuffled_rows_are_put_back_in_order_of_time():
    recording = Recording.from_array(NOISE[0], ["A", "B"], sample="1ms")
    shuffled = recording.to_pandas().reset_index().sample(frac=1, random_state=1)
    assert Recording.from_pandas(shuffled) == recording


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [0, 1, 2, 4], "A": [1, 2, 3, 4]}, "time goes from 2 to 4"),
        ({"time": [0, 1, 0, 1], "A": [1, 2, 3, 4]}, "add a 'trial' column"),
        ({"trial": [1, 1, 2], "A": [1, 2, 3]}, "Trial 2 has 1 samples"),
        ({"A": [1, np.nan]}, "Row 2: A is 'nan'"),
    ],
)
def test_irregular_tables_are_refused(columns, message):
    with pytest.raises(ClincError, match=message):
        Recording.from_pandas(pd.DataFrame(columns))


def gappy():
    values = NOISE @ [[1, 0.5], [0, 1]] + 100
    values[np.random.default_rng(1).random(values.shape) < 0.2] = np.nan
    return Recording.from_array(values, ["A", "B"], sample="1ms", missing="keep")


def test_each_pair_uses_the_samples_that_both_have():
    table = gappy().to_pandas()
    np.testing.assert_allclose(gappy().covariance(), table.cov())
    np.testing.assert_allclose(gappy().correlation(), table.corr())
    lagged = gappy().cross_correlation("A", "B", "2ms")
    for lag in range(-2, 3):
        shifted = table["B"].groupby("trial").shift(-lag)
        assert lagged[lag / 1000] == pytest.approx(table["A"].corr(shifted), abs=0.01)


def test_nodes_that_were_never_recorded_together_have_no_covariance():
    apart = [[1, np.nan], [2, np.nan], [np.nan, 3], [np.nan, 4]]
    with pytest.raises(ClincError, match="'A' and 'B'"):
        Recording.from_array(apart, ["A", "B"], missing="keep").covariance()


def test_a_bin_is_missing_if_most_of_its_samples_are():
    values = np.ma.masked_equal([[1], [0], [5], [0], [0], [7]], 0)
    binned = Recording.from_array(values, ["A"], sample="1ms", missing="keep").binned("3ms")
    np.testing.assert_array_equal(binned.activity.values.ravel(), [3, np.nan])


@pytest.mark.parametrize(
    "analysis",
    [
        lambda gappy: clinc.greens.Trajectory.from_recording(gappy, clinc.Circuit.parse("A->B")),
        lambda gappy: clinc.greens.estimate_connected(gappy),
        lambda gappy: clinc.reduction.global_coherence(gappy),
        lambda gappy: clinc.reduction.mean_field_error(gappy, gappy),
    ],
)
def test_an_analysis_that_needs_every_sample_names_the_node_that_lacks_one(analysis):
    activity, stimulus = np.random.default_rng(0).normal(size=(300, 2)), np.zeros((300, 2))
    activity[50, 1], stimulus[100:120, 0] = np.nan, 1
    gappy = clinc.Recording.from_array(
        activity, ["A", "B"], sample="1ms", stimulus=stimulus, missing="keep"
    )
    with pytest.raises(clinc.ClincError, match="'B' has missing samples"):
        analysis(gappy)


def test_between_reaches_the_time_before_a_stimulus():
    table = pd.DataFrame({"time": [-0.2, -0.1, 0, 0.1], "A": [1.0, 2, 3, 4]})
    before = Recording.from_pandas(table).between("-0.2s", "0s")
    assert before.activity.values.ravel().tolist() == [1, 2]


def test_a_constant_function_lasts_for_its_whole_duration():
    waveform = clinc.Waveform.from_function(lambda t: 2.0, "5ms", hold="1ms")
    assert waveform.values.tolist() == [[2] * 5]
