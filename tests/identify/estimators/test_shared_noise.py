"""Errors that share one mode, drawn directly from their covariance."""

import numpy as np

from clinc.identify.estimators.shared_noise import without_shared_noise

CELLS, SHARE, ERROR = 80, 0.6, 0.1


def estimates(truth, seed=0):
    random = np.random.default_rng(seed)
    correlation = SHARE + (1 - SHARE) * np.eye(CELLS)
    noise = np.linalg.cholesky(correlation) @ random.normal(size=(CELLS, CELLS))
    return truth + ERROR * noise, np.full((CELLS, CELLS), ERROR), correlation


def test_what_is_left_is_each_cells_private_noise():
    weight, error, covariance = estimates(0)
    cleaned, left = without_shared_noise(weight, error, np.zeros_like(weight), covariance)
    private = ERROR * np.sqrt(1 - SHARE)
    assert abs(cleaned.std() / private - 1) < 0.05
    assert np.allclose(left, private, rtol=0.05)


def test_a_cell_that_moves_all_others_keeps_its_effect():
    truth = np.zeros((CELLS, CELLS))
    truth[:, 0] = -6 * ERROR
    weight, error, covariance = estimates(truth)
    cleaned, left = without_shared_noise(weight, error, np.zeros_like(weight), covariance)
    assert np.array_equal(cleaned[:, 0], weight[:, 0])
    assert np.all(left[:, 0] == ERROR)


def test_independent_noise_is_left_alone():
    weight, error, _ = estimates(0)
    cleaned, left = without_shared_noise(weight, error, np.zeros_like(weight), np.eye(CELLS))
    assert np.array_equal(cleaned, weight)
    assert np.array_equal(left, error)
