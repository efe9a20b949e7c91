"""Each trap of the model, against Brian2 as Shiu and colleagues use it."""

from dataclasses import dataclass, field

import brian2 as b2
import numpy as np
import pytest

import clinc
from clinc import Activate, Cells, Circuit, Silence
from clinc.simulation.cells import compiled

DT = 1e-4
DEFAULTS = {"rest": -52, "reset": -52, "threshold": -45, "tau": 20, "tau_g": 5, "rfc": 2.2}


@dataclass
class Case:
    edges: list  # (pre, post, synapses) or (pre, post, synapses, delay in ms)
    kicks: dict  # the steps of each cell
    silenced: tuple = ()
    parameters: dict = field(default_factory=dict)  # by cell, in mV and ms

    @property
    def nodes(self):
        return list(dict.fromkeys([*self.kicks, *(n for edge in self.edges for n in edge[:2])]))


def plain_brian(case, steps):
    """The spikes as (step, cell), and the voltages at the start of each step."""
    nodes, index = case.nodes, case.nodes.index
    equations = """
        dv/dt = (rest - v + g)/tau : volt (unless refractory)
        dg/dt = -g/tau_g : volt (unless refractory)
        rest : volt (constant)
        reset : volt (constant)
        threshold : volt (constant)
        tau : second (constant)
        tau_g : second (constant)
        rfc : second
    """
    options = {"threshold": "v > threshold", "reset": "v = reset; g = 0*mV", "refractory": "rfc"}
    cells = b2.NeuronGroup(len(nodes), equations, method="linear", **options)
    for name, default in DEFAULTS.items():
        values = [case.parameters.get(name, {}).get(node, default) for node in nodes]
        setattr(cells, name, values * (b2.mV if default < 0 else b2.ms))
    cells.v = cells.rest
    cells.rfc[[index(node) for node in case.kicks]] = 0 * b2.ms
    synapses = b2.Synapses(cells, cells, "w : volt", on_pre="g += w")
    synapses.connect(i=[index(e[0]) for e in case.edges], j=[index(e[1]) for e in case.edges])
    synapses.w = [e[2] * (e[0] not in case.silenced) for e in case.edges] * (0.275 * b2.mV)
    synapses.delay = [e[3] if len(e) > 3 else 1.8 for e in case.edges] * b2.ms
    cell, step = np.array([(index(n), s) for n, each in case.kicks.items() for s in each]).T
    source = b2.SpikeGeneratorGroup(len(nodes), cell, step * DT * b2.second)
    drive = b2.Synapses(source, cells, on_pre="v += 68.75*mV")
    drive.connect(j="i")
    spikes, voltage = b2.SpikeMonitor(cells), b2.StateMonitor(cells, "v", record=True)
    network = b2.Network(cells, synapses, source, drive, spikes, voltage)
    network.run(steps * DT * b2.second, namespace={})
    fired = zip(np.round(spikes.t_[:] / DT).astype(int), spikes.i[:], strict=True)
    return sorted((step, nodes[k]) for step, k in fired), voltage.v_.T * 1e3


def ours(case, steps, backend, **options):
    edges = [(*e[:3], f"{e[3]}ms" if len(e) > 3 else 0) for e in case.edges]
    given = {
        {"tau_g": "tau_synapse", "rfc": "refractory", "tau": "tau"}.get(name, f"{name}_mV"): {
            node: value if DEFAULTS[name] < 0 else f"{value}ms" for node, value in values.items()
        }
        for name, values in case.parameters.items()
    }
    done = [Activate(node, times=np.array(each) * DT) for node, each in case.kicks.items()]
    setup = Circuit(edges, nodes=case.nodes), Cells(**given), [*done, Silence(case.silenced)]
    return clinc.simulate(*setup, duration=f"{steps / 10}ms", backend=backend, **options)


def spikes_of(recording):
    spikes = recording.spikes
    return sorted(zip(np.round(spikes["time"] / DT).astype(int), spikes["node"], strict=True))


