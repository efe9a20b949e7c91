"""RECORDING…, the conditions under which they were made, and how to read them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import clinc
from clinc._base.errors import ClincError, listing
from clinc.cli.options import assignment
from clinc.cli.reading import EVENTS_HELP, ReadingOptions, reading_option


@dataclass
class ConditionOptions(ReadingOptions):
    """Recordings, each passive, under a stated intervention, or knowing its own."""

    recordings: Annotated[
        list[Path] | None,
        Argument(help="netCDF, which knows its condition; or a lab's file or folder."),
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
            help=f"{EVENTS_HELP}. Or a name within the recording, or none; repeats.",
        ),
    ] = None
    sheet: Annotated[str | None, reading_option("NAME", "Of a workbook.")] = None

    def build(self) -> list["clinc.Recording"]:
        """Read the recordings. An option applies to those that it suits, and must suit one."""
        from clinc.io.recordings import read_with
        from clinc.recording.measured.reading import require_obeyed
        from clinc.recording.measured.source import concerning

        stated: dict[Path, list[Any]] = {path: [] for path in self.recordings or ()}
        for kind, option, entries in (
            (clinc.OpenLoop, "--open-loop", self.open_loop),
            (clinc.ClosedLoop, "--closed-loop", self.closed_loop),
        ):
            for node, file in (assignment(entry, option, "NODE=FILE") for entry in entries or ()):
                stated.setdefault(Path(file).expanduser(), []).append(kind(node))
        logs = _event_files(self.events or [], list(stated))
        per_site = any(stated.values())
        readings = [
            self.reading(self.sheet, given if per_site else None) for given in stated.values()
        ]
        self._require_used(readings)
        recordings = [
            _under(read_with(path, reading, logs.get(path.resolve())), given, path)
            for (path, given), reading in zip(stated.items(), readings, strict=True)
        ]
        unheeded = [reading.unheeded() for reading in readings]
        for path, options in zip(stated, unheeded, strict=True):
            if per_site:
                with concerning(path):
                    require_obeyed(options & {"stimulus", "target"})
        require_obeyed(set.intersection(*unheeded) if unheeded else ())
        return recordings

    def _require_used(self, readings: list[Any]) -> None:
        if not readings and (flags := self.given() + ["--sheet"] * bool(self.sheet)):
            raise ClincError(f"{flags[0]} goes with a recording. Name one, or leave it out.")
        for kind, entries in (("stimulus", self.stimulus_column), ("target", self.target_column)):
            pairs = [pair for reading in readings for pair in getattr(reading, kind).items()]
            for entry in entries or ():
                node, _, column = map(str.strip, entry.rpartition("="))
                if not any(column == used and node in ("", site) for site, used in pairs):
                    raise ClincError(
                        f"--{kind}-column {entry} is for no file. Give that node's file with "
                        f"{'--open-loop or ' * (kind == 'stimulus')}--closed-loop NODE=FILE."
                    )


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
