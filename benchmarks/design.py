"""The posterior and the advice: speed, calibration, and what they do when the world differs.

Name the studies to run; by default, speed and calibration. Each takes one to four minutes, and
doubts about ten. None of their seeds was used in developing the method.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import _ensembles
import _monte_carlo
import _small_circuits
import numpy as np
from scipy import optimize, stats

import clinc

SEED, FRESH = 902_113, 20_000
NODES = ["A", "B", "C"]
CIRCUITS = clinc.all_circuits(NODES)
STATIC = clinc.Contemporaneous()
SLOW = clinc.LinearGaussian(tau="100ms", measurement_sigma=0.2)

Rows = Iterator[tuple[str, str, str]]


def weighted(graph: clinc.Circuit, rng: np.random.Generator) -> clinc.Circuit:
    """The graph with random stable weights of size 0.3 to 0.6 and either sign."""
    present = graph.weights.toarray() != 0
    while True:
        weights = (
            present * rng.uniform(0.3, 0.6, present.shape) * rng.choice([-1, 1], present.shape)
        )
        if np.abs(np.linalg.eigvals(weights)).max() < 0.9:
            return clinc.Circuit.from_matrix(weights, graph.nodes)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def fit_with_scipy(graph: clinc.Circuit, covariance: np.ndarray) -> None:
    """The peer: the likelihood of one hypothesis and one recording, maximised by BFGS."""
    present = graph.weights.toarray() != 0

    def cost(weights: np.ndarray) -> float:
        system = np.eye(len(present))
        system[present] = -weights
        noise = np.diag(system @ covariance @ system.T)
        return float(np.log(noise).sum() - 2 * np.linalg.slogdet(system)[1])

    optimize.minimize(cost, np.full(present.sum(), 0.01))


def speed() -> Rows:
    rng, four = np.random.default_rng(SEED), clinc.all_circuits([*NODES, "D"])
    truth = weighted(clinc.Circuit.parse("A->B->C->D, A->C, D->B, A->D"), rng)
    yield (
        "4,096 circuits: patterns",
        f"{timed(lambda: clinc.rank_interventions(four))[1]:.1f} s",
        "seconds",
    )
    for label, model, samples in [("2,000 samples", STATIC, 2000), ("20 s series", None, 20_000)]:
        recording = clinc.simulate(truth, model, samples=samples, seed=SEED, progress=False)
        found, weighing = timed(partial(clinc.weigh_hypotheses, four, recording))
        advising = timed(partial(clinc.advise, found))[1]
        result = f"{weighing:.1f} s + {advising:.1f} s"
        yield f"4,096 circuits, {label}: posterior + 17 experiments ranked", result, "seconds"
        if model is STATIC:
            some, covariance = list(four.values())[1::41], recording.covariance().to_numpy()
            each = [timed(partial(fit_with_scipy, graph, covariance))[1] for graph in some]
            ratio = np.mean(each) * len(four) / weighing
            yield (
                "SciPy's BFGS on each circuit, against that posterior",
                f"{ratio:.0f}× as long",
                "",
            )


def reliability(label: str, results: list[tuple[str, clinc.Posterior]]) -> Rows:
    """How often the leader is right, by the probability that it was given."""
    given = np.array([found.probabilities.iloc[0] for _, found in results])
    right = np.array([found.table.index[0] == truth for truth, found in results])
    for low, high, target in [
        (0, 0.5, ""),
        (0.5, 0.9, ""),
        (0.9, 0.97, "≥ 85%"),
        (0.9, 1, "≥ 85%"),
    ]:
        if (cases := (given > low) & (given <= high)).any():
            result = f"{right[cases].sum()} of {cases.sum()} right ({right[cases].mean():.1%})"
            yield (
                f"{label}: given {low:g} to {high:g}, mean {given[cases].mean():.1%}",
                result,
                target,
            )
    alarms = sum(not found.fits for _, found in results)
    yield f"{label}: said that none fits", f"{alarms} of {len(results)}", ""


def calibration() -> Rows:
    """Each circuit ten times: a baseline and up to two interventions, half of them unrecorded."""
    rng, results = np.random.default_rng(SEED + 1), []
    for name in list(CIRCUITS) * 10:
        options = {"samples": rng.choice([200, 500, 2000]), "seed": rng.integers(2**32)}
        rig = clinc.SimulatedRig(weighted(CIRCUITS[name], rng), STATIC, **options)
        recordings = [rig()]
        for node in rng.permutation(NODES)[: rng.integers(3)]:
            kind = (clinc.OpenLoop, clinc.ClosedLoop)[rng.integers(2)]
            recording = rig(kind(node, clinc.Gaussian(variance=rng.choice([1, 4]))))
            bare = clinc.Recording.from_array(recording.activity, NODES).under(kind(node))
            recordings.append(bare if rng.random() < 0.5 else recording)
        results.append((name, clinc.weigh_hypotheses(CIRCUITS, recordings)))
    yield from reliability("Independent samples", results)


def dynamics(model: clinc.NodeModel, variance: float) -> Rows:
    """Each circuit with delays of 0 to 10 ms: 4 s passive, and 8 s with 8 s more under PID."""
    rng = np.random.default_rng(SEED + 2)
    copies = [[f"{node}{k}" for node in NODES] for k in range(len(CIRCUITS))]
    edges = [
        (f"{pre}{k}", f"{post}{k}", weight, f"{rng.integers(11)}ms")
        for k, graph in enumerate(CIRCUITS.values())
        for pre, post, weight, _ in weighted(graph, rng).edges.to_numpy()
    ]
    signal, pid = clinc.Gaussian(variance=variance, hold="50ms"), clinc.PID(kp=10, ki=100)
    loop = partial(clinc.ClosedLoop, target=signal, controller=pid)
    together = clinc.Circuit(edges, nodes=np.ravel(copies))  # one simulation for all
    rig = clinc.SimulatedRig(together, model, duration="12s", seed=SEED + 3)
    wholes, results = [rig(), rig([loop(nodes[1]) for nodes in copies])], []
    for name, nodes in zip(CIRCUITS, copies, strict=True):
        passive, held = (
            clinc.Recording(whole.select(nodes).dataset.assign_coords(node=NODES))
            for whole in wholes
        )
        both = [passive.between("4s"), held.under(loop("B")).between("4s")]
        for recordings in (passive.between(0, "4s"), both):
            results.append((name, clinc.weigh_hypotheses(CIRCUITS, recordings)))
    yield from reliability(f"Time series, {model.kind}", results)


def adaptive() -> Rows:
    """Each circuit with the default variances, and with one, so that site and kind alone count."""
    rng = np.random.default_rng(SEED + 4)
    for label, variances in [("default variances", None), ("variance 1", [1])]:
        circuits = {name: weighted(graph, rng) for name, graph in CIRCUITS.items()}
        seeds, counts = rng.integers(2**32, size=len(circuits)), []
        for choose in ("information", "random"):
            right, lengths = 0, []
            for (name, circuit), seed in zip(circuits.items(), seeds, strict=True):
                rig = clinc.SimulatedRig(circuit, STATIC, samples=2000, seed=seed)
                campaign = clinc.identify_adaptively(
                    CIRCUITS, rig, choose=choose, seed=seed + 1, variances=variances
                )
                right += campaign.estimate == name
                lengths.append(len(campaign.steps))
            counts.append(lengths)
            result = f"{right} of 64 named, in {np.mean(lengths):.2f} experiments"
            yield f"By {choose}, {label}", result, "≥ 95%" * (choose == "information")
        saved = np.subtract(counts[1], counts[0])
        yield f"Experiments saved, {label}", f"{saved.mean():.2f} ± {stats.sem(saved):.2f}", "> 0"


def doubts(runs: int = 40) -> Rows:
    """Three nodes on rigs that share no code with clinc. A name is given at 0.99."""
    for k, (label, case) in enumerate(_small_circuits.CASES.items()):
        right = wrong = sure = 0
        for seed in range(FRESH + 1000 * k, FRESH + 1000 * k + runs):
            truth, hypotheses, recordings = _small_circuits.study(case, seed)
            found = clinc.weigh_hypotheses(hypotheses, recordings)
            right += found.named() == truth
            wrong += found.named() not in (truth, None)
            sure += found.named(0.95) not in (truth, None)
        yield label, f"{right} right, {wrong} wrong ({sure} at 0.95), of {runs}", "≤ 5% wrong"


def evidence(runs: int = 6) -> Rows:
    """Feedback or a hidden input? Passive series of two nodes, half of them from each."""
    hypotheses, errors = {"feedback": "A<->B", "shared": "A->B, A<-H->B"}, []
    for seed in range(FRESH, FRESH + runs):
        truth = clinc.Circuit.parse([*hypotheses.values()][seed % 2])
        whole = clinc.simulate(truth, SLOW, duration="3min", sample="20ms", dt="2ms", seed=seed)
        found = clinc.weigh_hypotheses(hypotheses, whole.select(["A", "B"]), common_input=0)
        peer = [_monte_carlo.log_evidence(found, name, 2000) for name in hypotheses]
        errors.append(np.diff(found._inquiry.listed.readings[0][0].log - peer)[0])
    result = ", ".join(f"{error:+.1f}" for error in errors)
    yield "Log odds of the hidden input, less those of sequential Monte Carlo", result, ""


def tutorial(runs: int = 60) -> Rows:
    """The tutorial's pilot, and one advised experiment with every site allowed."""
    hypotheses = {
        "feedback": "RMDR<->RIAR<->SMDVL",
        "no feedback": "RMDR<->RIAR->SMDVL",
        "shared input": "RMDR<->RIAR->SMDVL, RIAR<-X->SMDVL",
    }
    worm = clinc.read_circuit("varshney").chemical().thresholded(7)
    circuit, misled, settled, sites = (
        worm.subcircuit(["RIAR", "RMDR", "SMDVL"]).scaled(0.05),
        0,
        0,
        [],
    )
    for seed in range(FRESH, FRESH + runs):
        rig = clinc.SimulatedRig(circuit, SLOW, duration="5min", sample="20ms", dt="1ms", seed=seed)
        before = clinc.weigh_hypotheses(hypotheses, pilot := rig())
        best = clinc.advise(before, variances=[4], hold="500ms").iloc[0]
        after = clinc.weigh_hypotheses(hypotheses, [pilot, rig(best["interventions"])])
        misled += before.probabilities.drop("feedback").max() > 0.95
        settled += after.named() == "feedback"
        sites.append(best["node"])
    yield "The pilot gives a false hypothesis more than 0.95", f"{misled} of {runs}", "≤ 3%"
    yield "The advice is SMDVL", f"{sites.count('SMDVL')} of {runs}", ""
    yield "One advised experiment names the truth", f"{settled} of {runs}", "≥ 90%"


