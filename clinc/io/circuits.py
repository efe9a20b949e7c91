"""Circuits from files, bundled data sets and arrows."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from clinc._base.errors import ClincError, listing, note
from clinc._base.nodes import match_names, names_alike
from clinc._base.spelling import name_key
from clinc._base.units import Time
from clinc.circuit import Circuit, edge_arrays
from clinc.circuit.circuit import DEFAULT_WEIGHT, assemble
from clinc.circuit.edges import edge_records, merged
from clinc.datasets import DATASETS
from clinc.io.atomic import PathLike
from clinc.io.connectomes.cell_tables import add_cells
from clinc.io.connectomes.cells import INHIBITORY, sign_edges, type_column, values_in
from clinc.io.connectomes.contents import FOR_GRIDS, FOR_TABLES, Choices, Contents
from clinc.io.connectomes.directions import both_ways, once_a_pair
from clinc.io.connectomes.layouts import read_file

ARROW = re.compile(r"->|<-|-\||\|-|[→←↔⊣]")
_FILE_NAME = re.compile(r"[/\\]|\.[A-Za-z]\w{1,7}$")


@dataclass(frozen=True)
class CircuitReading:
    """A circuit, and what else was learnt in reading it."""

    circuit: Circuit
    source: str
    """A sentence on what the source held."""
    summed_rows: int
    """The rows that repeated a connection, and were added to it."""
    types: dict[str, str] | None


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
    labels: str | None = None,
    only: Mapping[str, Any] | None = None,
    undirected: bool | None = None,
) -> Circuit:
    """Read a circuit from a file, a bundled data set or arrows.

    The steps come in this order: `only`, sign, sum repeated pairs, threshold, group, keep `nodes`,
    and then `weight`, `scale` and `delay`. What had to be assumed is said in a `ClincWarning`. A
    file that can be read in two ways is refused, with the option that settles it.

    Parameters
    ----------
    source : str or path
        An edge table or a matrix, as CSV or TSV (also gzipped), xlsx, xls, Parquet, Feather, npz,
        MATLAB, HDF5 or Matrix Market; a graph in GraphML, GML, GEXF or Pajek; TVB's zip; or
        ``"varshney"``, ``"cook"`` or ``"flyvis"``; or arrows such as ``"A->B<->C"``.
    nodes : sequence of str, optional
        Keep this subcircuit.
    type : {"chemical", "gap"}, optional
        Keep one kind of connection. With ``"gap"``, those of no stated kind are gap junctions.
    threshold : float, optional
        Keep connections whose weight, as read, is this or more in size.
    weight : float, optional
        Give every directed edge this weight, times its sign. Arrows have 0.5 by default.
    scale : float, optional
        Then multiply every weight by this.
    delay : time, optional
        Give every directed edge this delay.
    sheet : str, optional
        The sheet of a workbook, or the matrix among named arrays, where there are several.
    rows : {"pre", "post"}, optional
        The cells in the rows of a matrix. Published matrices have ``"pre"``, the default.
    pre_column, post_column, weight_column : str, optional
        The columns of an edge table, by name or by number from 1, where their names leave doubt.
        With the weight column ``"none"``, every row counts as 1.
    cells : path, optional
        A table with a row for each cell, for `sign` and `group`. It also names the nodes of a
        matrix without labels, and those of the tables of Shiu et al. (2024).
    sign : bool
        Make a weight negative where the transmitter, of the row or of the cell, is inhibitory.
    inhibitory : sequence of str, optional
        Those transmitters; implies `sign`. By default the fly's: GABA, glutamate and histamine.
    group : str or mapping, optional
        Merge cells by this column of `cells` (or pair of columns, as ``type_pre`` and
        ``type_post``), or by a mapping from node to group.
    labels : {"both", "rows", "columns", "none"}, optional
        Which of a sheet's rows and columns have labels, where numbers could be labels or data. An
        edge table with a header has ``"columns"``.
    only : mapping, optional
        Keep the rows of an edge table with this value, or one of these, in a column. ``"*"`` keeps
        all, and sums over the column.
    undirected : bool, optional
        Each connection acts both ways, whether it is listed once or twice. False says that it does
        not, though the data are triangular.

    Returns
    -------
    Circuit

    Examples
    --------
    >>> read_circuit("varshney", type="chemical", threshold=5)
    <Circuit of 279 nodes, 382 edges and 0 gap junctions>
    >>> read_circuit("A->B", undirected=True)
    <Circuit A->B, B->A>
    """
    return read_and_describe(**locals()).circuit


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
    types: str | bool = False,
    **layout: Any,
) -> CircuitReading:
    """`read_circuit`, with the cells' `types` from a column; if True, from one so called."""
    table = None if cells is None else Path(cells)
    choices = Choices(**layout, sign=sign or inhibitory is not None, cells=table)
    if choices.sign and (choices.undirected or choices.type == "gap"):
        raise ClincError("Only a directed edge has a sender's sign. Leave out --sign (sign=).")
    contents = _locate(source, weight, choices)
    if not contents.nodes:
        raise ClincError(f"{contents.where} holds no connections.")
    described = choices.sign or isinstance(group, str) or isinstance(types, str)
    if table is not None and not contents.named_by_cells:
        add_cells(contents, table, described)
    if types is True:
        types = (table is not None and group is None and type_column(contents)) or False
    if table is not None and not (described or types or contents.named_by_cells):
        raise ClincError("--cells (cells=) goes with --group or --sign, or with reorder's --types.")
    if choices.sign:
        names = [inhibitory] if isinstance(inhibitory, str) else inhibitory
        sign_edges(contents, INHIBITORY if names is None else list(names))
    circuit, summed_rows = _assembled(contents, choices)

    if threshold is not None:
        circuit = circuit.thresholded(threshold)
    if group is not None:
        circuit = _grouped(circuit, values_in(contents, group) if isinstance(group, str) else group)
    if nodes is not None:
        circuit = circuit.subcircuit(nodes)
    if weight is not None:
        circuit = circuit.with_weight(weight)
    if scale is not None:
        circuit = circuit.scaled(scale)
    if delay is not None:
        circuit = circuit.with_delay(delay)
    type_of = values_in(contents, types) if isinstance(types, str) else None
    return CircuitReading(circuit, f"{contents.where}: {contents.layout}", summed_rows, type_of)


