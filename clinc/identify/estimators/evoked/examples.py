"""A few fitted responses, to show."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from clinc._base.units import Floats
from clinc.identify.estimators.evoked.areas import sample_weights
from clinc.identify.estimators.evoked.checks import Findings
from clinc.identify.estimators.evoked.regression import peak_of

_MOST_SHOWN = 10
_LONGEST = 2000  # samples


def typical_responses(fit: Findings, sample: float) -> xr.DataArray:
    """By `post`, `pre` and `lag`: the busiest cells' responses to a pulse of the usual length."""
    responses, outputs = fit.responses, fit.present[:, fit.sites].sum(axis=0)
    busiest = np.argsort(-outputs, kind="stable")[:_MOST_SHOWN]
    busiest = busiest[np.argsort(fit.sites[busiest])]
    columns, sites = fit.columns[busiest], fit.sites[busiest]
    reached = np.argsort(-fit.present[:, sites].sum(axis=1), kind="stable")
    shown = np.sort(np.append(sites, reached[~np.isin(reached, sites)])[: 2 * _MOST_SHOWN])

    width = _usual_width(responses.fit.traces.drive[:, columns[:1]].toarray().ravel())
    kappa, tents = responses.decays.kappa, responses.fit.tents
    lags = int(min(width + peak_of(tents) + 3 * np.median(kappa), _LONGEST))
    by_tent = responses.coefficients.reshape(tents, -1, len(kappa))[:, columns][..., shown]
    impulses = np.einsum("lck,ksc->csl", sample_weights(kappa[shown], tents, lags), by_tent)
    impulses[..., : fit.areas.skipped] = 0
    names = np.array(fit.nodes, dtype=object)
    coords = {"post": names[shown], "pre": names[sites], "lag": sample * np.arange(lags)}
    return xr.DataArray(lfilter(np.ones(width), 1, impulses), coords, tuple(coords))


def _usual_width(drive: Floats) -> int:
    """The samples for which a stimulus is on between two changes."""
    jumps = np.abs(np.diff(drive)) > 0.25 * np.abs(drive[drive != 0]).mean()
    return max(round(np.count_nonzero(drive) / max(np.sum(jumps & (drive[1:] != 0)), 1)), 1)
