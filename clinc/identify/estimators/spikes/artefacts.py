"""What dead time, double counts, synchrony and bursts do to a correlogram."""

from dataclasses import dataclass

import numpy as np

from clinc._base.errors import listing
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.estimates import Check
from clinc.identify.estimators.spikes.bursts import Bursts
from clinc.identify.estimators.spikes.coincidences import Correlograms, Lags, chunks
from clinc.identify.estimators.spikes.trains import deviations

_LONGEST_DEAD_TIME, _WIDEST_SYNCHRONY = 4e-3, 7e-3
_DEAD_LEVEL = 0.7  # of the baseline, below which a lag counts as dead
_SURE = 4.0  # deviations
_MISALIGNMENT = 0.2e-3  # s, between the points of two waveforms that are taken as their times


@dataclass(frozen=True)
class Centres:
    """What each pair shows around lag zero, as reaches in ticks; -1 where it shows none."""

    dead: Integers
    doubled: Integers
    synchrony: Integers

    @property
    def blind(self) -> Integers:
        """The counts up to here say nothing. That at lag zero never does."""
        return np.maximum(np.maximum(self.dead, self.doubled), 0)

    @property
    def mirrored(self) -> Integers:
        """Up to here, only a difference between the two sides says something."""
        return np.maximum(self.blind, self.synchrony)

    def __getitem__(self, pairs: np.ndarray) -> "Centres":
        return Centres(self.dead[pairs], self.doubled[pairs], self.synchrony[pairs])


def find_centres(found: Correlograms, bursts: Bursts, pre: Integers, post: Integers) -> Centres:
    """Dead time and synchrony are symmetric about lag zero; a synapse is not."""
    parts = [_reaches(found, bursts, pre[part], post[part]) for part in chunks(np.arange(len(pre)))]
    return Centres(*np.concatenate(parts, axis=1))


def _reaches(found: Correlograms, bursts: Bursts, pre: Integers, post: Integers) -> Integers:
    lags, zero, raw = found.lags, len(found.lags.widths) // 2, found.counts[pre, post]
    flat = lags.baseline(raw)[:, None] * lags.widths
    counts = flat + bursts.whitened((raw - flat)[:, None], pre, post)[:, 0]
    counts = counts.clip(0) / bursts.dispersion[pre, post, None]
    after, before = counts[:, zero:][:, : lags.fine + 1], counts[:, zero::-1][:, : lags.fine + 1]
    lower, higher = np.minimum(after, before), np.maximum(after, before)
    # Synapses both ways raise the baseline near lag zero, but not that further out.
    far = np.median(counts / lags.widths, axis=1)
    dead = _dead_reach(lower, higher, np.minimum(lags.baseline(counts), far), lags)
    furthest = found.doubled[pre, post]
    doubled = np.where(furthest > 0, np.ceil(furthest / lags.tick - 0.01), -1).astype(np.int64)
    synchrony = _synchrony_reach(lower, dead + 1, lags)
    return np.array([dead, doubled, np.where(synchrony > doubled, synchrony, -1)])


