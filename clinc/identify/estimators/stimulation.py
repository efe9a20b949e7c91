"""The instrumental method: which of its two fits the interventions call for."""

from clinc._base.errors import ClincError
from clinc._base.progress import Report
from clinc.identify.estimators.estimates import Check, Estimates, Settings
from clinc.identify.estimators.evoked.estimator import evoked
from clinc.identify.estimators.evoked.stimuli import obstacle
from clinc.identify.estimators.instrumental import instrumental
from clinc.identify.estimators.pool import Pool, pooled
from clinc.recording import with_currents


def by_stimulation(data: Pool, settings: Settings, report: Report) -> Estimates:
    """Fit the responses in time where the stimuli allow it, and else each node's equation."""
    why_not = obstacle(data)
    if not why_not:
        return evoked(data, settings, report)
    if settings.spill is not None:
        raise ClincError(f"spill needs open-loop stimuli whose times are known, but {why_not}.")
    if any(segment.has_events for segment in data.segments):
        recordings = {id(segment.recording): segment.recording for segment in data.segments}
        data = pooled([with_currents(recording) for recording in recordings.values()])
    estimates = instrumental(data, settings, report)
    if data.is_imaged() and any(segment.sites for segment in data.segments):
        detail = (
            f"These traces are as slow as an indicator's, but since {why_not}, no sensor could be "
            "allowed for. Record the stimulus or target at one rate, and control one node a file."
        )
        estimates.checks.append(Check("sensor", False, detail))
    return estimates
