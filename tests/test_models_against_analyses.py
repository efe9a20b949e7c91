"""Every model against every analysis: the gain from A to B is right, or the model is refused."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import clinc
from clinc import Circuit, ClincError, Gaussian, OpenLoop, Pulse, greens, linear

CHAIN = Circuit.parse("A->B->C", weight=0.6)


class Inherited(clinc.LIF):
    pass


@dataclass(frozen=True, kw_only=True)
class Saturating(clinc.NodeModel):
    equations = "dv/dt = (tanh(I) - v + 0.02*sqrt(20*ms/dt)*node_noise)/(10*ms) : 1"


@dataclass(frozen=True, kw_only=True)
class TwoStage(clinc.NodeModel):
    equations = """
        dv/dt = (w/2 - v + 0.2*sqrt(10*ms/dt)*node_noise)/(5*ms) : 1
        dw/dt = (I - w)/(5*ms) : 1
    """

    def linear_nodes(self, nodes):
        return [clinc.LinearNode([[-200, 100], [0, -200]], [0, 200], [4, 0])] * len(nodes)


def graded_gain():
    """Half-open sigmoids give s = 1/11 and ds/dV = 5β/4/5.5²; B rests where its currents cancel."""
    opened, slope = 60 / 11, 60 * 5 * 0.125 / 4 / 5.5**2  # pS, and pS/mV
    return slope * (35 * 10 / (10 + opened)) / (10 + opened)


@dataclass(frozen=True, eq=False)
class Row:
    model: clinc.NodeModel
    gain: float
    current: float  # weak, but well above the noise
    refused_by: str = ""
    time: float = 1  # in units of a 10 ms membrane
    level: float = 0

    def seconds(self, milliseconds):
        return f"{milliseconds * self.time}ms"


THEORY = "predict modes responses green"
MODELS = {
    "gaussian": Row(clinc.LinearGaussian(sigma=0.3), 0.6, 1),
    "rate": Row(clinc.Rate(rectify=False, sigma=0.3), 0.6, 1),
    "rectified": Row(clinc.Rate(sigma=0.3), 0.6, 1, THEORY, level=10),
    "lif": Row(clinc.LIF(), 0.6, 0.3),
    "lif subclass": Row(Inherited(), 0.6, 0.3),
    "graded": Row(clinc.Graded(sigma=0.1), graded_gain(), 0.01, time=20),
    "contemporaneous": Row(clinc.Contemporaneous(), 0.6, 1, "modes responses green fit probes"),
    "own, linear": Row(TwoStage(), 0.3, 1),
    "own, nonlinear": Row(Saturating(), 0.6, 0.15, THEORY),
}


def simulated(row, given, milliseconds, **options):
    timing = {"sample": row.seconds(2), "dt": f"{0.1 * min(row.time, 5)}ms", "seed": 1}
    lifted = [OpenLoop(node, row.level) for node in "ABC"] if row.level else []
    options |= {"duration": row.seconds(milliseconds), "record_spikes": False}
    return clinc.simulate(CHAIN, row.model, [*given, *lifted], **timing, **options)


@cache
def driven(row):
    noise = Gaussian(variance=row.current**2, hold=row.seconds(40))
    return simulated(row, [OpenLoop(node, noise) for node in "ABC"], 30_000)


def by_prediction(row):
    raised, rest = (clinc.predict(CHAIN, row.model, OpenLoop("A", c)) for c in (row.current, 0))
    change = raised.mean - rest.mean
    return change["B"] / change["A"]


def by_modes(row):
    dynamics = linear.Dynamics(CHAIN, model=row.model)
    assert dynamics.stable
    assert dynamics.modes().time_constants[0] < 0.011 * row.time
    state = dynamics.steady_state({"A": row.current})
    return state["B"] / state["A"]


def by_response(row):
    dynamics = linear.Dynamics(CHAIN, model=row.model)
    last = dynamics.response(OpenLoop("A", row.current), duration=row.seconds(200)).activity[0, -1]
    return last[1].item() / last[0].item()


def by_probes(row):
    probes = [Pulse(sign * row.current, row.seconds(60)) for sign in (1, -1)]
    plus, minus = (
        simulated(row, [OpenLoop("A", probe, start=row.seconds(100))], 300, trials=150)
        for probe in probes
    )
    kernel = greens.estimate_connected(plus, "A", baseline=minus).sel(target="B", source="A")
    return kernel.integrate("lag").item()


ANALYSES = {
    "predict": (by_prediction, 1e-4),
    "modes": (by_modes, 1e-6),
    "responses": (by_response, 1e-3),
    "green": (lambda row: greens.Equilibrium(CHAIN, row.model).gain().loc["B", "A"], 1e-6),
    "fit": (lambda row: linear.fit(driven(row)).weights.loc["B", "A"], 0.1),
    "infer": (lambda row: clinc.infer(driven(row)).matrix().loc["B", "A"], 0.1),
    "probes": (by_probes, 0.1),
}
SIMULATING = ("fit", "infer", "probes")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "analysis",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SIMULATING)) for name in ANALYSES],
)
def test_the_gain_of_an_edge(model, analysis):
    row, (gain_by, tolerance) = MODELS[model], ANALYSES[analysis]
    if analysis in row.refused_by.split():
        with pytest.raises(ClincError, match="no theory|no linear form|no time|needs time"):
            gain_by(row)
    else:
        np.testing.assert_allclose(gain_by(row), row.gain, rtol=0, atol=tolerance)
