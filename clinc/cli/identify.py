"""The commands that weigh hypotheses and choose experiments."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, note
from clinc._base.units import number
from clinc.cli.app import command
from clinc.cli.conditions import ConditionOptions
from clinc.cli.devices import DeviceOptions
from clinc.cli.options import (
    Bin,
    CircuitOptions,
    Hypotheses,
    InterventionOptions,
    Json,
    ModelOptions,
    RunOptions,
    assignment,
    option_in,
    pid_from,
)
from clinc.cli.outputs import OutputOptions, emit, some_names, strict

_SHOWN = 8
_COMMON_INPUT = 0.75  # as in weigh_hypotheses, which is slow to import

Prior = Annotated[
    list[str] | None, Option(metavar="NAME=WEIGHT", help="Relative to 1 for the rest; repeats.")
]
CommonInput = Annotated[
    float, Option(metavar="P", help="The prior probability of input that no hypothesis names.")
]
Certainty = Annotated[float, Option(help="The probability at which a hypothesis is named.")]


_rig_option = partial(option_in, "Rig")


@dataclass
class ReachOptions:
    """What the rig can do."""

    site: Annotated[list[str] | None, _rig_option("NODE", "One that it can reach; repeats.")] = None
    kind: Annotated[
        list[str] | None, _rig_option("KIND", "passive, open-loop or closed-loop; repeats.")
    ] = None
    variance: Annotated[
        list[float] | None, _rig_option("V", "Of the current or target; repeats.")
    ] = None
    pairs: Annotated[bool, _rig_option(None, "Also try two sites at once.", "--pairs")] = False
    hold: Annotated[str | None, _rig_option("TIME", "Between draws of the signal.")] = None
    pid: Annotated[str | None, _rig_option("KP,KI,KD", "Close the loop by feedback.")] = None
    effectiveness: Annotated[float | None, _rig_option("G", "Of control; 1 is ideal.")] = None
    gain: Annotated[float | None, _rig_option("G", "Activity for a unit of current.")] = None
    current: Annotated[
        float | None, _rig_option("RMS", "The most current or light that the tissue tolerates.")
    ] = None
    excursion: Annotated[
        float | None, _rig_option("RMS", "The most that a site's activity may depart from rest.")
    ] = None

    def build(self) -> dict[str, Any]:
        """The keywords of `advise` that were given."""
        given = {
            "sites": self.site or None,
            "kinds": self.kind or None,
            "variances": self.variance or None,
            "pairs": self.pairs or None,
            "hold": self.hold,
            "controller": None if self.pid is None else pid_from(self.pid),
            "effectiveness": self.effectiveness,
            "gain": self.gain,
            "current": self.current,
            "excursion": self.excursion,
        }
        return {name: value for name, value in given.items() if value is not None}


@command("all:A,B,C")
def design(
    hypotheses: Hypotheses,
    conditions: ConditionOptions,
    reach: ReachOptions,
    prior: Prior = None,
    duration: Annotated[
        str | None, _rig_option("TIME", "Of the next experiment; by default, as the last.")
    ] = None,
    samples: Annotated[int | None, _rig_option("N", "Or its number of samples.")] = None,
    as_json: Json = False,
    common_input: CommonInput = _COMMON_INPUT,
) -> None:
    """Rank interventions: by their patterns, or given recordings, by expected information."""
    candidates, data, rig = clinc.read_hypotheses(hypotheses), conditions.build(), reach.build()
    if not data:
        if (
            rig.keys() - {"sites", "kinds"}
            or prior
            or duration
            or samples
            or common_input != _COMMON_INPUT
        ):
            raise ClincError(
                "Without recordings, only --site and --kind apply. Add a recording, such as a "
                "short passive one, to rank by expected information."
            )
        return _rank_by_patterns(candidates, rig, as_json)
    from clinc.identify.advice import NEGLIGIBLE, advice_rows, describe

    found = clinc.weigh_hypotheses(candidates, data, prior=_prior(prior), common_input=common_input)
    rows = advice_rows(clinc.advise(found, **rig, duration=duration, samples=samples))
    lines = ["   bits  next experiment", *(f"{r['bits']:7.2f}  {describe(r)}" for r in rows)]
    if rows[0]["bits"] < NEGLIGIBLE:
        lines.append("None of these is expected to change the posterior.")
    text = "\n".join([_posterior_text(found), "", *lines])
    emit(as_json, {"interventions": rows} | _posterior_keys(found), text)


def _rank_by_patterns(candidates: Any, rig: dict[str, Any], as_json: bool) -> None:
    from clinc.identify.reach import Reach

    table = clinc.rank_interventions(candidates)
    reach = Reach(**rig).checked(list(table["node"].dropna().unique()))
    reached = table["node"].isna() | table["node"].isin(reach.sites or table["node"])
    table = table[reached & table["kind"].isin(reach.kinds)]
    rows = table[["kind", "node", "bits"]].to_dict("records")
    lines = [f"{row['bits']:7.4f}  {row['kind']} {row['node'] or ''}".rstrip() for row in rows]
    emit(as_json, {"interventions": rows}, "\n".join(["   bits  intervention", *lines]))


@command("all:A,B,C closed.nc")
def identify(
    hypotheses: Hypotheses,
    conditions: ConditionOptions,
    outputs: OutputOptions,
    prior: Prior = None,
    threshold: Annotated[float, Option(help="Pairs with a larger |r| count as correlated.")] = 0.1,
    bin: Bin = None,
    sweep: Annotated[bool, Option("--sweep", help="Also try thresholds from 0 to 1.")] = False,
    common_input: CommonInput = _COMMON_INPUT,
    spill: Annotated[Path | None, Option(metavar="FILE", help="As for clinc infer.")] = None,
    spill_width: Annotated[list[float] | None, Option(metavar="SD", help="Likewise.")] = None,
) -> None:
    """Give each hypothesis its probability, and say which pass a threshold on correlation."""
    from clinc.cli.infer import _spill
    from clinc.identify.patterns import Graphs
    from clinc.identify.posterior import prior_of

    candidates, data, odds = clinc.read_hypotheses(hypotheses), conditions.build(), _prior(prior)
    prior_of(Graphs.of(candidates), odds)  # a mistake here is the user's, unlike those below
    assumed: dict[str, Any] = {
        "common_input": number(common_input, "--common-input", 0, 0.999),
        "spill": _spill(spill, spill_width),
    }
    result, text = _thresholded(
        clinc.match_hypotheses(candidates, data, threshold=threshold, bin=bin), sweep
    )
    try:
        found = clinc.weigh_hypotheses(candidates, data, prior=odds, **assumed)
    except ClincError as error:
        if outputs.output or outputs.plot or spill:
            raise
        note(f"There is no posterior. {error}")  # the threshold copes with more nodes and less data
        return outputs.emit(result | {"posterior": None, "fits": None, "leaders": []}, text)
    outputs.write(found.table.reset_index())
    if outputs.plot:
        with outputs.figure(size=(6, 0.8 + 0.26 * min(len(found.table), 13))) as (_, ax):
            clinc.plot.posterior(ax, found)
    outputs.emit(result | _posterior_keys(found), f"{_posterior_text(found)}\n\n{text}")


def _thresholded(found: Any, sweep: bool) -> tuple[dict[str, Any], str]:
    result = {
        "plausible": found.plausible,
        "estimate": found.estimate,
        "threshold": found.threshold,
    }
    text = f"Plausible at |r| > {found.threshold:g}: {some_names(found.plausible)}"
    if sweep:
        table = found.sweep()
        spans = {
            name: table.index[fits][[0, -1]].tolist() for name, fits in table.items() if fits.any()
        }
        result["sweep"] = spans
        text += "".join(
            f"\n  {low:.3f} to {high:.3f}: {name}" for name, (low, high) in spans.items()
        )
    return result, text


@command('all:A,B,C "A->B->C" --model contemporaneous')
def adapt(
    hypotheses: Hypotheses,
    wiring: CircuitOptions,
    node_model: ModelOptions,
    reach: ReachOptions,
    timing: RunOptions,
    devices: DeviceOptions,
    prior: Prior = None,
    certainty: Certainty = 0.99,
    max_experiments: Annotated[int, Option(metavar="N", help="Give up after these.")] = 12,
    as_json: Json = False,
) -> None:
    """Experiment on a simulated circuit, always at the best site, until one hypothesis is left."""
    circuit, model = wiring.build(), node_model.build()
    rig = reach.build()
    source = partial(_simulated, circuit, model, timing, devices)
    if devices.build() and "gain" not in rig:
        rig["rig"] = source()  # a twin to rehearse on, which is read only at the sites
    else:
        rig.setdefault("gain", float(model.gain(circuit.nodes).max()))
    campaign = clinc.identify_adaptively(
        clinc.read_hypotheses(hypotheses),
        source(),
        prior=_prior(prior),
        certainty=certainty,
        max_experiments=max_experiments,
        **rig,
    )
    steps = strict(campaign.steps.to_dict("records"))
    lines = [
        f"{k}. {step['kind']}"
        + (f" {step['node']}, variance {step['variance']:g}" if step["node"] else "")
        + f": {step['probability']:.3f} for {step['leader']}"
        for k, step in enumerate(steps, 1)
    ]
    lines += [f"Outcome: {campaign.outcome}.", "", _posterior_text(campaign.posterior)]
    result = {"estimate": campaign.estimate, "outcome": campaign.outcome, "steps": steps}
    emit(as_json, result | _posterior_keys(campaign.posterior), "\n".join(lines))


@command('all:A,B "A->B" --model contemporaneous --open-loop A --baseline --samples 1000')
def power(
    hypotheses: Hypotheses,
    wiring: CircuitOptions,
    node_model: ModelOptions,
    intervention: InterventionOptions,
    timing: RunOptions,
    devices: DeviceOptions,
    baseline: Annotated[bool, Option("--baseline", help="Add a passive recording.")] = False,
    truth: Annotated[
        str | None, Option(metavar="NAME", help="By default, the hypothesis with CIRCUIT's edges.")
    ] = None,
    target: Annotated[float, Option("--power", help="How often it is to be named.")] = 0.8,
    certainty: Certainty = 0.95,
    repeats: Annotated[int, Option(metavar="N", help="Simulated experiments.")] = 30,
    prior: Prior = None,
    as_json: Json = False,
) -> None:
    """Say how long to record, if CIRCUIT is the truth. --duration is the longest to try."""
    candidates, circuit = clinc.read_hypotheses(hypotheses), wiring.build()
    planned = intervention.build()
    found = clinc.power_analysis(
        candidates,
        _simulated(circuit, node_model.build(), timing, devices),
        [[], planned] if baseline and planned else [planned],
        truth=truth or _hypothesis_of(circuit, candidates),
        power=target,
        certainty=certainty,
        repeats=repeats,
        prior=_prior(prior),
    )
    result = {"samples": found.samples, "duration": found.duration, "tied": found.tied}
    table = found.table.to_string(index=False, float_format="{:.3g}".format)
    emit(as_json, result | {"table": found.table.to_dict("records")}, f"{table}\n{found.verdict}")


def _simulated(
    circuit: Any, model: Any, timing: RunOptions, devices: DeviceOptions
) -> "clinc.SimulatedRig":
    run = {name: value for name, value in asdict(timing).items() if not name.startswith("record")}
    return clinc.SimulatedRig(circuit, model, devices=devices.build(), **run)


def _hypothesis_of(circuit: Any, candidates: dict[str, Any]) -> str:
    """The hypothesis with the circuit's edges, and if there are several, with its signs."""

    def edges(wiring: Any, signed: bool) -> set[tuple[str, str, bool]]:
        rows = wiring.edges[["pre", "post", "weight"]].to_numpy()
        return {(pre, post, signed and weight < 0) for pre, post, weight in rows}

    for signed in (True, False):
        wanted = edges(circuit, signed)
        for name, candidate in candidates.items():
            if candidate.weights.nnz == len(wanted) and edges(candidate, signed) == wanted:
                return name
    raise ClincError(
        "No hypothesis has the edges of this circuit. Name the right one with --truth."
    )


