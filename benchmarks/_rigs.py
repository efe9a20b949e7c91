"""Made-up experiments as labs do them, which share no code with the simulator or the estimators.

Rate nodes obey τ dx/dt = −x + Σ w·x(t − d) + stimulus + noise + hidden input.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import clinc

DT = 0.002


@dataclass(frozen=True)
class Rig:
    """The tissue, the stimuli and the sensor. Times are in seconds."""

    cells: int = 5
    targets: int | None = None  # the first so many cells; by default all
    taus: tuple[float, float] = (0.01, 0.02)
    poisson: float = 0.0  # if set, the resting rate in Hz at which cells spike
    order: str = "noise"  # held noise with a file for each site; or random, rotation or blocks
    duration: float = 10.0  # of each file
    hold: float = 0.05  # of the noise, or the width of a pulse
    period: float = 2.0
    jitter: float = 0.0
    ensemble: int = 1
    fixed_groups: bool = False
    amplitude: float = 3.0
    failures: float = 0.0  # the share of pulses that a cell ignores
    spill: float = 0.0  # onto the next cell
    sample: float = 0.002
    exposure: bool = False  # frames are means, not instants
    decays: tuple[float, float] | None = None  # of the indicator
    rise: float = 0.0
    gains: tuple[float, float] = (1.0, 1.0)
    photon_noise: float = 0.0
    bleaching: bool = False
    neuropil: float = 0.0  # times the mean of the other cells
    artefact: float = 0.0
    file_gains: float = 0.0
    blanked: bool = False


@dataclass(frozen=True)
class Experiment:
    """Recordings with the stimuli of each, and the weights that they can show: W·g_post/g_pre."""

    recordings: list[clinc.Recording]
    stimuli: list[pd.DataFrame]
    weights: np.ndarray


class Tissue(NamedTuple):
    """The edges, with delays in steps, and then values by cell."""

    post: np.ndarray
    pre: np.ndarray
    weight: np.ndarray
    delay: np.ndarray
    kept: np.ndarray  # the share of x that outlasts a step
    hidden: np.ndarray  # the weights from two hidden inputs
    fades: np.ndarray  # the share of the indicator's signal that outlasts a step
    gain: np.ndarray


_CALCIUM = Rig(
    duration=120,
    hold=0.264,
    sample=0.066,
    decays=(0.3, 1.5),
    gains=(0.5, 2),
    photon_noise=0.05,
    amplitude=1,
)
_PULSES = replace(_CALCIUM, order="random", duration=600, amplitude=2)
RIGS = {
    "unequal time constants": Rig(),
    "calcium, held noise": _CALCIUM,
    "bleaching and drift": replace(_CALCIUM, bleaching=True),
    "calcium, pulses": _PULSES,
    "jittered pulses": replace(_PULSES, jitter=0.5),
    "artefact": Rig(artefact=0.3),
    "artefact, calcium": replace(_PULSES, artefact=0.3, jitter=0.5),
    "gains differ by file": Rig(file_gains=0.2),
    "gains differ, calcium": replace(_CALCIUM, file_gains=0.2),
    "fixed rotation": replace(_PULSES, order="rotation"),
    "blocks, bleaching": replace(_PULSES, order="blocks", bleaching=True),
    "blanked frames": replace(_PULSES, blanked=True),
    "Poisson cells, slow rise": replace(
        _PULSES, poisson=40, amplitude=4, rise=0.08, exposure=True, failures=0.2
    ),
    "spill": Rig(spill=0.3),
    "10% neuropil": replace(_CALCIUM, neuropil=0.1),
    "20% neuropil": replace(_CALCIUM, neuropil=0.2),
}
_LARGE = Rig(order="random", duration=300, hold=0.1, period=0.2, sample=0.01, amplitude=3)
LARGE_RIGS = {
    "100 singly": replace(_LARGE, cells=100),
    "300 in ensembles of 30": replace(_LARGE, cells=300, ensemble=30),
    "20 of 100": replace(_LARGE, cells=100, targets=20),
}
HOUR = replace(_PULSES, cells=1000, ensemble=30, duration=3600, hold=0.1, period=0.2, sample=0.034)


def experiment(rig: Rig, seed: int) -> Experiment:
    """A circuit in which each cell has two inputs of ±0.3 to ±0.6, recorded on this rig."""
    random, size = np.random.default_rng(seed), rig.cells
    weights = _stable_weights(size, random)
    post, pre = np.nonzero(weights)
    decays = random.uniform(*rig.decays, size) if rig.decays else np.full(size, 1e-9)
    tissue = Tissue(
        post,
        pre,
        weights[post, pre],
        delay=random.integers(1, 4, len(post), endpoint=True),
        kept=np.exp(-DT / random.uniform(*rig.taus, size)),
        hidden=random.normal(0, 0.5, (size, 2)),
        fades=np.exp(-DT / decays),
        gain=rig.gains[0] * (rig.gains[1] / rig.gains[0]) ** random.random(size),
    )
    targets = rig.targets or size
    if rig.order == "noise":
        stimuli = [_held_noise(rig, site, random) for site in range(targets)]
    else:
        stimuli = [_pulses(rig, targets, random)]
    recordings = [_recorded(rig, tissue, events, random) for events in stimuli]
    return Experiment(recordings, stimuli, weights * tissue.gain[:, None] / tissue.gain)


def _recorded(
    rig: Rig, tissue: Tissue, events: pd.DataFrame, random: np.random.Generator
) -> clinc.Recording:
    received = events[random.random(len(events)) >= rig.failures]
    if rig.spill:
        spilt = {
            "node": (received.node + 1) % rig.cells,
            "amplitude": rig.spill * received.amplitude,
        }
        received = pd.concat([received, received.assign(**spilt)])
    every = round(rig.sample / DT)
    frames = np.zeros((round(rig.duration / DT) // every, rig.cells))
    rises = np.exp(-DT / (rig.rise or 1e-9))
    _run(frames, every, rig.exposure, tissue, *_changes(received), rises, rig.poisson, random)

    when, _, change = _changes(events)
    light = np.bincount(when, change, len(frames) * every).cumsum()[: len(frames) * every]
    light = light.round(9).reshape(-1, every)
    shining = light.mean(axis=1) if rig.exposure else light[:, 0]
    seen = _observed(rig, frames, shining, tissue.gain, random)
    if rig.blanked:
        seen[light.any(axis=1)] = np.nan
    nodes, sample = np.array([f"c{k}" for k in range(rig.cells)]), f"{rig.sample}s"
    if rig.order != "noise":
        recording = clinc.Recording.from_array(seen, nodes, sample=sample, missing="keep")
        return recording.with_events(events.assign(node=nodes[events.node]))
    site = events.node[0]
    stimulus = np.outer(light[:, 0], np.arange(rig.cells) == site)
    recording = clinc.Recording.from_array(seen, nodes, sample=sample, stimulus=stimulus)
    return recording.under(clinc.OpenLoop(nodes[site]))


def _changes(events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, the cell and the size of each change in the stimulus, in order."""
    when = np.round(np.append(events.start, events.start + events.duration) / DT).astype(int)
    order, sizes = np.argsort(when, kind="stable"), np.append(events.amplitude, -events.amplitude)
    return when[order], np.tile(events.node, 2)[order], sizes[order]


