"""The segments of all recordings that `infer` is given, over one order of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Seconds, Time, duration_of
from clinc.identify.inputs import all_nodes
from clinc.identify.segments import Segment, segments_of, smoothness, without_signal
from clinc.recording import Recording

MIN_SAMPLES = 10
INDICATOR = 0.1  # s; a slower decay is hardly a cell's own
_FASTEST_FRAME = 0.005  # s
_SERIAL_Z = 5.0  # standard errors of the lag-one autocorrelation


@dataclass(frozen=True)
class Pool:
    """The segments of all recordings, over the `nodes` that vary in each of them."""

    nodes: tuple[str, ...]
    segments: list[Segment]
    left_out: dict[str, str]  # the other nodes, each with the reason
    timed: bool  # whether lags can be given in seconds

    def never_free(self) -> dict[int, str]:
        """The nodes that were always under closed-loop control, each with that as a reason."""
        always = set.intersection(*(set(segment.loops) for segment in self.segments))
        return {k: f"'{self.nodes[k]}' was under control in every recording" for k in always}

    def time_constant(self) -> float:
        """A typical node's, from the correlation of neighbouring samples; zero without time."""
        segment = next((s for s in self.segments if s.sample), None)
        if segment is None or segment.sample is None:
            return 0.0
        slowest = 1 - 20 / max(segment.activity.shape[1], 40)
        usual = np.median(smoothness(segment.centred()))
        return float(-segment.sample / np.log(np.clip(usual, 0.1, slowest)))

    def is_imaged(self) -> bool:
        """Whether these are measurements as slow as an indicator makes them."""
        if not self.timed or any(segment.recording._is_exact for segment in self.segments):
            return False
        segment = self.segments[0]
        if (segment.sample or 0) < _FASTEST_FRAME or segment.activity.shape[1] < 3:
            return False
        # The ratio of two lags leaves out white noise.
        values = segment.centred()
        one, two = (np.sum(values[:, lag:] * values[:, :-lag], axis=(0, 1)) for lag in (1, 2))
        kept = np.median(np.where(smoothness(values) > 0.1, two / np.maximum(one, 1e-300), 0))
        return bool(kept > np.exp(-(segment.sample or 0) / INDICATOR))

    def interval(self, method: str) -> float:
        """The sample interval, for a method that compares lags across recordings."""
        intervals = sorted({segment.sample or 0.0 for segment in self.segments})
        if not intervals[0]:
            raise ClincError(
                f"{method} needs time, but a recording holds independent samples. Add a 'time' "
                "column, or use correlation, partial-correlation or instrumental."
            )
        if not np.isclose(intervals[0], intervals[-1], rtol=1e-3, atol=0):
            raise ClincError(
                f"{method} needs one sample interval, found {intervals[0]:g} s and "
                f"{intervals[-1]:g} s. Bin the recordings alike, or pass them one at a time."
            )
        return intervals[0]

    def typical_run(self) -> int:
        """The length of the unbroken run in which the median complete sample lies."""
        lengths = []
        for segment in self.segments:
            changes = np.diff(segment.complete.astype(np.int8), prepend=0, append=0).ravel()
            lengths.append(np.flatnonzero(changes < 0) - np.flatnonzero(changes > 0))
        runs = np.sort(np.concatenate(lengths))
        return int(runs[np.searchsorted(np.cumsum(runs), runs.sum() / 2)])

    def longest_lag(self, max_lag: Time | None, default: int) -> int:
        """`max_lag` in samples; without it `default`, or a quarter of a run if that is shorter."""
        run = self.typical_run()
        if run < 4:
            raise ClincError(
                f"Lags need longer trials than these, which run for {run} samples without a gap."
            )
        if max_lag is None:
            return min(default, run // 4)
        if not self.timed:
            raise ClincError("max_lag is a time, but these rows have none. Add a 'time' column.")
        sample, wanted = self.interval("max_lag"), duration_of(max_lag, "max_lag")
        lags = int(wanted / sample + 1e-6)
        if not 1 <= lags <= run // 2:
            raise ClincError(
                f"max_lag is {wanted}, expected one sample ({Seconds(sample)}) to half of an "
                f"unbroken trial ({Seconds(run // 2 * sample)})."
            )
        return lags


def pooled(recordings: Sequence[Recording]) -> Pool:
    """Match nodes by name, leave out those without a signal, and cut each into its segments."""
    everyone = all_nodes(recordings)
    left_out: dict[str, str] = {}
    for k, recording in enumerate(recordings, 1):
        faults = without_signal(recording, recording.interventions, everyone)
        for node, fault in faults.items():
            left_out.setdefault(node, f"'{node}' is {fault} in recording {k}")
    nodes = tuple(node for node in everyone if node not in left_out)
    reasons = " ".join(f"{reason}." for reason in list(left_out.values())[:4])
    if len(nodes) < 2:
        raise ClincError(
            f"Wiring needs two nodes that vary in every recording, found {len(nodes)}. {reasons}"
        )
    if left_out:
        note(f"Leaving out {listing(left_out)}, as if hidden. {reasons}")
    segments = []
    for k, recording in enumerate(recordings, 1):
        spans = [s for s in segments_of(recording, nodes) if s.complete.sum() >= MIN_SAMPLES]
        if not spans:
            raise ClincError(
                f"Recording {k} has fewer than {MIN_SAMPLES} complete samples under one "
                "condition. Leave it out, or the nodes whose samples are missing."
            )
        segments += spans
    if missing := sum(int((~segment.complete).sum()) for segment in segments):
        note(f"{missing:,} samples lack a value for some node; they are skipped or bridged.")
    if not any(map(_is_serial, segments)):
        return Pool(nodes, segments, left_out, timed=True)
    serial = "Rows without a time are meant to be independent, but these resemble their neighbours."
    if any(segment.sample for segment in segments):
        raise ClincError(f"{serial} Add a 'time' column, as the other recordings have.")
    note(f"{serial} The tests allow for that; add a 'time' column if they are a time series.")
    for segment in segments:
        segment.sample = 1.0
    return Pool(nodes, segments, left_out, timed=False)


def _is_serial(segment: Segment) -> bool:
    """Whether samples that were given as independent are correlated with their neighbours."""
    if segment.sample is not None:
        return False
    values = segment.centred()
    products = (values[:, 1:] * values[:, :-1]).reshape(-1, values.shape[2])
    return bool(np.any(products.sum(axis=0) > _SERIAL_Z * np.linalg.norm(products, axis=0)))
