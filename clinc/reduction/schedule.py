"""What a run does when: its steps, its samples and the currents that it receives."""

import math
from typing import Any, NamedTuple

import numpy as np

from clinc._base.errors import ClincError, note
from clinc._base.machine import require_room
from clinc._base.units import (
    MAX_STEPS,
    Floats,
    Integers,
    Seconds,
    Time,
    duration_of,
    on_grid,
    rounded,
    steps,
)
from clinc.experiment.currents import Course, courses, open_loops, trials_needed
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import check_timing, checked_seed
from clinc.reduction.network import Network

_TICK = 1e-12  # s; times are whole numbers of these
_MOST_SHRINKING = 100  # of a step, so that it meets every change of a current


class Schedule(NamedTuple):
    """Samples from t = 0, `every` steps of `dt` apart. A `fixed` step is the user's own."""

    dt: float
    every: int
    samples: int
    fixed: bool
    interventions: tuple[Intervention, ...]
    seed: int
    currents: list[Course]

    @property
    def steps(self) -> int:
        """The steps up to the last sample."""
        return (self.samples - 1) * self.every

    @property
    def sample(self) -> Seconds:
        """The interval between samples."""
        return rounded(self.dt * self.every)

    def finer(self, factor: int) -> "Schedule":
        """The same samples and currents, with a smaller step."""
        return self._replace(dt=self.dt / factor, every=self.every * factor)

    def changes(self, nodes: tuple[str, ...]) -> tuple[Integers, Floats]:
        """The steps at which a current may change, then the end; and ``[change, node]`` from each.

        A step within which a current changes gets its mean.
        """
        exact = np.minimum(_times_of(self.currents) / self.dt, self.steps)
        edges = np.unique(np.concatenate([np.floor(exact), np.ceil(exact), [self.steps]]))
        require_room(len(edges) * len(nodes), "Hold each value for longer.", "The current")
        values = np.zeros((len(edges) - 1, len(nodes)))
        for course in self.currents:
            values[:, nodes.index(course.node)] += course.means(edges * self.dt)
        return edges.astype(np.int64), values

    def stimulus(self, nodes: tuple[str, ...], samples: int) -> Floats:
        """The current at each of the first samples, as ``[sample, node]``."""
        values = np.zeros((samples, len(nodes)))
        for course in self.currents:
            values[:, nodes.index(course.node)] += course.at(np.arange(samples) * self.sample)
        return values


def schedule_of(
    network: Network,
    duration: Time,
    sample: Time | None,
    dt: Time | None,
    interventions: Any,
    seed: int | None,
) -> Schedule:
    """Check the arguments of a run, and fill in those left out."""
    length = duration_of(duration, "duration")
    step, interval = _step_and_sample(network, length, sample, dt)
    given, seed = _checked_currents(network, interventions, length), checked_seed(seed)
    if dt is not None:
        check_timing(given, step)
    currents = courses(given, length, seed=seed, dt=step)
    changes = _times_of(currents)
    changes = changes[changes < length]
    common = _TICK * np.gcd.reduce(np.rint(np.append(changes, interval) / _TICK).astype(np.int64))
    if dt is None and changes.any() and common > step / _MOST_SHRINKING:
        step = Seconds(common / covering(common / step))
    if not on_grid(changes / step).all():
        note(
            f"A current changes within steps of {step}, which take its mean. That is less "
            "accurate than the steps themselves: give a dt that divides its times."
        )
    if length > MAX_STEPS * step:
        raise ClincError(
            f"duration is {length}, which is {length / step:.3g} steps of {step}; the limit is "
            f"{MAX_STEPS:.3g}. Shorten it, or use a larger sample and dt."
        )
    every, samples = steps(interval, step, "sample"), covering(length / interval)
    return Schedule(float(step), every, samples, dt is not None, given, seed, currents)


def covering(ratio: float) -> int:
    """The least whole number that is no smaller, round-off aside."""
    return max(1, math.ceil(ratio * (1 - 1e-12)))


def _step_and_sample(
    network: Network, length: Seconds, sample: Time | None, dt: Time | None
) -> tuple[Seconds, Seconds]:
    step = None if dt is None else duration_of(dt, "dt")
    if sample is None:
        usual = 10.0 ** math.floor(math.log10(network.tau.min() / 4) + 1e-9)
        sample = Seconds(usual if step is None else step * max(1, round(usual / step)))
    interval = duration_of(sample, "sample")
    own = Seconds(interval / covering(interval / network.dt))
    if step is not None and step > interval:
        raise ClincError(f"dt is {step}, too large for a sample of {interval}. Try {own}.")
    if interval > length:
        raise ClincError(
            f"sample is {interval}, longer than the duration, {length}. Shorten the sample, or "
            "lengthen the run."
        )
    return step or own, interval


def _checked_currents(network: Network, given: Any, length: Seconds) -> tuple[Intervention, ...]:
    remedy = "Give a recorded current as a Waveform, or use clinc.simulate."
    items = open_loops(given, network.circuit.nodes, remedy)
    if items and not network.model._parsed.takes_input:
        raise ClincError("A current adds to I, which these equations do not use. Put it in.")
    if (last := max((item.window[0] for item in items), default=0)) >= length:
        raise ClincError(
            f"A current starts at {Seconds(last)}, but the run lasts {length}. Start it earlier "
            "or lengthen the run."
        )
    if trials_needed(items) > 1:
        note("A run is one trial, so it plays only the first row of a waveform.")
    return items


def _times_of(currents: list[Course]) -> Floats:
    return np.concatenate([[], *(course.times for course in currents)])
