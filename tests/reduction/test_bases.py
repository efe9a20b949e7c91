from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from clinc import Circuit, ClincError, Recording
from clinc.reduction import (
    Network,
    ReducedNetwork,
    coefficients,
    hindmarsh_rose,
    mean_field_error,
    modes_of,
    preset,
    project,
    simulate,
    van_der_pol,
)

SAMPLES = st.lists(st.integers(-40, 40).map(lambda k: k / 8), min_size=1, max_size=30).map(np.array)


@settings(max_examples=30)
@given(SAMPLES, st.sampled_from(["boxes", "gauss"]), st.data())
def test_modes_are_biorthogonal_and_keep_the_mean(sample, basis, data):
    modes = modes_of(sample, data.draw(st.integers(1, len(sample))), basis)
    identity, states = np.eye(len(modes)), np.cos(np.arange(len(sample)))
    assert modes.project(modes.reconstruct(identity)) == pytest.approx(identity, abs=1e-9)
    assert modes.reconstruct(modes.project(states)).mean() == pytest.approx(states.mean(), abs=1e-9)
    assert modes.weights @ modes.inputs == pytest.approx(sample.mean(), abs=1e-9)


def test_gauss_integrates_the_samples_moments_up_to_twice_its_size():
    sample = np.random.default_rng(0).exponential(size=200)
    modes = modes_of(sample, 5, "gauss")
    gaps = [modes.weights @ modes.inputs**k / np.mean(sample**k) - 1 for k in range(11)]
    assert np.abs(gaps[:10]).max() < 1e-12 < 1e-6 < abs(gaps[10])


def test_gauss_on_a_uniform_sample_is_gauss_legendre():
    modes = modes_of((np.arange(20_000) + 0.5) / 10_000 - 1, 6, "gauss")
    nodes, weights = np.polynomial.legendre.leggauss(6)
    assert modes.inputs == pytest.approx(nodes, abs=1e-6)
    assert modes.weights == pytest.approx(weights / 2, abs=1e-6)


def test_tied_inputs_need_only_a_mode_for_each_value():
    network = Network(Circuit.parse("A->B"), van_der_pol(), {"A": [0.3] * 9, "B": [0, 1, 1] * 3})
    reduced = ReducedNetwork(network, 5, "gauss")
    assert list(map(len, reduced.bases["units"])) == [1, 2]
    assert mean_field_error(*(simulate(one, duration="9ms") for one in (network, reduced))) < 1e-12


class Boxes:
    """The appendices' integrals by quadrature, for three boxes of equal probability."""

    def __init__(self, mu, sigma, units=6000):
        self.mu, self.sigma = mu, sigma
        self.sample = mu + sigma * special.ndtri((np.arange(units) + 0.5) / units)
        margin = (self.sample[1] - self.sample[0]) / 2
        inner = mu + sigma * special.ndtri([1 / 3, 2 / 3])
        edges = [self.sample[0] - margin, *inner, self.sample[-1] + margin]
        self.spans = list(pairwise(edges))

    def integral(self, integrand):
        """∫ integrand(I, vᵢ) dI for each i. An L2-normalised box is its own adjoint."""
        return np.array(
            [integrate.quad(integrand, a, b, args=((b - a) ** -0.5,))[0] for a, b in self.spans]
        )

    def density(self, x):
        return np.exp(-(((x - self.mu) / self.sigma) ** 2) / 2) / (self.sigma * (2 * np.pi) ** 0.5)

    def power(self, p):
        return self.integral(lambda _, v: v**p * v)

    def driven_by(self, source):
        return np.outer(self.power(0), source.integral(lambda x, v: source.density(x) * v))

    def drive(self):
        mass = self.integral(lambda x, _: self.density(x))
        return self.integral(lambda x, _: x * self.density(x)) / mass * self.power(0)


def test_van_der_pol_coefficients_are_the_integrals_of_appendix_a():
    boxes = Boxes(1, 0.4)
    found = coefficients(ReducedNetwork(preset("fig3d", units=6000), 3))
    expected = {"A": boxes.driven_by(boxes), "a": 0.1 * boxes.power(3), "II": boxes.drive()}
    assert found == {name: pytest.approx(value, rel=1e-3) for name, value in expected.items()}


def test_hindmarsh_rose_coefficients_are_the_integrals_of_appendix_b():
    one, two = Boxes(2.5, 0.4), Boxes(1.5, 0.2)
    inputs = {"excitatory": one.sample, "inhibitory": two.sample}
    network = Network(Circuit.parse("A"), hindmarsh_rose(a=1.1, c=0.9), inputs)
    expected = {"A": one.driven_by(one), "B": one.driven_by(two), "C": two.driven_by(one)}
    for k, boxes in enumerate((one, two), 1):
        expected |= {
            f"a{k}": 1.1 * boxes.power(3),
            f"b{k}": 3 * boxes.power(2),
            f"c{k}": 0.9 * boxes.power(0),
            f"d{k}": 5 * boxes.power(2),
            f"p{k}": 0.006 * 4 * -1.6 * boxes.power(0),
            f"II{k}": boxes.drive(),
        }
    found = coefficients(ReducedNetwork(network, 3))
    assert found == {name: pytest.approx(value, rel=1e-3) for name, value in expected.items()}


def test_a_brian_population_leaves_the_residual_that_theory_gives(brian_on):
    import brian2 as b2

    brian_on("numpy")
    inputs = np.random.default_rng(0).permutation((np.arange(200) + 0.5) / 200)
    cells = b2.NeuronGroup(200, "dv/dt = (I*mV - v)/(2*ms) : volt\nI : 1", method="euler")
    cells.I = inputs
    monitor = b2.StateMonitor(cells, "v", record=True)
    b2.Network(cells, monitor).run(5 * b2.ms)

    # v = I·rise(t), so M boxes leave the variance of I within a box, and two polynomials nothing.
    rise = 1e-3 * (1 - 0.95 ** np.arange(50))
    within = (1 / 4**2 - 1 / 200**2) / 12
    boxes = project(monitor.v.T, inputs, modes=4)
    assert boxes.residual_rms == pytest.approx(np.sqrt(within * np.mean(rise**2)))
    assert boxes.residual == pytest.approx(boxes.residual_rms / np.outer(rise, inputs).std())
    smooth = project(monitor.v.T, inputs, modes=2, basis="gauss")
    assert smooth.residual < 1e-12
    assert smooth.reconstruction() == pytest.approx(np.outer(rise, inputs))
    with pytest.raises(ClincError, match="monitor.v.T"):
        project(monitor.v, inputs, modes=4)


def test_a_recording_of_units_knows_its_inputs():
    inputs = {"A": np.linspace(0, 1, 9), "B": [0.5, 0.1, 0.5, 0.1]}
    network = Network(Circuit.parse("A->B"), van_der_pol(), inputs)
    run = simulate(network, duration="5ms", record_units=True)
    assert (
        project(run, modes=2, node="B").residual < 1e-12 < project(run, modes=2, node="A").residual
    )
    with pytest.raises(ClincError, match="node='A' or 'B'"):
        project(run, modes=2)
    with pytest.raises(ClincError, match="record_units=True"):
        project(Recording.from_array([[1.0]], "A"), modes=1)