def random_part(rng, size=60):
    names = [f"r{k}" for k in range(size)]
    sign = np.where(rng.random(size) < 0.7, 1, -1)
    pairs = np.argwhere(rng.random((size, size)) < 0.15)
    edges = [
        (names[a], names[b], sign[a] * rng.integers(1, 110), rng.choice([0.1, 0.7, 1.8, 5]))
        for a, b in pairs
    ]
    kicks = {name: np.flatnonzero(rng.random(STEPS) < 0.015) for name in names[:6]}
    ranges = {"rest": (-55, -48), "reset": (-56, -50), "threshold": (-47, -43), "tau": (10, 30)}
    parameters = {
        name: dict(zip(names, rng.uniform(*span, size), strict=True))
        for name, span in (ranges | {"tau_g": (2, 8)}).items()
    }
    parameters["rfc"] = dict(zip(names, rng.choice([0, 0.1, 1, 4.3], size), strict=True))
    return edges, kicks, parameters


STEPS = 1500
_edges, _kicks, _parameters = random_part(np.random.default_rng(0))
_parameters["rest"]["pacemaker"] = -40
# Unconnected circuits side by side, so that one run shows every trap.
TRAPS = Case(
    edges=[
        ("once", "161", 161),
        ("once", "162", 162),
        ("once", "g is reset", 900),
        ("once", "late", 200, 7.5),
        # Each of these first fires in step 30, and then has input so many steps later.
        *(("once", f"after {k}", 10_000, 1.8) for k in (0, 21, 22)),
        *(("once", f"after {k}", 3000, round(1.9 + 0.1 * k, 1)) for k in (0, 21, 22)),
        ("once", "driven", 200),
        ("burst", "follower", 50),
        ("once", "cut", 200),
        ("cut", "beyond", 1000),
        ("once", "spared", 200),
        ("inhibitor", "spared", -200),
        ("pacemaker", "paced", 200),
        *_edges,
    ],
    kicks={"once": [10], "burst": [10, 11, 12, 14], "driven": [600], "inhibitor": [9], **_kicks},
    silenced=("cut", "r3", "r20"),
    parameters=_parameters,
)


@pytest.fixture(scope="module")
def expected():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(b2.prefs, "codegen.target", "numpy")
        return plain_brian(TRAPS, STEPS)


def steps_of(spikes, node):
    return [step for step, name in spikes if name == node]


def test_the_reference_shows_each_trap(expected):
    spikes = expected[0]
    assert steps_of(spikes, "once") == [11]  # on the step after its kick
    assert (len(steps_of(spikes, "161")), len(steps_of(spikes, "162"))) == (0, 1)
    assert len(steps_of(spikes, "g is reset")) == 1
    assert steps_of(spikes, "after 0") == steps_of(spikes, "after 21") == [30]
    assert len(steps_of(spikes, "after 22")) == 2  # input counts again from the 22nd step
    assert steps_of(spikes, "burst") == [11, 13, 15]  # no refractory period; one kick is lost
    assert len(steps_of(spikes, "driven")) == 2  # it still has its synaptic input
    assert steps_of(spikes, "late") == [steps_of(spikes, "cut")[0] + 75 - 18]
    assert not steps_of(spikes, "beyond")
    assert not steps_of(spikes, "spared")
    assert len(steps_of(spikes, "pacemaker")) > 3
    assert sum(name.startswith("r") and name not in TRAPS.kicks for _, name in spikes) > 200


def test_spikes_and_voltages_are_those_of_plain_brian(expected, backend):
    recording = ours(TRAPS, STEPS, backend, sample="0.1ms", record_units=True)
    assert spikes_of(recording) == expected[0]
    assert np.abs(recording.dataset["unit_activity"][0].values - expected[1]).max() < 1e-9


@pytest.mark.parametrize("dense_from", [0, np.inf, 4])
def test_every_path_gives_the_same_spikes(expected, monkeypatch, dense_from):
    monkeypatch.setattr(compiled, "DENSE_FROM", dense_from)
    assert spikes_of(ours(TRAPS, STEPS, "cpp")) == expected[0]
