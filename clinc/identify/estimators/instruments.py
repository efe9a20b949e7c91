"""Which signals, in which segments, are independent of a node's noise and hidden input."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from clinc._base.units import Floats
from clinc.identify.estimators.spectra import Channel, Spectra
from clinc.identify.segments import Segment, moves

_FILTERS = 24  # time constants tried for a site's response to its signal


@dataclass(frozen=True)
class Instrument:
    """A channel, pooled over like segments, whose product with a node's noise has mean zero.

    Attributes
    ----------
    parts : dict
        For each segment by position, the factor of each band.
    contrast : bool
        Whether only the sum over segments has mean zero.
    """

    channel: Channel
    parts: dict[int, Floats]
    contrast: bool = False

    @property
    def site(self) -> int:
        """The node that it moves."""
        return self.channel[1]


def signal_at(segment: Segment, site: int) -> Channel | None:
    """The channel that holds what the experimenter chose at a site.

    That is the target of a closed loop, never its current. Where the target was not recorded,
    ideal control makes it the node's activity.
    """
    kind, trace = "target" if site in segment.loops else "current", segment.chosen(site)
    if trace is None and site in segment.loops:
        kind, trace = "activity", segment.activity[..., site]
    usable = site not in segment.unusable and trace is not None and moves(trace)
    return (kind, site) if usable else None


def response_of(spectra: Spectra, post: int) -> Channel | None:
    """The channel in which a node answers its inputs; None if control hides that answer."""
    segment = spectra.segment
    if post not in segment.loops:
        return "activity", post
    if ("free", post) in spectra.channels:
        return "free", post
    # A controller's current can be taken into account if its own target moves it.
    known = {("target", post), ("current", post)} <= spectra.channels.keys()
    return (
        ("activity", post)
        if known and post not in {*segment.unusable, *segment.stimulated}
        else None
    )


class Instruments:
    """The instruments for the inputs of any node."""

    def __init__(self, spectra: Sequence[Spectra], omega: Floats) -> None:
        self.spectra, self.omega = spectra, omega
        # Pooling like segments keeps instruments few; many weak ones would bias the estimate.
        self._pools: dict[tuple, list[int]] = defaultdict(list)
        for k, segment in enumerate(item.segment for item in spectra):
            control = tuple(sorted((n, loop.effectiveness) for n, loop in segment.loops.items()))
            for site in sorted(segment.sites):
                if channel := signal_at(segment, site):
                    self._pools[channel, control, segment.sample].append(k)

    def for_inputs_of(self, post: int) -> list[Instrument]:
        """Those at other nodes, and at `post` itself for the sake of its own current."""
        found = []
        for (channel, *_), members in self._pools.items():
            usable = [k for k in members if self._bears_on(k, post, channel)]
            if usable:
                found.append(Instrument(channel, {k: np.ones(len(self.omega)) for k in usable}))
        return [self._filtered(item) for item in (*found, *self._contrasts(post))]

    def _bears_on(self, k: int, post: int, channel: Channel) -> bool:
        response = response_of(self.spectra[k], post)
        if response is None or channel[1] != post:
            return response is not None
        segment = self.spectra[k].segment
        has_company = len(segment.sites) > 1
        return has_company and response[0] == "activity" and post in segment.currents

    def _contrasts(self, post: int) -> Iterator[Instrument]:
        """For a current that was not recorded: covariance with its site, less that without it.

        Currents at other nodes leave a node's covariance with the noise of `post` as it was, unless
        they are hidden: they are then part of that noise, and must be alike on both sides.
        """
        alike: dict[tuple, dict[int, Segment]] = defaultdict(dict)
        for k, item in enumerate(self.spectra):
            if not item.segment.loops and post not in item.segment.stimulated:
                alike[item.segment.sample, repr(item.segment.hidden)][k] = item.segment
        for group in alike.values():
            unrecorded = {k: s.stimulated - s.currents.keys() for k, s in group.items()}
            for site in sorted(frozenset().union(*unrecorded.values())):
                on = [k for k in group if site in unrecorded[k] and not group[k].unusable]
                off = [k for k in group if site not in group[k].stimulated]
                if on and off:
                    with_it, without = (sum(self.spectra[k].count for k in ks) for ks in (on, off))
                    share = without / np.maximum(with_it + without, 1e-9)
                    parts = dict.fromkeys(on, share) | dict.fromkeys(off, share - 1)
                    parts = {k: factor * (with_it + without > 0) for k, factor in parts.items()}
                    yield Instrument(("activity", site), parts, contrast=True)

    def _filtered(self, instrument: Instrument) -> Instrument:
        """Pass it through the low-pass filter with which it best predicts its site's activity."""
        if len(self.omega) == 1:
            return instrument
        product, power = np.zeros((2, len(self.omega)), complex)
        for k, factor in instrument.parts.items():
            item = self.spectra[k]
            own, site = (
                item.channels[instrument.channel],
                item.channels["activity", instrument.site],
            )
            product += factor * item.cross[:, site, own]
            power += factor**2 * item.power[:, own]
        taus = np.append(0, 1 / np.geomspace(self.omega[-1], self.omega[1], _FILTERS)[:-6])
        filters = 1 / (1 - 1j * np.outer(taus, self.omega))  # conjugated, as the instrument is
        if instrument.contrast:
            filters = np.abs(filters) ** 2
        explained = (filters @ product).real ** 2 / (np.abs(filters) ** 2 @ power.real + 1e-300)
        best = filters[explained.argmax()]
        parts = {k: factor * best for k, factor in instrument.parts.items()}
        return Instrument(instrument.channel, parts, instrument.contrast)
