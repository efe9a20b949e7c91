"""Tables with a column per node, beside which a rig may have saved its stimulus and target."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from clinc._base.errors import ClincError, position, suggestion
from clinc._base.nodes import match_names, node_names
from clinc._base.spelling import name_key
from clinc._base.units import Floats
from clinc.recording.measured.columns import (
    BLOCK,
    DRIVE,
    Columns,
    is_as_saved,
    is_axis,
    numbers_or_none,
    simplified,
    stem,
    truths_or_none,
    without_unit,
)
from clinc.recording.measured.drive import KINDS, by_node
from clinc.recording.measured.reading import MISSING_REMEDY, Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, in_seconds

_SORTED_ROWS = 12  # so many in rising order, in every column, are no accident
_DIGIT = re.compile(r"\d")
_SUMMARIES = {"average", "err", "sem", "std", "total", "background"}
_LIGHT = {"laser", "light", "led", "opto", "ttl", "trigger"}


def wide_arrays(
    table: Columns, candidates: Sequence[int], reading: Reading
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """``[row, node]`` arrays and the nodes, from the columns that are neither trial nor time."""
    _refuse_a_row_per_node(table)
    named = [table.header[k] for k in candidates if table.header[k]]
    driving = {name for kind in KINDS for name in drive_columns(kind, named, reading).values()}
    driving.add(reading.events or "")
    kept = [k for k in candidates if _holds_measurements(table, k, driving, reading)]
    if not kept:
        raise ClincError("No column holds a node's activity, or says which unit spiked.")
    names = dict(zip(node_names(table.header[k] for k in kept), kept, strict=True))
    drives = {kind: drive_columns(kind, list(names), reading) for kind in KINDS}
    if own := is_as_saved(table):
        drives = {kind: _only_stated(kind, found, reading) for kind, found in drives.items()}
    taken = {name for found in drives.values() for name in found.values()}
    nodes = node_names(name for name in names if name not in taken)
    for name in (name for name in nodes if name != reading.events):
        _note_a_doubtful_node(name, reading, own)
    gaps = reading.missing != "refuse"
    arrays = {"activity": np.column_stack([measurements(table, names[n], gaps) for n in nodes])}
    for kind, found in drives.items():
        traces = {
            node: measurements(table, names[name], True)
            for node, name in of_nodes(found, nodes, kind).items()
        }
        if traces:
            arrays[kind] = by_node(traces, nodes)
    return arrays, nodes


def of_nodes(given: Mapping[str, str], nodes: Sequence[str], kind: str) -> dict[str, str]:
    """The same, with each key spelt as its node is."""
    spelt = match_names(given, nodes, f"For the {kind}")
    return {nodes[position(spelt.get(n, n), nodes, "recording")]: v for n, v in given.items()}


def measurements(table: Columns, column: int, gaps: bool) -> Floats:
    """A column of numbers. If it lacks some, and may not, the error says how to allow that."""
    try:
        return table.numbers(column, missing=gaps)
    except ClincError as error:
        truths = truths_or_none(table, column)
        if truths is not None and (gaps or not np.isnan(truths).any()):
            return truths
        if gaps or numbers_or_none(table, column) is None:
            raise
        raise ClincError(f"{error} {MISSING_REMEDY}") from None


def spike_columns(table: Columns, reading: Reading) -> Spikes | None:
    """The spikes, if each column holds one unit's times, and then empty cells."""
    trains = []
    for k in range(len(table.header)):
        if (values := numbers_or_none(table, k)) is None:
            return None
        trains.append(values[~np.isnan(values)])
        if reading.layout != "spikes" and not np.all(np.diff(values[: len(trains[-1])]) > 0):
            return None
    sizes = [len(train) for train in trains]
    if reading.layout != "spikes":
        if reading.layout or len(table) < _SORTED_ROWS or min(sizes) == max(sizes):
            return None
        note("Read each column as one unit's spike times, since all rise and their lengths differ.")
    time = in_seconds(np.concatenate(trains), len(trains), reading.tick())
    unit = np.repeat(np.arange(len(trains)), sizes)
    return Spikes(time, unit, node_names(table.header), np.zeros_like(unit))


def _refuse_a_row_per_node(table: Columns) -> None:
    corner, *times = (re.fullmatch(r"-?[\d.,]+", name) for name in table.header)
    timed = len(times) > max(len(table), 3) and all(times) and not corner
    if timed and numbers_or_none(table, 0) is None:
        raise ClincError(
            "The table has a row for each node. Transpose it, to a column each; a file can be "
            "read as it is with --axes node,time (axes=)."
        )