def _prior(entries: list[str] | None) -> dict[str, float]:
    weights = {}
    for name, value in (assignment(entry, "--prior", "NAME=WEIGHT") for entry in entries or ()):
        try:
            weights[name] = float(value)
        except ValueError:
            raise ClincError(f"The prior of '{name}' is '{value}', expected a number.") from None
    return weights


def _posterior_keys(found: "clinc.Posterior") -> dict[str, Any]:
    return {
        "posterior": found.probabilities.to_dict(),
        "fits": found.fits,
        "leaders": found.leaders,
        "other": found.other,
        "named": found.named(),
        "checks": found.checks.to_dict("records"),
    }


def _posterior_text(found: "clinc.Posterior") -> str:
    shown, rest = found.probabilities.iloc[:_SHOWN], found.probabilities.iloc[_SHOWN:]
    lines = ["probability  hypothesis", *(f"{p:11.3f}  {name}" for name, p in shown.items())]
    if len(rest):
        lines.append(f"{rest.sum():11.3f}  the other {len(rest):,}, which --json lists")
    if found.other >= 0.005:
        lines.append(f"The probability that the truth is none of these: {found.other:.2f}")
    if not found.fits:
        lines.append("No hypothesis fits.")
    elif len(failed := found.checks["check"][~found.checks["passed"]]):
        lines.append(f"Checks failed: {', '.join(failed)}.")
    elif len(found.leaders) > 1:
        lines.append(f"These recordings cannot separate: {some_names(found.leaders)}")
    return "\n".join(lines)
