"""Notes on what the instrumental weights take on trust, and on what biases them."""

from collections.abc import Mapping, Sequence

import numpy as np

from clinc._base.errors import listing, note
from clinc.identify.estimators.equation import Equation
from clinc.identify.estimators.kernels import Kernel
from clinc.identify.estimators.pool import Pool
from clinc.identify.estimators.spectra import Spectra

_SHORT_TRIAL = 0.05  # latency over duration
_LARGE_SWING = 0.55  # of a mean rate; there, a LIF population has lost an eighth of its gain


def note_assumptions(equations: Sequence[Equation], data: Pool) -> None:
    """Say what had to be taken on trust, where only the activity was recorded."""
    bare = [i for e in equations for i in e.instruments if i.channel[0] == "activity"]
    held, driven = (
        [data.nodes[k] for k in sorted({item.site for item in bare if item.contrast == kind})]
        for kind in (False, True)
    )
    if held:
        note(
            f"No target was recorded at {listing(held)}, so control there is taken as ideal. If "
            "it was partial, inputs can show as outputs; record the target to rule that out."
        )
    if driven:
        note(
            f"No stimulus was recorded at {listing(driven)}, so it is read from the covariance "
            "that it adds. That needs more data, and the same noise in every recording."
        )


def note_hidden_control(data: Pool) -> None:
    """A path through a hidden node counts as an edge, and control of that node cuts it."""
    used = (segment for segment in data.segments if segment.sites or segment.has_events)
    held = [{node for item in s.hidden for node in item.controlled} for s in used]
    if changing := set.union(*held) - set.intersection(*held):
        note(
            f"The hidden {listing(sorted(changing))} was controlled only part of the time, so any "
            "path through it gives too small a weight. Pass those conditions on their own."
        )


def note_fleeting_currents(data: Pool) -> None:
    """Rates follow a current within a sample, in a way that no smooth kernel describes."""
    fleeting = {
        data.nodes[k]
        for segment in data.segments
        for item in segment.acting
        for k in segment.stimulated
        if segment.rates and data.nodes[k] in item.sites
        if segment.outpaces(item, k, segment.sample or 0)
    }
    if fleeting:
        note(
            f"The current at {listing(sorted(fleeting))} changed within a sample, so weights "
            "between rates may be too small, by up to half. Hold it for longer, or bin less."
        )


def note_short_trials(kernel: Kernel, data: Pool) -> None:
    """The answer to the end of a trial's signal is not on record."""
    lengths = [s.sample * s.activity.shape[1] for s in data.segments if s.sample]
    if lengths and (share := kernel.latency / max(lengths)) > _SHORT_TRIAL:
        note(
            f"A response takes {share:.0%} of a trial, so weights may be too small by about that "
            "much. Use longer trials."
        )


def swings(equations: Sequence[Equation], spectra: Sequence[Spectra]) -> dict[str, float]:
    """The most that the stimuli move each rate, as a share of its mean."""
    shares: dict[str, float] = {}
    for equation in equations:
        for item in (spectra[k] for k in equation.segments if spectra[k].segment.rates):
            rate = np.nanmean(item.segment.activity[..., equation.post])
            node = item.segment.nodes[equation.post]
            share = item.evoked(equation.post) / rate if rate > 0 else 0
            shares[node] = max(share, shares.get(node, 0))
    return shares


def note_large_swings(shares: Mapping[str, float]) -> None:
    """A rate flattens towards silence and saturation, and a weight follows its mean slope."""
    if swung := {node: share for node, share in shares.items() if share > _LARGE_SWING}:
        note(
            f"The stimuli move the rate of {listing(swung)} by up to {max(swung.values()):.0%} of "
            "its mean, where it is not linear. Its input weights hold for that range, and are not "
            "the small-signal weights, which are usually larger. Use a weaker stimulus."
        )
