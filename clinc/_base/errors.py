"""Errors, warnings, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable, Sequence

from clinc._base.spelling import name_key

_LONG_ID = 9  # digits


class ClincError(ValueError):
    """Input that clinc cannot use. The message names the cause and the remedy."""


class UnstableCircuitError(ClincError):
    """Activity would grow without bound, in the circuit itself or under its controller."""


class ClincWarning(UserWarning):
    """Something that clinc assumed or left out, and that you should know of."""


def note(message: str) -> None:
    """Issue a `ClincWarning`."""
    warnings.warn(message, ClincWarning, stacklevel=3)


def listing(names: Iterable[object], last: str = "and", most: int = 8) -> str:
    """Quote names for a sentence: 'A', 'B' and 'C'."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > most:
        quoted[most - 1 :] = [f"{len(quoted) - most + 1} more"]
    return f"{', '.join(quoted[:-1])} {last} {quoted[-1]}" if len(quoted) > 1 else "".join(quoted)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the likely spellings of `name`, or failing that, the choices."""
    choices = list(known)
    folded, key = name.casefold(), name_key(name)
    close = (
        [choice for choice in choices if choice.casefold() == folded]
        or [choice for choice in choices if name_key(choice) == key]
        or [choice for choice in choices if choice.casefold().startswith(folded)][:4]
        or difflib.get_close_matches(name, choices, n=2)
    )
    if close:
        return f"Did you mean {listing(close, 'or')}?"
    return f"Choose from {listing(choices, 'or', most=12)}."


def require_known(name: object, known: Iterable[str], what: str) -> None:
    """Refuse a name that is not among the `known`: "No method 'x'. Did you mean …?"."""
    choices = list(known)
    if name not in choices:
        raise ClincError(f"No {what} '{name}'. {suggestion(str(name), choices)}")


def position(node: object, nodes: Sequence[str], where: str = "circuit") -> int:
    """The index of `node`, or an error that suggests a spelling."""
    name = str(node)
    if name not in nodes:
        raise ClincError(f"No node '{name}' in this {where}. {node_hint(name, nodes)}")
    return nodes.index(name)


def node_hint(name: str, nodes: Sequence[str]) -> str:
    """`suggestion`, except for a long id: one that looks like it is another cell."""
    if name.isdigit() and len(name) >= _LONG_ID:
        return "Ids change between releases of a connectome; check that both are of one release."
    return suggestion(name, nodes)
