"""The probe trials of a recording, as deflections from what happens without the probe."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from clinc._base.errors import ClincError, listing, note, position
from clinc._base.units import Floats, Integers
from clinc.recording import Recording, complete_activity, require_recording, with_currents

FOLDS = 10
_CHANCE = 1e-4  # of taking noise for a drift
_HARMLESS = 0.03  # a drift, as a share of the source's largest deflection


@dataclass(frozen=True)
class Probe:
    """Trials with the same probe, which begins at the sample `onset`.

    `responses` is ``[trial, time, node]``. `deflection` is the source's mean over those trials,
    which keeps most of the circuit's own noise out of what the kernel acts on. If no trial shows
    the activity without a probe, its level is to be fitted, on the samples from `settled`.
    """

    onset: int
    deflection: Floats
    responses: Floats
    level: Floats  # the activity without it, as [time, node] or [1, node]
    command: Floats | None = None
    settled: int | None = None
    shared_noise: float = 0.0  # variance from the baseline that all trials share, over their own


def probed_nodes(recording: Recording, baseline: Recording | None) -> Integers:
    """The nodes whose stimulus differs from the baseline's or, without one, that have any."""
    usual = 0 if baseline is None else _commands(baseline).mean(axis=0)
    found = np.flatnonzero(~np.isclose(_commands(recording), usual).all(axis=(0, 1)))
    if not found.size:
        raise ClincError("This recording shows no probe in its stimulus. Name the source.")
    return found


def aligned(baseline: Recording | None, recording: Recording) -> Recording | None:
    """The baseline with the recording's nodes, in order, or an error if their times differ."""
    require_recording(recording)
    time, sample = recording._clock("A response function")
    if baseline is None:
        return None
    require_recording(baseline, "baseline")
    other, _ = baseline._clock("A baseline")
    if len(other) != len(time) or np.abs(other - time).max() > sample / 100:
        raise ClincError("The baseline must be sampled at the same times as the probe trials.")
    columns = [position(node, baseline.nodes, "baseline") for node in recording.nodes]
    return Recording(with_currents(baseline).dataset.isel(node=columns))


def probes_of(
    recording: Recording, baseline: Recording | None, source: int, sources: Integers
) -> list[Probe]:
    """The trials that probe `source` alone. Those that probe none of `sources` are controls."""
    activity, commands = complete_activity(recording), _commands(recording)
    name, usual = recording.nodes[source], _unprobed(recording, baseline, sources)
    if not commands.any():
        if usual is None or len(sources) > 1:
            raise ClincError(
                "This recording has no stimulus to tell when and where it was probed. Name one "
                "source and give a baseline, or pass stimulus= to Recording.from_array."
            )
        level = usual[0].mean(axis=0)
        levels = usual[0] if _paired(recording, baseline) else level
        return [_unmarked(trial, level, source) for trial in activity - levels]

    expected = 0 if usual is None else usual[1]
    asked, differs = commands - expected, ~np.isclose(commands, expected)
    touched = np.asarray(differs.any(axis=1))
    alone = np.flatnonzero(touched[:, source] & (touched.sum(axis=1) == 1))
    if not alone.size:
        others = [recording.nodes[k] for k in np.flatnonzero(touched.any(axis=0))]
        raise ClincError(
            f"No trial probes '{name}' alone; the stimulus reaches {listing(others) or 'no node'}. "
            "Under a drive, give trials with the drive but no probe as the baseline."
        )
    _, kinds = np.unique(commands[alone, :, source], axis=0, return_inverse=True)
    probes: list[Probe] = []
    for trials in (alone[kinds.ravel() == kind] for kind in range(kinds.max() + 1)):
        onset = int(differs[trials[0], :, source].argmax())
        settled, shared = None, 0.0
        if usual is None:
            settled = onset // 2  # a trial may begin with a transient, as neurons in step do
            levels = _level_before(activity[trials], onset, source, recording.nodes)[None]
        elif _paired(recording, baseline):
            levels = usual[0][trials]
        elif len(usual[0]) < FOLDS:
            levels, shared = usual[0].mean(axis=0)[None], len(alone) / len(usual[0])
        else:  # each fold of the fit gets its own controls, or their noise would look repeatable
            means = np.array([usual[0][fold::FOLDS].mean(axis=0) for fold in range(FOLDS)])
            folds = sum(len(probe.responses) for probe in probes) + np.arange(len(trials))
            levels = means[folds % FOLDS] - means[folds % FOLDS].mean(axis=0) + means.mean(axis=0)
        responses = activity[trials] - levels
        deflection = responses[..., source].mean(axis=0)
        deflection[:onset] = 0
        level, command = levels.mean(axis=0), asked[trials[0], :, source]
        probes.append(Probe(onset, deflection, responses, level, command, settled, shared))
    return probes


