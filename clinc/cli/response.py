"""The command that computes response functions."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, note
from clinc.cli.app import command
from clinc.cli.options import CircuitOptions, ModelOptions
from clinc.cli.outputs import OutputOptions

if TYPE_CHECKING:
    import pandas as pd

_MOST_SAMPLES = 20_000  # of a default grid, unless the response needs more
_RANKED_SAMPLES = 4000
_LISTED_EDGES = 10


def _option(metavar: str | None, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel="Response")


@dataclass
class ResponseOptions:
    """Which response is wanted, and under what drive."""

    source: Annotated[str, _option("NODE", "The node that is probed.", "--from")]
    target: Annotated[str, _option("NODE", "The node that responds.", "--to")]
    inject: Annotated[
        list[str] | None, _option("NODE:0.5pA:START:LENGTH", "A pulse of drive; repeats.")
    ] = None
    at: Annotated[str, _option("TIME", "When the probe comes.")] = "0s"
    duration: Annotated[str, _option("TIME", "How long after it the response is followed.")] = "2s"
    step: Annotated[str | None, _option("TIME", "Between lags; by default, fine enough.")] = None
    nonlinear: Annotated[
        str | None, _option("ARROWS", "Keep only these synapses nonlinear, not the full model.")
    ] = None
    method: Annotated[
        str, _option("tangent|volterra", "The second is Eq 5 of Randi and Leifer.")
    ] = "tangent"
    rank: Annotated[bool, _option(None, "Rank the edges by their nonlinearity.", "--rank")] = False
    model: Annotated[str, _option("NAME", "graded, gaussian, lif or rate.")] = "graded"
    leak_reversal: Annotated[
        str | None, _option("VOLTAGE", "As in --leak-reversal=-70mV; by default -35mV.")
    ] = None
    set: Annotated[list[str] | None, _option("NAME=VALUE", "Any other parameter; repeats.")] = None

    @property
    def driven(self) -> bool:
        """Whether anything is asked that a response at rest does not give."""
        return bool(self.inject or self.nonlinear or self.rank or self.method != "tangent")

    def node_model(self) -> "clinc.NodeModel":
        """Make the model."""
        from clinc.models.graded import amount_in

        given = list(self.set or ())
        if self.leak_reversal is not None:
            millivolts = amount_in("mV", self.leak_reversal, "--leak-reversal")
            given.append(f"leak_reversal_mV={millivolts!r}")
        return ModelOptions(model=self.model, set=given).build()

    def currents(self) -> list["clinc.OpenLoop"]:
        """Read the pulses of drive."""
        from clinc._base.units import duration_of, seconds
        from clinc.models.graded import amount_in

        currents = []
        for text in self.inject or ():
            if len(parts := text.rsplit(":", 3)) != 4:
                raise ClincError(
                    f"--inject is '{text}', expected NODE:CURRENT:START:LENGTH, like A:0.5pA:0s:1s."
                )
            size = amount_in("pA", parts[1], "The current of --inject")
            pulse = clinc.Pulse(size, duration_of(parts[3], "The length of --inject"))
            start = seconds(parts[2], "The start of --inject")
            currents.append(clinc.OpenLoop(parts[0].strip(), pulse, start=start))
        return currents


@command('"A->B->C" --from A --to C --inject B:0.5pA:0s:1s')
def response(wiring: CircuitOptions, asked: ResponseOptions, outputs: OutputOptions) -> None:
    """Compute how one neuron responds to a probe of another, at rest or under a drive."""
    from clinc.circuit import edge_arrays

    circuit, model = wiring.build(), asked.node_model()
    # Only the graded model changes under a drive, and with delays it can be followed only at rest.
    delayed = edge_arrays(circuit)[3].any()
    follow = _driven if model._has_synapses and (asked.driven or not delayed) else _at_rest
    curve, details = follow(circuit, model, asked)
    outputs.write(curve.rename("response").rename_axis("lag").reset_index())
    if outputs.plot:
        _draw(circuit, model, asked, curve, outputs)
    result = {"lag": curve.index.tolist(), "response": curve.tolist()} | details
    outputs.emit(result, _summary(asked, curve, details))


def _at_rest(
    circuit: Any, model: Any, asked: ResponseOptions
) -> tuple["pd.Series", dict[str, Any]]:
    equilibrium = clinc.greens.Equilibrium(circuit, model)
    if asked.driven:
        note("This is the model's linear response at rest, which has no drive or nonlinear edges.")
    if asked.source == asked.target:
        raise ClincError(f"'{asked.source}' is both source and target. Choose another target.")
    grid = {"duration": asked.duration, "step": asked.step}
    curve = equilibrium.connected(asked.source, asked.target, **grid)[0, 0].to_series()
    if not model._has_synapses:
        return curve, {}
    return curve, {"rest_mV": clinc.greens.resting_state(circuit, model).to_dict(), "miss": None}


def _driven(circuit: Any, model: Any, asked: ResponseOptions) -> tuple["pd.Series", dict[str, Any]]:
    from clinc._base.units import Seconds, duration_of, seconds
    from clinc.experiment.interventions import checked
    from clinc.greens.grid import CoarseGridError, round_step
    from clinc.greens.inputs import stable_network
    from clinc.theory.variables import pace

    at, span = seconds(asked.at, "--at"), duration_of(asked.duration, "--duration")
    network, pulses = stable_network(circuit, model), checked(asked.currents(), circuit.nodes)
    currents = [item for item in pulses if float(item.start) < at + span - 1e-12]
    if len(currents) < len(pulses):
        note(f"A pulse starts after the response ends at {Seconds(at + span)}, so it does nothing.")

    def trajectory(step: float) -> Any:
        end = Seconds(step * math.ceil((at + span) / step - 1e-6))
        given: dict[str, Any] = {"stimulus": currents, "duration": end, "step": Seconds(step)}
        return clinc.greens.Trajectory(circuit, model, **given, nonlinear=asked.nonlinear)

    def through_probe(step: float) -> float:
        return at / math.ceil(at / step - 1e-6) if at else step

    if asked.step is None:
        fine = max(0.05 / pace(network.linearised()).fastest, 2 * (at + span) / _MOST_SAMPLES)
        step = through_probe(round_step(min(1e-3, span / 200, fine)))
    else:
        step = duration_of(asked.step, "--step")
    while True:
        try:
            found = trajectory(step).response(
                asked.source, asked.target, at=at, method=asked.method
            )
            break
        except CoarseGridError as error:
            if asked.step is not None:
                raise
            step = through_probe(min(error.step, step / 2))

    rest = dict(zip(circuit.nodes, network.rest.tolist(), strict=True))
    details: dict[str, Any] = {"rest_mV": rest, "miss": found.miss}
    if found.shares is not None:
        shares = found.shares[:, 0, -len(found.by_lag()) :, 0].to_pandas()
        details["shares"] = shares.groupby(level=0, sort=False).sum().T.to_dict("list")
    if asked.rank:
        coarser = trajectory(through_probe(max(step, (at + span) / _RANKED_SAMPLES)))
        details["edges"] = coarser.rank_edges(asked.source, asked.target, at=at).to_dict("records")
    return found.by_lag().iloc[:, 0], details


def _draw(
    circuit: Any, model: Any, asked: ResponseOptions, curve: "pd.Series", outputs: OutputOptions
) -> None:
    pair = {"source": asked.source, "target": asked.target}
    driven = asked.inject and model._has_synapses
    with outputs.figure(size=(5.5, 3.5)) as (_, ax):
        if driven:
            resting = clinc.greens.Equilibrium(circuit, model).connected(
                **pair, duration=asked.duration
            )
            clinc.plot.kernels(ax, resting, color=clinc.plot.COLORS["passive"], label="at rest")
        style = {"label": "driven"} if driven else {}
        clinc.plot.kernels(ax, curve.to_xarray().assign_coords(pair), **style)
        ax.set_ylabel("response F (1/s)")
        ax.set_title(f"{asked.source} → {asked.target}, probed at {asked.at}", parse_math=False)


def _summary(asked: ResponseOptions, curve: "pd.Series", details: dict[str, Any]) -> str:
    heading = f"{asked.source} -> {asked.target}, probed at {asked.at}"
    if not curve.any():
        return f"{heading}: no response."
    area = float(curve.to_xarray().integrate("lag"))
    lines = [
        f"{heading}, over {asked.duration}",
        f"  maximum {curve.max():+.4g}/s at a lag of {curve.idxmax():g} s",
        f"  minimum {curve.min():+.4g}/s at a lag of {curve.idxmin():g} s",
        f"  area    {area:+.4g}",
    ]
    lines += [
        f"  {edge} adds up to {max(share, key=abs):+.4g}/s"
        for edge, share in list(details.get("shares", {}).items())[:_LISTED_EDGES]
    ]
    if "edges" in details:
        lines.append("Edges by their nonlinear share of the full model's peak")
        lines += [
            "  {fraction:7.1%}  {pre}->{post}".format(**edge)
            for edge in details["edges"][:_LISTED_EDGES]
        ]
    return "\n".join([*lines, "For the whole curve, add --json, -o FILE.csv or --plot FILE.png."])
