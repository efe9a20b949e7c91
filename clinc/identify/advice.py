"""The next experiment, by the information that it is expected to give."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, note, position, require_known
from clinc._base.nodes import node_names
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Seconds, Time, count, duration_of, number
from clinc.experiment.controllers import Controller
from clinc.experiment.interventions import ClosedLoop, OpenLoop
from clinc.experiment.signals import Gaussian
from clinc.identify.bayes.channels import MIN_SAMPLES, Roles
from clinc.identify.bayes.information import Forecast, planned_moments, resting_power
from clinc.identify.posterior import Posterior

KINDS = ("passive", "open-loop", "closed-loop")
MAX_EXPERIMENTS = 5000
NEGLIGIBLE = 0.01  # bits
_STRENGTHS = (1, 4)  # the default variances, as multiples of a node's own
_HOLD_SPANS, _FEEDBACK_HOLD_SPANS = 1.5, 5  # a controller needs time to reach each target


@dataclass(frozen=True)
class Candidate:
    """An experiment that the rig can do."""

    kind: str
    sites: tuple[int, ...]
    variance: float | None
    interventions: tuple[OpenLoop | ClosedLoop, ...]

    @property
    def row(self) -> dict[str, Any]:
        """Its description in a table."""
        node = ", ".join(item.sites[0] for item in self.interventions) or None
        return {"kind": self.kind, "node": node, "variance": self.variance}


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
        hold = None if self.hold is None else duration_of(self.hold, "hold")
        gain = None if self.gain is None else number(self.gain, "gain", 1e-300)
        loop = ClosedLoop(nodes[0], controller=self.controller, effectiveness=self.effectiveness)
        effectiveness = number(loop.effectiveness, "effectiveness", 1e-3, 1)
        return Reach(
            sites, kinds, variances, self.pairs, hold, self.controller, effectiveness, gain
        )


def advise(
    posterior: Posterior,
    *,
    sites: Iterable[str] | None = None,
    kinds: Iterable[str] = KINDS,
    variances: Iterable[float] | None = None,
    pairs: bool = False,
    hold: Time | None = None,
    controller: Controller | None = None,
    effectiveness: float = 1.0,
    gain: float | None = None,
    duration: Time | None = None,
    samples: int | None = None,
) -> pd.DataFrame:
    """Rank experiments by expected information, I = H(h | data) − E[H(h | data, outcome)].

    The expectation is over the hypotheses, their uncertain weights and the error of sampling. It
    supposes that the same nodes will be recorded, together with the stimulus or target.

    Parameters
    ----------
    posterior : Posterior
        From `weigh_hypotheses`, on the recordings so far.
    sites : sequence of str, optional
        The nodes that the rig can reach, among those recorded. By default, all of these.
    kinds : sequence of {"passive", "open-loop", "closed-loop"}
    variances : sequence of float, optional
        Of the current or target. By default, one and four times the node's own over a `hold`;
        for rates, with a standard deviation of at most half of the mean.
    pairs : bool
        Also try two sites at once.
    hold : time, optional
        How long each draw lasts. By default, a little longer than the nodes take to respond.
    controller, effectiveness
        How the rig closes the loop, as for `ClosedLoop`. By default, ideally.
    gain : float, optional
        The activity that a unit of steady current gives. By default 1; for rates in Hz, open loop
        is left out without it.
    duration : time, optional
    samples : int, optional
        The length of the experiment over all trials. By default, that of the last recording.

    Returns
    -------
    pandas.DataFrame
        `kind`, `node`, `variance`, `bits` and `interventions`, which `simulate` takes as they are.
        The best comes first; in a tie, the simpler and gentler.
    """
    if not isinstance(posterior, Posterior):
        raise ClincError("advise takes a Posterior: advise(weigh_hypotheses(hypotheses, data)).")
    reach = Reach(sites, kinds, variances, pairs, hold, controller, effectiveness, gain)
    reach = reach.checked(posterior._graphs.nodes)
    length = _length(posterior, duration, samples)
    options = candidates(posterior, reach)
    rows = [
        option.row | {"bits": bits, "interventions": option.interventions}
        for option, bits in zip(
            options, information(posterior, options, reach, length), strict=True
        )
    ]
    table = pd.DataFrame(rows, dtype=object).astype({"bits": float})
    return table.sort_values("bits", ascending=False, kind="stable", ignore_index=True)


def advice_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of `advise` as plain values, with the hold in s."""
    rows = table.to_dict("records")
    for row in rows:
        holds = [getattr(item.signal, "hold", None) for item in row.pop("interventions")]
        row["hold"] = next((float(hold) for hold in holds if hold), None)
    return rows


