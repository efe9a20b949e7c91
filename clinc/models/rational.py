"""A frequency response as a few linear equations, by Gustavsen and Semlyen's vector fitting."""

import numpy as np
from scipy.linalg import block_diag

from clinc._base.units import Complexes, Floats

_ORDERS = (2, 4, 6, 8, 12, 16, 24, 32)
_RELOCATIONS = 12
_SLOWEST = 0.2
_EXACT = 1e6  # the weight of the equation at zero frequency


def fit_equations(
    omega: Floats, response: Complexes, tolerance: float
) -> tuple[Floats, Floats] | None:
    """The smallest stable ẋ = A·x + b·u whose first variable has this response, and 1 at ω = 0.

    ω is in units of the slowest rate to be expected. None if no order comes
    within `tolerance` of the response's peak.
    """
    s, allowed = 1j * omega, tolerance * np.abs(response).max()
    for order in _ORDERS:
        poles = -np.geomspace(1, omega.max(), order) + 0j
        for _ in range(_RELOCATIONS):
            # Fit response·(1 + d·x) = c·x. The zeros of 1 + d·x are better poles.
            matrix = _with_poles(poles)
            states = _states(matrix, s)
            both = _real_solution(np.hstack([states, -response[:, None] * states]), response)
            poles = np.linalg.eigvals(matrix - both[order:])
        # A slow pole that the fit can do without would pass for a mode of the node.
        poles = poles[np.abs(poles) > _SLOWEST]
        if not poles.size or _output(poles, s, response)[1] > allowed:
            continue
        for rate in np.unique(np.abs(poles.real))[:-1]:
            others = poles[np.abs(poles.real) != rate]
            if _output(others, s, response)[1] > allowed:
                break
            poles = others
        output, matrix = _output(poles, s, response)[0], _with_poles(poles)
        unchanged = np.delete(np.eye(len(poles)), np.abs(output).argmax(), axis=0)
        change = np.vstack([output, unchanged])
        return change @ matrix @ np.linalg.inv(change), change.sum(axis=1)
    return None


def _output(poles: Complexes, s: Complexes, response: Complexes) -> tuple[Floats, float]:
    """The combination of the variables that comes closest to the response, and its worst miss."""
    states, at_zero = (_states(_with_poles(poles), each) for each in (s, np.zeros(1)))
    output = _real_solution(np.vstack([states, _EXACT * at_zero]), np.append(response, _EXACT))
    return output, np.abs(states @ output - response).max()


def _with_poles(poles: Complexes) -> Floats:
    """A real matrix with these eigenvalues, any that grow being mirrored."""
    upper = poles[poles.imag >= 0]
    pairs = zip(np.abs(upper.real), upper.imag, strict=True)
    return block_diag(*([[-a, b], [-b, -a]] if b else [[-a]] for a, b in pairs))


def _states(matrix: Floats, s: Complexes) -> Complexes:
    """x at each s, where u drives every variable alike."""
    return np.linalg.solve(s[:, None, None] * np.eye(len(matrix)) - matrix, np.ones(len(matrix)))


def _real_solution(columns: Complexes, wanted: Complexes) -> Floats:
    rows = np.vstack([columns.real, columns.imag])
    return np.linalg.lstsq(rows, np.append(wanted.real, wanted.imag))[0]
