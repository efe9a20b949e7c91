"""The experiments that a rig can do, and that the tissue tolerates."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from clinc._base.errors import ClincError, note, position, require_known
from clinc._base.nodes import node_names
from clinc._base.units import Seconds, Time, duration_of, number
from clinc.experiment.controllers import Controller
from clinc.experiment.interventions import ClosedLoop, OpenLoop
from clinc.experiment.signals import Gaussian
from clinc.identify.bayes.planning import Effect
from clinc.identify.effects import Rehearsal, Source, Theory
from clinc.identify.posterior import Posterior

KINDS = ("passive", "open-loop", "closed-loop")
MAX_EXPERIMENTS = 5000
_STRENGTHS = (1, 4)  # the default variances, as multiples of a node's own
_HOLD_SPANS, _FEEDBACK_HOLD_SPANS = 1.5, 5  # a controller needs time to reach each target
_ROOM = 1.8  # standard deviations between darkness and the mean light
_TRIES, _NEAR_ENOUGH = 6, 0.85  # to spend a budget; and the share of its square that will do
_REHEARSED_EXCURSION = 4.0  # times a node's own deviation, if a rig is given without a budget


@dataclass(frozen=True)
class Candidate:
    """An experiment that the rig can do. `strength` is the rank of its variance."""

    kind: str
    sites: tuple[int, ...]
    variance: float | None
    interventions: tuple[OpenLoop | ClosedLoop, ...]
    effect: Effect | None = None
    strength: int = 0

    @property
    def row(self) -> dict[str, Any]:
        """Its description in a table."""
        node = ", ".join(item.sites[0] for item in self.interventions) or None
        return {"kind": self.kind, "node": node, "variance": self.variance}

    @property
    def effort(self) -> tuple[int, int, int]:
        """Lower for the simpler and gentler."""
        return len(self.sites), KINDS.index(self.kind), self.strength


PASSIVE = Candidate("passive", (), None, ())


@dataclass(frozen=True)
class Reach:
    """What the rig can do; see `advise`."""

    sites: Iterable[str] | None = None
    kinds: Iterable[str] = KINDS
    variances: Iterable[float] | None = None
    pairs: bool = False
    hold: Time | None = None
    controller: Controller | None = None
    effectiveness: float = 1.0
    gain: float | None = None
    current: float | None = None
    excursion: float | None = None
    rig: Source | None = None

    def checked(self, nodes: Sequence[str]) -> "Reach":
        """The same with its lists as tuples, or an error."""
        kinds = tuple(dict.fromkeys([self.kinds] if isinstance(self.kinds, str) else self.kinds))
        for kind in kinds:
            require_known(kind, KINDS, "kind of experiment")
        sites = None if self.sites is None else node_names(self.sites)
        for site in sites or ():
            position(site, nodes, "set of hypotheses")
        variances = self.variances
        if variances is not None:
            listed = variances if np.iterable(variances) else [variances]
            variances = tuple(sorted({number(value, "A variance", 1e-300) for value in listed}))
        if not kinds or variances == ():
            raise ClincError("The rig needs at least one kind of experiment and one variance.")
        if self.rig is not None and self.gain is not None:
            raise ClincError("Give a rig or a gain, not both: the gain is measured on the rig.")
        loop = ClosedLoop(nodes[0], controller=self.controller, effectiveness=self.effectiveness)
        amounts: dict[str, Any] = {
            name: number(value, name, 1e-300)
            for name in ("gain", "current", "excursion")
            if (value := getattr(self, name)) is not None
        }
        return replace(
            self,
            sites=sites,
            kinds=kinds,
            variances=variances,
            hold=None if self.hold is None else duration_of(self.hold, "hold"),
            controller=loop.controller,
            effectiveness=number(loop.effectiveness, "effectiveness", 1e-3, 1),
            **amounts,
        )

    def spent(self, effect: Effect | None) -> float:
        """The square of the largest share of a budget that an experiment takes."""
        costs = (effect.current, effect.excursion) if effect else (0, 0)
        limits = zip(costs, (self.current, self.excursion), strict=True)
        return max((cost / limit for cost, limit in limits if limit), default=0.0) ** 2


def candidates(posterior: Posterior, reach: Reach) -> list[Candidate]:
    """Every experiment within a checked reach, the simpler and gentler first."""
    data, nodes = posterior._summary, posterior._graphs.nodes
    if data.moments[-1].sample is None and (reach.controller or reach.hold):
        raise ClincError("A controller or a hold needs time, but these are independent samples.")
    sites = data.seen if reach.sites is None else [nodes.index(site) for site in reach.sites]
    if unseen := [nodes[site] for site in sites if site not in data.seen]:
        raise ClincError(f"'{unseen[0]}' is in no recording. Record it before intervening there.")
    groups: list[tuple[int, ...]] = [(site,) for site in sorted(sites)]
    if reach.pairs:
        groups += combinations(sorted(sites), 2)
    maker = _Maker(posterior, reach)
    count = len(groups) * len(maker.kinds) * len(list(reach.variances or _STRENGTHS))
    if not 0 < (count := count + ("passive" in reach.kinds)) <= MAX_EXPERIMENTS:
        raise ClincError(
            f"The rig can do {count:,} experiments, and advice takes 1 to "
            f"{MAX_EXPERIMENTS:,}. Change its sites, kinds or variances."
        )
    found = [each for group in groups for kind in maker.kinds for each in maker.at(group, kind)]
    if groups and (beyond := set(maker.kinds) - {each.kind for each in found}):
        problem = f"No {' or '.join(sorted(beyond))} experiment keeps within the budget"
        if not found and "passive" not in reach.kinds:
            raise ClincError(f"{problem}. Raise the current or the excursion.")
        note(
            f"{problem}. The excursion includes a node's own, and control takes current to undo it."
        )
    found += [PASSIVE] * ("passive" in reach.kinds)
    return sorted(found, key=lambda option: option.effort[:2])


class _Maker:
    """Makes the candidates at some sites, and works out what each would do."""

    def __init__(self, posterior: Posterior, reach: Reach) -> None:
        self._posterior, self._reach, data = posterior, reach, posterior._summary
        self._hold = hold = _hold(posterior, reach)
        self._own = (
            data.scale**2 * data.ongoing[:2].mean(axis=0) / (hold if hold and data.span else 1)
        )
        if posterior._rate:  # a rate cannot follow a signal below zero
            self._own = np.minimum(self._own, (posterior._rate / 2) ** 2 / max(_STRENGTHS))
        self._judge: Theory | Rehearsal = (
            Theory(data, reach.gain or 1.0, rates=posterior._rate is not None)
            if reach.rig is None
            else Rehearsal(data, reach.rig)
        )
        actuators = getattr(getattr(reach.rig, "devices", None), "actuators", ())
        self._inhibits = {actuator.inhibits for actuator in actuators}
        self.kinds = [kind for kind in KINDS[1:] if kind in reach.kinds]
        if actuators and reach.controller is None and "closed-loop" in self.kinds:
            self.kinds.remove("closed-loop")
            note("Closed loop is left out of the advice, since light needs a controller. Give one.")
        if posterior._rate is not None and reach.gain is None and reach.rig is None:
            if reach.current:
                raise ClincError("A budget of current needs the gain, in Hz for a unit of it.")
            if "open-loop" in self.kinds:
                self.kinds.remove("open-loop")
                note(
                    "Open loop is left out of the advice. Give the gain, in Hz per unit of current."
                )

    def at(self, sites: tuple[int, ...], kind: str) -> list[Candidate]:
        """With the variances that were given, the strongest within the budget, or the defaults."""
        reach, make = self._reach, partial(self._made, sites, kind)
        usual = (
            self._own[list(sites)].min() / ((reach.gain or 1.0) if kind == "open-loop" else 1) ** 2
        )
        if reach.variances is None and reach.rig and not (reach.current or reach.excursion):
            own = self._posterior._summary.scale[list(sites)].max()
            reach = replace(reach, excursion=_REHEARSED_EXCURSION * own)
        if reach.variances is None and (reach.current or reach.excursion):
            return _strongest(make, reach, usual)
        made = map(make, reach.variances or [float(f"{k * usual:.2g}") for k in _STRENGTHS])
        ranked = (replace(each, strength=k) for k, each in enumerate(made))
        return [each for each in ranked if reach.spent(each.effect) <= 1]

    def _made(self, sites: tuple[int, ...], kind: str, variance: float) -> Candidate:
        reach, items = self._reach, []
        for name in (self._posterior._spelling[k] for k in sites):
            signal = Gaussian(
                mean=self._mean(name, kind, variance), variance=variance, hold=self._hold
            )
            items.append(
                OpenLoop(name, signal)
                if kind == "open-loop"
                else ClosedLoop(name, signal, reach.controller, reach.effectiveness)
            )
        return Candidate(
            kind, sites, variance, tuple(items), self._judge.effect(items, list(sites))
        )

    def _mean(self, name: str, kind: str, variance: float) -> float | None:
        """Light that acts one way can only vary about a level that leaves it room."""
        if len(self._inhibits) != 1 or not isinstance(self._judge, Rehearsal):
            return None
        room = _ROOM * np.sqrt(variance)
        if kind == "open-loop":
            return float(f"{room:.2g}")
        rest = self._judge.resting.activity.sel(node=name)
        return float(
            f"{rest.mean() + (-1 if any(self._inhibits) else 1) * (room + rest.std()):.3g}"
        )


def _strongest(
    make: Callable[[float], Candidate], reach: Reach, variance: float
) -> list[Candidate]:
    """The candidate that nearly spends the budget, if any keeps within it, by the secant method."""
    tried: list[tuple[float, float]] = [(0.0, 0.0)]
    within: list[Candidate] = []
    for _ in range(_TRIES):
        variance = float(f"{variance:.2g}")
        spent = reach.spent((made := make(variance)).effect)
        within += [made] if spent <= 1 else []
        if _NEAR_ENOUGH <= spent <= 1 or np.isinf(spent):
            break
        earlier, spent_earlier = tried[-1] if tried[-1][0] != variance else tried[0]
        slope = (spent - spent_earlier) / (variance - earlier)
        tried.append((variance, spent))
        aimed = variance + ((1 + _NEAR_ENOUGH) / 2 - spent) / (
            slope if slope > 0 else spent / variance
        )
        variance = float(np.clip(aimed, variance / 100, variance * 100))
    # More light need not move a node more, once its opsin saturates.
    return sorted(within, key=lambda each: each.effect.driven.sum() if each.effect else 0)[-1:]


def _hold(posterior: Posterior, reach: Reach) -> Seconds | None:
    data = posterior._summary
    sample = data.moments[-1].sample
    if reach.hold is not None:
        return Seconds(reach.hold)
    if sample is None:
        return None
    spans = _HOLD_SPANS if reach.controller is None else _FEEDBACK_HOLD_SPANS
    rounded = max(float(f"{spans * data.span / sample:.1g}"), 1)
    return Seconds(f"{rounded * sample:.12g}")
