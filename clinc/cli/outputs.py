"""What commands put out: text or JSON, a table and a plot."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, listing
from clinc.cli.options import Force, Json
from clinc.io.atomic import WriteError, atomic_file, require_free, rescued

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = (".png", ".pdf", ".svg")
unsaved: list[WriteError] = []
"""What could not be written. The command goes on to print its result, and then fails."""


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
            self._save(lambda path: write_table(table, path, overwrite=self.force), self.output)

    def write_page(self, text: str, path: Path) -> None:
        """Save a report."""

        def write(path: Path) -> None:
            with atomic_file(path, self.force) as staged:
                staged.write_text(text, encoding="utf-8")

        self._save(write, path)

    @contextmanager
    def figure(self, *grid: int, **options: Any) -> Iterator[Any]:
        """`clinc.plot.figure`, saved where `--plot` says."""
        try:
            with clinc.plot.figure(*grid, save=self.plot, overwrite=self.force, **options) as made:
                yield made
        except WriteError as error:
            unsaved.append(error)

    def emit(self, result: dict[str, Any], text: str) -> None:
        """Print the result."""
        emit(self.as_json, result, text)

    def _save(self, write: Callable[[Path], None], path: Path) -> None:
        try:
            rescued(write, path)
        except WriteError as error:
            unsaved.append(error)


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
