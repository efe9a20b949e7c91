"""Carrying out an experiment file: rank, simulate, predict, identify and advise."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from clinc._base.errors import ClincError, ClincWarning, note
from clinc._base.machine import require_memory
from clinc._base.progress import progress_bar
from clinc._base.units import Time, duration_of, steps
from clinc.experiment.interventions import Intervention, kind_of, require_overlap
from clinc.experiment.protocol import Protocol, plan
from clinc.experiment.replay import Replay
from clinc.identify.advice import advise
from clinc.identify.design import rank_interventions
from clinc.identify.inputs import steady_part
from clinc.identify.patterns import Graphs
from clinc.identify.posterior import Posterior, posterior_of, prior_of
from clinc.identify.prediction import predict
from clinc.identify.reach import KINDS
from clinc.identify.threshold import Identification, match_hypotheses
from clinc.io.experiments import Experiment, located
from clinc.models import NodeModel
from clinc.recording import Recording
from clinc.simulation.backends import require_backend, run_ahead
from clinc.simulation.checks import check
from clinc.simulation.costs import SMALLER_RUN, needed_memory
from clinc.workflows.simulated_rig import SimulatedRig

_MOST_CELLS = 3000


@dataclass(frozen=True)
class Outcome:
    """One model under one condition. `analysed` is the recording as the estimator saw it."""

    condition: str
    recording: Recording
    analysed: Recording
    predicted: pd.DataFrame | None
    identification: Identification | None

    @property
    def kind(self) -> str:
        """passive, open-loop, closed-loop or replay."""
        return kind_of(self.recording.interventions)

    @property
    def current(self) -> float:
        """The root mean square of the current or light, at the node that got the most."""
        stimulus = self.recording.stimulus
        return (
            0.0 if stimulus is None else float((stimulus**2).mean(["trial", "time"]).max() ** 0.5)
        )


@dataclass(frozen=True)
class Belief:
    """The posterior given some recordings, and the next experiments by their worth.

    If there is no posterior, `obstacle` says why.
    """

    posterior: Posterior | None = None
    advice: pd.DataFrame | None = None
    obstacle: str = ""


@dataclass(frozen=True)
class Beliefs:
    """Given all conditions, each one alone, and the first samples of the first."""

    overall: Belief
    by_condition: dict[str, Belief]
    pilot: Belief | None


@dataclass(frozen=True)
class Study:
    """Everything that an experiment found. `outcomes`, `verdicts` and `beliefs` are by model."""

    experiment: Experiment
    ranking: pd.DataFrame | None
    outcomes: dict[str, list[Outcome]]
    verdicts: dict[str, Identification]
    beliefs: dict[str, Beliefs]


def plan_study(experiment: Experiment) -> dict[str, dict[str, Protocol]]:
    """Every protocol by model and condition, all checked before the first is run."""
    protocols: dict[str, dict[str, Protocol]] = {}
    for name, model in experiment.models.items():
        planned = protocols.setdefault(name, {})
        with located(experiment.path, "simulation"):
            require_backend(experiment.backend)
            timing = plan(
                experiment.circuit, model, (), seed=experiment.seed, **experiment.simulation
            )
        with located(experiment.path, "analysis"):
            width = _bin(experiment, name)
            if width and 2 * steps(width, timing.sample, "bin") > timing.samples:
                raise ClincError(f"bin is {width}, but a trial must hold at least two bins.")
            if (experiment.pilot or 0) > timing.samples:
                raise ClincError(
                    f"pilot is {experiment.pilot} samples, but a trial has {timing.samples}."
                )
        for k, (label, condition) in enumerate(experiment.conditions[name].items()):
            with located(experiment.path, f"conditions.{label}"):
                given: list[Intervention] = list(condition.interventions)
                if condition.replay:
                    given.append(Replay._of(planned[condition.replay]))
                seed = experiment.seed + k
                planned[label] = plan(
                    experiment.circuit, model, given, seed=seed, **experiment.simulation
                )
                require_overlap(given, "Make each span a condition of its own.")
                planned[label] = _with_time_courses(planned[label])
                check(planned[label])
    require_memory(
        sum(needed_memory(p) for planned in protocols.values() for p in planned.values()),
        SMALLER_RUN,
    )
    return protocols


def _with_time_courses(protocol: Protocol) -> Protocol:
    """A report correlates every pair of nodes, for which the mean rates of `Cells` will not do."""
    if protocol.model._has_cells and len(protocol.circuit) > _MOST_CELLS:
        raise ClincError(
            f"A report takes up to {_MOST_CELLS:,} cells. For more, use clinc simulate or clinc "
            "screen, or clinc sweep with the measure 'mean'."
        )
    return replace(protocol, mean_rates=None)


def carry_out(
    experiment: Experiment, protocols: dict[str, dict[str, Protocol]], progress: bool
) -> Study:
    """Run the planned protocols, and analyse each recording as it arrives."""
    hypotheses = experiment.hypotheses
    ranking = rank_interventions(hypotheses) if hypotheses else None
    queue = [protocol for planned in protocols.values() for protocol in planned.values()]
    outcomes: dict[str, list[Outcome]] = {name: [] for name in protocols}
    verdicts, beliefs = {}, {}
    with (
        progress_bar(f"Simulating {len(queue)} conditions", progress) as report,
        run_ahead(queue, experiment.backend, report) as recordings,
    ):
        for name, planned in protocols.items():
            width = _bin(experiment, name)
            match = partial(match_hypotheses, hypotheses, threshold=experiment.threshold)
            for label, protocol in planned.items():
                predicted, recording = _predicted(protocol, width), next(recordings)
                analysed, _ = steady_part(recording, width)
                found = match(analysed) if hypotheses else None
                outcomes[name].append(Outcome(label, recording, analysed, predicted, found))
            if hypotheses:
                verdicts[name] = match([outcome.analysed for outcome in outcomes[name]])
                beliefs[name] = _beliefs(experiment, experiment.models[name], outcomes[name])
    return Study(experiment, ranking, outcomes, verdicts, beliefs)


def _beliefs(experiment: Experiment, model: NodeModel, outcomes: list[Outcome]) -> Beliefs:
    graphs, reach = Graphs.of(experiment.hypotheses), _reach(experiment, model, outcomes)

    def believe(recordings: list[Recording], advised: bool = True) -> Belief:
        try:
            posterior = posterior_of(graphs, recordings, prior_of(graphs, None))
            # Rehearsals take a while, and a question that is settled needs none.
            advised = advised and not ("rig" in reach and posterior.named())
            return Belief(posterior, advise(posterior, **reach) if advised else None)
        except ClincError as error:
            return Belief(obstacle=str(error))

    pilot = None
    if experiment.pilot:
        first = steady_part(outcomes[0].recording, None)[0].dataset
        pilot = believe([Recording(first.isel(trial=[0], time=slice(experiment.pilot)))])
    alone = {each.condition: believe([each.recording], advised=False) for each in outcomes}
    return Beliefs(believe([each.recording for each in outcomes]), alone, pilot)


def _reach(experiment: Experiment, model: NodeModel, outcomes: list[Outcome]) -> dict[str, Any]:
    """The options of `advise`. With devices: this rig, its controller, and the most light used."""
    if experiment.simulation.get("devices") is None:
        return {"gain": float(model.gain(experiment.circuit.nodes).max())}
    options = {key: value for key, value in experiment.simulation.items() if key != "record_spikes"}
    seed = experiment.seed + len(outcomes)
    done = [item for outcome in outcomes for item in outcome.recording.interventions]
    controller = next((item.controller for item in done if item.controller), None)
    holds = (getattr(item.signal, "hold", None) for item in done)
    return {
        "rig": SimulatedRig(
            experiment.circuit, model, seed=seed, backend=experiment.backend, **options
        ),
        "kinds": KINDS if controller else KINDS[:2],
        "controller": controller,
        "hold": next(filter(None, holds), None),
        "current": max(outcome.current for outcome in outcomes) or None,
    }


def _bin(experiment: Experiment, model: str) -> Time | None:
    if experiment.bin is None or not experiment.models[model]._timed:
        return None
    return duration_of(experiment.bin, "bin")


def _predicted(protocol: Protocol, width: Time | None) -> pd.DataFrame | None:
    has_gaps = protocol.linear_gaps or protocol.model._has_synapses  # if not, the run has said so
    circuit = protocol.circuit if has_gaps else protocol.circuit.chemical()
    setup = circuit, protocol.model, protocol.interventions
    try:
        timing: dict[str, Any] = {"sample": protocol.sample, "dt": protocol.dt, "bin": width}
        with warnings.catch_warnings():
            if protocol.devices:  # the report says that this is a linear response, and how far off
                warnings.simplefilter("ignore", ClincWarning)
            return predict(*setup, devices=protocol.devices, **timing).correlation
    except ClincError as error:
        note(f"The report has no prediction for one condition. {error}")
        return None
