"""Projections and measures on recordings of spiking populations, raw and binned."""

import numpy as np
import pytest

import clinc
from clinc import ClincError, ClincWarning, reduction

NEURONS = 24


def simulated(seed, **options):
    model = clinc.LIF(neurons=NEURONS, sigma=0)
    options |= {"duration": "400ms", "trials": 8, "seed": seed, "backend": "numpy"}
    return clinc.simulate(clinc.Circuit.parse("A, B, C"), model, **options).between("80ms")


@pytest.fixture(scope="module")
def pair():
    return simulated(1, record_units=True), simulated(2)


@pytest.fixture(params=["raw", "binned"])
def runs(request, pair):
    return pair if request.param == "raw" else [run.binned("5ms") for run in pair]


@pytest.mark.parametrize("basis", ["boxes", "gauss"])
def test_modes_hold_only_their_own_share_of_independent_membranes(runs, basis):
    found = reduction.project(runs[0], np.arange(NEURONS), modes=6, basis=basis, node="B")
    assert found.residual**2 == pytest.approx(1 - 6 / NEURONS, abs=0.03)
    membranes = runs[0].dataset["unit_activity"].values[..., NEURONS : 2 * NEURONS]
    assert found.reconstruction().mean(axis=-1) == pytest.approx(membranes.mean(axis=-1))


def test_a_projection_says_what_it_lacks(runs):
    with pytest.raises(ClincError, match="record_units=True"):
        reduction.project(runs[1], np.arange(NEURONS), modes=2, node="A")
    for inputs in (None, np.arange(3 * NEURONS)):
        with pytest.raises(ClincError, match="24 units of 'A'.*same input"):
            reduction.project(runs[0], inputs, modes=2, node="A")
    with pytest.warns(ClincWarning, match="residual is too small. Use modes=1"):
        reduction.project(runs[0], np.ones(NEURONS), modes=12, node="A")
    with pytest.raises(ClincError, match="expected a ReducedNetwork"):
        reduction.coefficients(runs[0])


def test_unconnected_populations_have_the_coherence_of_independent_noise(runs):
    noise = np.random.default_rng(0).normal(size=runs[0].activity.shape)
    white = clinc.Recording.from_array(noise, runs[0].nodes, sample=runs[0].sample)
    for run in runs:
        found, expected = (reduction.global_coherence(one).mean() for one in (run, white))
        assert found == pytest.approx(expected, abs=0.03)


def test_another_seed_gives_other_traces_with_the_same_statistics(runs):
    # The difference of two independent traces has twice their variance.
    assert reduction.mean_field_error(*runs) == pytest.approx(2**0.5, rel=0.06)
    assert reduction.spectrum_error(*runs) < 0.15
    assert reduction.coherence_error(*runs).rms < 0.05


def test_raw_rates_are_not_compared_with_binned_ones(pair):
    with pytest.raises(ClincError, match="Use one sample"):
        reduction.mean_field_error(pair[0], pair[0].binned("5ms"))
