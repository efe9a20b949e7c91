"""Direct kernels from connected ones: Eq 2, read as linear equations for g."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, note, require_known
from clinc._base.machine import require_room
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, count, number
from clinc.greens.grid import KERNEL_DIMS, kernel_array
from clinc.greens.splines import (
    FEWEST_LAGS,
    PRECISE,
    STRENGTHS,
    Penalised,
    convolved,
    lag_basis,
    roughness,
)

MAX_NODES = 200
_METHODS = ("deconvolution", "exponentials")
_SPLINES = 20
_Chain = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """The direct kernels that explain a set of connected ones, from `recover_direct`.

    Attributes
    ----------
    direct : xarray.DataArray
        g by target, source and lag, in 1/s.
    unexplained : pandas.Series
        For each target, the norm of Eq 2's residual over that of its connected kernels.
    exponentials : pandas.DataFrame or None
        From that method, the terms amplitude·exp(−rate·lag) of each `source` and `target`.
    """

    direct: xr.DataArray
    unexplained: pd.Series
    exponentials: pd.DataFrame | None = None

    @property
    def gain(self) -> pd.DataFrame:
        """∫ g dt over the lags, as ``[post, pre]``."""
        return pd.DataFrame(self.direct.integrate("lag").to_pandas())

    def __repr__(self) -> str:
        return f"<Recovery of the direct kernels among {listing(self.unexplained.index)}>"

    def _repr_html_(self) -> str:
        tables = {"Gains, [target, source]": self.gain, "Unexplained": self.unexplained}
        return html_summary(self, tables)


def recover_direct(
    connected: xr.DataArray,
    method: str = "deconvolution",
    *,
    smoothing: float | None = None,
    terms: int = 3,
) -> Recovery:
    """Solve Gᵢⱼ = gᵢⱼ + Σ_{μ≠j} gᵢμ ∗ Gμⱼ for the direct kernels g, by least squares.

    A path through a node that is left out appears as a direct kernel between its neighbours, and a
    node's loop onto itself becomes part of the kernels into it. A note says if the gains are
    uncertain by 0.1.

    Parameters
    ----------
    connected : xarray.DataArray
        G by target, source and evenly spaced lag, as from `estimate_connected`. Every target must
        also be a source.
    method : {"deconvolution", "exponentials"}
        Splines with a penalty on roughness; or sums of exponentials whose rates a target shares.
    smoothing : float, optional
        The penalty's strength, from about 1e-12 to 1. By default, generalised cross-validation.
    terms : int
        The exponentials in each kernel: one for the target's membrane, and one for each different
        rate among the synapses onto it. Too few show in `Recovery.unexplained`.

    Returns
    -------
    Recovery

    Examples
    --------
    C answers A, but only through B.

    >>> import clinc
    >>> chain = clinc.Circuit.parse("A->B->C", weight=0.5)
    >>> connected = clinc.greens.Equilibrium(chain, clinc.LinearGaussian()).connected()
    >>> recover_direct(connected).gain["A"].abs().round(2).to_dict()
    {'A': 0.0, 'B': 0.5, 'C': 0.0}
    """
    require_known(method, _METHODS, "method")
    nodes, lags, kernels = _square(connected)
    terms, size = count(terms, "terms"), len(nodes)
    width = _SPLINES if method == "deconvolution" else terms
    require_room(4 * len(lags) * size**2 * min(width, 4), "Use fewer nodes or lags.")
    chain = partial(_chained, step=lags[1], measured="gain_error" in connected.coords)
    if method == "deconvolution":
        strength = None if smoothing is None else number(smoothing, "smoothing", STRENGTHS[0])
        fits = _deconvolved(kernels, chain, strength)
    else:
        fits = (_exponentials(kernels, lags, target, terms, chain) for target in range(size))
    direct, unexplained, rows = np.zeros((size, size, len(lags))), np.zeros(size), []
    with progress_bar("Recovering kernels") as report:
        for target, (basis, weights, rates) in enumerate(fits):
            others = np.delete(np.arange(size), target)
            direct[target, others] = weights @ basis.T
            unexplained[target] = _unexplained(kernels, direct[target].T, target, chain)
            for source, amplitudes in zip(others, weights, strict=True):
                pairs = zip(rates, amplitudes[: len(rates)], strict=True)
                rows += [(nodes[source], nodes[target], *pair) for pair in pairs]
            report(target / size)
    table = pd.DataFrame(rows, columns=["source", "target", "rate", "amplitude"]) if rows else None
    found = Recovery(kernel_array(direct, nodes, nodes, lags), pd.Series(unexplained, nodes), table)
    _check_gains(found, connected.sel(source=nodes).transpose(*KERNEL_DIMS))
    return found


def _check_gains(found: Recovery, connected: xr.DataArray) -> None:
    """Note gains that are cut short, noisy, or unlike those that Eq 2 gives from measured areas."""
    direct, areas = found.gain.to_numpy(), connected.integrate("lag")
    misses = np.abs(found.direct[..., -found.direct.shape[2] // 3 :].integrate("lag").values)
    if "gain_error" in connected.coords:
        for target, others in enumerate(~np.eye(len(direct), dtype=bool)):
            paths = areas.values[np.ix_(others, others)]
            np.fill_diagonal(paths, 1)
            inverse = np.linalg.pinv(paths)
            miss = direct[target, others] - areas.values[target, others] @ inverse
            variance = areas["gain_error"].values[target, others] ** 2 @ inverse**2
            misses[target, others] = np.sqrt(misses[target, others] ** 2 + miss**2 + 4 * variance)
    if (vague := (misses > 2 * PRECISE * np.maximum(np.abs(direct), 1)).any(axis=1)).any():
        note(
            f"The direct gains into {listing(areas['target'].values[vague])} are uncertain by up "
            f"to {misses.max():.2g}, as the kernels are noisy, cut short or too coarsely sampled. "
            "Record more or longer trials, in finer bins."
        )


def _chained(first: Floats, second: Floats, step: float, measured: bool) -> Floats:
    """One kernel after another. Measured ones hold at lag 0 what passes within a sample."""
    both = convolved(first, second, step)
    if measured:
        both[0] = step * first[0] * second[0] / 2
    return both


def _square(connected: xr.DataArray) -> tuple[list[str], Floats, Floats]:
    """The nodes, the lags, and G as ``[lag, target, source]`` with zeros on the diagonal."""
    if not isinstance(connected, xr.DataArray) or set(connected.dims) != set(KERNEL_DIMS):
        raise ClincError("connected must be a DataArray over target, source and lag.")
    nodes, sources = list(connected["target"].values), list(connected["source"].values)
    if missing := set(nodes) ^ set(sources):
        raise ClincError(
            f"Every node must be both a source and a target, unlike {listing(sorted(missing))}. "
            "Probe each node, or select those that were with .sel(target=…, source=…)."
        )
    if not 2 <= len(nodes) <= MAX_NODES or not len(nodes) == len(sources) == len(set(nodes)):
        raise ClincError(f"Expected 2 to {MAX_NODES} nodes, each once, found {len(sources)}.")
    lags = connected["lag"].values
    if len(lags) < FEWEST_LAGS or not np.allclose(lags, np.arange(len(lags)) * lags[1], 1e-4, 0):
        raise ClincError(
            f"There must be {FEWEST_LAGS} lags or more, evenly spaced from zero. Give "
            "Equilibrium.connected a step."
        )
    kernels = connected.sel(source=nodes).transpose("lag", "target", "source").values
    kernels = np.where(np.eye(len(nodes), dtype=bool), 0, kernels)
    if not np.isfinite(kernels).all():
        _, target, source = np.argwhere(~np.isfinite(kernels))[0]
        raise ClincError(f"The kernel from '{nodes[source]}' to '{nodes[target]}' has gaps.")
    return nodes, lags, kernels


def _design(basis: Floats, kernels: Floats, source: int, chain: _Chain) -> Floats:
    """What each basis function in each gᵢμ adds to G of `source`, as ``[lag, μ, function]``."""
    design = chain(basis[:, None], kernels[:, :, source, None])
    design[:, source] = basis
    return design


def _deconvolved(
    kernels: Floats, chain: _Chain, strength: float | None
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each target's basis and weights. Their normal equations differ only in what is left out."""
    lags, size, _ = kernels.shape
    basis = lag_basis(lags, _SPLINES)
    width = basis.shape[1]

    def flat(source: int) -> Floats:
        return _design(basis, kernels, source, chain).reshape(lags, -1)

    gram, moments = np.zeros((size * width,) * 2), np.zeros((size * width, size))
    for source, design in enumerate(map(flat, range(size))):
        gram += design.T @ design
        moments += design.T @ kernels[:, :, source]
    penalty = np.kron(np.eye(size - 1), roughness(width))
    tried = STRENGTHS if strength is None else np.array([strength])
    for target, design in enumerate(map(flat, range(size))):
        kept = np.flatnonzero(np.arange(size * width) // width != target)
        own, moment = (gram - design.T @ design)[np.ix_(kept, kept)], moments[kept, target, None]
        problem = Penalised(own, penalty)
        fitted = problem.solve(moment, tried)
        squares = (kernels[:, target] ** 2).sum() + (fitted * (own @ fitted - 2 * moment)).sum(0)
        score = np.maximum(squares, 0) / (lags * (size - 1) - problem.freedom(tried)) ** 2
        yield basis, fitted[:, score.argmin()].reshape(-1, width), np.zeros(0)


def _exponentials(
    kernels: Floats, lags: Floats, target: int, terms: int, chain: _Chain
) -> tuple[Floats, Floats, Floats]:
    """The basis, amplitudes and rates. For any rates, the amplitudes are a linear fit."""
    others = np.delete(np.arange(kernels.shape[1]), target)
    among, wanted = kernels[:, others][:, :, others], kernels[:, target, others].T.ravel()

    def fit(log_rates: Floats) -> tuple[Floats, Floats, Floats]:
        basis = np.exp(-np.outer(lags, np.exp(log_rates)))
        blocks = [_design(basis, among, source, chain) for source in range(len(others))]
        design = np.concatenate(blocks).reshape(len(wanted), -1)
        weights = np.linalg.lstsq(design, wanted, rcond=1e-10)[0]
        return basis, weights, (design @ weights - wanted) / (np.linalg.norm(wanted) or 1)

    slowest, fastest = -np.log([lags[-1], lags[1]])
    spread = np.linspace(slowest, fastest, terms + 4)[1:-1]
    start = min((spread[k : k + terms] for k in range(3)), key=lambda x: (fit(x)[2] ** 2).sum())
    found = least_squares(lambda x: fit(x)[2], start, bounds=(slowest, fastest), max_nfev=60)
    basis, weights, _ = fit(np.sort(found.x))
    return basis, weights.reshape(-1, terms), np.exp(np.sort(found.x))


def _unexplained(kernels: Floats, direct: Floats, target: int, chain: _Chain) -> float:
    implied = direct + chain(direct[:, :, None], kernels).sum(axis=1)
    residual = np.delete(implied - kernels[:, target], target, axis=1)
    return float(np.linalg.norm(residual) / (np.linalg.norm(kernels[:, target]) or 1))
