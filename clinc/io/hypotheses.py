"""Sets of candidate circuits: from a file, or every circuit on a few nodes."""

import re
from collections.abc import Iterable
from itertools import permutations
from pathlib import Path

from clinc._base.errors import ClincError, note
from clinc._base.nodes import node_names
from clinc.circuit import Circuit
from clinc.circuit.arrows import parse_arrows, quoted
from clinc.io.atomic import PathLike
from clinc.io.circuits import ARROW, is_file
from clinc.io.text import read_text

MAX_LISTED_NODES = 4
_COMMENT = re.compile(r'("[^"]*")|(?:^|\s)#.*')


def read_hypotheses(source: PathLike) -> dict[str, Circuit]:
    """Read a text file of ``name: arrows`` lines, or ``"all:A,B,C"`` for every circuit on those.

    Empty lines, a title on the first line and ``#`` comments are skipped.
    """
    if isinstance(source, str) and source[:4].lower() == "all:" and not is_file(Path(source)):
        nodes, edges = parse_arrows(source[4:])
        if edges:
            raise ClincError(f"'{source}' must list nodes alone, as in 'all:A,B,C'.")
        return all_circuits(nodes)
    if ARROW.search(str(source)) and not is_file(Path(source)):
        raise ClincError(
            f"'{source}' is no file of hypotheses. Save lines such as 'chain: A->B->C' in one, or "
            "give all:A,B,C for every circuit on those nodes."
        )
    hypotheses: dict[str, Circuit] = {}
    lines = [_COMMENT.sub(r"\1", line).strip() for line in read_text(Path(source)).split("\n")]
    for k, (number, line) in enumerate((n, line) for n, line in enumerate(lines, 1) if line):
        name, colon, arrows = (part.strip() for part in line.replace("\uff1a", ":").partition(":"))
        try:
            if k == 0 and not (colon and arrows) and not ARROW.search(line):
                note(f"{source}: took '{line}' for a title.")
            elif not (colon and name):
                raise ClincError(f"found '{line}', expected a line such as 'chain: A->B->C'.")
            elif name in hypotheses:
                raise ClincError(f"the name '{name}' is taken. Give each hypothesis its own.")
            else:
                hypotheses[name] = Circuit.parse(arrows)
        except ClincError as error:
            raise ClincError(f"{source}, line {number}: {error}") from None
    if not hypotheses:
        raise ClincError(f"{source} has no hypotheses. Write lines such as 'chain: A->B->C'.")
    return hypotheses


def all_circuits(nodes: Iterable[str], weight: float = 0.3) -> dict[str, Circuit]:
    """Every directed graph on up to four nodes, without self-loops, named by its arrows."""
    names = node_names(nodes)
    pairs = list(permutations(names, 2))
    if len(names) > MAX_LISTED_NODES:
        raise ClincError(
            f"There are 2^{len(pairs)} circuits on {len(names)} nodes, too many to list; the limit "
            f"is {MAX_LISTED_NODES} nodes. Write the candidates in a file of 'name: arrows' lines, "
            "or estimate the edges one by one with clinc infer."
        )
    circuits = {}
    for code in range(2 ** len(pairs)):
        edges = [pair for k, pair in enumerate(pairs) if code >> k & 1]
        lone = [quoted(name) for name in names if not any(name in edge for edge in edges)]
        label = ", ".join([f"{quoted(pre)}->{quoted(post)}" for pre, post in edges] + lone)
        circuits[label] = Circuit([(*edge, weight) for edge in edges], nodes=names)
    return circuits
