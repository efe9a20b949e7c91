"""Circuits from files, bundled data sets and arrows."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Time
from clinc.circuit import Circuit, edge_arrays
from clinc.circuit.circuit import DEFAULT_WEIGHT, assemble
from clinc.circuit.edges import edge_records
from clinc.datasets import DATASETS
from clinc.io.atomic import PathLike
from clinc.io.connectomes.cells import INHIBITORY, groups_in, read_cells, signed
from clinc.io.connectomes.contents import Choices, Contents, once_a_pair
from clinc.io.connectomes.layouts import read_file

ARROW = re.compile(r"->|<-|-\||\|-|[→←↔⊣]")
_FILE_NAME = re.compile(r"[/\\]|\.[A-Za-z]\w{1,7}$")


def read_circuit(
    source: PathLike,
    *,
    nodes: Iterable[str] | None = None,
    type: str | None = None,
    threshold: float | None = None,
    weight: float | None = None,
    scale: float | None = None,
    delay: Time | None = None,
    sheet: str | None = None,
    rows: str | None = None,
    pre_column: str | None = None,
    post_column: str | None = None,
    weight_column: str | None = None,
    cells: PathLike | None = None,
    sign: bool = False,
    inhibitory: Iterable[str] | None = None,
    group: str | Mapping[str, str] | None = None,
) -> Circuit:
    """Read a circuit from a file, a bundled data set or arrows.

    The steps come in this order: sign, sum repeated pairs, threshold, group, keep `nodes`, and
    then `weight`, `scale` and `delay`. What had to be assumed is said in a `ClincWarning`.

    Parameters
    ----------
    source : str or path
        An edge table or a matrix, as CSV or TSV (also gzipped), xlsx, Parquet, Feather, npz or
        GraphML; or ``"varshney"``, ``"cook"`` or ``"flyvis"``; or arrows such as ``"A->B<->C"``.
    nodes : sequence of str, optional
        Keep this subcircuit.
    type : {"chemical", "gap"}, optional
        Keep one kind of connection. With ``"gap"``, a matrix is read as gap junctions.
    threshold : float, optional
        Keep connections whose weight, as read, is this or more in size.
    weight : float, optional
        Give every directed edge this weight, times its sign. Arrows have 0.5 by default.
    scale : float, optional
        Then multiply every weight by this.
    delay : time, optional
        Give every directed edge this delay.
    sheet : str, optional
        The sheet of a workbook, or the matrix in an npz file, where there are several.
    rows : {"pre", "post"}, optional
        The cells in the rows of a matrix. Published matrices have ``"pre"``, the default.
    pre_column, post_column, weight_column : str, optional
        The columns of an edge table, where their names leave doubt. With the weight column
        ``"none"``, every row counts as 1.
    cells : path, optional
        A table with a row for each cell, for `sign` and `group`.
    sign : bool
        Make a weight negative where the transmitter, of the row or of the cell, is inhibitory.
    inhibitory : sequence of str, optional
        Those transmitters; implies `sign`. By default the fly's: GABA, glutamate and histamine.
    group : str or mapping, optional
        Merge cells by this column of `cells` (or pair of columns, as ``type_pre`` and
        ``type_post``), or by a mapping from node to group.
    """
    return read_and_describe(**locals())[0]


def read_and_describe(
    source: PathLike,
    *,
    nodes: Iterable[str] | None,
    threshold: float | None,
    weight: float | None,
    scale: float | None,
    delay: Time | None,
    cells: PathLike | None,
    sign: bool,
    inhibitory: Iterable[str] | None,
    group: str | Mapping[str, str] | None,
    **layout: Any,
) -> tuple[Circuit, str]:
    """`read_circuit`, and a sentence on what the source held."""
    table = None if cells is None else Path(cells)
    choices = Choices(**layout, sign=sign or inhibitory is not None, cells=table)
    contents = _locate(source, weight, choices)
    if cells is not None and not contents.named_by_cells:
        if group is None and not choices.sign:
            raise ClincError("--cells (cells=) goes with --group or --sign.")
        contents.cells |= read_cells(Path(cells), contents.nodes)
    if choices.sign:
        names = [inhibitory] if isinstance(inhibitory, str) else inhibitory
        contents.edges = signed(contents, INHIBITORY if names is None else list(names))
    if not contents.nodes:
        raise ClincError(f"{contents.where} holds no connections.")
    edges = contents.edges[:0] if choices.type == "gap" else contents.edges
    gaps = contents.gaps[:0] if choices.type == "chemical" else once_a_pair(contents)
    if choices.type == "gap" and not len(gaps):
        note(f"{contents.where} has no gap junctions. In a table, their rows have the type 'gap'.")
    circuit = assemble(contents.nodes, edges, gaps)

    if threshold is not None:
        circuit = circuit.thresholded(threshold)
    if group is not None:
        circuit = _grouped(circuit, groups_in(contents, group) if isinstance(group, str) else group)
    if nodes is not None:
        circuit = circuit.subcircuit(nodes)
    if weight is not None:
        circuit = circuit.with_weight(weight)
    if scale is not None:
        circuit = circuit.scaled(scale)
    if delay is not None:
        circuit = circuit.with_delay(delay)
    return circuit, f"{contents.where}: {contents.layout}"


def is_file(path: Path) -> bool:
    """Whether text that may be arrows, and too long for a path, names something to read."""
    try:
        return path.exists() and not path.is_dir()
    except (OSError, ValueError):
        return False


def _locate(source: PathLike, weight: float | None, choices: Choices) -> Contents:
    if not isinstance(source, str) or is_file(Path(source)):
        return read_file(Path(source), choices)
    if source.casefold() in DATASETS:
        contents = read_file(DATASETS[source.casefold()], choices)
        contents.where = f"The data set '{source.casefold()}'"
        return contents
    if not ARROW.search(source):
        if _FILE_NAME.search(source):
            return read_file(Path(source), choices)
        if close := difflib.get_close_matches(source.casefold(), DATASETS, cutoff=0.7):
            raise ClincError(f"No data set '{source}'. Did you mean {listing(close, 'or')}?")
        if re.fullmatch(r"[a-z_]{3,}", source):
            note(
                f"'{source}' is no file, so it is one node. The data sets are {listing(DATASETS)}."
            )
    drawn = Circuit.parse(source, abs(weight or DEFAULT_WEIGHT))
    edges = edge_records(*edge_arrays(drawn))
    return Contents(f"'{source}'", "arrows", list(drawn.nodes), edges, edges[:0])


def _grouped(circuit: Circuit, groups: Mapping[str, str]) -> Circuit:
    known = {str(node) for node, _ in groups.items()}
    if alone := [node for node in circuit.nodes if node not in known]:
        if len(alone) == len(circuit):
            raise ClincError(f"No node has a group. The nodes are {listing(alone, most=4)}.")
        note(f"These nodes have no group, and keep their names: {listing(alone, most=4)}.")
    return circuit.grouped(groups)
