"""The arrow notation for small circuits: ``"A->B<->C, A-|C, D"``."""

import re

from clinc._base.errors import ClincError

# The sign of the edge to the right and of the edge to the left; 0 is no edge.
_ARROWS = {
    "<->": (1, 1),
    "|-|": (-1, -1),
    "<-|": (-1, 1),
    "|->": (1, -1),
    "->": (1, 0),
    "-|": (-1, 0),
    "<-": (0, 1),
    "|-": (0, -1),
    "↔": (1, 1),
    "→": (1, 0),
    "⊣": (-1, 0),
    "←": (0, 1),
}
_WORD = r"""[^\s,;"<>|\-↔→⊣←]+"""
_BARE_NAME = rf"{_WORD}(?:-{_WORD})*"
_TOKEN = re.compile(
    rf"""(?P<arrow>{"|".join(map(re.escape, _ARROWS))})|(?P<end>[,;\n])"""
    rf"""|"(?P<quoted>(?:[^"]|"")+)"|(?P<name>{_BARE_NAME})|(?P<other>\S)"""
)
_HELP = (
    "Write chains such as 'A->B<->C, A-|C', and put names with spaces or symbols in double quotes."
)


def parse_arrows(text: str) -> tuple[list[str], dict[tuple[str, str], int]]:
    """The nodes in order of appearance, and the sign of each (pre, post) edge."""
    nodes: dict[str, None] = {}
    signs: dict[tuple[str, str], int] = {}
    left: str | None = None
    arrow: str | None = None
    for token in _TOKEN.finditer(f"{text}\n"):
        kind = token.lastgroup
        if kind in ("name", "quoted") and (left is None or arrow):
            name = token["name"] or token["quoted"].replace('""', '"')
            nodes[name] = None
            if left is not None and arrow:
                for edge, sign in zip([(left, name), (name, left)], _ARROWS[arrow], strict=True):
                    if sign and signs.setdefault(edge, sign) != sign:
                        raise ClincError(
                            f"'{text}' has {edge[0]} both excite and inhibit {edge[1]}. Keep one."
                        )
            left, arrow = name, None
        elif kind == "arrow" and left is not None and not arrow:
            arrow = token[0]
        elif kind == "end" and not arrow:
            left = None
        else:
            problem = f"'{arrow}' leads to no node" if kind == "end" else f"unexpected '{token[0]}'"
            raise ClincError(f"Cannot read the arrows '{text}': {problem}. {_HELP}")
    if not nodes:
        raise ClincError(f"The circuit is empty. {_HELP}")
    return list(nodes), signs


def quoted(name: str) -> str:
    """A node's name as the notation writes it."""
    return name if re.fullmatch(_BARE_NAME, name) else '"' + name.replace('"', '""') + '"'
