"""The recordings that an analysis is given, and the parts of them that it can use."""

from collections import Counter
from collections.abc import Iterable, Sequence

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Seconds, Time
from clinc.experiment.interventions import Intervention, require_overlap
from clinc.identify.patterns import Graphs
from clinc.identify.segments import Segment, without_signal
from clinc.recording import Recording, with_currents
from clinc.recording.mean_rates import RESOLUTION
from clinc.recording.recording import over_time


def as_recordings(
    recordings: Recording | Iterable[Recording], purpose: str = "match the hypotheses against"
) -> list[Recording]:
    """One recording or several, as a list."""
    given = list(recordings) if isinstance(recordings, Iterable) else [recordings]
    if not given or not all(isinstance(recording, Recording) for recording in given):
        raise ClincError(f"Give one or more recordings to {purpose}.")
    return list(map(over_time, given))


def labelled(recordings: Sequence[Recording]) -> dict[str, Recording]:
    """The recordings by what a message calls them."""
    if len(recordings) == 1:
        return {"the recording": recordings[0]}
    return {f"recording {k}": recording for k, recording in enumerate(recordings, 1)}


def all_nodes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """The nodes of any recording, in order of appearance."""
    return tuple(dict.fromkeys(node for recording in recordings for node in recording.nodes))


def steady_part(recording: Recording, bin: Time | None) -> tuple[Recording, list[Intervention]]:
    """The span in which all interventions that touch the recording are on, binned; and those."""
    recording = with_currents(recording)
    acting = list(recording.interventions)
    if recording.time is not None and recording.sample is not None and acting:
        finest = recording.dataset.attrs.get(RESOLUTION, recording.sample)
        begin, end = max(recording.time[0], 0), recording.time[-1] + (recording.sample - finest / 2)
        acting = [item for item in acting if item.window[0] < end and item.window[1] > begin]
        start = max((item.window[0] for item in acting), default=begin)
        stop = min((item.window[1] for item in acting), default=end)
        require_overlap(acting, "Pass each span on its own, cut with Recording.between.")
        if start > begin or stop < end:
            recording = recording.between(Seconds(start), Seconds(min(stop, end)))
    return (recording if bin is None else recording.binned(bin)), acting


def named_part(
    graphs: Graphs,
    recording: Recording,
    acting: Sequence[Intervention],
    label: str,
    within_trials: bool = False,
) -> Segment:
    """A `steady_part` as a segment, over the nodes that the hypotheses name and that it shows."""
    nodes = _shared_nodes(graphs, recording)
    dead = without_signal(recording, acting, nodes, within_trials)
    if len(dead) == len(nodes):
        raise ClincError(f"No node varies in {label}. Leave it out.")
    if dead:
        note(f"In {label}, {listing(dead)} never varies or is missing, so it counts as unrecorded.")
    return Segment(recording, acting, [node for node in nodes if node not in dead])


def _shared_nodes(graphs: Graphs, recording: Recording) -> list[str]:
    """The recording's nodes that the hypotheses name."""
    found = {node: graphs.find(node) for node in recording.nodes}
    claims = Counter(found.values())
    nodes = [n for n, k in found.items() if k is not None and (claims[k] == 1 or n in graphs.nodes)]
    if len(nodes) < 2:
        raise ClincError(
            f"The recording has {listing(recording.nodes)}, and the hypotheses have "
            f"{listing(graphs.nodes)}. They must share at least two nodes, spelt alike."
        )
    if unused := [node for node in recording.nodes if node not in nodes]:
        note(f"No hypothesis names {listing(unused)}, which the estimator leaves out.")
    return nodes
