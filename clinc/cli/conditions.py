"""RECORDING… and the conditions under which they were made."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import clinc
from clinc.cli.options import assignment
from clinc.errors import ClincError


@dataclass
class ConditionOptions:
    """Recordings, each passive, under a stated intervention, or knowing its own."""

    recordings: Annotated[
        list[Path] | None, Argument(help="netCDF, which knows its condition, or passive CSV.")
    ] = None
    open_loop: Annotated[list[str] | None, Option(metavar="NODE=FILE", help="Repeats.")] = None
    closed_loop: Annotated[list[str] | None, Option(metavar="NODE=FILE", help="Repeats.")] = None

    def build(self) -> list["clinc.Recording"]:
        """Read the recordings."""
        stated: dict[Path, list[Any]] = {path: [] for path in self.recordings or ()}
        for kind, option, entries in (
            (clinc.OpenLoop, "--open-loop", self.open_loop),
            (clinc.ClosedLoop, "--closed-loop", self.closed_loop),
        ):
            for node, file in (assignment(entry, option, "NODE=FILE") for entry in entries or ()):
                stated.setdefault(Path(file).expanduser(), []).append(kind(node))
        return [_read_under(path, interventions) for path, interventions in stated.items()]


def _read_under(path: Path, stated: list[Any]) -> "clinc.Recording":
    """A recording under the interventions that were stated for it, unless it knows better."""
    recording = clinc.read_recording(path)
    if not stated:
        return recording
    if recording.circuit is None and not recording.interventions:
        return recording.under(*stated)
    known = {(type(item), getattr(item, "node", None)) for item in recording.interventions}
    if not known >= {(type(item), item.node) for item in stated}:
        raise ClincError(f"{path} was recorded under another condition. Pass it without an option.")
    return recording
