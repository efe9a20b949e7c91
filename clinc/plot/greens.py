"""Kernels against their lag: at equilibrium, and for probes at several times."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes

from clinc._base.errors import ClincError, position
from clinc._base.keywords import also_named
from clinc._base.units import Seconds, Time, seconds_array
from clinc.greens.response import Response
from clinc.plot.style import SERIES, literal

_MAX_CURVES = len(SERIES)


def kernels(ax: Axes, kernel: xr.DataArray, **style: Any) -> None:
    """Draw kernels against their lag, with a line for each pair of nodes.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    kernel : xarray.DataArray
        As from `Equilibrium.connected`. Of many pairs, the eight with the largest area are drawn.
    **style
        For `Axes.plot`.

    Examples
    --------
    >>> import clinc
    >>> rest = clinc.greens.Equilibrium(clinc.Circuit.parse("A->B->C"))
    >>> with clinc.plot.figure() as (canvas, ax):
    ...     clinc.plot.kernels(ax, rest.connected(pre="A"))
    """
    if "lag" not in kernel.dims:
        raise ClincError("kernel has no dimension 'lag'. For F(t, t′), use two_time_response.")
    for name in {"target", "source"} - set(kernel.dims):
        kernel = kernel.expand_dims(name)
    kernel = kernel.transpose("target", "source", "lag")
    lags, values = kernel["lag"].values, kernel.values
    areas = np.nan_to_num([np.abs(row) @ np.gradient(lags) for row in values])
    order = np.argsort(-areas, axis=None, kind="stable")[:_MAX_CURVES]
    pairs = zip(*np.unravel_index(order, areas.shape), strict=True)
    drawn = [pair for rank, pair in enumerate(pairs) if areas[pair] or not rank]
    for (i, j), color in zip(drawn, SERIES, strict=False):
        label = literal(f"{kernel['source'].values[j]} → {kernel['target'].values[i]}")
        usual: dict[str, Any] = {"color": color, "label": label}
        ax.plot(lags, values[i, j], **usual | style)
    ax.set(xlabel="lag (s)", ylabel=literal(f"kernel ({kernel.attrs.get('units', '1/s')})"))
    ax.legend()


@also_named(post="target")
def two_time_response(
    ax: Axes,
    response: Response,
    target: str | None = None,
    *,
    at: Time | Iterable[Time] | None = None,
) -> None:
    """Draw F(t′ + lag, t′) as a line for each probe time t′.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    response : Response
    post : str, optional
        The node that responds. It may be left out if the response has only one.
    target
        The same, by position or under its earlier name.
    at : time or sequence of times, optional
        By default all probe times: as an image, if there are more than eight.
    """
    names = list(response.kernel["target"].values)
    if target is None and len(names) > 1:
        raise ClincError(f"This response has {len(names)} targets. Name the one to draw.")
    row = 0 if target is None else position(target, names, "response")
    label = literal(f"{response.source} → {names[row]} ({response.kernel.attrs['units']})")
    times = response.kernel["at"].values if at is None else seconds_array(at, "at").ravel()
    if at is None and len(times) > _MAX_CURVES:
        _image(ax, response.kernel[row], label)
        return
    for time, color in zip(times, sns.color_palette("viridis", len(times)), strict=True):
        curve = response.by_lag(Seconds(time)).iloc[:, row]
        ax.plot(curve.index, curve, color=color, label=f"t′ = {time:g} s")
    ax.set(xlabel="lag t − t′ (s)", ylabel=label)
    ax.legend()


def _image(ax: Axes, kernel: xr.DataArray, label: str) -> None:
    limit = float(np.abs(kernel).max()) or 1
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    mesh = ax.pcolormesh(kernel["time"], kernel["at"], kernel.values.T, **style)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel="time t (s)", ylabel="probe time t′ (s)")
