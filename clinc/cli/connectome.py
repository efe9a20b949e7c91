"""The commands that describe a connectome and order it."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, ClincWarning
from clinc.cli.app import command
from clinc.cli.options import CircuitOptions
from clinc.cli.outputs import OutputOptions, some_names, strict
from clinc.cli.recording_info import RecordingOptions, describe_recording

if TYPE_CHECKING:
    import pandas as pd

_METHODS = "search, exact, cuthill-mckee, pagerank, tarjan, modified-tarjan or brute-force."
_LISTED = 70
_SHUFFLES, _QUICKLY_SHUFFLED = 5, 10_000  # edges
_TYPES_SHOWN = 20


@command("varshney")
def info(wiring: CircuitOptions, recorded: RecordingOptions, outputs: OutputOptions) -> None:
    """Say what was read and assumed, of a circuit or a recording; write it as a clean table."""
    if recorded.suit(wiring):
        describe_recording(wiring, recorded, outputs)
        return
    from clinc._base.display import counted
    from clinc.circuit.circuit import edge_arrays, gap_arrays
    from clinc.circuit.measures import mutuality
    from clinc.io.circuits import read_and_describe

    with warnings.catch_warnings(record=True) as caught:
        reading = read_and_describe(**wiring.arguments())
    circuit, source = reading.circuit, reading.source
    assumed = [str(item.message) for item in caught if item.category is ClincWarning]
    edges, gaps = edge_arrays(circuit), circuit.gaps
    directed = len(edges[0]) > 0
    pre, post, weight = edges[:3] if directed else gap_arrays(circuit)
    reciprocity, symmetry = strict(list(mutuality(circuit)))
    result: dict[str, Any] = {
        "nodes": len(circuit),
        "edges": len(weight),
        "total_weight": float(abs(weight).sum()),
        "self_loops": int((pre == post).sum()),
        "inhibitory_edges": int((weight < 0).sum()) * directed,
        "gap_junctions": len(gaps),
        "gap_weight": float(gaps["weight"].abs().sum()),
        "reciprocity": reciprocity,
        "symmetry": symmetry,
        "summed_repeats": reading.summed_rows,
        "source": source,
        "assumed": assumed,
    }
    lines = [f"{source}.", f"{counted(len(circuit), 'node')}: {_first(circuit.nodes)}"]
    if directed or gaps.empty:
        size, loops = (
            counted(len(weight), "directed edge"),
            counted(result["self_loops"], "self-loop"),
        )
        lines.append(
            f"{size} of total weight {result['total_weight']:,.10g}; "
            f"{result['inhibitory_edges']:,} inhibitory, {loops}"
        )
    if reciprocity is not None:
        lines.append(
            f"Reciprocity {reciprocity:.1%} (edges with one back), symmetry {symmetry:.1%} (weight "
            "that it matches)"
        )
    if len(gaps):
        lines.append(
            f"{counted(len(gaps), 'gap junction')} of total weight {result['gap_weight']:,.10g}"
        )
    if reading.summed_rows:
        lines.append(f"Summed {counted(reading.summed_rows, 'row')} that repeated a connection")
    if outputs.output:
        outputs.write(_edge_table(circuit.edges, gaps))
    if outputs.plot:
        with outputs.figure(size=(7, 7)) as (_, ax):
            clinc.plot.matrix(ax, circuit if directed else _both_ways(gaps, circuit.nodes))
    outputs.emit(result, "\n".join(lines + [f"Assumed: {text}" for text in assumed]))


@command("flyvis --threshold 4 --plot order.png")
def reorder(
    wiring: CircuitOptions,
    outputs: OutputOptions,
    method: Annotated[str, Option(metavar="NAME", help=_METHODS)] = "search",
    seconds: Annotated[
        float | None, Option(help="The most for search, or for exact (by default 60).")
    ] = None,
    iterations: Annotated[int | None, Option(help="A budget that repeats exactly.")] = None,
    seed: Annotated[int, Option(help="Of the search.")] = 0,
    unweighted: Annotated[bool, Option("--unweighted", help="Count edges, not weight.")] = False,
    thresholds: Annotated[
        str | None, Option(metavar="W,W,…", help="Also order at each of these thresholds.")
    ] = None,
    feedback: Annotated[
        Path | None, Option(metavar="FILE", help="Write the backward edges, as CSV.")
    ] = None,
    shuffles: Annotated[
        int | None,
        Option(metavar="N", min=0, help="Shuffled circuits to compare with; 5 unless large."),
    ] = None,
    types: Annotated[
        str | None, Option(metavar="COLUMN", help="Show the cells' types, as from --cells.")
    ] = None,
) -> None:
    """Order the nodes so that the least weight points backward."""
    from clinc._base.nodes import labels_by_node
    from clinc.io.circuits import read_and_describe

    second_table = OutputOptions(feedback, force=outputs.force)
    if feedback and outputs.output and feedback.resolve() == outputs.output.resolve():
        raise ClincError("--feedback and --output name the same file. Give each its own.")
    levels = _levels(thresholds) if thresholds else []
    reading = read_and_describe(**wiring.arguments(), types=types or True)
    circuit, method = reading.circuit, method.lower().replace("_", "-")
    options: dict[str, Any] = {"seconds": seconds, "iterations": iterations, "seed": seed}
    found = clinc.reorder.find_order(circuit, method, **options, weighted=not unweighted)
    names = "order method backward_weight lower_bound optimal total_weight backward_edges"
    result = {name: getattr(found, name) for name in names.split()}
    result |= {name: getattr(found, name) for name in ("feedforwardness", "bandwidth", "modules")}
    text = _describe(found)
    result["shuffled"], comparison = _baseline(found, shuffles, **options, weighted=not unweighted)
    text, table = f"{text}\n{comparison}".strip(), found.table
    if reading.types is not None:
        by_type = found.by_type(reading.types)
        table = table.assign(type=labels_by_node(reading.types, found.order, "types"))
        result["types"] = by_type.to_dict("records")
        text += f"\n\n{by_type.to_string(index=False, max_rows=_TYPES_SHOWN)}"
    if levels:
        sweep = clinc.reorder.sweep_thresholds(
            circuit, levels, method, **options, weighted=not unweighted
        )
        result["thresholds"] = sweep.to_dict("records")
        text += f"\n\n{sweep.to_string(index=False, float_format='{:.6g}'.format)}"
    outputs.write(table)
    if feedback:
        second_table.write(found.feedback)
    if outputs.plot:
        panels = 2 + bool(levels)
        with outputs.figure(1, panels, size=(6 * panels, 6.2)) as (_, axes):
            for ax, shown in zip(axes, (clinc.reorder.assess_order(circuit), found), strict=False):
                clinc.plot.matrix(ax, shown.circuit, feedback=True, types=reading.types)
                ax.set_title(f"{shown.method}: {shown.backward_share:.1%} backward")
            if result["shuffled"]:
                share = result["shuffled"]["backward_share"]
                axes[1].set_title(f"{axes[1].get_title()} (shuffled: {share:.1%})")
            if levels:
                clinc.plot.thresholds(axes[2], sweep)
    outputs.emit(result, text)


def _baseline(
    found: "clinc.reorder.Ordering", shuffles: int | None, **options: Any
) -> tuple[dict[str, Any] | None, str]:
    """What the same method leaves in shuffled circuits. Unasked, that takes no budget."""
    if shuffles is None and found.circuit.weights.nnz > _QUICKLY_SHUFFLED:
        return None, "To compare with shuffled wiring, pass --shuffles 5."
    if shuffles == 0 or not found.total_weight:
        return None, ""
    method = "search" if found.method in ("exact", "brute-force") else found.method
    if shuffles is None or method != "search":
        options |= {"seconds": None, "iterations": None}
    shuffles = shuffles or _SHUFFLES
    table = clinc.reorder.shuffled_baseline(found.circuit, shuffles, method, **options)
    share, bound = table["backward_share"], table["lower_bound"].min() / found.total_weight
    summary = {
        "shuffles": shuffles,
        "backward_share": float(share.mean()),
        "backward_shares": share.tolist(),
        "least_possible_share": float(bound),
    }
    return summary, (
        f"Shuffled, with the same degrees: {share.mean():.2%} backward ({share.min():.2%} to "
        f"{share.max():.2%} in {shuffles}). No order of them has less than {bound:.2%}."
    )


def _describe(found: "clinc.reorder.Ordering") -> str:
    from clinc._base.display import counted

    bound = "No order has less" + ("." if found.optimal else f" than {found.lower_bound:,.8g}.")
    lines = [
        f"Backward weight {found.backward_weight:,.8g} of {found.total_weight:,.8g} "
        f"({found.backward_share:.2%}), on {counted(found.backward_edges, 'edge')}. {bound}",
        f"Order: {_first(found.order, _LISTED)}",
    ]
    if modules := found.modules:
        lines.append(f"Recurrent modules: {len(modules):,}")
        lines += [f"  {len(nodes):,} nodes: {some_names(nodes, ', ')}" for nodes in modules[:5]]
    if found.backward_edges:
        strongest = found.feedback.head(5).itertuples()
        edges = ", ".join(f"{edge.pre}->{edge.post} ({edge.weight:g})" for edge in strongest)
        lines.append(f"Strongest feedback: {edges}")
    return "\n".join(lines)


def _first(names: tuple[str, ...], most: int = 8) -> str:
    return ", ".join(names[:most] + ("…",) * (len(names) > most))


def _levels(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ClincError(f"--thresholds is '{text}', expected numbers such as 1,5,10.") from None


def _edge_table(edges: "pd.DataFrame", gaps: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    table = edges if edges["delay_ms"].any() else edges.drop(columns="delay_ms")
    if len(gaps):
        table = pd.concat([table.assign(type="chemical"), gaps.assign(type="gap")])
    whole = (table["weight"] % 1 == 0).all() and table["weight"].abs().max() < 2**53
    return table.astype({"weight": int}) if whole else table


def _both_ways(gaps: "pd.DataFrame", nodes: tuple[str, ...]) -> "clinc.Circuit":
    one_way = clinc.Circuit.from_pandas(gaps, nodes).weights
    return clinc.Circuit.from_matrix(one_way.maximum(one_way.T), nodes)
