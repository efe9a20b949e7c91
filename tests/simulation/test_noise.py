import numpy as np
from scipy import stats
from scipy.special import ndtri

from clinc.simulation import noise


def splitmix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def test_a_draw_is_the_normal_quantile_of_its_hash():
    key, golden = 123456789, 0x9E3779B97F4A7C15
    assert splitmix(golden) == 0xE220A8397B1DCDAF  # SplitMix64's first output from seed 0
    bits = [splitmix(key ^ splitmix(step + golden)) for step in range(50_000)]
    expected = [ndtri((b >> 11 | 1) / 2**54) * (-1) ** (b & 1) for b in bits]
    np.testing.assert_allclose(
        noise.keyed_normal(key, np.arange(50_000)), expected, atol=3e-7, rtol=0
    )


def test_draws_are_normal_into_the_tails():
    keys = noise.keys(0, "node", ["A"], np.arange(400))
    draws = noise.keyed_normal(keys, np.arange(10_000)).ravel()
    edges = np.array([-np.inf, -4, -3, -2, -1, -0.3, 0, 0.3, 1, 2, 3, 4, np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * draws.size
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 0.001


def test_neighbouring_seeds_nodes_trials_neurons_and_steps_are_independent():
    keys = [noise.keys(seed, "unit", list("AABB"), np.arange(3), [0, 1, 0, 1]) for seed in (0, 1)]
    draws = noise.keyed_normal(np.reshape(keys, (-1, 1)), np.arange(100_001))
    series = np.vstack([draws[:, 1:], draws[:, :-1], draws[:, 1:] ** 2])
    first, second = np.triu_indices(len(series), 1)
    distinct = second - first != 2 * len(draws)  # a draw is not independent of its own square
    r = np.corrcoef(series)[first, second][distinct]
    assert np.abs(r).max() < 4.5 / np.sqrt(100_000)
