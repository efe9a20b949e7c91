"""A recording in the terms of the hypotheses: which nodes were seen, and what was done to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clinc._base.errors import ClincError, note
from clinc._base.units import Floats, Integers
from clinc.experiment.interventions import Intervention
from clinc.identify.inputs import named_part, steady_part
from clinc.identify.patterns import Booleans, Graphs
from clinc.identify.segments import Segment, centred, is_held, moves, sites_among
from clinc.recording import Recording

MIN_SAMPLES = 20
_LARGEST = 1e100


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
        loops, stimulated = sites_among(interventions, graphs.find)
        kept = np.ones(len(graphs.nodes))
        driven, regulated, stated, silent = np.zeros((4, len(graphs.nodes)), dtype=bool)
        driven[[*loops, *stimulated]] = True
        for k, loop in loops.items():
            kept[k], regulated[k] = 1 - loop.effectiveness, loop.feedback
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
    source: Recording
    nodes: tuple[str, ...]  # of the channels of activity, as the source spells them


def channels_of(whole: Recording, graphs: Graphs, label: str) -> Observed:
    """The usable channels of a recording, over the time in which its interventions are on."""
    recording, acting = steady_part(whole, None)
    named = sum(graphs.find(node) is not None for node in recording.nodes)
    _require_samples(recording.activity.values[..., 0].size, named, label)
    segment = named_part(graphs, recording, acting, label, within_trials=True)
    columns = {k: c for c, node in enumerate(segment.nodes) if (k := graphs.find(node)) is not None}
    held = [graphs.find(node) for node in segment.flat(within_trials=True)]
    seen = sorted(columns.keys() - held)
    if not seen:
        raise ClincError(f"No node varies in {label}. Leave it out.")
    roles = Roles.under(segment.acting, graphs, seen)
    signals = {k: _input(segment, columns[k]) for k in roles.inputs if k in seen}
    inputs = {k: signal for k, signal in signals.items() if signal is not None}
    roles = replace(
        roles,
        inputs=np.array(list(inputs), dtype=int),
        stated=(roles.kept == 0) & ~roles.regulated & (recording.target is None),
        silent=np.array([k in held for k in range(len(graphs.nodes))]),
    )
    values = np.stack([*(segment.activity[..., columns[k]] for k in seen), *inputs.values()], -1)
    present = np.isfinite(values.sum(axis=-1))
    if np.abs(values[present]).max(initial=0) > _LARGEST:
        raise ClincError(f"Values in {label} exceed {_LARGEST:g}. Check the file, or rescale it.")
    _require_samples(present.sum(), values.shape[-1], label)
    if not present.all():
        note(f"In {label}, {(~present).sum():,} samples that lack a node are left out.")
    # Trials are centred one by one if they are long enough to spare their means.
    values = centred(values, present, each_trial=values.shape[1] >= MIN_SAMPLES)[0]
    nodes = tuple(segment.nodes[columns[k]] for k in seen)
    return Observed(label, roles, values, present, recording.sample, whole, nodes)


def _input(segment: Segment, site: int) -> Floats | None:
    """The signal that the experimenter chose, if it is on record and tells what the node got."""
    signal = segment.chosen(site)
    if signal is None or not moves(signal, within_trials=True):
        return None
    if not np.isfinite(signal[np.isfinite(segment.activity[..., site])]).all():
        return None
    if segment.sample and site in segment.loops and not segment.loops[site].feedback:
        # Samples of a target that is redrawn faster say little about what other nodes received.
        return signal if is_held(signal) else None
    return signal


def _require_samples(samples: int, channels: int, label: str) -> None:
    if samples < (needed := MIN_SAMPLES + 2 * channels):
        raise TooShortError(
            f"There are {samples} complete samples in {label}, and a posterior needs "
            f"{needed}. Record for longer, or leave it out."
        )
