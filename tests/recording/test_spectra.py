import numpy as np
import pytest
from scipy import signal

from clinc.recording.spectra import Fourier, cosine_taper, slepian_tapers, windows_of

NOISE = np.random.default_rng(0).normal(size=(2, 8200, 2)) @ [[1, 0.5], [0, 1]]
COVARIANCE = np.array([[1, 0.5], [0.5, 1.25]])


def test_a_line_is_welchs_cross_spectral_density():
    taper = cosine_taper(128, ramp=20)
    found = Fourier(windows_of(NOISE, 128), 0.002, taper).band_cross(np.arange(65))
    options = {"noverlap": 0, "detrend": False, "return_onesided": False}
    expected = signal.csd(NOISE[..., 1], NOISE[..., 0], 500, taper, **options)[1].mean(axis=0)
    assert found[:, 0, 1] == pytest.approx(expected[:64])


def test_the_cosine_taper_is_tukeys():
    expected = signal.windows.tukey(103, 0.4)[1:-1]
    assert cosine_taper(101, ramp=0.4 * 102 / 2, margin=1) == pytest.approx(expected)


@pytest.mark.parametrize(
    "taper",
    [None, slepian_tapers(200, 3), np.random.default_rng(1).random((82, 200)) > 0.3],
    ids=["none", "several", "gaps"],
)
def test_white_noise_has_its_covariance_times_the_interval_under_any_taper(taper):
    fourier, edges = Fourier(windows_of(NOISE, 200), 0.01, taper), np.array([1, 50, 100])
    # 4,000 complex terms a band, of which gaps leave 70%: a standard error of 0.024 at most.
    cross = fourier.band_cross(edges)
    assert cross / 0.01 == pytest.approx(np.array([COVARIANCE] * 2), abs=0.08)
    assert fourier.band_power(edges) == pytest.approx(np.einsum("bii->bi", cross).real)
