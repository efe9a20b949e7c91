"""RECORDING…, the conditions under which they were made, and how to read them."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import clinc
from clinc._base.errors import ClincError, listing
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
    events: Annotated[
        list[str] | None,
        Option(
            metavar="[RECORDING=]FILE",
            help="A table of stimuli: start and duration (s), node, amplitude, trial; repeats.",
        ),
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
        logs = _event_files(self.events or [], list(stated))
        return [
            _under(self._read(path, given, logs.get(path.resolve())), given, path)
            for path, given in stated.items()
        ]

    def _read(self, path: Path, stated: list[Any], events: Path | None) -> "clinc.Recording":
        from clinc.io.recordings import read_with
        from clinc.recording.measured.reading import Reading

        sites = [node for item in stated for node in item.sites]
        held = [node for item in stated for node in item.controlled]
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("layout", "sample", "time_unit", "missing")
        }
        reading = Reading(
            **options,
            stimulus=_columns(self.stimulus_column, "--stimulus-column", sites),
            target=_columns(self.target_column, "--target-column", held),
            site=sites[0] if len(set(sites)) == 1 else None,
        )
        return read_with(path, reading, self.sheet, self.series, events)


def _event_files(entries: list[str], recordings: list[Path]) -> dict[Path, Path]:
    """The table of events for each recording that has one, by the recording's resolved path."""
    if entries and not recordings:
        raise ClincError("--events goes with a recording. Name the file of traces or spikes too.")
    known = [path.resolve() for path in recordings]
    files: dict[Path, Path] = {}
    for entry in entries:
        if "=" in entry and not Path(entry).expanduser().exists():
            name, file = assignment(entry, "--events", "RECORDING=FILE")
        elif len(recordings) == 1:
            name, file = str(recordings[0]), entry
        else:
            raise ClincError(f"There are several recordings, so write --events RECORDING={entry}.")
        recording = Path(name).expanduser().resolve()
        if recording not in known:
            raise ClincError(
                f"--events names '{name}', but the recordings are {listing(recordings)}."
            )
        if recording in files:
            raise ClincError(f"--events is given twice for {name}. Put its events in one table.")
        files[recording] = Path(file).expanduser()
    return files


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
    known = {(item.kind, item.sites) for item in recording.interventions}
    new = [item for item in stated if (item.kind, item.sites) not in known]
    if not new:
        return recording
    sites = {node for item in new for node in item.sites}
    held = {node for item in recording.interventions for node in item.controlled}
    saved = path.suffix.lower() == ".nc" and known
    if saved or recording.circuit is not None or sites & held:
        raise ClincError(f"{path} was recorded under another condition. Pass it without an option.")
    # A column of stimuli looks like open loop, but at a controlled node it is the controller's.
    from clinc.recording.measured.drive import UNKNOWN_CONTROLLER

    driven = {node for item in recording.interventions for node in item.injected}
    new = [
        replace(item, controller=UNKNOWN_CONTROLLER) if driven & set(item.controlled) else item
        for item in new
    ]
    kept = [item for item in recording.interventions if sites.isdisjoint(item.sites)]
    try:
        return recording.under(*kept, *new)
    except ClincError as error:
        raise ClincError(f"{path}: {error}") from None
