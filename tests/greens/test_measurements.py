"""Kernels from noisy probe trials, and direct kernels from connected ones."""

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import ClincError, OpenLoop, Pulse, Recording, Waveform
from clinc.greens import (
    Equilibrium,
    Trajectory,
    estimate_connected,
    estimate_response,
    recover_direct,
)

GRID = {"duration": "1.5s", "step": "5ms"}


def error(found, expected):
    difference = np.nan_to_num(np.asarray(found) - np.asarray(expected))
    return np.linalg.norm(difference) / np.linalg.norm(np.where(np.isnan(found), 0, expected))


def off_diagonal(kernels):
    return kernels.where(kernels["target"] != kernels["source"], 0)


def trials(circuit, model, drive, probes, noise, repeats=1, seed=0):
    """Nonlinear trials with measurement noise. A probe is (node, pA, first sample) or None."""
    activity, stimulus = [], np.zeros((len(probes), 301, len(circuit)))
    for current, probe in zip(stimulus, probes, strict=True):
        currents = list(drive)
        if probe:
            column = current[:, circuit.nodes.index(probe[0])]
            column[probe[2] : probe[2] + 4] = probe[1]
            currents.append(OpenLoop(probe[0], Waveform(column, "5ms")))
        activity.append(Trajectory(circuit, model, currents, **GRID).voltage)
    activity, stimulus = (np.repeat(values, repeats, axis=0) for values in (activity, stimulus))
    activity += np.random.default_rng(seed).normal(0, noise, activity.shape)
    return Recording.from_array(activity, circuit.nodes, sample="5ms", stimulus=stimulus)


@pytest.fixture
def plain(loops):
    """Without the self-loop, which no measurement can tell from the kernels into its node."""
    edges = loops.edges.query("pre != post")
    return clinc.Circuit.from_pandas(pd.concat([edges, loops.gaps.assign(type="gap")]))


@pytest.mark.slow
def test_noisy_trials_give_the_connected_and_then_the_direct_kernels(plain, model):
    rest, errors = Equilibrium(plain, model), []
    probes = [(node, size, 10) for node in plain.nodes for size in (0.1, -0.1)]
    for noise in (0.1, 0.01):
        found = estimate_connected(trials(plain, model, [], [*probes, None], noise, repeats=5))
        grid = {"duration": "1.45s", "step": "5ms"}
        errors.append(error(found, rest.connected(**grid)))
    assert errors[1] < min(0.05, errors[0] / 2)
    assert errors[0] < 0.15
    for method in ("deconvolution", "exponentials"):
        assert error(recover_direct(found, method).direct, rest.direct(**grid)) < 0.04


@pytest.mark.slow
def test_the_circuits_own_noise_does_not_pass_for_a_response():
    """C drives A and B alike, so regressing single trials would find a kernel from A to B."""
    circuit, model = (
        clinc.Circuit.parse("A<-C->B, A->D", 0.9, "4ms"),
        clinc.LinearGaussian(sigma=0.3),
    )
    options = {"duration": "80ms", "dt": "0.5ms", "trials": 200, "backend": "numpy"}
    probe = OpenLoop("A", Pulse(10, "3ms"), start="20ms")
    recording = clinc.simulate(circuit, model, probe, seed=1, **options)
    areas = estimate_connected(recording).integrate("lag").sel(source="A")
    np.testing.assert_allclose(areas.sel(target=["B", "D"]), [0, 0.9], atol=0.08)
    paired = clinc.simulate(circuit, model, seed=1, **options)
    areas = estimate_connected(recording, baseline=paired).integrate("lag").sel(source="A")
    np.testing.assert_allclose(areas.sel(target=["B", "D"]), [0, 0.9], atol=0.015)


@pytest.mark.slow
def test_probes_at_many_times_give_the_two_time_response(forked, model):
    drive = [OpenLoop("beta", Pulse(0.5, "0.6s"), start="0.3s")]
    probes = [("mu", size, start) for start in range(10, 200, 16) for size in (0.2, -0.2)]
    recording = trials(forked, model, drive, probes, 0.003)
    baseline = trials(forked, model, drive, [None], 0.003, repeats=20, seed=1)
    found = estimate_response(recording, "mu", "beta", baseline=baseline)
    true = Trajectory(forked, model, drive, **GRID).response("mu", "beta")
    expected = true.kernel.sel(at=found.kernel["at"])
    resting = Trajectory(forked, model, **GRID).response("mu", "beta").kernel.sel(at=expected["at"])
    assert error(found.kernel, expected) < 0.1
    assert error(resting, expected) > 0.5
    deflection = np.exp(-(((true.kernel["time"] - 0.5) / 0.1) ** 2))
    assert error(found.apply(deflection), true.apply(deflection)) < 0.05


def test_trials_without_a_stimulus_need_a_baseline(chain, model):
    full, still = (trials(chain, model, [], [p], 0) for p in (("mu", 0.01, 10), None))
    bare = Recording.from_array(full.activity, full.nodes, sample="5ms")
    found = estimate_connected(bare, "mu", baseline=still, max_lag="1.4s").sel(target=["beta"])
    expected = Equilibrium(chain, model).connected("mu", "beta", duration="1.4s", step="5ms")
    assert error(found, expected) < 0.01
    with pytest.raises(ClincError, match="no stimulus"):
        estimate_connected(bare, "mu")
    with pytest.raises(ClincError, match="No trial probes 'nu' alone"):
        estimate_connected(full, "nu")
    with pytest.raises(ClincError, match="three times or more"):
        estimate_response(full, "mu")
    with pytest.raises(ClincError, match="both a source and a target"):
        recover_direct(estimate_connected(full))


@pytest.mark.parametrize(("method", "limit"), [("deconvolution", 1 / 2), ("exponentials", 1 / 4)])
@pytest.mark.slow
def test_recovery_is_exact_without_noise_and_damps_it_otherwise(plain, model, method, limit):
    rest = Equilibrium(plain, model)
    green, direct = rest.connected(**GRID), rest.direct(**GRID)
    exact = recover_direct(green, method)
    assert error(exact.direct, direct) < 0.005
    assert exact.unexplained.max() < 0.005
    np.testing.assert_allclose(exact.gain, rest.gain(direct=True), atol=0.005)
    noisy = green + np.random.default_rng(1).normal(0, 0.3, green.shape)
    given = error(off_diagonal(noisy), off_diagonal(green))
    assert error(recover_direct(noisy, method).direct, direct) < limit * given


def test_the_fitted_rates_are_those_of_the_membrane_and_the_synapse(chain, model):
    found = recover_direct(Equilibrium(chain, model).connected(**GRID), "exponentials", terms=2)
    rates = found.exponentials.query("source == 'mu' and target == 'beta'")["rate"]
    np.testing.assert_allclose(rates, [5.5, 10 + 100 / 11], rtol=1e-3)


def test_an_unrecorded_neuron_appears_as_an_edge_between_its_neighbours():
    rest = Equilibrium(clinc.Circuit.parse("A->H->B, H->C", 1))
    g, seen = rest.direct(**GRID), ["A", "B", "C"]
    whole, partial = (recover_direct(rest.connected(n, n, **GRID)) for n in (None, seen))
    through = np.convolve(g.sel(source="A", target="H"), g.sel(source="H", target="B")) * 5e-3
    assert abs(whole.gain.loc["B", "A"]) < 1e-3
    assert error(partial.direct.sel(source="A", target="B"), through[:301]) < 0.005
    assert abs(partial.gain.loc["C", "B"]) < 1e-6  # a hidden common input invents no edge
