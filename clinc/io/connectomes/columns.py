"""Which column of an edge table is which."""

import difflib
import re
from functools import lru_cache

from clinc._base.errors import ClincError, listing, note
from clinc.circuit.edges import PARAMETERS
from clinc.io.connectomes.contents import Choices
from clinc.io.connectomes.kinds import PLAIN_WORDS, kinds_by_flag
from clinc.io.sheets import chosen
from clinc.io.tables import Table, is_number
from clinc.recording.measured.columns import simplified

# Every pattern applies to `simplified` names.
_END = {
    "pre": "presynaptic|presyn|pre|source|src|from|origin|sending|sender|upstream",
    "post": "postsynaptic|postsyn|post|target|dst|to|destination|receiving|receiver|downstream",
}
_NUMBERED = {"pre": "1", "post": "2"}
_IDENTIFIER = re.compile(r"(pt)?(root|body|node|neuron|cell|skeleton|sk|segment|partner)?(id)?")
_COUNT = re.compile(
    r"(total|edge|mean|n|num|numberof)?"
    r"(weight|count|syn|synapse|connection|section|strength|nbr|value|w|n)s?(count|total|number)?"
)
_ROLES = {
    "weight": "weights?|excitatoryxconnectivity",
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


def describes_edges(name: str) -> bool:
    """Whether a label is more like a column of an edge table than like a cell."""
    end = end_of(name)
    return bool(_COUNT.fullmatch(simplified(name)) or (end and _IDENTIFIER.fullmatch(end[1])))


def column_named(table: Table, name: str) -> int:
    """The column that a user means, by its name or by its number from 1."""
    if name not in table.header and name in map(str, range(1, len(table.header) + 1)):
        return int(name) - 1
    return table.header.index(chosen(name, table.header, f"{table.sheet.where} has no column"))


def is_header(cells: list[str], choices: Choices) -> bool:
    """Whether a row names both ends of an edge."""
    if named := [name for name in (choices.pre_column, choices.post_column) if name]:
        by_name = [simplified(name) for name in named if not name.isdecimal()]
        if by_name:
            return set(by_name) <= set(map(simplified, cells))
    return bool(paired_columns(list(set(cells))))


def find_columns(table: Table, choices: Choices) -> dict[str, int]:
    """The column of each role. What is assumed is noted."""
    where, header = table.sheet.where, table.header
    named = {
        "pre": choices.pre_column,
        "post": choices.post_column,
        "weight": choices.weight_column,
    }
    counts_rows = choices.weight_column == "none" and "none" not in header
    found = {
        role: column_named(table, name)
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
    if "type" not in found:
        found |= _only(table, "type", _with_kinds(table, found))
    if "weight" not in found and not counts_rows:
        found |= _weight_by_another_name(table, found)

    for name in (name for k, name in enumerate(header) if k not in found.values()):
        if "delay_ms" not in found and _is_like_delay(simplified(name)):
            raise ClincError(
                f"{where}: give delays in ms, in a column 'delay_ms', not '{name}'. If it holds "
                "something else, rename it."
            )
    if "weight" not in found and not counts_rows:
        note(f"{where} has no column weight, so every row counts as 1.")
    return found


def _is_like_delay(key: str) -> bool:
    swapped = sorted(key.removesuffix("ms")) == sorted("delay")
    return "delay" in key or swapped or bool(difflib.get_close_matches(key, ["delay"], cutoff=0.85))


def _with_kinds(table: Table, taken: dict[str, int]) -> list[int]:
    """The columns that say 'chemical' or 'electrical', at once or under a name like 'type'."""
    paired = _paired(table)
    free = [k for k in _matching(table, ".+", taken) if k not in paired]
    flags = [k for k in free if simplified(table.header[k]).removeprefix("is") in PLAIN_WORDS]
    # Two such columns, or one without a weight beside it, may as well be counts.
    if (
        len(flags) == 1
        and "weight" in taken
        and kinds_by_flag(table.header[flags[0]], table.coded(flags[0])[1])
    ):
        return flags
    seen = {simplified(cell) for _, cells in table.sheet.preview for cell in cells}
    if not seen & PLAIN_WORDS.keys():
        called = r"(syn|synapse|connection|conn|edge|link)?(type|kind|class|modality)|synapse"
        free = [k for k in _matching(table, called, taken) if k in free]
    return [k for k in free if PLAIN_WORDS.keys() & map(simplified, table.coded(k)[1][:20])]


def _paired(table: Table) -> set[int]:
    pairs = paired_columns(table.header).values()
    return {k for ends in pairs for k in ends["pre"] + ends["post"]}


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
            "--weight-column (pre_column=, …)."
        )
    found: dict[str, int] = {}
    for end in (end for end in _END if end not in named):
        found |= _only(table, end, [k for ends in best for k in ends[end]])
    return found


def _weight_by_another_name(table: Table, found: dict[str, int]) -> dict[str, int]:
    paired = _paired(table)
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
