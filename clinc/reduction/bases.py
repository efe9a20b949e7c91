"""Modes over a population's inputs, and their adjoints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, require_known
from clinc._base.machine import MAX_VALUES
from clinc._base.units import Floats, count

BASES = ("boxes", "gauss")
_MAX_LANCZOS_WORK = 2e10  # units × modes²
_EXHAUSTED = 1e-10  # of the inputs' range


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """Modes over a population's inputs: x(I) ≈ Σᵢ αᵢ vᵢ(I), with ∫ vᵢ vⱼ⁺ = δᵢⱼ.

    Make one with `modes_of`. Mode i behaves as one unit with the input ``inputs[i]`` and the state
    αᵢ / ``scales[i]``. `clinc.reduction.Modes` is an earlier name for this class.

    Attributes
    ----------
    basis : {"boxes", "gauss"}
    inputs, weights : array [mode]
        Each mode's input, rising, and its share of the mean field.
    scales : array [mode]
        ∫ vᵢ⁺: the root of a box's width, or of a quadrature weight.
    functions : array [unit, mode]
        vᵢ at each unit's input. Sparse for boxes.
    adjoints : array [mode, unit]
        vᵢ⁺ times each unit's share of the integral, so that ``adjoints @ functions`` is 1.
    """

    basis: str
    inputs: Floats
    weights: Floats
    scales: Floats
    functions: Any
    adjoints: Any

    def project(self, states: ArrayLike) -> Floats:
        """The amplitudes αᵢ = ∫ x vᵢ⁺ as ``[..., mode]``, from `states` as ``[..., unit]``."""
        return _applied(self.adjoints, states, "unit")

    def reconstruct(self, amplitudes: ArrayLike) -> Floats:
        """The states x = Σᵢ αᵢ vᵢ as ``[..., unit]``, from `amplitudes` as ``[..., mode]``."""
        return _applied(self.functions, amplitudes, "mode")

    def __len__(self) -> int:
        return len(self.inputs)

    def __repr__(self) -> str:
        return f"<Basis of {len(self)} modes, {self.basis}, over {self.functions.shape[0]} units>"

    def _repr_html_(self) -> str:
        columns = {"input": self.inputs, "weight": self.weights, "scale": self.scales}
        return html_summary(self, {"Modes": pd.DataFrame(columns).rename_axis("mode")})


Modes = Basis  # its released name, which `clinc.linear.Modes` also has


def modes_of(inputs: ArrayLike, modes: int, basis: str = "boxes") -> Basis:
    """Modes for units with these inputs.

    With as many modes as units, each unit is a mode in either basis.

    Parameters
    ----------
    inputs : array [unit]
        In any order.
    modes : int
    basis : {"boxes", "gauss"}
        `boxes` are disjoint ranges of input that hold equal numbers of units (to within one), each
        with its mean input. `gauss` are the Lagrange polynomials on the nodes of the sample's own
        Gaussian quadrature; where the sample has fewer distinct values than `modes`, there is one
        for each value.

    Returns
    -------
    Basis

    Examples
    --------
    >>> halves = modes_of([0, 1, 2, 3], modes=2)
    >>> halves.inputs.tolist(), halves.weights.tolist()
    ([0.5, 2.5], [0.5, 0.5])
    """
    sample = sample_of(inputs)
    modes = checked_count(modes, len(sample))
    require_known(basis, BASES, "basis")
    if basis == "gauss" and modes < len(sample):
        return _gauss(sample, modes)
    return _boxes(sample, modes, basis)


def checked_count(modes: int, units: int) -> int:
    """Read a number of modes for a population of `units`."""
    if count(modes, "modes") > units:
        raise ClincError(
            f"modes is {modes}, but a population has only {units} units. Use {units} or fewer."
        )
    return int(modes)


def most_gauss_modes(units: int) -> int:
    """The most modes whose quadrature takes only seconds to find, and fits into memory."""
    return int(min((_MAX_LANCZOS_WORK / units) ** 0.5, MAX_VALUES / (2 * units)))


def finite_array(values: Any, name: str) -> Floats:
    """Read numbers, none of them missing, into an array of our own."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ClincError(f"{name} is {str(values)[:80]!r}, expected real numbers.") from None
    if not np.isfinite(array).all():
        raise ClincError(f"{name} holds a value that is missing or infinite. Fill or remove it.")
    return array


