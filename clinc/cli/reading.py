"""How to read a recording: the options of every command that takes one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from clinc._base.errors import ClincError
from clinc.cli.options import assignment, option_in

if TYPE_CHECKING:
    from clinc.recording.measured.reading import Reading

reading_option = partial(option_in, "Reading")
EVENTS_HELP = "A table of stimuli: start and duration (s), node, amplitude, trial"


@dataclass(kw_only=True)
class ReadingOptions:
    """The keywords of `read_recording`, but for the sheet and the events."""

    layout: Annotated[str | None, reading_option("wide|long|spikes", "By default detected.")] = None
    series: Annotated[
        str | None, reading_option("NAME", "The array, signal or measure, of several.")
    ] = None
    axes: Annotated[
        str | None, reading_option("ORDER", "Of an array, such as node,time,trial.")
    ] = None
    sample: Annotated[
        str | None, reading_option("TIME", "Between rows that have no time; else, of bins to use.")
    ] = None
    time_unit: Annotated[
        str | None, reading_option("UNIT", "Of times that state none: s (default), ms, 30kHz.")
    ] = None
    missing: Annotated[str, reading_option("HOW", "refuse (default), keep or interpolate.")] = (
        "refuse"
    )
    node_column: Annotated[
        list[str] | None, reading_option("NAME", "One of those that together name a unit; repeats.")
    ] = None
    quality: Annotated[
        str | None, reading_option("LABEL,…", "To keep, or all; by default all but the rejected.")
    ] = None
    neuropil: Annotated[
        float | None, reading_option("SHARE", "To subtract; for suite2p by default 0.7.")
    ] = None
    by_trial: Annotated[
        bool, reading_option(None, "Cut an NWB session into its trials.", "--by-trial")
    ] = False
    stimulus_column: Annotated[
        list[str] | None, reading_option("[NODE=]NAME", "By default NODE_stimulus; repeats.")
    ] = None
    target_column: Annotated[
        list[str] | None, reading_option("[NODE=]NAME", "By default NODE_target; repeats.")
    ] = None

    def given(self) -> list[str]:
        """The flags that were used."""
        used = (f.name for f in fields(ReadingOptions) if getattr(self, f.name) != f.default)
        return [f"--{name.replace('_', '-')}" for name in used]

    def reading(self, sheet: str | None, stated: Sequence[Any] | None = None) -> "Reading":
        """For one file. Where interventions are `stated`, it gets only the columns of its own."""
        from clinc.recording.measured.reading import Reading

        sites = None if stated is None else [node for item in stated for node in item.sites]
        held = None if stated is None else [node for item in stated for node in item.controlled]
        names = "layout series axes sample time_unit missing quality neuropil by_trial"
        return Reading(
            **{name: getattr(self, name) for name in names.split()},
            sheet=sheet,
            node_columns=self.node_column or None,
            stimulus=_columns(self.stimulus_column, "--stimulus-column", sites),
            target=_columns(self.target_column, "--target-column", held),
            site=sites[0] if sites and len(set(sites)) == 1 else None,
        )


def _columns(entries: list[str] | None, option: str, sites: list[str] | None) -> dict[str, str]:
    """The columns that belong to the nodes at which one file was stimulated."""
    columns: dict[str, str] = {}
    for entry in entries or ():
        if "=" in entry:
            node, column = assignment(entry, option, "NODE=NAME")
            columns |= {node: column} if sites is None or node in sites else {}
        elif sites is None or len(set(sites)) > 1:
            raise ClincError(f"Say which node it belongs to: write {option} NODE={entry}.")
        elif sites:
            columns[sites[0]] = entry
    return columns
