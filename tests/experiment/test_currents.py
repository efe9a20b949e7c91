"""The course of a current, which the analyses integrate, is what the simulator injects."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clinc
from clinc import Circuit, Gaussian, OpenLoop, Pulse, Waveform
from clinc.experiment.currents import courses
from clinc.experiment.interventions import Intervention

CURRENTS = [
    OpenLoop("A", 2, start="1ms", stop="7ms"),
    OpenLoop("B", Pulse(3, "0.7ms", "2.1ms", baseline=-1), start="0.3ms"),
    OpenLoop("C", Waveform([[1, 2, 3], [4, 5, 6]], "1.1ms"), start="2ms"),
    OpenLoop("D", Waveform([1, -1], "0.3ms", repeat=True), stop="5ms"),
    OpenLoop("E", Gaussian(mean=1, variance=4, hold="0.9ms"), start="0.5ms"),
    OpenLoop("F", Pulse(1, "1ms", "1ms")),
]


def test_every_built_in_signal_has_the_course_that_is_simulated():
    run = {"duration": "10ms", "sample": "0.1ms", "trials": 2, "seed": 5, "backend": "numpy"}
    recording = clinc.simulate(Circuit(nodes=["A", "B", "C", "D", "E", "F"]), None, CURRENTS, **run)
    for trial in range(2):
        for course in courses(CURRENTS, 0.01, trial, seed=5):
            injected = recording.stimulus[trial].sel(node=course.node)
            np.testing.assert_allclose(course.at(recording.time), injected, atol=1e-12)


@given(st.lists(st.floats(1e-5, 0.0499), min_size=1, max_size=20))
def test_means_over_any_grid_keep_the_charge(cuts):
    edges = np.unique(np.round([0, *cuts, 0.05], 6))
    (course,) = courses([OpenLoop("A", Pulse(3, "1ms", "10ms"), start="5ms")], 0.05)
    assert course.means(edges) @ np.diff(edges) == pytest.approx(5 * 3 * 0.001)


@dataclass(frozen=True)
class Flood(Intervention):
    """One current into many nodes."""

    kind = "open-loop"

    nodes: tuple
    current: Gaussian
    start: float = 0
    stop: None = None

    @property
    def sites(self):
        return self.nodes

    @property
    def signal(self):
        return self.current


def test_an_intervention_on_many_nodes_needs_only_its_own_class():
    circuit, current = Circuit.parse("A->B->C"), Gaussian(mean=1, hold="2ms")
    together, apart = Flood(("A", "C"), current), [OpenLoop(node, current) for node in "AC"]
    run = {"duration": "10ms", "seed": 1, "backend": "numpy"}
    found = clinc.simulate(circuit, None, together, **run)
    assert found.interventions == (together,)
    np.testing.assert_array_equal(
        found.activity, clinc.simulate(circuit, None, apart, **run).activity
    )
    np.testing.assert_allclose(
        clinc.predict(circuit, None, together).covariance,
        clinc.predict(circuit, None, apart).covariance,
    )
