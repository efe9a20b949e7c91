"""The next experiment, by the information that it is expected to give."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing
from clinc._base.progress import progress_bar
from clinc._base.units import Seconds, Time, count, duration_of
from clinc.experiment.controllers import Controller
from clinc.identify.bayes.channels import MIN_SAMPLES, Roles
from clinc.identify.bayes.information import Worth
from clinc.identify.bayes.planning import Effect, Planner
from clinc.identify.effects import Source
from clinc.identify.ensembles import advise_wiring
from clinc.identify.estimators.wiring import Wiring
from clinc.identify.posterior import Posterior
from clinc.identify.reach import KINDS, Candidate, Reach, candidates

NEGLIGIBLE = 0.01  # bits
_NOISE = 0.03  # of a forecast, as a share of it
_COSTS = ("current", "excursion")


def advise(
    posterior: Posterior | Wiring,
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
    current: float | None = None,
    excursion: float | None = None,
    rig: Source | None = None,
    ensemble: int | None = None,
    trials: int | None = None,
) -> pd.DataFrame:
    """Rank experiments by expected information, I = H(h | data) − E[H(h | data, outcome)].

    The expectation is over the hypotheses, their uncertain weights, any common input and the
    error of sampling. It supposes that the same nodes are recorded, with the stimulus or target.

    Parameters
    ----------
    posterior : Posterior or Wiring
        From `weigh_hypotheses` or `infer`, on the recordings so far. A `Wiring` takes only `sites`,
        `ensemble` and `trials`.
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
    current, excursion : float, optional
        The budget at each site: the root mean square of the current or light, and of the recorded
        activity's departure from its resting mean, its own fluctuations included. Without
        `variances`, each experiment is as strong as the budget allows.
    rig : callable, optional
        A `SimulatedRig` with your devices, on which each experiment is rehearsed. Only the sites'
        own responses are read from it, so its wiring may be a guess. Without it, each site is
        taken for a lone linear node under the `controller`.
    ensemble, trials : int, optional
        For a `Wiring`: plan so many trials (100 by default) of so many cells at once. A cell comes
        up more often the more edges it could establish. Plan about a third of the trials so far,
        and then ask again.

    Returns
    -------
    pandas.DataFrame
        `kind`, `node`, `variance`, `bits`, `interventions`, which `simulate` takes as they are,
        and the `current` and `excursion` expected. The best comes first; in a tie, the simpler
        and gentler. For a `Wiring`, `bits` is the doubt about the edges out of those cells; single
        cells have a `why`, and trials their `cells`.

    Examples
    --------
    >>> import clinc
    >>> rig = clinc.SimulatedRig(clinc.Circuit.parse("A->B->C"), clinc.Contemporaneous(), seed=1)
    >>> chains = {"chain": "A->B->C", "fork": "A<-B->C", "back": "C->B->A"}
    >>> advise(clinc.weigh_hypotheses(chains, rig()), current=1).loc[0, ["kind", "node"]].tolist()
    ['open-loop', 'B']
    """
    stimuli = sites, kinds, variances, pairs, hold, controller, effectiveness, gain
    reach = Reach(*stimuli, current, excursion, rig)
    if isinstance(posterior, Wiring):
        given = {"duration": duration, "samples": samples} | vars(replace(reach, sites=None))
        if stray := [
            name for name, value in given.items() if np.any(value != getattr(Reach, name, None))
        ]:
            raise ClincError(f"Advice from a Wiring takes no {listing(stray, 'or')}. Leave it out.")
        return advise_wiring(posterior, sites, ensemble, trials)
    if not isinstance(posterior, Posterior):
        raise ClincError("advise takes a Posterior from weigh_hypotheses, or a Wiring from infer.")
    if ensemble is not None or trials is not None:
        raise ClincError("ensemble and trials are for a Wiring. For hypotheses, try pairs=True.")
    reach = reach.checked(posterior._graphs.nodes)
    length = _length(posterior, duration, samples)
    rows = [
        option.row
        | {"bits": bits, "interventions": option.interventions}
        | {name: getattr(option.effect, name, np.nan) for name in _COSTS}
        for option, bits in ranked(posterior, candidates(posterior, reach), length)
    ]
    return pd.DataFrame(rows, dtype=object).astype(dict.fromkeys(["bits", *_COSTS], float))


def advice_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of `advise` as plain values, with the hold in s."""
    rows = table.to_dict("records")
    for row in rows:
        signals = [item.signal for item in row.pop("interventions")]
        row["hold"] = next((float(each.hold) for each in signals if each.hold), None)
        if signals and signals[0].mean is not None:
            row["mean"] = signals[0].mean
        row.update(
            {name: float(f"{cost:.3g}") for name in _COSTS if np.isfinite(cost := row.pop(name))}
        )
    return rows


def describe(row: Mapping[str, Any]) -> str:
    """One of `advice_rows`, in words."""
    if row["kind"] == "passive":
        return "passive observation"
    held = f", held for {Seconds(row['hold'])}" if row["hold"] else ""
    mean = f"mean {row['mean']:g}, " if "mean" in row else ""
    size = f"{mean}variance {row['variance']:g}"
    return f"{row['kind'].replace('-', ' ')} at {row['node']}, {size}{held}"


def ranked(
    posterior: Posterior, options: Sequence[Candidate], length: float | None = None
) -> list[tuple[Candidate, float]]:
    """The experiments with their bits, to the two decimals that mean something; the best first.

    Among equals the simpler and gentler comes first, and then that which leaves the longest odds.
    """
    graphs, data, planner = posterior._graphs, posterior._summary, Planner(posterior._inquiry)
    nowhere = np.zeros((len(data.ongoing), 0))
    nothing = Effect(nowhere, nowhere, 0, 0)
    length, worths = length or _length(posterior, None, None), []
    with progress_bar("Comparing experiments") as report:
        for option in options:
            roles = Roles.under(option.interventions, graphs, data.seen)
            worths.append(planner.worth(roles, option.effect or nothing, length))
            report(len(worths) / len(options))
    alone = [worth for option, worth in zip(options, worths, strict=True) if len(option.sites) < 2]
    best, keyed = max(alone, default=Worth(0, 0, 0)), []
    for k, (option, worth) in enumerate(zip(options, worths, strict=True)):
        if best.bits < worth.bits < best.bits * (1 + _NOISE):  # a second site must earn its place
            worth = best
        keyed.append(
            (-round(worth.bits, 2), -round(worth.share, 2), option.effort, -worth.margin, k)
        )
    return [(options[key[-1]], abs(key[0])) for key in sorted(keyed)]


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
