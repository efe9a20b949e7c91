import numpy as np
import pytest

from clinc import ClincError, Electrode, Indicator

# One spike's peak, its time in ms, the ms that it takes to halve; and the peak of ten at 50 Hz.
TRANSIENTS = {
    "GCaMP6f": (0.054, 42.3, 308, 1.88),
    "GCaMP6s": (0.105, 179.9, 835, 3.28),
    "jGCaMP7f": (0.213, 34.1, 95, 2.61),
    "jGCaMP8f": (0.481, 6.2, 39, 2.70),
    "jGCaMP8m": (0.609, 7.7, 40, 2.61),
    "jGCaMP8s": (0.599, 16.6, 80, 3.02),
}


@pytest.mark.parametrize("name", TRANSIENTS)
def test_an_indicator_gives_the_reference_transients(name):
    height, time, half, burst = TRANSIENTS[name]
    one = Indicator(name).response([0], duration="3s", sample="0.1ms")
    peak = one.argmax()
    assert len(one) == 30_000
    assert one[0] == pytest.approx(0, abs=2e-4)
    assert one[peak] == pytest.approx(height, abs=5e-4)
    assert peak / 10 == pytest.approx(time, abs=0.11)
    assert np.argmax(one[peak:] < one[peak] / 2) / 10 == pytest.approx(half, abs=0.6)
    ten = Indicator(name).response(np.arange(10) / 50, duration="1s", sample="0.1ms")
    assert ten.max() == pytest.approx(burst, abs=5e-3)


def test_spikes_between_and_outside_the_frames_keep_their_times():
    spikes, time = np.array([0.2371, -0.05, 0.0123, 0.0124, 0.9]), np.arange(13) * 0.04
    since = np.maximum(time[:, None] - spikes, 0) * 1e3
    kernel = (1 - np.exp(-since / 2.46)) * (np.exp(-since / 41.64) + 0.28 * np.exp(-since / 245.8))
    expected = 7.45464 / (1 + np.exp(-0.360008 * (kernel.sum(axis=1) - 2.69112))) - 2.05088
    assert Indicator("gcamp8m").response(spikes, "0.5s", "40ms") == pytest.approx(expected)
    assert Indicator("jGCaMP8m").response([]) == pytest.approx(np.zeros(1000), abs=1e-4)


def test_an_electrode_detects_with_the_reference_probabilities():
    chances = Electrode().detection([30, 37.5, 50, 80])
    assert chances == pytest.approx([0.9657, 0.5, 0.0548, 0.0014], abs=5e-5)
    assert Electrode().height(29.7) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Indicator("GCaMP6"), "Did you mean 'GCaMP6f' or 'GCaMP6s'"),
        (lambda: Indicator("GCaMP6f").response(["soon"]), "finite numbers"),
        (lambda: Indicator("GCaMP6f", neuropil=2), "0 to 1"),
        (lambda: Indicator("GCaMP6f", frame=30), "without a unit"),
        (lambda: Electrode(channels=0), "whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ClincError, match=message):
        call()