def _stable_weights(size: int, random: np.random.Generator) -> np.ndarray:
    while True:
        weights = np.zeros((size, size))
        for post in range(size):
            inputs = random.choice(np.delete(np.arange(size), post), 2, replace=False)
            weights[post, inputs] = random.uniform(0.3, 0.6, 2) * random.choice([-1, 1], 2)
        if np.abs(np.linalg.eigvals(weights)).max() < 0.8:
            return weights


def _held_noise(rig: Rig, site: int, random: np.random.Generator) -> pd.DataFrame:
    starts = np.arange(int(rig.duration / rig.hold + 1e-6)) * rig.hold
    levels = random.normal(0, rig.amplitude, len(starts))
    return pd.DataFrame({"start": starts, "duration": rig.hold, "node": site, "amplitude": levels})


def _pulses(rig: Rig, targets: int, random: np.random.Generator) -> pd.DataFrame:
    period = round(rig.period / rig.sample) * rig.sample
    starts = np.arange(1, int(rig.duration / period) - 1) * period
    starts = np.round((starts + random.uniform(-1, 1, len(starts)) * rig.jitter) / DT) * DT
    turn = np.arange(len(starts))
    if rig.fixed_groups:
        chosen = random.integers(
            targets // rig.ensemble, size=(len(starts), 1)
        ) * rig.ensemble + np.arange(rig.ensemble)
    elif rig.order == "random":
        chosen = np.array([random.choice(targets, rig.ensemble, replace=False) for _ in starts])
    else:
        chosen = (turn % targets if rig.order == "rotation" else turn * targets // len(turn))[
            :, None
        ]
    events = {
        "start": np.repeat(starts, rig.ensemble),
        "duration": rig.hold,
        "node": chosen.ravel(),
    }
    return pd.DataFrame(events | {"amplitude": rig.amplitude})


