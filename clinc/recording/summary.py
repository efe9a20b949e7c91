"""What a recording holds, in the few numbers that show whether it was read rightly."""

from typing import Any

import numpy as np
import pandas as pd

from clinc.recording.recording import Recording


def summary(recording: Recording) -> dict[str, Any]:
    """Its size, clock, spikes, stimuli and gaps. Times are in s, and None where there are none."""
    activity, time, sample = recording.activity, recording.time, recording.sample
    absent = np.isnan(activity.values)
    any_absent = absent.any(axis=2)
    events, spikes = recording.events, recording.spikes
    aimed = [] if events is None else events["node"].dropna().unique().tolist()
    sites = [node for item in recording.interventions for node in item.sites]
    return {
        "nodes": len(recording.nodes),
        "names": list(recording.nodes),
        "trials": recording.trials,
        "samples": activity.sizes["time"],
        "start_s": None if time is None else float(time[0]),
        "duration_s": None if sample is None else round(activity.sizes["time"] * sample, 9),
        "rate_hz": None if sample is None else float(f"{1 / sample:.9g}"),
        "units": activity.attrs.get("units"),
        "spikes": None if spikes is None else len(spikes),
        "events": 0 if events is None else len(events),
        "stimulated": list(dict.fromkeys([*sites, *aimed])),
        "gaps": int(np.sum(np.diff(any_absent, axis=1, prepend=False) & any_absent)),
        "missing_share": float(absent.mean()),
    }


def node_summary(recording: Recording) -> pd.DataFrame:
    """A row for each node: its activity, what it lacks, and its spikes and stimuli."""
    values = pd.DataFrame(recording.activity.values.reshape(-1, len(recording.nodes)), copy=False)
    table = pd.DataFrame({"node": recording.nodes})
    for name in ("mean", "std", "min", "max"):
        table[name] = getattr(values, name)()
    table["missing"] = values.isna().sum()
    for name, rows in (("spikes", recording.spikes), ("events", recording.events)):
        if rows is not None:
            table[name] = (
                rows["node"].value_counts().reindex(table["node"], fill_value=0).to_numpy()
            )
    return table
