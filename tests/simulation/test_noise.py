import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import clinc
from clinc.experiment import noise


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


def test_no_two_streams_share_a_key():
    nodes, neurons = np.repeat(list("ABCDE"), 100), np.tile(np.arange(100), 5)
    keys = [
        noise.keys(seed, purpose, nodes, np.arange(100), neurons)
        for seed in range(10)
        for purpose in ("unit", "relay")
    ]
    assert len(np.unique(keys)) == 1_000_000


def compiled_draws(seed):
    """Ten million draws as ``[trial, step, node]``: without memory, a node is its last draw."""
    setup = clinc.Circuit.parse("A, B, C, D"), clinc.LinearGaussian(tau="1us")
    options = {"trials": 100, "samples": 25_001, "sample": "0.1ms", "backend": "cpp"}
    return clinc.simulate(*setup, seed=seed, **options).activity.values[:, 1:]


@pytest.mark.slow
def test_a_hundred_million_compiled_draws_are_normal_beyond_five_sigma():
    edges = np.array([-np.inf, *np.arange(-5, 5.1, 0.25), np.inf])
    counts = sum(np.histogram(compiled_draws(seed), edges)[0] for seed in range(10))
    expected = np.diff(stats.norm.cdf(edges)) * 1e8
    assert stats.chisquare(counts, expected).pvalue > 0.001
    tails = stats.poisson(expected[0] + expected[-1])  # 57 draws
    assert tails.ppf(0.001) < counts[0] + counts[-1] < tails.ppf(0.999)


@pytest.mark.slow
def test_compiled_neighbours_are_jointly_independent_into_the_tails():
    """Zero correlation is not enough: pairs must fill a grid of quantiles as a product does."""
    edges = np.array([-2.5, -1.5, -0.7, 0, 0.7, 1.5, 2.5])
    marginal = np.diff(stats.norm.cdf([-np.inf, *edges, np.inf]))
    cell, of_next_seed = (
        np.digitize(compiled_draws(seed), edges).astype(np.int8) for seed in (0, 1)
    )
    pairs = {
        "seed": (cell, of_next_seed),
        "trial": (cell[::2], cell[1::2]),
        "step": (cell[:, ::2], cell[:, 1::2]),
        "far step": (cell[:, :8192], cell[:, 8192:16384]),
        "node": (cell[..., ::2], cell[..., 1::2]),
        "trial for step": (cell[1::2, ::2], cell[::2, 1::2]),
        "seed for trial": (cell[1:], of_next_seed[:-1]),
    }
    for name, (first, second) in pairs.items():
        counts = np.bincount((8 * first + second).ravel(), minlength=64)
        expected = np.outer(marginal, marginal).ravel() * first.size
        assert stats.chisquare(counts, expected).pvalue > 0.001, name