def sample_of(inputs: Any) -> Floats:
    """Read one input for each unit."""
    sample = finite_array(inputs, "inputs")
    if sample.ndim != 1 or not sample.size:
        raise ClincError(f"inputs has shape {sample.shape}, expected one number for each unit.")
    return sample


def _boxes(sample: Floats, modes: int, basis: str) -> Basis:
    units, order = len(sample), np.argsort(sample, kind="stable")
    rising = sample[order]
    bounds = np.rint(np.arange(modes + 1) * units / modes).astype(int)
    sizes = np.diff(bounds)
    # Edges lie halfway between units, and half a gap beyond the outermost.
    extended = np.pad(rising, 1, mode="reflect", reflect_type="odd")
    widths = np.diff((extended[:-1] + extended[1:])[bounds] / 2)
    weights = sizes / units
    # Tied inputs can leave a box no width, and the quadrature basis is normalised by probability.
    scales = np.sqrt(widths if basis == "boxes" and widths.min() > 0 else weights)
    box = np.repeat(np.arange(modes), sizes)
    functions = sparse.csr_array((1 / scales[box], (order, box)), shape=(units, modes))
    adjoints = sparse.csr_array(((scales / sizes)[box], (box, order)), shape=(modes, units))
    centres = np.add.reduceat(rising, bounds[:-1]) / sizes
    return Basis(basis, centres, weights, scales, functions, adjoints)


def _gauss(sample: Floats, modes: int) -> Basis:
    """Golub and Welsch's rule, from the recurrence of the sample's orthogonal polynomials."""
    units = len(sample)
    if modes > most_gauss_modes(units):
        raise ClincError(
            f"modes is {modes}, too many for the gauss basis over {units:,} units. "
            f"Use {most_gauss_modes(units)} or fewer, or boxes."
        )
    centre, spread = sample.mean(), np.ptp(sample) or 1.0
    polynomials, diagonal, beside = _lanczos((sample - centre) / spread, modes)
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    vectors *= np.where(vectors[0] < 0, -1, 1)
    functions = polynomials.T @ vectors * np.sqrt(units)
    # A node in a wide gap of the sample can have a weight that rounds to zero.
    scales = np.maximum(vectors[0], np.finfo(float).eps)
    adjoints = functions.T / units
    return Basis("gauss", centre + spread * nodes, scales**2, scales, functions, adjoints)


def _lanczos(values: Floats, most: int) -> tuple[Floats, Floats, Floats]:
    """Orthonormal polynomials ``[degree, unit]``, and the diagonals of their Jacobi matrix."""
    polynomials = np.empty((most, len(values)))
    polynomials[0] = len(values) ** -0.5
    beside = []
    for degree in range(1, most):
        lower, higher = polynomials[:degree], values * polynomials[degree - 1]
        for _ in range(2):  # once is not enough to stay orthogonal
            higher -= lower @ higher @ lower
        norm = np.linalg.norm(higher)
        if norm < _EXHAUSTED:
            polynomials = lower
            break
        polynomials[degree] = higher / norm
        beside.append(norm)
    return polynomials, polynomials**2 @ values, np.array(beside)


def _applied(matrix: Any, values: ArrayLike, axis: str) -> Floats:
    array = np.asarray(values, dtype=float)
    rows, columns = matrix.shape
    if array.shape[-1:] != (columns,):
        raise ClincError(f"The array has shape {array.shape}, expected [..., {columns} {axis}s].")
    return (matrix @ array.reshape(-1, columns).T).T.reshape(*array.shape[:-1], rows)