def _observed(
    rig: Rig, frames: np.ndarray, light: np.ndarray, gains: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    count, size = frames.shape
    seen = frames + rig.neuropil * (frames.sum(axis=1, keepdims=True) - frames) / (size - 1)
    seen = (seen + rig.artefact * light[:, None]) * gains
    if rig.bleaching:
        fading = np.exp(-np.outer(np.linspace(0, 1, count), random.uniform(0.1, 0.3, size)))
        drift = lfilter([1], [1, -1], random.normal(0, 0.5 / np.sqrt(count), frames.shape), axis=0)
        seen = (seen + 3 * gains) * fading + drift
    seen *= np.exp(random.normal(0, rig.file_gains, size))
    return seen + random.normal(0, rig.photon_noise, frames.shape)


@numba.njit
def _run(
    frames: np.ndarray,
    every: int,
    exposure: bool,
    tissue: Tissue,
    when: np.ndarray,
    where: np.ndarray,
    change: np.ndarray,
    rises: float,
    poisson: float,
    random: np.random.Generator,
) -> None:
    """Fill `frames` with the indicator's signal, or the activity if it is instant."""
    size, event = frames.shape[1], 0
    x, stimulus, bound, calcium = np.zeros((4, size))
    sent, common, drive = np.zeros((8, size)), np.zeros(2), np.zeros(size)
    kicks = (0.3 if poisson else 1.0) * np.sqrt(1 - tissue.kept**2)
    for step in range(len(frames) * every):
        while event < len(when) and when[event] <= step:
            stimulus[where[event]] += change[event]
            event += 1
        for k in range(2):
            common[k] = 0.9 * common[k] + np.sqrt(1 - 0.9**2) * random.standard_normal()
        for cell in range(size):
            output, fades = x[cell], tissue.fades[cell]
            if poisson:  # x is the change in rate, in thirds of the resting rate
                spikes = random.poisson(max(poisson * (1 + output / 3), 0) * DT)
                output = 3 * (spikes / (poisson * DT) - 1)
            sent[step % 8, cell] = output
            bound[cell] = rises * bound[cell] + (1 - rises) * output
            calcium[cell] = fades * calcium[cell] + (1 - fades) * bound[cell]
            if exposure:
                frames[step // every, cell] += calcium[cell] / every
            elif step % every == 0:
                frames[step // every, cell] = calcium[cell]
            hidden = tissue.hidden[cell, 0] * common[0] + tissue.hidden[cell, 1] * common[1]
            drive[cell] = stimulus[cell] + hidden
        for k in range(len(tissue.post)):
            arrived = sent[(step - tissue.delay[k]) % 8, tissue.pre[k]]
            drive[tissue.post[k]] += tissue.weight[k] * arrived
        for cell in range(size):
            kept = tissue.kept[cell]
            x[cell] = kept * x[cell] + (1 - kept) * drive[cell]
            x[cell] += kicks[cell] * random.standard_normal()
