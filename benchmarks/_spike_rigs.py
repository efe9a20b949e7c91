"""Six seeded spike trains with three synapses, as seen through the faults of a rig.

A seed draws the rates, the duration and the synapses, which are then the same under every fault,
and the size of each fault.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from clinc._base.units import Floats, Integers

UNITS, CLOCK = 6, 30_000
FAULTS = (
    *("clean", "dead time", "double counts", "synchrony", "bursts", "all four"),
    *("wide-field light", "targeted pulses", "unstated light"),
)


@dataclass(frozen=True)
class Session:
    """Spike times in s, their units, the spikes that a spike adds ``[post, pre]``, and pulses."""

    times: Floats
    units: Integers
    weights: Floats
    events: pd.DataFrame | None


def record(seed: int, fault: str) -> Session:
    """Run the circuit of this seed under one of `FAULTS`."""
    circuit, rng = np.random.default_rng(seed), np.random.default_rng([seed, FAULTS.index(fault)])
    seconds = circuit.uniform(600, 2400)
    rates = _spread(circuit, 4, 15) * circuit.lognormal(0, 0.3, UNITS)
    weights, order = np.zeros((UNITS, UNITS)), circuit.permutation(UNITS)
    pairs = np.transpose(np.triu_indices(UNITS, 1))
    for first, second in order[circuit.permutation(pairs)[:3]]:
        weights[second, first] = _spread(circuit, 0.02, 0.15) * circuit.choice([1, 1, 1, -1])
    onsets = circuit.uniform(0.001, 0.003, weights.shape)
    decays = circuit.uniform(0.0007, 0.002, weights.shape)
    depth, rhythm = circuit.uniform(0, 0.6), _spread(circuit, 0.5, 10)

    def has(name: str) -> bool:
        return fault in (name, "all four")

    trains = []
    for rate in rates:
        times = rng.uniform(0, seconds, rng.poisson(2 * rate * seconds))
        kept = 2 * rng.random(len(times)) < 1 + depth * np.sin(2 * np.pi * rhythm * times)
        trains.append(times[kept])
    if has("synchrony"):
        _synchronise(trains, seconds, rng)
    events = _illuminate(trains, seconds, fault, rng) if fault in FAULTS[-3:] else None
    for post in order:
        for pre in np.flatnonzero(weights[post]):
            timing = onsets[post, pre], decays[post, pre]
            trains[post], weights[post, pre] = _transmit(
                trains[pre], trains[post], weights[post, pre], *timing, rng
            )
        if has("bursts"):
            trains[post] = _burst(trains[post], rng)
    if has("dead time"):
        _detect(trains, rng)
    if has("double counts"):
        _count_twice(trains, rng)
    times = np.abs(np.round(np.concatenate(trains) * CLOCK) / CLOCK)
    units = np.repeat(np.arange(UNITS), [len(train) for train in trains])
    return Session(times, units, weights, None if fault == "unstated light" else events)


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _some(times: Floats, share: float, rng: np.random.Generator) -> Floats:
    return times[rng.random(len(times)) < share]


def _transmit(
    pre: Floats, post: Floats, weight: float, onset: float, decay: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The new train, and the weight that came about. Inhibition lasts three times as long."""
    if weight > 0:
        passed = _some(pre, weight, rng)
        return np.r_[post, passed + onset + rng.exponential(decay, len(passed))], weight
    arrivals = np.r_[-np.inf, np.sort(pre) + onset]
    since = post - arrivals[np.searchsorted(arrivals, post) - 1]
    lost = rng.random(len(post)) < min(0.5 - 4 * weight, 1) * np.exp(-since / (3 * decay))
    return post[~lost], -lost.sum() / len(pre)


def _synchronise(trains: list[Floats], seconds: float, rng: np.random.Generator) -> None:
    """Volleys that each unit may join; two units' spikes differ by 0.2 to 2 ms."""
    volleys = rng.uniform(0, seconds, rng.poisson(rng.uniform(1, 5) * seconds))
    jitter = _spread(rng, 0.0002, 0.002) / np.sqrt(2)
    draw = rng.normal if rng.random() < 0.5 else lambda *given: rng.laplace(*given) / np.sqrt(2)
    for k, train in enumerate(trains):
        joined = _some(volleys, rng.uniform(0.1, 0.5), rng)
        trains[k] = np.r_[train, joined + draw(0, jitter, len(joined))]


def _burst(train: Floats, rng: np.random.Generator) -> Floats:
    """Up to half of the spikes are followed by another after 3 to 7 ms, and so on."""
    share, interval, parts = rng.uniform(0.1, 0.5), rng.uniform(0.003, 0.007), [train]
    for _ in range(3):
        leaders = _some(parts[-1], share, rng)
        parts.append(leaders + interval * rng.lognormal(0, 0.12, len(leaders)))
    return np.concatenate(parts)


def _count_twice(trains: list[Floats], rng: np.random.Generator) -> None:
    """In two pairs, 1 to 30% of one unit's spikes appear in the other, up to 1.2 ms away."""
    for source, copy in rng.permutation(UNITS)[:4].reshape(2, 2):
        copied = _some(trains[source], _spread(rng, 0.01, 0.3), rng)
        lag = rng.uniform(0.0002, 0.0012) * rng.choice([-1, 1])
        jitter = rng.choice([0, 0.00005, 0.0001])
        trains[copy] = np.r_[trains[copy], copied + rng.normal(lag, jitter, len(copied))]


def _detect(trains: list[Floats], rng: np.random.Generator) -> None:
    """One detector misses a spike within 0.3 to 1.5 ms of the last; or it misses both."""
    times = np.sort(np.concatenate(trains))
    clear = np.diff(times, prepend=-np.inf) > rng.uniform(0.0003, 0.0015)
    seen = clear if rng.random() < 0.7 else clear & np.r_[clear[1:], True]
    trains[:] = [train[seen[np.searchsorted(times, train)]] for train in trains]


def _illuminate(
    trains: list[Floats], seconds: float, fault: str, rng: np.random.Generator
) -> pd.DataFrame:
    """Pulses of 1 to 20 ms that often fail, and evoke spikes up to 10 ms after their end."""
    period, duration = _spread(rng, 0.3, 2), _spread(rng, 0.001, 0.02)
    starts = np.arange(1, seconds - 1, period)
    starts += rng.choice([0, period / 2]) * rng.random(len(starts))
    events = pd.DataFrame({"start": starts, "duration": duration})
    reach = rng.uniform(0.3, 0.95, UNITS) * (rng.permutation(UNITS) < rng.integers(2, 6))
    chances = np.tile(reach, (len(starts), 1))
    if fault == "targeted pulses":
        events["node"] = rng.integers(UNITS, size=len(starts))
        spill = np.roll(np.diag(rng.choice([0, 0.3], UNITS, p=[0.7, 0.3])), 1, axis=1)
        chances = (np.diag(rng.uniform(0.4, 1, UNITS)) + spill)[events["node"]]
    for k, train in enumerate(trains):
        evoked = starts[rng.random(len(starts)) < chances[:, k]]
        latency, jitter = rng.uniform(0.001, 0.004 + duration / 4), _spread(rng, 0.0003, 0.002)
        trains[k] = np.r_[train, evoked + latency + rng.gamma(2, jitter / 1.4, len(evoked))]
    return events
