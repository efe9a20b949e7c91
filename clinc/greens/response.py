"""A kernel of two times, and what it predicts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from clinc._base.display import ROWS, html_summary
from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats, Integers, Seconds, Time, on_grid, seconds, seconds_array
from clinc.greens.grid import CoarseGridError

_UNCOVERED = 0.01  # of a deflection's peak


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """A kernel F(t, t′) from one source, such that δVᵢ(t) = ∫ Fᵢ(t, t′) δV_source(t′) dt′.

    `Trajectory.response` computes one, and `estimate_response` estimates one.

    Attributes
    ----------
    source : str
        The node that is probed.
    kernel : xarray.DataArray
        Over `target`, `time` (t) and `at` (t′), both in s; zero before t′.
    shares : xarray.DataArray or None
        From the Volterra method, each nonlinear `edge`'s term in Eq 5. They sum to F − G₀.
    miss : float or None
        With chosen nonlinear edges, the largest departure from the full model's F, as a fraction
        of its peak.
    """

    source: str
    kernel: xr.DataArray
    shares: xr.DataArray | None = None
    miss: float | None = None
    _coarse: CoarseGridError | None = field(default=None, kw_only=True)

    def by_lag(self, at: Time | None = None) -> pd.DataFrame:
        """The response to a probe at one time: F(at + lag, at).

        Parameters
        ----------
        at : time, optional
            It may be left out if there is only one probe time.

        Returns
        -------
        pandas.DataFrame
            By lag in s, with a column for each node that responds.
        """
        time, known = self.kernel["time"].values, self.kernel["at"].values
        if at is None and len(known) > 1:
            raise ClincError(f"There are {len(known)} probe times. Choose one with at=.")
        wanted = known[0] if at is None else seconds(at, "at")
        column = np.abs(known - wanted).argmin()
        if abs(known[column] - wanted) > 1e-6 * (time[1] - time[0]):
            raise ClincError(
                f"There is no probe time at {wanted}. The nearest is {Seconds(known[column])}."
            )
        first = np.searchsorted(time, known[column])
        return pd.DataFrame(
            self.kernel.values[:, first:, column].T,
            index=pd.Index(np.round(time[first:] - time[first], 12), name="lag"),
            columns=self.kernel["target"].values,
        )

    def apply(self, deflection: ArrayLike) -> xr.DataArray:
        """The targets' responses to a small deflection of the source, by the trapezoid rule.

        Parameters
        ----------
        deflection : array
            δV of the source at every `time`, or ``[probe, time]`` for several. It is the potential
            that is measured, not the current; `Trajectory.probe` gives one from the other.

        Returns
        -------
        xarray.DataArray
            δV by `time` and `target`; with several deflections, by `probe` too.
        """
        if self._coarse:
            raise self._coarse
        time, at = self.kernel["time"].values, self.kernel["at"].values
        given, starts = _deflections(deflection, time), np.searchsorted(time, at)
        rows = np.atleast_2d(given)
        outside = np.abs(np.delete(rows, starts, axis=1)).max(axis=1, initial=0)
        if np.any(np.diff(starts) > 1) or np.any(outside > _UNCOVERED * np.abs(rows).max(axis=1)):
            raise ClincError(
                f"F is known at {len(at)} probe times from {Seconds(at[0])} to {Seconds(at[-1])}, "
                "but is needed at every time at which the source is deflected."
            )
        kernel, inside = self.kernel.values, rows[:, starts].T
        result = kernel @ inside
        result[:, starts] -= kernel[:, starts, np.arange(len(at)), None] * inside / 2
        if starts[0] == 0:
            result -= kernel[..., :1] * inside[0] / 2
        coords = {"time": self.kernel["time"], "target": self.kernel["target"]}
        labelled = xr.DataArray(result.T * (time[1] - time[0]), coords, ("probe", *coords))
        return labelled if given.ndim == 2 else labelled[0]

    def __repr__(self) -> str:
        sizes, targets = self.kernel.sizes, listing(self.kernel["target"].values, most=4)
        return (
            f"<Response of {targets} to '{self.source}': {sizes['time']} times × "
            f"{sizes['at']} probe times>"
        )

    def _repr_html_(self) -> str:
        some = self.kernel[:ROWS, :, :: -(-self.kernel.sizes["at"] // ROWS)]
        peaks = some.isel(time=abs(some).argmax("time")).to_pandas().T
        units = self.kernel.attrs["units"]
        return html_summary(self, {f"Peak in {units}, by probe time in s": peaks})


def two_time_array(
    values: Floats, targets: Any, time: Floats, starts: Integers, units: str = "1/s"
) -> xr.DataArray:
    """Label ``[target, time, probe time]``."""
    coords = {
        "target": np.array(targets, dtype=object),
        "time": ("time", time, {"units": "s"}),
        "at": ("at", time[starts], {"units": "s"}),
    }
    return xr.DataArray(values, coords, tuple(coords), attrs={"units": units})


def probe_steps(at: Any, time: Floats, step: float) -> Integers:
    """The sorted places of probe times on the grid; all of them for None."""
    if at is None:
        return np.arange(len(time))
    wanted = seconds_array(at, "at").ravel()
    if not wanted.size:
        raise ClincError("at is empty. Give one probe time or more, or None for all.")
    exact = (wanted - time[0]) / step
    if (outside := wanted[~((exact > -1e-6) & (exact < len(time) - 1 + 1e-6))]).size:
        raise ClincError(
            f"The probe time {Seconds(outside[0])} lies outside the trajectory, which runs from "
            f"{Seconds(time[0])} to {Seconds(time[-1])}."
        )
    if not (whole := on_grid(exact)).all():
        k = whole.argmin()
        before, after = time[int(exact[k]) :][:2]
        raise ClincError(
            f"The probe time {Seconds(wanted[k])} lies between samples. Use {Seconds(before)} or "
            f"{Seconds(after)}, or a step that divides it."
        )
    return np.unique(np.round(exact).astype(np.int64))


def _deflections(given: ArrayLike, time: Floats) -> Floats:
    if isinstance(given, xr.DataArray) and "time" in given.coords:
        given = given.transpose(..., "time")
        if given.shape[-1] == len(time) and not np.allclose(given["time"], time, 0, 1e-9):
            raise ClincError("The deflection's times are not those of F. Interpolate it first.")
    values = np.asarray(given, dtype=float)
    if values.ndim not in (1, 2) or values.shape[-1] != len(time) or not np.isfinite(values).all():
        raise ClincError(
            f"The deflection has shape {values.shape}, expected the source's finite δV at each of "
            f"{len(time)} times, or [probe, time]."
        )
    return values
