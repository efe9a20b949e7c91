"""`clinc info` for a recording."""

import warnings
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import clinc
from clinc._base.errors import ClincError, ClincWarning
from clinc.cli.options import CircuitOptions
from clinc.cli.outputs import OutputOptions, some_names
from clinc.cli.reading import EVENTS_HELP, ReadingOptions, reading_option

_FOR_BOTH = ("circuit", "nodes", "sheet")


@dataclass(kw_only=True)
class RecordingOptions(ReadingOptions):
    """What `info` needs to know of a recording. Any of these says that the file is one."""

    events: Annotated[
        str | None,
        reading_option("FILE", f"{EVENTS_HELP}. Or a name within the recording, or none."),
    ] = None
    recording: Annotated[
        bool, reading_option(None, "The file is one, though nothing marks it.", "--recording")
    ] = False
    save: Annotated[
        Path | None, reading_option("FILE.nc", "Write the recording as it was read.")
    ] = None

    def suit(self, wiring: CircuitOptions) -> bool:
        """Whether the argument is a recording."""
        if self.given() or self.events or self.recording or self.save:
            return True
        try:
            if not Path(wiring.circuit).expanduser().exists() or _circuit_flags(wiring):
                return False
        except (OSError, RuntimeError):  # arrows that make no path
            return False
        from clinc.io.recordings.recognition import is_recording

        return is_recording(Path(wiring.circuit).expanduser(), wiring.sheet)


def describe_recording(
    wiring: CircuitOptions, options: RecordingOptions, outputs: OutputOptions
) -> None:
    """Say what was read and assumed; write a row for each node, and draw it."""
    from clinc.io.recording_writer import require_writable
    from clinc.io.recordings import read_with
    from clinc.recording.measured.reading import require_obeyed
    from clinc.recording.summary import node_summary, summary

    path = Path(wiring.circuit).expanduser()
    if flags := _circuit_flags(wiring):
        raise ClincError(f"{flags[0]} is for a circuit, and {path} is read as a recording.")
    if options.save:
        require_writable(options.save, (), outputs.force)
    reading = options.reading(wiring.sheet)
    with warnings.catch_warnings(record=True) as caught:
        recording = read_with(path, reading, options.events)
    require_obeyed(reading.unheeded())
    if wiring.nodes:
        recording = recording.select(wiring.arguments()["nodes"])
    notes = (str(item.message) for item in caught if item.category is ClincWarning)
    assumed = list(dict.fromkeys(text.removeprefix(f"{path}: ") for text in notes))
    result = {"source": str(path), **summary(recording), "assumed": assumed}
    if outputs.output:
        outputs.write(node_summary(recording))
    if outputs.plot:
        from clinc.plot.overview import overview

        with outputs.figure(size=(9, 7.5)) as (figure, ax):
            ax.remove()
            overview(figure, recording)
    if options.save:
        clinc.write_recording(recording, options.save, overwrite=outputs.force)
    lines = [*_lines(result), _stimuli(recording), _gaps(result)]
    outputs.emit(result, "\n".join(lines + [f"Assumed: {text}" for text in assumed]))


def _circuit_flags(wiring: CircuitOptions) -> list[str]:
    own = (field for field in fields(wiring) if field.name not in _FOR_BOTH)
    return [f"--{f.name.replace('_', '-')}" for f in own if getattr(wiring, f.name) != f.default]


def _lines(result: dict[str, Any]) -> list[str]:
    from clinc._base.display import counted

    nodes = f"{counted(result['nodes'], 'node')}: {some_names(result['names'], ', ')}"
    trials, samples = counted(result["trials"], "trial"), counted(result["samples"], "sample")
    if (duration := result["duration_s"]) is None:
        return [nodes, f"{trials} of {samples}, which have no times and count as independent"]
    start = f", from {result['start_s']:,.10g} s" if result["start_s"] else ""
    unit = f", in {result['units']}" if result["units"] else ""
    clock = f"{trials} of {duration:,.6g} s{start}: {samples} at {result['rate_hz']:,.5g} Hz{unit}"
    if (spikes := result["spikes"]) is None:
        return [nodes, clock]
    watched = duration * result["trials"] * result["nodes"] * (1 - result["missing_share"])
    return [nodes, clock, f"{counted(spikes, 'spike')}, {spikes / (watched or 1):,.3g} Hz a node"]


def _stimuli(recording: "clinc.Recording") -> str:
    from clinc._base.display import counted

    sites: dict[str, list[str]] = {}
    for item in recording.interventions:
        sites.setdefault(item.kind, []).extend(item.sites)
    parts = [f"{kind} at {some_names(nodes, ', ')}" for kind, nodes in sites.items()]
    if (events := recording.events) is not None:
        lengths = dict.fromkeys(f"{x:.4g}" for x in events["duration"].agg(["min", "max"]))
        aims = [counted(events["node"].nunique(), "node")] * bool(events["node"].notna().any())
        aims += ["any cell"] * bool(events["node"].isna().any())
        parts.append(
            f"{counted(len(events), 'event')} of {' to '.join(lengths)} s, at {' and '.join(aims)}"
        )
    return f"Stimuli: {'; '.join(parts) or 'none'}"


def _gaps(result: dict[str, Any]) -> str:
    if not result["gaps"]:
        return "Gaps: none"
    return f"Gaps: {result['gaps']:,}, with {100 * result['missing_share']:.3g}% of the samples"
