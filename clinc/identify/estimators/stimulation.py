"""The instrumental method: which of its two fits the interventions call for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc._base.nodes import positions
from clinc._base.progress import Report
from clinc.identify.estimators.estimates import Estimates, Settings
from clinc.identify.estimators.evoked.estimator import evoked
from clinc.identify.estimators.evoked.stimuli import obstacle
from clinc.identify.estimators.instrumental import instrumental
from clinc.identify.estimators.pool import Pool


def by_stimulation(data: Pool, settings: Settings, report: Report) -> Estimates:
    """Fit the responses in time where the stimuli allow it, and else each node's equation."""
    why_not = obstacle(data)
    if not why_not:
        return evoked(data, settings, report)
    if settings.spill is not None:
        raise ClincError(f"spill needs open-loop stimuli with known times, but {why_not}.")
    return instrumental(data, settings, report)


def checked_spill(spill: Any, nodes: Sequence[str]) -> pd.DataFrame | None:
    """``[reached, aimed]`` with names as text."""
    if spill is None:
        return None
    if not isinstance(spill, pd.DataFrame):
        raise ClincError("spill must be a DataFrame.")
    table = spill.rename(index=str, columns=str).astype(float)
    positions([*table.index, *table.columns], nodes, "recording")
    return table.where(np.isfinite(table), 0.0)
