"""A recording in the terms of the hypotheses: which nodes were seen, and what was done to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Floats, Integers
from clinc.experiment.interventions import ClosedLoop, Intervention
from clinc.identify.inputs import shared_nodes, steady_part
from clinc.identify.patterns import Booleans, Graphs
from clinc.recording import Recording
from clinc.recording.correlation import varies

MIN_SAMPLES = 20
_LARGEST = 1e100
_HELD = 0.3  # the correlation of successive samples, above which a target counts as held


class TooShortError(ClincError):
    """A recording holds too few samples for a posterior."""


@dataclass(frozen=True)
class Roles:
    """What was seen and done. Nodes are given by their index among those of the hypotheses.

    Attributes
    ----------
    seen : array
        The node of each channel of activity.
    inputs : array
        The node that each recorded stimulus or target acts on. These channels follow the others.
    kept : array
        The share of its inputs that each node keeps: 1 − γ.
    driven, regulated, stated, silent : array of bool
        Whether a node has any intervention, a feedback controller, ideal control that no recorded
        target attests, or a constant value under control.
    """

    seen: Integers
    inputs: Integers
    kept: Floats
    driven: Booleans
    regulated: Booleans
    stated: Booleans
    silent: Booleans

    @property
    def channels(self) -> Integers:
        """The place of each channel, among all nodes and then the inputs."""
        return np.append(self.seen, len(self.kept) + np.arange(len(self.inputs)))

    @classmethod
    def under(
        cls, interventions: Sequence[Intervention], graphs: Graphs, seen: Sequence[int]
    ) -> "Roles":
        """The condition with all of its inputs recorded, but for targets that are the output."""
        kept = np.ones(len(graphs.nodes))
        driven, regulated, stated, silent = np.zeros((4, len(graphs.nodes)), dtype=bool)
        for item in interventions:
            for k in (k for node in item.sites if (k := graphs.find(node)) is not None):
                driven[k] = True
                if isinstance(item, ClosedLoop):
                    regulated[k] = not bool(item.clamped)
                    kept[k] = (1 - item.effectiveness) * bool(item.clamped)
        inputs = np.flatnonzero(driven & (regulated | (kept > 0)))
        return cls(np.array(seen), inputs, kept, driven, regulated, stated, silent)


@dataclass(frozen=True)
class Observed:
    """Values over ``[trial, time, channel]``, centred in each trial and zero where missing."""

    label: str
    roles: Roles
    values: Floats
    present: Booleans  # [trial, time]
    sample: float | None


def channels_of(whole: Recording, graphs: Graphs, label: str) -> Observed:
    """The usable channels of a recording, over the time in which its interventions are on."""
    recording, acting = steady_part(whole, None)
    shared = shared_nodes(graphs, recording)
    names = {k: name for name in shared if (k := graphs.find(name)) is not None}
    activity, order = recording.activity.values, recording.nodes
    columns = {k: activity[..., order.index(names[k])] for k in sorted(names)}
    _require_samples(activity[..., 0].size, len(columns), label)
    stated = Roles.under(acting, graphs, [])
    flat = [k for k, values in columns.items() if not _moves(values)]
    held = [k for k in flat if stated.kept[k] == 0 and np.isfinite(columns[k]).any()]
    if dead := [names[k] for k in flat if k not in held]:
        note(f"In {label}, {listing(dead)} never varies or is missing, so it counts as unrecorded.")
    seen = [k for k in columns if k not in flat]
    if not seen:
        raise ClincError(f"No node varies in {label}. Leave it out.")
    inputs = {
        k: values
        for k in stated.inputs
        if k in seen and (values := _input(recording, names[k], stated.kept[k] < 1)) is not None
        if stated.regulated[k] or stated.kept[k] == 1 or recording.sample is None or _held(values)
    }
    roles = Roles(
        np.array(seen),
        np.array(list(inputs), dtype=int),
        stated.kept,
        stated.driven,
        stated.regulated,
        (stated.kept == 0) & ~stated.regulated & (recording.target is None),
        np.isin(np.arange(len(graphs.nodes)), held),
    )
    values = np.stack([*(columns[k] for k in seen), *inputs.values()], axis=-1).astype(float)
    present = np.isfinite(values.sum(axis=-1))
    if np.abs(values[present]).max(initial=0) > _LARGEST:
        raise ClincError(f"Values in {label} exceed {_LARGEST:g}. Check the file, or rescale it.")
    _require_samples(present.sum(), values.shape[-1], label)
    if not present.all():
        note(f"In {label}, {(~present).sum():,} samples that lack a node are left out.")
    return Observed(label, roles, _centred(values, present), present, recording.sample)


def _input(recording: Recording, node: str, controlled: bool) -> Floats | None:
    """The signal that the experimenter chose. A controller's current is not one: it follows V."""
    signals = recording.target if controlled else recording.stimulus
    if signals is None:
        return None
    k = recording.nodes.index(node)
    values, activity = signals.values[..., k], recording.activity.values[..., k]
    return values if np.isfinite(values[np.isfinite(activity)]).all() and _moves(values) else None


def _moves(values: Floats) -> bool:
    """Whether anything is left after the trials' own means are taken out."""
    return bool(varies(values, axis=1 if values.shape[1] > 1 else 0).any())


def _held(target: Floats) -> bool:
    """Samples of a target that is redrawn faster say little about what the other nodes received."""
    centred = np.nan_to_num(target - np.nanmean(target))
    return bool(np.sum(centred[:, 1:] * centred[:, :-1]) > _HELD * np.sum(centred**2))


def _require_samples(samples: int, channels: int, label: str) -> None:
    if samples < (needed := MIN_SAMPLES + 2 * channels):
        raise TooShortError(
            f"There are {samples} complete samples in {label}, and a posterior needs "
            f"{needed}. Record for longer, or leave it out."
        )


def _centred(values: Floats, present: Booleans) -> Floats:
    """Trials are centred one by one if they are long enough to spare their means."""
    mask, axes = present[..., None], (1,) if values.shape[1] >= MIN_SAMPLES else (0, 1)
    values = np.where(mask, values, 0.0)
    means = values.sum(axes, keepdims=True) / mask.sum(axes, keepdims=True).clip(1)
    return (values - means) * mask