def _dead_reach(lower: Floats, higher: Floats, baseline: Floats, lags: Lags) -> Integers:
    """A trough at lag zero, below the baseline or below a peak that it cuts in two."""
    longest = round(_LONGEST_DEAD_TIME / lags.tick)
    shoulder = lower[:, 1 : max(longest // 2, 1) + 1].max(axis=1)
    on_peak = deviations(shoulder, baseline) > _SURE
    # Between two synapses the centre is at the baseline, and under dead time it is below.
    level = np.where(on_peak & (higher[:, 0] < baseline), shoulder, baseline)[:, None]
    low = np.logical_and.accumulate(higher[:, :longest] < _DEAD_LEVEL * level, axis=1)
    ticks = low.sum(axis=1)
    sides = np.where(np.arange(longest) > 0, lower[:, :longest], 0) + higher[:, :longest]
    lack = deviations((sides * low).sum(axis=1), baseline * np.maximum(2 * ticks - 1, 0))
    # The tick after the last dead one is dead in part.
    return np.where(lack < -_SURE, ticks, -1)


def _synchrony_reach(lower: Floats, first: Integers, lags: Lags) -> Integers:
    """A peak on both sides that falls from the tick `first` on, to one tick past its foot."""
    place = np.arange(lower.shape[1]) - first[:, None]
    height = deviations(lower, np.median(lower[:, lags.fine // 2 :], axis=1)[:, None])
    floor = height.clip(0)  # the trough of a synapse does not make the centre a peak
    peaked = np.zeros(len(lower), dtype=bool)
    for width in (1, 2, 4):
        top, flank = (place >= 0) & (place < width), (place >= width) & (place < 3 * width)
        contrast = (height * top).sum(axis=1) / width - (floor * flank).sum(axis=1) / (2 * width)
        peaked |= contrast > _SURE * np.sqrt(1.1 / width)
    raised = np.logical_and.accumulate((height > 1) | (place < 0), axis=1).sum(axis=1)
    reach = np.minimum(raised, round(_WIDEST_SYNCHRONY / lags.tick))
    # Synapses both ways give two peaks, with a dip between them.
    central = (height * (place == 0)).sum(axis=1) > height.max(axis=1) / 2 - 0.5
    return np.where(peaked & central & (raised > first), reach, -1)


def shared_spikes(counts: Floats, centres: Centres, lags: Lags) -> Floats:
    """``[pair, bin]``: the coincidences that an artefact adds at the centre, or takes away."""
    inside = np.abs(lags.places) <= centres.mirrored[:, None]
    one_sided = np.abs(lags.places) <= centres.doubled[:, None]
    both = np.where(one_sided, counts, np.minimum(counts, counts[:, ::-1]))
    return (both - lags.baseline(counts)[:, None]) * inside


def side_effects(
    found: Correlograms, bursts: Bursts, pre: Integers, post: Integers, centres: Centres
) -> Floats:
    """``[pair, effect, bin]``: counts that may have been added, each by an unknown factor near 1.

    Either unit's intervals repeat what is at the centre, to either side. A detector may hide only
    the later of two spikes, and synchrony may be a little off centre.
    """
    lags, counts = found.lags, found.counts[pre, post]
    centre = shared_spikes(counts, centres, lags)[:, None].astype(np.float32)
    lopsided = centre.clip(max=0) * np.sign(lags.places, dtype=np.float32)
    effects = []
    for unit in (pre, post):
        later, earlier = bursts.later[unit], bursts.earlier[unit]
        effects += [centre @ later, centre @ earlier, lopsided @ (later + earlier)]
    peak = centre.clip(0) * (centres.synchrony > 0)[:, None, None]
    effects.append(np.gradient(peak, axis=2) * _MISALIGNMENT / lags.tick)
    return np.concatenate(effects, axis=1)


def artefact_checks(
    lags: Lags,
    bursts: Bursts,
    pre: Integers,
    post: Integers,
    centres: Centres,
    nodes: tuple[str, ...],
) -> list[Check]:
    """What was found, and what was done about it."""
    checks = []
    for name, reach, action in (
        ("dead time", centres.dead, "Those lags were left out, so a synapse there is missed."),
        ("double counts", centres.doubled, "Those lags were left out. Check the sorting."),
        ("synchrony", centres.synchrony, "There, only a difference between the sides counted."),
    ):
        shown = reach >= 0
        pairs = sorted({(min(p), max(p)) for p in zip(pre[shown], post[shown], strict=True)})
        detail = "None was found."
        if pairs:
            named = listing((f"{nodes[a]}, {nodes[b]}" for a, b in pairs), most=4)
            within = 1000 * lags.tick * np.median(reach[shown])
            detail = f"Found in the pair {named}, within about {within:.2g} ms. {action}"
        checks.append(Check(name, True, detail))
    bursting = [nodes[k] for k in np.flatnonzero(bursts.bursting)]
    detail = f"Found in {listing(bursting)}. Their side lobes and their variance were allowed for."
    return [*checks, Check("bursts", True, detail if bursting else "None were found.")]