def _holds_measurements(table: Columns, column: int, driving: set[str], reading: Reading) -> bool:
    name, values = table.header[column], numbers_or_none(table, column)
    if not name:
        if column or values is None or np.any(values != np.abs(np.rint(values))):
            raise ClincError(
                f"Column {column + 1} has no name. Name it ('time', for times) or remove it."
            )
        if reading.sample and np.any(np.diff(values) <= 0) and not any(map(is_axis, table.header)):
            raise ClincError(
                "The first column has no name, and counts the rows afresh or out of order. Add a "
                "column 'trial' or 'time', or remove it."
            )
        note("Left out the first column, which has no name and numbers the rows.")
        return False
    if values is None and truths_or_none(table, column) is not None:
        if name not in driving:
            note(f"Left out the true or false column '{name}'. {_how_to_state('stimulus', name)}")
        return name in driving
    empty = np.isnan(values).all() if values is not None else None
    if empty or (values is None and not any(map(_DIGIT.search, table.texts(column)))):
        note(f"Left out the column '{name}', which holds no numbers.")
        return False
    return True


def drive_columns(kind: str, names: list[str], reading: Reading) -> dict[str, str]:
    """For each node that has one, the column with its stimulus or target."""
    stated = dict(reading.take(kind) or {})
    for column in stated.values():
        if column not in names:
            raise ClincError(f"No column '{column}' for the {kind}. {suggestion(column, names)}")
    nodes = {name_key(without_unit(name)): name for name in names}
    nodes |= {without_unit(name): name for name in names}
    found: dict[str, str] = {}
    for name in names:
        owner = _owner(name, kind)
        node = (nodes.get(owner) or nodes.get(name_key(owner))) if owner else None
        if node is None and stem(name) in DRIVE[kind] and name != reading.site:
            node = reading.site
        if node is not None and node not in stated and name not in stated.values():
            if node in found:
                raise ClincError(f"'{found[node]}' and '{name}' both give the {kind} of '{node}'.")
            found[node] = name
    return found | stated


def _owner(name: str, kind: str) -> str | None:
    """The B in a name such as 'B_stim' or 'target (B)'."""
    words = "|".join(sorted(DRIVE[kind], key=len, reverse=True))
    pattern = re.compile(rf"(.+?)[\W_]+(?:{words})|(?:{words})[\W_]+(.+)", re.I)
    match = pattern.fullmatch(without_unit(name)) or pattern.fullmatch(name.rstrip(")]"))
    return match and (match[1] or match[2])


def _how_to_state(kind: str, column: str) -> str:
    shared = f"; if light that may reach any cell, --events '{column}'" * (kind == "stimulus")
    return (
        f"If it is the {kind} of node B, name it 'B_{kind}' or use --{kind}-column 'B={column}' "
        f"({kind}=){shared}."
    )


def _only_stated(kind: str, found: dict[str, str], reading: Reading) -> dict[str, str]:
    """In the layout that `write_recording` saves, a column such as B_target may be a node."""
    stated = {reading.site, *(getattr(reading, kind) or ())}
    for node in found.keys() - stated:
        option = "--closed-loop" if kind == "target" else "--open-loop"
        note(
            f"Read '{found[node]}' as a node, since the table is laid out as clinc saves its own. "
            f"If it is the {kind} of '{node}', say so with {option} {node}=FILE ({kind}=)."
        )
    return {node: column for node, column in found.items() if node in stated}


def _note_a_doubtful_node(name: str, reading: Reading, as_saved: bool) -> None:
    if simplified(name).startswith("time"):
        note(f"Read '{name}' as a node. A column of times is named 'time'.")
    if simplified(name) in _SUMMARIES and not as_saved:
        note(f"Read '{name}' as a node. If it only sums up the others, remove it.")
    if stem(name) in BLOCK and not as_saved:
        note(f"Read '{name}' as a node. If it tells trials apart, name it 'trial'.")
    for kind in KINDS:
        alike = _owner(name, kind) or (kind == "stimulus" and stem(name) in _LIGHT)
        if (stem(name) in DRIVE[kind] or (alike and not as_saved)) and name != reading.site:
            note(f"Read '{name}' as a node. {_how_to_state(kind, name)}")