def ensembles(runs: int = 8) -> Rows:
    """100 cells with two inputs each, stimulated ten at a time, until `infer` has an F1 of 0.9."""
    needed = np.array([_ensembles.trials_needed(seed) for seed in range(FRESH, FRESH + runs)])
    ratio = needed[:, 1] / needed[:, 0]
    result = f"{ratio.mean():.2f} ± {stats.sem(ratio):.2f} of {needed[:, 0].mean():.0f} trials"
    yield f"Advised ensembles against random ones, {runs} circuits", result, "≤ 0.67"


def power(runs: int = 40) -> Rows:
    """Fresh recordings of the length that `power_analysis` promises, through ChR2 and GCaMP6f."""
    hypotheses = {"forward": "A->B", "back": "B->A", "apart": "A, B"}
    sensor = clinc.Indicator("GCaMP6f", frame="50ms", spread=0.3)
    devices = clinc.Devices(clinc.Opsin("ChR2"), sensor, rate_unit=3)
    light = clinc.OpenLoop("A", clinc.Gaussian(mean=0.5, variance=0.07, hold="1s"))
    setup = clinc.Circuit.parse("A->B"), clinc.LinearGaussian(tau="100ms", sigma=0.2)
    rig = partial(clinc.SimulatedRig, *setup, devices=devices, dt="5ms")
    planned = rig(duration="4min", seed=FRESH)
    found = clinc.power_analysis(hypotheses, planned, [light], truth="forward", repeats=20)
    if found.duration is None:
        yield found.verdict, "", ""
        return
    fresh = rig(duration=found.duration, seed=FRESH + 1)
    names = [clinc.weigh_hypotheses(hypotheses, fresh(light)).named(0.95) for _ in range(runs)]
    row = found.table.set_index("samples").loc[found.samples]
    promised = f"{row['power']:.0%} ({row['low']:.0%} to {row['high']:.0%})"
    result = f"{names.count('forward')} of {runs}"
    yield f"Recordings of {found.duration} that name the truth", result, promised


STUDIES: dict[str, Callable[..., Rows]] = {
    "speed": speed,
    "calibration": calibration,
    "adaptive": adaptive,
    "gaussian": partial(dynamics, clinc.LinearGaussian(), 1),
    "lif": partial(dynamics, clinc.LIF(neurons=50), 64),
}
REPEATED = {study.__name__: study for study in (doubts, evidence, tutorial, ensembles, power)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES | REPEATED))
    parser.add_argument("--runs", type=int, help=f"For {', '.join(REPEATED)}.")
    given = parser.parse_args()
    chosen = given.studies or list(STUDIES)[:2]
    if unknown := set(chosen) - {*STUDIES, *REPEATED}:
        parser.error(f"No study {min(unknown)}.")
    warnings.simplefilter("ignore", clinc.ClincWarning)
    print("| Study | Result | Target |\n|---|---|---|")
    for name in chosen:
        runs = [given.runs] if given.runs and name in REPEATED else []
        for row in (STUDIES | REPEATED)[name](*runs):
            print(f"| {' | '.join(row)} |", flush=True)