def is_file(path: Path) -> bool:
    """Whether text that may be arrows, and too long for a path, names something to read."""
    try:
        return path.exists() and not path.is_dir()
    except (OSError, ValueError):
        return False


def _locate(source: PathLike, weight: float | None, choices: Choices) -> Contents:
    if not isinstance(source, str) or is_file(Path(source)) or is_file(Path(source, "weights.txt")):
        contents = read_file(Path(source), choices)
        _note_names_alike(contents)
        return contents
    if source.casefold() in DATASETS:
        # Their kinds of connection are known, so `type` only chooses among them.
        contents = read_file(DATASETS[source.casefold()], replace(choices, type=None))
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
    choices.refuse(f"'{source}' is arrows, and no file", "sheet", *FOR_GRIDS, *FOR_TABLES)
    drawn = Circuit.parse(source, abs(weight or DEFAULT_WEIGHT))
    edges = edge_records(*edge_arrays(drawn))
    return Contents(f"'{source}'", "arrows", list(drawn.nodes), edges, edges[:0])


def _assembled(contents: Contents, choices: Choices) -> tuple[Circuit, int]:
    """The circuit, and how many rows were added to an earlier one."""
    none = contents.edges[:0]
    edges = none if choices.type == "gap" else contents.edges
    gaps = none if choices.type == "chemical" else contents.gaps
    if choices.type == "gap" and not len(gaps):
        note(f"{contents.where} has no gap junctions. In a table, their rows have the type 'gap'.")
    if choices.type == "chemical" and len(contents.gaps) and not len(edges):
        note(f"{contents.where} has nothing but gap junctions.")
    circuit = assemble(contents.nodes, edges, none)
    summed_rows = np.count_nonzero(edges["weight"]) - len(edge_arrays(circuit)[0])
    summed_rows += np.count_nonzero(gaps["weight"]) - len(merged(gaps))
    if choices.undirected and len(edges):
        edges = both_ways(contents)
        contents.layout += "; each connection both ways"
    if choices.undirected or len(gaps):
        circuit = assemble(contents.nodes, edges, once_a_pair(contents, gaps, "gap junction"))
    return circuit, int(summed_rows)


def _note_names_alike(contents: Contents) -> None:
    if alike := [name for names in names_alike(contents.nodes) for name in names]:
        in_case = len({name.casefold() for name in alike}) == len(set(map(name_key, alike)))
        how = "in letter case" if in_case else "in letter case, zeros or punctuation"
        note(f"{contents.where}: {listing(alike)} differ only {how}, and stay apart.")


def _grouped(circuit: Circuit, groups: Mapping[str, str]) -> Circuit:
    given = {str(node): group for node, group in groups.items()}
    matches = match_names(given, circuit.nodes, "group")
    known = set(matches.values())
    if alone := [node for node in circuit.nodes if node not in known]:
        if len(alone) == len(circuit):
            raise ClincError(f"No node has a group. The nodes are {listing(alone, most=4)}.")
        strays = [name for name in given if name not in matches]
        note(
            f"These nodes have no group, and keep their names: {listing(alone, most=4)}."
            + f" No node matches {listing(strays, 'or', most=4)}." * bool(strays)
        )
    return circuit.grouped({node: given[name] for name, node in matches.items()})
