"""RECORDING…, the conditions under which they were made, and how to read them."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import clinc
from clinc._base.errors import ClincError
from clinc.cli.options import assignment, option_in

_reading = partial(option_in, "Reading")


@dataclass
class ConditionOptions:
    """Recordings, each passive, under a stated intervention, or knowing its own."""

    recordings: Annotated[
        list[Path] | None,
        Argument(help="netCDF, which knows its condition; or CSV, xlsx, npz or NWB."),
    ] = None
    open_loop: Annotated[
        list[str] | None,
        Option(metavar="NODE=FILE", help="A table recorded while NODE was stimulated; repeats."),
    ] = None
    closed_loop: Annotated[
        list[str] | None,
        Option(metavar="NODE=FILE", help="A table recorded while NODE was controlled; repeats."),
    ] = None
    layout: Annotated[str | None, _reading("wide|long|spikes", "Of a table; detected.")] = None
    sheet: Annotated[str | None, _reading("NAME", "Of a workbook.")] = None
    series: Annotated[str | None, _reading("NAME", "Of an NWB or npz file.")] = None
    sample: Annotated[
        str | None, _reading("TIME", "Between rows that have no time; else, of bins to use.")
    ] = None
    time_unit: Annotated[
        str | None, _reading("UNIT", "Of times that state none: s (default), ms, 30kHz.")
    ] = None
    missing: Annotated[str, _reading("HOW", "refuse (default), keep or interpolate.")] = "refuse"
    stimulus_column: Annotated[
        list[str] | None, _reading("[NODE=]NAME", "By default NODE_stimulus; repeats.")
    ] = None
    target_column: Annotated[
        list[str] | None, _reading("[NODE=]NAME", "By default NODE_target; repeats.")
    ] = None

    def build(self) -> list["clinc.Recording"]:
        """Read the recordings."""
        stated: dict[Path, list[Any]] = {path: [] for path in self.recordings or ()}
        for kind, option, entries in (
            (clinc.OpenLoop, "--open-loop", self.open_loop),
            (clinc.ClosedLoop, "--closed-loop", self.closed_loop),
        ):
            for node, file in (assignment(entry, option, "NODE=FILE") for entry in entries or ()):
                stated.setdefault(Path(file).expanduser(), []).append(kind(node))
        if (self.stimulus_column or self.target_column) and not any(stated.values()):
            raise ClincError(
                "Give each stimulated file with --open-loop or --closed-loop NODE=FILE."
            )
        return [_under(self._read(path, given), given, path) for path, given in stated.items()]

    def _read(self, path: Path, stated: list[Any]) -> "clinc.Recording":
        from clinc.io.recordings import read_with
        from clinc.recording.measured.reading import Reading

        sites = [item.node for item in stated]
        held = [item.node for item in stated if isinstance(item, clinc.ClosedLoop)]
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("layout", "sample", "time_unit", "missing")
        }
        reading = Reading(
            **options,
            stimulus=_columns(self.stimulus_column, "--stimulus-column", sites),
            target=_columns(self.target_column, "--target-column", held),
            site=sites[0] if len(set(sites)) == 1 else None,
        )
        return read_with(path, reading, self.sheet, self.series)


def _columns(entries: list[str] | None, option: str, sites: list[str]) -> dict[str, str]:
    """The columns that belong to the nodes at which one file was stimulated."""
    columns: dict[str, str] = {}
    for entry in entries or ():
        if "=" in entry:
            node, column = assignment(entry, option, "NODE=NAME")
            columns |= {node: column} if node in sites else {}
        elif len(set(sites)) > 1:
            raise ClincError(f"A file has several sites, so write {option} NODE={entry}.")
        elif sites:
            columns[sites[0]] = entry
    return columns


def _under(recording: "clinc.Recording", stated: list[Any], path: Path) -> "clinc.Recording":
    """A recording under the interventions that were stated for it, unless it knows better."""
    known = {(type(item), getattr(item, "node", None)) for item in recording.interventions}
    new = [item for item in stated if (type(item), item.node) not in known]
    if not new:
        return recording
    saved = path.suffix.lower() == ".nc" and known
    if (
        saved
        or recording.circuit is not None
        or any((clinc.ClosedLoop, i.node) in known for i in new)
    ):
        raise ClincError(f"{path} was recorded under another condition. Pass it without an option.")
    # A column of stimuli looks like open loop, but at a controlled node it is the controller's.
    from clinc.recording.measured.drive import UNKNOWN_CONTROLLER

    sites = {item.node for item in new}
    new = [
        replace(item, controller=UNKNOWN_CONTROLLER)
        if (clinc.OpenLoop, item.node) in known
        else item
        for item in new
    ]
    kept = [item for item in recording.interventions if getattr(item, "node", None) not in sites]
    try:
        return recording.under(*kept, *new)
    except ClincError as error:
        raise ClincError(f"{path}: {error}") from None
