"""What commands put out: text or JSON, a table and a plot."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, listing
from clinc.cli.options import Force, Json
from clinc.io.atomic import require_free

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = (".png", ".pdf", ".svg")


@dataclass
class OutputOptions:
    """Where a command's table and plot go. Both are checked before any work is done."""

    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the table, as CSV.")
    ] = None
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the result, as PNG, PDF or SVG.")
    ] = None
    force: Force = False
    as_json: Json = False

    def __post_init__(self) -> None:
        for path, endings in ((self.output, (".csv", ".tsv")), (self.plot, _PICTURES)):
            if path is not None:
                require_free(path, self.force)
                if path.suffix.lower() not in endings:
                    raise ClincError(f"{path} must end in {listing(endings, 'or')}.")

    def write(self, table: "pd.DataFrame") -> None:
        """Save the table's columns, if asked to."""
        from clinc.io.writing import write_table

        if self.output is not None:
            write_table(table, self.output, overwrite=self.force)

    def figure(self, *grid: int, **options: Any) -> Any:
        """`clinc.plot.figure`, saved where `--plot` says."""
        return clinc.plot.figure(*grid, save=self.plot, overwrite=self.force, **options)

    def emit(self, result: dict[str, Any], text: str) -> None:
        """Print the result."""
        emit(self.as_json, result, text)


def emit(as_json: bool, result: dict[str, Any], text: str) -> None:
    """Print one JSON object, or the text."""
    print(json.dumps(result, allow_nan=False) if as_json else text)


def strict(value: Any) -> Any:
    """A value, or lists and dicts of them, with None for the NaN and infinity that JSON lacks."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def some_names(names: Sequence[str], separator: str = "; ") -> str:
    """The first few of a list that may be long."""
    rest = [f"and {len(names) - 8} more, which --json lists"] * (len(names) > 8)
    return separator.join([*names[:8], *rest]) or "none"