def describe(row: Mapping[str, Any]) -> str:
    """One of `advice_rows`, in words."""
    if row["kind"] == "passive":
        return "passive observation"
    held = f", held for {Seconds(row['hold'])}" if row["hold"] else ""
    return f"{row['kind'].replace('-', ' ')} at {row['node']}, variance {row['variance']:g}{held}"


def candidates(posterior: Posterior, reach: Reach) -> list[Candidate]:
    """Every experiment within a checked reach, the simpler and gentler first."""
    data, nodes = posterior._summary, posterior._graphs.nodes
    if data.moments[-1].sample is None and (reach.controller or reach.hold):
        raise ClincError("A controller or a hold needs time, but these are independent samples.")
    sites = data.seen if reach.sites is None else [nodes.index(site) for site in reach.sites]
    if unseen := [nodes[site] for site in sites if site not in data.seen]:
        raise ClincError(f"'{unseen[0]}' is in no recording. Record it before intervening there.")
    kinds = [kind for kind in KINDS[1:] if kind in reach.kinds]
    if "open-loop" in kinds and posterior._rate is not None and reach.gain is None:
        kinds.remove("open-loop")
        note("Open loop is left out of the advice. Give the gain, in Hz for a unit of current.")
    hold = _hold(posterior, reach)
    own = data.scale**2 * resting_power(data)[:2].mean(axis=0) / (hold if hold and data.span else 1)
    if posterior._rate:  # a rate cannot follow a signal below zero
        own = np.minimum(own, (posterior._rate / 2) ** 2 / max(_STRENGTHS))

    groups: list[tuple[int, ...]] = [(site,) for site in sites]
    if reach.pairs:
        groups += combinations(sites, 2)
    found = [PASSIVE] if "passive" in reach.kinds else []
    for group in groups:
        for kind in kinds:
            usual = own[list(group)].min() / _effect(kind, reach) ** 2
            for variance in reach.variances or [float(f"{k * usual:.2g}") for k in _STRENGTHS]:
                signal = Gaussian(variance=variance, hold=hold)
                items = tuple(
                    OpenLoop(name, signal)
                    if kind == "open-loop"
                    else ClosedLoop(name, signal, reach.controller, reach.effectiveness)
                    for name in (posterior._spelling[k] for k in group)
                )
                found.append(Candidate(kind, group, variance, items))
    if not 0 < len(found) <= MAX_EXPERIMENTS:
        raise ClincError(
            f"The rig can do {len(found):,} experiments, and advice takes 1 to "
            f"{MAX_EXPERIMENTS:,}. Change its sites, kinds or variances."
        )
    return sorted(found, key=lambda option: (len(option.sites), KINDS.index(option.kind)))


def information(
    posterior: Posterior, options: Sequence[Candidate], reach: Reach, length: float | None = None
) -> Floats:
    """The bits expected of each experiment, to the three decimals that mean something."""
    graphs, joint = posterior._graphs, posterior._weighing.joint
    data, hold = joint.model.data, _hold(posterior, reach)
    forecast = Forecast(joint, posterior.probabilities[list(graphs.names)].to_numpy())
    length, bits = length or _length(posterior, None, None), np.zeros(len(options))
    with progress_bar("Comparing experiments") as report:
        for k, option in enumerate(options):
            added = np.zeros(len(graphs.nodes))
            added[list(option.sites)] = (option.variance or 0) * _effect(option.kind, reach) ** 2
            roles = Roles.under(option.interventions, graphs, data.seen)
            planned = planned_moments(data, roles, added / data.scale**2, hold or 0, length)
            bits[k] = forecast.bits(planned)
            report((k + 1) / len(options))
    return bits.round(3)


def _effect(kind: str, reach: Reach) -> float:
    """The activity that a unit of the signal gives."""
    return reach.gain or 1.0 if kind == "open-loop" else 1.0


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


def _length(posterior: Posterior, duration: Time | None, samples: int | None) -> float:
    """In s for time series that were fitted as such, else in samples."""
    data = posterior._summary
    last = data.moments[-1]
    if duration is not None:
        if samples is not None:
            raise ClincError("Give duration or samples, not both.")
        if last.sample is None:
            raise ClincError("Independent samples have no duration. Give their number instead.")
        samples = round(duration_of(duration, "duration") / last.sample)
    total = (
        last.samples if samples is None else count(samples, "The number of samples", MIN_SAMPLES)
    )
    return total * last.sample if data.span and last.sample else total
