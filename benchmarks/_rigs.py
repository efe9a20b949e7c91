"""Made-up experiments, as labs do them. Nothing here shares code with clinc's simulator or estimators.

Rate nodes obey τ dx/dt = −x + Σ w·x(t − d) + stimulus + noise + hidden input.
"""

from dataclasses import dataclass, field, replace

import numba
import numpy as np
import pandas as pd
from scipy import sparse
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
    duration: float = 20.0  # of each file
    hold: float = 0.05  # of the noise, or the width of a pulse
    period: float = 2.0
    jitter: float = 0.0
    ensemble: int = 1
    fixed_groups: bool = False
    amplitude: float = 2.0
    failures: float = 0.0  # the share of pulses that a cell ignores
    spill: float = 0.0  # onto the next cell
    sample: float = 0.002
    exposure: bool = False  # frames are means, not instants
    decays: tuple[float, float] | None = None  # of the indicator
    rise: float = 0.0
    gains: tuple[float, float] = (1.0, 1.0)
    photon_noise: float = 0.0
    bleaching: bool = False
    neuropil: float = 0.0
    artefact: float = 0.0
    file_gains: float = 0.0
    blanked: bool = False


@dataclass(frozen=True)
class Experiment:
    """Recordings, and the ``[post, pre]`` weights that they can show: W·g_post/g_pre."""

    recordings: list[clinc.Recording]
    weights: np.ndarray
    nodes: list[str] = field(default_factory=list)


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
    "neuropil": replace(_CALCIUM, neuropil=0.1),
}
_LARGE = Rig(order="random", duration=300, hold=0.1, period=0.2, sample=0.01, amplitude=3)
LARGE_RIGS = {
    "100 singly": replace(_LARGE, cells=100),
    "300 in ensembles of 30": replace(_LARGE, cells=300, ensemble=30),
    "20 of 100": replace(_LARGE, cells=100, targets=20),
}


def experiment(rig: Rig, seed: int) -> Experiment:
    """A circuit in which each cell has two inputs of ±0.3 to ±0.6, recorded on this rig."""
    random, size = np.random.default_rng(seed), rig.cells
    weights = _stable_weights(size, random)
    delays = random.integers(1, 4, (size, size), endpoint=True)
    tau, hidden = random.uniform(*rig.taus, size), random.normal(0, 0.5, (size, 2))
    gains = np.exp(random.uniform(*np.log(rig.gains), size))
    decays = None if rig.decays is None else random.uniform(*rig.decays, size)
    nodes, targets = [f"c{k}" for k in range(size)], rig.targets or size
    links, steps, every = (
        sparse.coo_array(weights),
        round(rig.duration / DT),
        round(rig.sample / DT),
    )
    recordings = []
    for site in range(targets) if rig.order == "noise" else [None]:
        events = _pulses(rig, targets, random) if site is None else _held_noise(rig, site, random)
        received = events[random.random(len(events)) >= rig.failures]
        if rig.spill:
            spilt = received.assign(
                node=(received.node + 1) % size, amplitude=rig.spill * received.amplitude
            )
            received = pd.concat([received, spilt])
        first, last = (
            np.round(t / DT).astype(int).to_numpy()
            for t in (received.start, received.start + received.duration)
        )
        order = np.argsort(np.append(first, last), kind="stable")
        changes = (
            np.append(first, last)[order],
            np.tile(received.node, 2)[order],
            np.append(received.amplitude, -received.amplitude)[order],
        )
        frames = _run(
            *(
                links.row,
                links.col,
                links.data,
                delays[links.row, links.col],
                tau,
                hidden,
                *changes,
            ),
            *(np.full(size, 1e-9) if decays is None else decays, rig.rise or 1e-9, rig.poisson),
            *(steps, every, rig.exposure, int(random.integers(2**31))),
        )
        light = np.zeros(steps + 1)
        for start, duration, amplitude in events[["start", "duration", "amplitude"]].to_numpy():
            light[round(start / DT) : round((start + duration) / DT)] += amplitude
        light = light[: len(frames) * every].reshape(-1, every)
        seen = _observed(
            rig, frames, light.mean(axis=1) if rig.exposure else light[:, 0], gains, random
        )
        if rig.blanked:
            seen[light.any(axis=1)] = np.nan
        if site is None:
            recording = clinc.Recording.from_array(
                seen, nodes, sample=f"{rig.sample}s", missing="keep"
            )
            recordings.append(
                recording.with_events(events.assign(node=np.array(nodes)[events.node]))
            )
        else:
            stimulus = np.outer(light[:, 0], np.arange(size) == site)
            recording = clinc.Recording.from_array(
                seen, nodes, sample=f"{rig.sample}s", stimulus=stimulus
            )
            recordings.append(recording.under(clinc.OpenLoop(nodes[site])))
    return Experiment(recordings, weights * gains[:, None] / gains, nodes)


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
    seen = frames + rig.neuropil * (frames.sum(axis=1, keepdims=True) - frames) / (size - 1) * 2
    seen = (seen + rig.artefact * light[:, None]) * gains
    if rig.bleaching:
        fading = np.exp(-np.outer(np.linspace(0, 1, count), random.uniform(0.1, 0.3, size)))
        drift = lfilter([1], [1, -1], random.normal(0, 0.5 / np.sqrt(count), frames.shape), axis=0)
        seen = (seen + 3 * gains) * fading + drift
    seen *= np.exp(random.normal(0, rig.file_gains, size))
    return seen + random.normal(0, rig.photon_noise, frames.shape)


@numba.njit(cache=True)
def _run(
    post,
    pre,
    weight,
    delay,
    tau,
    hidden,
    when,
    where,
    change,
    decay,
    rise,
    poisson,
    steps,
    every,
    exposure,
    seed,
):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN202
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator)
    size = len(tau)
    kept, fades, rises = np.exp(-DT / tau), np.exp(-DT / decay), np.exp(-DT / rise)
    x, stimulus, bound, calcium = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    sent, common, frames, event = (
        np.zeros((8, size)),
        np.zeros(2),
        np.zeros((steps // every, size)),
        0,
    )
    for step in range(len(frames) * every):
        while event < len(when) and when[event] <= step:
            stimulus[where[event]] += change[event]
            event += 1
        for k in range(2):
            common[k] = 0.9 * common[k] + np.sqrt(1 - 0.9**2) * np.random.normal()  # noqa: NPY002
        for cell in range(size):
            output = x[cell]
            if poisson:  # x is the change in rate, in units of a third of the resting rate
                spikes = np.random.poisson(max(poisson * (1 + x[cell] / 3), 0) * DT)  # noqa: NPY002
                output = 3 * (spikes / (poisson * DT) - 1)
            sent[step % 8, cell] = output
            bound[cell] = rises * bound[cell] + (1 - rises) * output
            calcium[cell] = fades[cell] * calcium[cell] + (1 - fades[cell]) * bound[cell]
            if exposure:
                frames[step // every, cell] += calcium[cell] / every
            elif step % every == 0:
                frames[step // every, cell] = calcium[cell]
        drive = stimulus + hidden[:, 0] * common[0] + hidden[:, 1] * common[1]
        for k in range(len(post)):
            drive[post[k]] += weight[k] * sent[(step - delay[k]) % 8, pre[k]]
        for cell in range(size):
            kick = (0.3 if poisson else 1.0) * np.sqrt(1 - kept[cell] ** 2) * np.random.normal()  # noqa: NPY002
            x[cell] = kept[cell] * x[cell] + (1 - kept[cell]) * drive[cell] + kick
    return frames
