"""Which column of an edge table is which."""

import difflib
import re
from functools import lru_cache

from clinc._base.errors import ClincError, listing, note
from clinc.circuit.edges import PARAMETERS
from clinc.io.connectomes.contents import Choices
from clinc.io.sheets import chosen
from clinc.io.tables import Table, is_number
from clinc.recording.measured.columns import simplified

# Every pattern applies to `simplified` names.
_END = {
    "pre": "presynaptic|presyn|pre|source|src|from|origin|sending",
    "post": "postsynaptic|postsyn|post|target|dst|to|destination|receiving",
}
_NUMBERED = {"pre": "1", "post": "2"}
_IDENTIFIER = re.compile(r"(pt)?(root|body|node|neuron|cell|skeleton|sk|segment|partner)?(id)?")
_COUNT = re.compile(
    r"(total|edge|mean|n|num|numberof)?"
    r"(weight|count|syn|synapse|connection|section|strength|nbr|value|w|n)s?(count|total|number)?"
)
_ROLES = {
    "weight": "weights?",
    "delay_ms": "delayms",
    "type": "type",
} | {name: simplified(name) for name in PARAMETERS}
TRANSMITTER = re.compile(r"(pre|top|predicted|consensus)?(nt|(neuro)?transmitter)(type)?(pre)?")


@lru_cache(maxsize=2**14)
def end_of(name: str) -> tuple[str, str] | None:
    """The end of an edge that a column describes, and what of it: ``("pre", "rootid")``."""
    key = simplified(name)
    for end, words in _END.items():
        patterns = (
            rf"(?:{words})(\D*)",
            rf"(\D*?)(?:{words})",
            rf"(neuron|node|cell){_NUMBERED[end]}",
        )
        for pattern in patterns:
            if match := re.fullmatch(pattern, key):
                return end, match[1]
    return None


def paired_columns(header: list[str]) -> dict[str, dict[str, list[int]]]:
    """Properties with a column for each end, as ``{"type": {"pre": [3], "post": [4]}}``."""
    found: dict[str, dict[str, list[int]]] = {}
    for k, name in enumerate(header):
        if parts := end_of(name):
            found.setdefault(parts[1], {}).setdefault(parts[0], []).append(k)
    return {stem: ends for stem, ends in found.items() if len(ends) == 2}


def is_header(cells: list[str], choices: Choices) -> bool:
    """Whether a row names both ends of an edge."""
    if named := [name for name in (choices.pre_column, choices.post_column) if name]:
        return set(map(simplified, named)) <= set(map(simplified, cells))
    return bool(paired_columns(list(set(cells))))


def find_columns(table: Table, choices: Choices) -> dict[str, int]:
    """The column of each role. What is left out or assumed is noted."""
    where, header = table.sheet.where, table.header
    named = {
        "pre": choices.pre_column,
        "post": choices.post_column,
        "weight": choices.weight_column,
    }
    counts_rows = choices.weight_column == "none" and "none" not in header
    found = {
        role: header.index(chosen(name, header, f"{where} has no column"))
        for role, name in named.items()
        if name is not None and not (role == "weight" and counts_rows)
    }
    if len(set(found.values())) < len(found):
        raise ClincError("The columns for pre, post and weight must differ.")
    if not {"pre", "post"} <= found.keys():
        found = _ends(table, found) | found
    roles = _ROLES | ({"transmitter": TRANSMITTER.pattern} if choices.sign else {})
    for role, pattern in roles.items():
        if role not in found and not (role == "weight" and counts_rows):
            found |= _only(table, role, _matching(table, pattern, found))
    if "weight" not in found and not counts_rows:
        found |= _weight_by_another_name(table, found)

    others = [name for k, name in enumerate(header) if name and k not in found.values()]
    for name in others:
        if "delay_ms" not in found and difflib.get_close_matches(simplified(name), ["delay"]):
            raise ClincError(f"{where}: give delays in ms, in a column 'delay_ms', not '{name}'.")
    if others:
        note(f"{where}: left out the columns {listing(others)}.")
    if "weight" not in found and not counts_rows:
        note(f"{where} has no column weight, so every row counts as 1.")
    return found


def _matching(table: Table, pattern: str, taken: dict[str, int]) -> list[int]:
    keys = enumerate(map(simplified, table.header))
    return [k for k, key in keys if k not in taken.values() and re.fullmatch(pattern, key)]


def _only(table: Table, role: str, matches: list[int]) -> dict[str, int]:
    if len(matches) > 1:
        names = listing((table.header[k] for k in matches), most=40)
        choose = f"Choose one with --{role}-column ({role}_column=)."
        remedy = choose if role in ("pre", "post", "weight") else "Keep one."
        raise ClincError(f"{table.sheet.where}: {names} could each be the column {role}. {remedy}")
    return {role: matches[0]} if matches else {}


def _ends(table: Table, named: dict[str, int]) -> dict[str, int]:
    """The columns of the ends that were not named: the plainest, and ids rather than types."""
    pairs = list(paired_columns(table.header).items())
    partnered = [ends for _, ends in pairs if any(named.get(end) in ends[end] for end in ends)]
    identifiers = [ends for stem, ends in pairs if _IDENTIFIER.fullmatch(stem)]
    plain = [ends for stem, ends in pairs if not stem]
    best = partnered or plain or identifiers or [ends for _, ends in pairs]
    if not best:
        raise ClincError(
            f"{table.sheet.where} has the columns {listing(table.header, most=20)}. An edge table "
            "needs pre, post and weight; name yours with --pre-column, --post-column and "
            "--weight-column (pre_column=, …). If it is a matrix, pass --rows pre or --rows post."
        )
    found: dict[str, int] = {}
    for end in (end for end in _END if end not in named):
        found |= _only(table, end, [k for ends in best for k in ends[end]])
    return found


def _weight_by_another_name(table: Table, found: dict[str, int]) -> dict[str, int]:
    paired = {
        k for ends in paired_columns(table.header).values() for k in ends["pre"] + ends["post"]
    }
    counts = _matching(table, _COUNT.pattern, found)
    if len(counts) == 1:
        return {"weight": counts[0]}
    numeric = [
        k
        for k in _matching(table, ".+", found)
        if k in counts or (k not in paired and any(is_number(str(c)) for c in table.cells[k][:20]))
    ]
    if len(numeric) == 1:
        raise ClincError(
            f"{table.sheet.where}: an edge table needs pre, post and weight. If "
            f"'{table.header[numeric[0]]}' is the weight, say so with --weight-column "
            "(weight_column=); to count the rows instead, give 'none'."
        )
    return _only(table, "weight", numeric)
