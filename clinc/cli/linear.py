"""The command that analyses linear dynamics."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, note
from clinc.cli.app import command
from clinc.cli.options import CircuitOptions, ModelOptions, by_node, split
from clinc.cli.outputs import OutputOptions, strict

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 10


@command("varshney --type chemical --scale 0.02")
def linear(
    wiring: CircuitOptions,
    outputs: OutputOptions,
    tau: Annotated[
        str | None,
        Option(metavar="TIME", help="Of every node, 10ms by default; or by node: 20ms,A=5ms,B=1s."),
    ] = None,
    count: Annotated[
        int | None,
        Option("--modes", metavar="N", help="Only the slowest; by default all, or 10 if large."),
    ] = None,
    mode: Annotated[
        int, Option(metavar="K", help="The mode whose edges and carriers are shown.")
    ] = 0,
    current: Annotated[
        str | None, Option(metavar="NODE=I,…", help="Add the steady state under this current.")
    ] = None,
    model: Annotated[
        str, Option(metavar="NAME", help="gaussian; or lif or graded, near their rest.")
    ] = "gaussian",
    parameters: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Of the model; repeats.")
    ] = None,
    critical: Annotated[
        float | None,
        Option(metavar="FRACTION", help="Scale the weights to this much of the critical scale."),
    ] = None,
) -> None:
    """Find a circuit's modes, time constants and stability, as a linear network."""
    if critical is not None and wiring.scale is not None:
        raise ClincError("--scale and --critical both set the size of the weights. Give one.")
    circuit = wiring.build()
    node_model = ModelOptions(model=model, set=parameters).build()
    if tau is not None:
        if not hasattr(node_model, "tau"):
            raise ClincError(f"The {node_model.kind} model has no tau. Use --set instead.")
        node_model = replace(node_model, tau=_time_constants(tau, circuit))  # type: ignore[call-arg]
    dynamics = clinc.linear.Dynamics(circuit, model=node_model)
    scale = 1.0 if wiring.scale is None else wiring.scale
    if critical is not None:
        scale = _fraction_of_critical(dynamics, critical)
        dynamics = clinc.linear.Dynamics(circuit.scaled(scale), model=node_model)
    state = None if current is None else dynamics.steady_state(_currents(current))
    modes = dynamics.modes(count)
    modes.carriers(mode)  # refuses a mode that does not exist
    result = _result(dynamics, modes) | {"scale": scale}
    if not modes.complete:
        note(f"Only the slowest {len(modes):,}{modes._of_all} modes are given.")
    if result["gap_junctions"]:
        note("Gap junctions are included, as g·(V_j − V_i). Leave them out with --type chemical.")

    sections = [
        _verdict(result, dynamics._roots.scalable is not None),
        _text(modes.table.iloc[:, [0, 1, 2, 3, 6]], "Modes"),
    ]
    if critical is not None:
        sections[0] = (
            f"Scaled the weights by {scale:.6g}, which is {critical:g} of the critical scale.\n"
            + sections[0]
        )
    try:
        edges = modes.sensitivity(mode).iloc[:, :6]
    except ClincError as reason:
        sections.append(str(reason))
    else:
        result["sensitive_edges"] = strict(edges.head(_SHOWN).to_dict("records"))
        sections += [_text(edges, f"Edges that set mode {mode}")] * bool(len(edges))
    if state is not None:
        result["steady_state"] = state.to_dict()
        largest = state.sort_values(key=abs, ascending=False).rename_axis("node").reset_index()
        sections.append(_text(largest, "Steady state"))

    outputs.write(modes.table)
    if outputs.plot:
        from clinc.plot.linear import participation

        with outputs.figure(1, 2, size=(8.5, 3.6), width_ratios=(3, 2)) as (_, axes):
            clinc.plot.modes(axes[0], modes)
            participation(axes[1], modes, mode)
    outputs.emit(result, "\n\n".join(sections))


def _fraction_of_critical(dynamics: "clinc.linear.Dynamics", fraction: float) -> float:
    if not 0 < fraction < math.inf:
        raise ClincError(f"--critical is {fraction:g}, expected a fraction above 0, such as 0.9.")
    if math.isinf(dynamics.critical_scale):
        raise ClincError(
            "No scale of these weights loses stability, so there is no critical one. Use --scale; "
            "or, if the connections act both ways, --undirected."
        )
    return fraction * dynamics.critical_scale


def _time_constants(text: str, circuit: "clinc.Circuit") -> Any:
    """Read TIME, NODE=TIME,… or TIME,NODE=TIME,…"""
    if "=" not in text:
        return text
    first, *rest = split(text)
    if "=" in first:
        return by_node([first, *rest], "--tau", "NODE=TIME")
    from clinc._base.units import duration_of

    usual = dict.fromkeys(circuit.nodes, duration_of(first, "tau"))
    return usual | by_node(rest, "--tau", "NODE=TIME")


def _currents(text: str) -> dict[str, float]:
    pairs = by_node(split(text), "--current", "NODE=NUMBER")
    try:
        return {node: float(value) for node, value in pairs.items()}
    except ValueError:
        raise ClincError(f"--current is '{text}', expected NODE=NUMBER,…") from None


def _result(dynamics: "clinc.linear.Dynamics", modes: "clinc.linear.Modes") -> dict[str, Any]:
    roots = dynamics._roots
    return {
        "stable": dynamics.stable,
        "feedforward": dynamics.feedforward,
        "time_constants": strict(modes.time_constants.tolist()),
        "frequencies": modes.frequencies.tolist(),
        "gains": strict(modes.table["gain_s"].tolist()),
        "eigenvalues": [[value.real, value.imag] for value in modes.eigenvalues.tolist()],
        "carriers": [modes.carriers(mode) for mode in range(len(modes))],
        "critical_scale": strict(dynamics.critical_scale) if roots.scalable else None,
        "complete": modes.complete,
        "nodes": len(dynamics.circuit),
        "gap_junctions": int(dynamics._connections.is_gap.sum()),
        "delays_ignored": roots.delays_ignored,
        "sensitive_edges": None,
    }


def _verdict(result: dict[str, Any], scalable: bool) -> str:
    slowest, scale = result["time_constants"][0], result["critical_scale"]
    if slowest is None:
        stability = "Not stable: a mode neither grows nor decays"
    else:
        stability = "Stable" if result["stable"] else "Unstable: a negative time constant is growth"
    limit = "No scale of the weights loses stability."
    if not scalable:
        limit = "This model has no critical scale, since the weights move its rest."
    elif scale is not None:
        limit = f"Stability is lost at {scale:.6g} times these weights."
    kind = "Feedforward" if result["feedforward"] else "Recurrent"
    return f"{stability}{' (without its delays)' * result['delays_ignored']}.\n{kind}. {limit}"


def _text(table: "pd.DataFrame", title: str) -> str:
    cut = f", the first {_SHOWN} of {len(table):,}" * (len(table) > _SHOWN)
    return (
        f"{title}{cut}\n{table.head(_SHOWN).to_string(index=False, float_format='{:.5g}'.format)}"
    )