def _level_before(activity: Floats, onset: int, source: int, nodes: tuple[str, ...]) -> Floats:
    """The mean over the later half of the time before a probe, with a note if it was not steady."""
    if not onset:
        raise ClincError(
            f"The probe of '{nodes[source]}' starts with its trial, so nothing shows the level "
            "without it. Start it later, or give a baseline."
        )
    level, moving = activity[:, onset // 2 : onset].mean(axis=(0, 1), keepdims=True)[0], nodes
    if onset > 1:
        before = activity[:, min(onset // 2, onset - 2) : onset]
        parts = np.array_split(before, min(3, before.shape[1]), axis=1)
        changes = np.array([part.mean(axis=1) - parts[-1].mean(axis=1) for part in parts[:-1]])
        if len(before) > 4:
            chance = special.stdtrit(len(before) - 1, 1 - _CHANCE / len(nodes))
            noise = chance * changes.std(axis=1, ddof=1) / np.sqrt(len(before))
        else:
            noise = 4 * np.diff(before.mean(axis=0), axis=0).std(axis=0)
        peak = np.abs(activity[:, onset:, source].mean(axis=0) - level[0, source]).max()
        drifts = np.abs(changes.mean(axis=1)) > np.maximum(noise, _HARMLESS * peak)
        moving = tuple(np.array(nodes)[drifts.any(axis=0)])
    if moving:
        note(
            f"The activity of {listing(moving)} is not seen to be at rest before the probe, and a "
            "drift passes for a response. Probe later, or give trials without a probe as baseline."
        )
    return np.asarray(level)


def _paired(recording: Recording, baseline: Recording | None) -> bool:
    """Whether the same seed gave the same noise, which then cancels trial by trial."""
    if baseline is None or baseline.seed is None or baseline.seed != recording.seed:
        return False
    return np.array_equal(baseline.dataset["trial"], recording.dataset["trial"])


def _unprobed(
    recording: Recording, baseline: Recording | None, sources: Integers
) -> tuple[Floats, Floats] | None:
    """The trials without a probe and their mean stimulus, if there are any."""
    if baseline is not None:
        return complete_activity(baseline), _commands(baseline).mean(axis=0)
    commands = _commands(recording)
    controls = ~commands[..., sources].any(axis=(1, 2))
    if controls.all() or not controls.any():
        return None
    return recording.activity.values[controls], commands[controls].mean(axis=0)


def _commands(recording: Recording) -> Floats:
    """What the experimenter asked for, as ``[trial, time, node]``: a target, or else a current."""
    silent = np.zeros(recording.activity.shape)
    current = silent if recording.stimulus is None else recording.stimulus.values
    if recording.target is None:
        return current
    return np.where(np.isnan(recording.target.values), current, recording.target.values)


def _unmarked(trial: Floats, level: Floats, source: int) -> Probe:
    size = np.abs(trial[:, source])
    return Probe(int((size >= size.max() / 2).argmax()), trial[:, source], trial[None], level)
