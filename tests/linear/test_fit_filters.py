"""`fit` on nodes that are not first-order low passes. The truth is the circuit's own weights."""

import numpy as np
import pytest
from scipy import signal

import clinc
from clinc import LIF, Circuit, ClincWarning, Gaussian, OpenLoop, Recording
from clinc.linear import fit

CHAIN = Circuit.parse("A->B->C", 0.6)
RING = Circuit([("A", "B", 0.9), ("B", "C", 0.7), ("C", "A", -0.6)])
WEIGHTS = np.array([[0, 0, -0.4], [0.6, 0, 0], [0, 0.6, 0]])


def spiking(driven, variance=0.1, circuit=CHAIN, model=None, duration="10s", trials=4):
    drive = [OpenLoop(node, Gaussian(variance=variance, hold="20ms")) for node in driven]
    run = {"duration": duration, "trials": trials, "seed": 7, "record_spikes": False}
    return clinc.simulate(circuit, model or LIF(), drive, **run)


def miss(found, circuit=CHAIN):
    return np.abs(found.weights.to_numpy() - circuit.weights.toarray()).max()


def synthetic(driven, seed=0, noise=0.0, samples=20_000):
    """Edges with two decays and a delay, and coloured noise; solved frequency by frequency."""
    rng = np.random.default_rng(seed)
    z = np.exp(-2j * np.pi * np.fft.rfftfreq(samples))[:, None]
    kernel = z**3 * (0.6 * 0.7 / (1 - 0.3 * z) + 0.4 * 0.2 / (1 - 0.8 * z))  # area 1, mean lag 4.86
    current = np.repeat(rng.normal(size=(samples // 10, 3)), 10, axis=0) * driven
    own = signal.lfilter([1, -0.4], [1, -0.6], rng.normal(0, 0.7, (samples, 3)), axis=0)
    given = kernel * np.fft.rfft(current, axis=0) + np.fft.rfft(own, axis=0)
    solved = np.linalg.solve(np.eye(3) - kernel[..., None] * WEIGHTS, given[..., None])[..., 0]
    activity = np.fft.irfft(solved, axis=0) + noise * rng.normal(size=own.shape)
    return Recording.from_array(activity, list("ABC"), sample="1ms", stimulus=current)


@pytest.mark.parametrize("driven", [(1, 1, 1), (1, 0, 0)])
def test_filters_of_another_shape_are_noticed_and_give_their_areas_and_mean_lag(driven):
    found = fit(synthetic(driven), measurement_noise=False)
    assert not found.first_order
    assert np.abs(found.weights.to_numpy() - WEIGHTS).max() < 0.1
    assert (abs(found.tau - 0.00486) < 4 * found.tau_error).all()


def test_the_errors_of_the_weights_match_their_scatter():
    fits = [fit(synthetic((1, 1, 1), seed, samples=10_000)) for seed in range(8)]
    scores = np.array([(found.weights - WEIGHTS) / found.weight_error for found in fits])
    assert 0.7 < np.sqrt(np.mean(scores[:, ~np.eye(3, dtype=bool)] ** 2)) < 1.4


def test_measurement_noise_is_overcome_if_all_nodes_are_driven_and_noted_otherwise():
    found = fit(synthetic((1, 1, 1), noise=1.5, samples=150_000))
    assert np.abs(found.weights.to_numpy() - WEIGHTS).max() < 0.1
    with pytest.warns(ClincWarning, match="from undriven"):
        fit(synthetic((1, 0, 0), noise=1.5, samples=60_000))


def test_delays_without_noise_cannot_be_fitted_from_one_current():
    circuit, drive = Circuit.parse("A->B->C", 0.6, "5ms"), OpenLoop("A", Gaussian(hold="5ms"))
    run = clinc.simulate(circuit, clinc.Rate(rectify=False), drive, duration="1s", dt="1ms", seed=1)
    with pytest.warns(ClincWarning) as notes:
        fit(run)
    assert any("the weights are biased" in str(each.message) for each in notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"circuit": RING},
        {"variance": 0.25},
        {"model": LIF(neurons=10, tau="20ms")},
        {"duration": "200ms", "trials": 200},
    ],
    ids=["chain", "ring", "curved", "small and slow", "short trials"],
)
def test_driven_populations_give_the_small_signal_weights_in_any_bins(options):
    raw = spiking("ABC", **options)
    for rates in (raw, *map(raw.binned, ("5ms", "10ms", "20ms"))):
        bare = Recording.from_array(
            rates.activity, rates.nodes, sample=rates.sample, stimulus=rates.stimulus
        )
        assert miss(fit(rates), raw.circuit) < 0.1
        assert miss(fit(bare), raw.circuit) < 0.1


@pytest.mark.slow
def test_one_driven_population_is_enough_in_fine_bins_and_noted_in_coarse_ones():
    raw = spiking("A")
    assert miss(fit(raw)) < 0.1
    with pytest.warns(ClincWarning, match="does not give the weights within 0.1"):
        assert miss(fit(raw.binned("10ms"))) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"driven": ""}, "from undriven ones"),
        ({"driven": "ABC", "variance": 9}, "far from rest"),
        ({"driven": "ABC", "duration": "500ms", "trials": 1}, "does not give the weights"),
    ],
)
def test_populations_that_cannot_give_the_weights_are_noted(options, message):
    with pytest.warns(ClincWarning, match=message):
        fit(spiking(**options))
