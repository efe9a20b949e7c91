"""Reading a recording from a file or a folder. Each format has a module."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError
from clinc._base.units import Time
from clinc.io.atomic import PathLike
from clinc.io.events import read_events
from clinc.io.recordings.formats import reader_of
from clinc.recording import Recording
from clinc.recording.listed_stimuli import NO_EVENTS, with_listed
from clinc.recording.measured.reading import Layout, Missing, Reading, require_obeyed
from clinc.recording.measured.source import concerning, note


def read_recording(
    path: PathLike,
    *,
    layout: Layout | None = None,
    sheet: str | None = None,
    series: str | None = None,
    sample: Time | None = None,
    time_unit: Time | None = None,
    missing: Missing = "refuse",
    stimulus: Mapping[str, str] | None = None,
    target: Mapping[str, str] | None = None,
    events: Any = None,
    axes: str | Sequence[str] | None = None,
    node_columns: str | Sequence[str] | None = None,
    quality: str | Sequence[str] | None = None,
    neuropil: float | None = None,
    by_trial: bool = False,
) -> Recording:
    """Read a lab's traces or spikes, with their stimuli, or clinc's own netCDF.

    It opens tables (CSV, Excel, Parquet, Feather; those of Inscopix and ImageJ too), NumPy, MATLAB
    and HDF5 arrays, NWB, the folders of Kilosort, Phy and suite2p, and ABF and Neo's other formats.
    What is assumed or left out gives a `ClincWarning`. What is unclear is refused, with the option
    that settles it; so is an option that would change nothing.

    Parameters
    ----------
    layout : {"wide", "long", "spikes"}, optional
        A column per node; a row per node and sample; or spike times. By default it is detected.
    sheet : str, optional
        Of a workbook.
    series : str, optional
        The array, struct, signal or measure to read, where there are several; ``"units"`` for
        spikes.
    sample : time or rate, optional
        The interval between rows, if they have no times. If they have, their means are taken over
        bins of this width. Spikes are counted in such bins.
    time_unit : str, optional
        Of times that do not state one: ``"ms"``, or the rate of a clock, ``"30kHz"``. Otherwise s.
    missing : {"refuse", "keep", "interpolate"}
        For empty cells, dropped rows, shorter trials, and times that were invalid or not observed.
        Those that are kept are NaN.
    stimulus, target : mapping of node to column, optional
        The current that a node received, and the target at which it was held.
    events : path, table or str, optional
        The stimuli, a row each, as for `Recording.with_events`; or the name of the table, series or
        column in the file that holds them; or ``"none"``. By default, those that it marks.
    axes : str, optional
        The order of an array's axes, such as ``"node,time,trial"``.
    node_columns : str or list, optional
        The columns that together name a node or unit, such as ``["channel", "unit"]``.
    quality : str or list, optional
        The labels of the units or cells to keep, or ``"all"``. By default, all but the rejected.
    neuropil : float, optional
        The share of the neuropil's fluorescence to subtract; for suite2p by default 0.7.
    by_trial : bool
        Cut an NWB session into the trials of its table.

    Returns
    -------
    Recording

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/dff.npy", np.zeros((2, 90, 40)))
    ...     read_recording(f"{folder}/dff.npy", axes="node,time,trial", sample="25Hz")
    <Recording of '0' and '1': passive, 40 × 90 samples of 40ms>
    """
    reading = Reading(
        layout=layout,
        sheet=sheet,
        series=series,
        sample=sample,
        time_unit=time_unit,
        missing=missing,
        stimulus=stimulus,
        target=target,
        axes=axes,
        node_columns=node_columns,
        quality=quality,
        neuropil=neuropil,
        by_trial=by_trial,
    )
    recording = read_with(Path(path), reading, events)
    with concerning(path):
        require_obeyed(reading.unheeded())
    return recording


def read_with(path: Path, reading: Reading, events: Any = None) -> Recording:
    """`read_recording`, which leaves it to the caller to refuse the options that were not taken."""
    in_file = isinstance(events, str | os.PathLike)
    if in_file and (not Path(events).exists() or Path(events).is_dir()):  # a name within the file
        reading, events = replace(reading, events=Path(events).as_posix()), None
    table = read_events(Path(events)) if in_file and events is not None else events
    with concerning(path):
        dataset = reader_of(path)(path, reading)
        recording = Recording(
            dataset if "events" in reading.taken else with_listed(dataset, [], reading)
        )
    if reading.events not in (None, NO_EVENTS) and "events" not in reading.taken:
        raise ClincError(f"No file {reading.events}. Check the name and the working folder.")
    if table is None:
        return recording
    with concerning(events if in_file else path):
        if recording.events is not None:
            note(f"These events replace those that {path} holds.")
        if reading.time_unit not in (None, 1):
            note("--time-unit is for the recording alone: events that state no unit are in s.")
        return recording.with_events(table)
