"""The probe trials of a recording, as deflections from what happens without the probe."""

from dataclasses import dataclass

import numpy as np

from clinc._base.errors import ClincError, listing, position
from clinc._base.units import Floats, Integers
from clinc.recording import Recording, complete_activity, require_recording


@dataclass(frozen=True)
class Probe:
    """Trials with the same probe, which begins at the sample `onset`.

    `responses` is ``[trial, time, node]``. `deflection` is the source's mean over those trials,
    which keeps most of the circuit's own noise out of what the kernel acts on.
    """

    onset: int
    deflection: Floats
    responses: Floats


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
    return Recording(baseline.dataset.isel(node=columns))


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
        return [_unmarked(trial, source) for trial in activity - usual[0]]

    differs = ~np.isclose(commands, 0 if usual is None else usual[1])
    touched = np.asarray(differs.any(axis=1))
    alone = np.flatnonzero(touched[:, source] & (touched.sum(axis=1) == 1))
    if not alone.size:
        others = [recording.nodes[k] for k in np.flatnonzero(touched.any(axis=0))]
        raise ClincError(
            f"No trial probes '{name}' alone; the stimulus reaches {listing(others) or 'no node'}. "
            "Under a drive, give trials with the drive but no probe as the baseline."
        )
    _, kinds = np.unique(commands[alone, :, source], axis=0, return_inverse=True)
    probes = []
    for trials in (alone[kinds.ravel() == kind] for kind in range(kinds.max() + 1)):
        onset = int(differs[trials[0], :, source].argmax())
        if usual is None and not onset:
            raise ClincError(
                f"The probe of '{name}' starts with its trial, so nothing shows the level without "
                "it. Start it later, or give a baseline."
            )
        level = activity[trials, :onset].mean(axis=(0, 1)) if usual is None else usual[0]
        responses = activity[trials] - np.broadcast_to(level, activity.shape)[trials]
        deflection = responses[..., source].mean(axis=0)
        deflection[:onset] = 0
        probes.append(Probe(onset, deflection, responses))
    return probes


def _unprobed(
    recording: Recording, baseline: Recording | None, sources: Integers
) -> tuple[Floats, Floats] | None:
    """The activity and the stimulus without a probe, if any trial shows them."""
    if baseline is not None:
        # The same seed gives the same noise, which then cancels trial by trial.
        paired = baseline.seed is not None and baseline.seed == recording.seed
        paired &= np.array_equal(baseline.dataset["trial"], recording.dataset["trial"])
        activity = complete_activity(baseline)
        return activity if paired else activity.mean(axis=0), _commands(baseline).mean(axis=0)
    commands = _commands(recording)
    controls = ~commands[..., sources].any(axis=(1, 2))
    if controls.all() or not controls.any():
        return None
    return recording.activity.values[controls].mean(axis=0), commands[controls].mean(axis=0)


def _commands(recording: Recording) -> Floats:
    """What the experimenter asked for, as ``[trial, time, node]``: a target, or else a current."""
    silent = np.zeros(recording.activity.shape)
    current = silent if recording.stimulus is None else recording.stimulus.values
    if recording.target is None:
        return current
    return np.where(np.isnan(recording.target.values), current, recording.target.values)


def _unmarked(trial: Floats, source: int) -> Probe:
    size = np.abs(trial[:, source])
    return Probe(int((size >= size.max() / 2).argmax()), trial[:, source], trial[None])
