"""How a leaky integrate-and-fire neuron fires under white noise, and follows a weak input."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.special import erfcx

from clinc._base.kinds import NoTheoryError
from clinc._base.units import Floats
from clinc.models.rational import fit_equations

_SILENT = 10.0  # this many σ below threshold, a neuron fires once in 10²¹ τ
_CLOCKLIKE = 1e3  # this many σ above threshold, noise no longer matters
_FREQUENCIES = np.geomspace(1e-4, 1e4, 600)  # ωτ


@dataclass(frozen=True)
class NoisyNeuron:
    """τ dV/dt = μ − V + σ√(2τ) ξ, with a threshold, a reset and a refractory time; times in s."""

    mean: float
    sigma: float
    tau: float
    threshold: float
    reset: float
    refractory: float


@functools.lru_cache(maxsize=4096)
def rate_and_slope(neuron: NoisyNeuron) -> tuple[float, float]:
    """The rate r in Hz, and dr/dμ.

    The Siegert formula is 1/r = t_ref + τ√π ∫ e^{u²}(1 + erf u) du, from (reset − μ)/σ√2 to
    (threshold − μ)/σ√2.
    """
    low, high = neuron.reset - neuron.mean, neuron.threshold - neuron.mean
    if high >= _SILENT * neuron.sigma:
        return 0.0, 0.0
    if high < -_CLOCKLIKE * neuron.sigma:
        rate = 1 / (neuron.refractory + neuron.tau * math.log(low / high))
        return rate, rate**2 * neuron.tau * (1 / low - 1 / high)
    width, scale = neuron.sigma * math.sqrt(2), neuron.tau * math.sqrt(math.pi)
    rate = 1 / (neuron.refractory + scale * quad(lambda u: erfcx(-u), low / width, high / width)[0])
    return rate, float(rate**2 * scale * (erfcx(-high / width) - erfcx(-low / width)) / width)


def linear_response(neuron: NoisyNeuron, omega: Floats) -> tuple[NDArray[np.complex128], Floats]:
    """At angular frequencies `omega`: the rate's response to μ over dr/dμ, and S(ω)/r.

    S is the power spectrum of one spike train, so S/r is 1 for a Poisson process.
    """
    spline = _tabulated_response(neuron)
    values = spline(np.log(np.clip(np.abs(omega) * neuron.tau, *np.exp(spline.x[[0, -1]]))))
    response = values[..., 0]
    return np.where(omega < 0, response.conj(), response), values[..., 1].real


def peak_response(neuron: NoisyNeuron) -> float:
    """The largest size of the `linear_response`; above 1 where regular firing resonates."""
    noisy = neuron.sigma >= 0.45 * (neuron.threshold - neuron.reset)
    seldom_refractory = rate_and_slope(neuron)[0] * neuron.refractory <= 0.12
    if noisy and seldom_refractory and neuron.mean <= neuron.threshold:
        return 1.0  # no resonance lies in this range, which spares most circuits the table
    return float(np.abs(linear_response(neuron, _FREQUENCIES / neuron.tau)[0]).max())


@functools.lru_cache(maxsize=512)
def response_equations(neuron: NoisyNeuron) -> tuple[Floats, Floats]:
    """A and b, in 1/s, such that the first variable of ẋ = A·x + b·μ has the `linear_response`.

    That falls as 1/√ω, so no finite system has it exactly. This one is exact at ω = 0, and within
    1% of the peak up to ωτ = 100.
    """
    fitted = np.geomspace(0.01, 100, 1000)
    found = fit_equations(fitted, linear_response(neuron, fitted / neuron.tau)[0], tolerance=0.01)
    if found is None:
        raise NoTheoryError(
            "These neurons fire too regularly for a few modes to describe them. Raise their noise "
            "or lower their rest, or simulate them."
        )
    return found[0] / neuron.tau, found[1] / neuron.tau


@functools.lru_cache(maxsize=512)
def _tabulated_response(neuron: NoisyNeuron) -> CubicSpline:
    """Both follow from the solution of u″ − y·u′ = iωτ·u that stays bounded, y = (V − μ)/σ.

    The intervals' density has the transform f = e^{−iω·t_ref} u(reset)/u(threshold), and the
    response is proportional to [u′(threshold) − u′(reset)] / [(1 + iωτ)(1 − f) u(threshold)].
    Integrating q = u′/u in place of u avoids overflow.
    """
    s, size = 1j * _FREQUENCIES, len(_FREQUENCIES)
    reset, threshold = (np.array([neuron.reset, neuron.threshold]) - neuron.mean) / neuron.sigma
    start = min(reset, 0) - 6

    def slope(y: float, state: NDArray[np.complex128]) -> NDArray[np.complex128]:
        q = state[:size]
        return np.concatenate([s + y * q - q * q, q])

    initial = np.concatenate([(start + np.sqrt(start**2 + 4 * s)) / 2, np.zeros(size)])
    path = solve_ivp(
        slope, (start, threshold), initial, t_eval=(reset, threshold), rtol=1e-9, atol=1e-13
    ).y
    ratio = np.exp(path[size:, 0] - path[size:, 1])
    intervals = ratio * np.exp(-s * neuron.refractory / neuron.tau)
    response = (path[:size, 1] - path[:size, 0] * ratio) / ((1 + s) * (1 - intervals))
    power = (1 - np.abs(intervals) ** 2) / np.abs(1 - intervals) ** 2
    return CubicSpline(np.log(_FREQUENCIES), np.stack([response / response[0], power], axis=1))
