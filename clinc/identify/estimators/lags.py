"""What the methods that look at lags have in common."""

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Seconds, duration_of
from clinc.identify.estimators.estimates import Settings
from clinc.identify.estimators.segments import Data


def typical_run(data: Data) -> int:
    """The length of the unbroken run in which the median complete sample lies."""
    lengths = []
    for segment in data.segments:
        changes = np.diff(segment.complete.astype(np.int8), axis=1, prepend=0, append=0).ravel()
        lengths.append(np.flatnonzero(changes < 0) - np.flatnonzero(changes > 0))
    runs = np.sort(np.concatenate(lengths))
    return int(runs[np.searchsorted(np.cumsum(runs), runs.sum() / 2)])


def longest_lag(data: Data, settings: Settings, default: int) -> int:
    """`max_lag` in samples; without it `default`, or a quarter of a run if that is shorter."""
    run = typical_run(data)
    if run < 4:
        raise ClincError(
            f"Lags need longer trials than these, which run for {run} samples without a gap."
        )
    if settings.max_lag is None:
        return min(default, run // 4)
    if not data.timed:
        raise ClincError("max_lag is a time, but these rows have none. Add a 'time' column.")
    sample, wanted = data.interval("max_lag"), duration_of(settings.max_lag, "max_lag")
    lags = int(wanted / sample + 1e-6)
    if not 1 <= lags <= run // 2:
        raise ClincError(
            f"max_lag is {wanted}, expected one sample ({Seconds(sample)}) to half of an unbroken "
            f"trial ({Seconds(run // 2 * sample)})."
        )
    return lags
