"""How one node follows a weak current, and the noise that it makes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.units import Complexes, Floats, Seconds, rounded

Filter: TypeAlias = Callable[[Floats], Complexes]
"""A function of the frequency θ, in radians a step."""


class NodeResponse(Protocol):
    """What a linear system asks of each of its cells."""

    @property
    def equations(self) -> tuple[Floats, Floats]:
        """A and b in ẋ = A·x + b·I, whose first variable is the activity."""

    @property
    def steady(self) -> float:
        """The activity gained for a unit of constant current."""

    @property
    def peak(self) -> float:
        """The most that it gains at any frequency."""

    @property
    def memory(self) -> float:
        """Its slowest time constant, in s."""

    @property
    def reaction(self) -> float:
        """The shortest time constant that a time step has to resolve, in s."""

    def stepped(self, theta: Floats, dt: float) -> Complexes:
        """Its transfer function when it is simulated in steps of `dt`."""

    def noises(self, dt: float) -> list[Filter]:
        """What carries each independent stream of standard normal draws to the activity."""


@dataclass(frozen=True)
class Leaky:
    """τ dV/dt = −V + steady·I + σ√(2τ) ξ, stepped exactly. With τ = 0 it keeps nothing."""

    tau: float
    steady: float = 1.0
    sigma: float = 0.0

    @property
    def equations(self) -> tuple[Floats, Floats]:
        return np.array([[-1 / self.tau]]), np.array([self.steady / self.tau])

    @property
    def peak(self) -> float:
        return abs(self.steady)

    @property
    def memory(self) -> float:
        return self.tau

    reaction = memory

    def stepped(self, theta: Floats, dt: float) -> Complexes:
        leak = -math.expm1(-dt / self.tau)
        return self.steady * leak / (np.expm1(1j * theta) + leak)

    def noises(self, dt: float) -> list[Filter]:
        leak = -math.expm1(-dt / self.tau)
        kick = self.sigma * math.sqrt(leak * (2 - leak))
        return [lambda theta: kick / (np.expm1(1j * theta) + leak)] if kick else []


@dataclass(frozen=True, eq=False)
class LinearNode:
    """A node near its rest, as dx = (A·x + b·I) dt + noise·dW. The first variable is the activity.

    A model of your own returns these from `NodeModel.linear_nodes`.

    Parameters
    ----------
    matrix : array
        A, in 1/s. Every mode must decay.
    current : array
        b: how fast a unit of input moves each variable, in 1/s.
    noise : array, optional
        One value a variable, in 1/√s; or a column of them for each independent source. A term
        ``k*node_noise/sqrt(dt)`` in dx/dt is a noise of k.

    Examples
    --------
    τ dv/dt = −v − w + I and 0.1 s · dw/dt = v − w, with τ = 10 ms:

    >>> LinearNode([[-100, -100], [10, -10]], current=[100, 0])
    LinearNode(matrix=[[-100, -100], [10, -10]], current=[100, 0], noise=None)
    """

    matrix: ArrayLike
    current: ArrayLike
    noise: ArrayLike | None = None


class StateSpace:
    """The response of a `LinearNode`, which Euler's method steps."""

    def __init__(self, node: LinearNode) -> None:
        matrix, current, noise = node.matrix, node.current, node.noise
        try:
            self._matrix = np.array(matrix, dtype=float, ndmin=2)
            size = len(self._matrix)
            self._current = np.array(current, dtype=float).reshape(size)
            sources = np.zeros(size) if noise is None else np.array(noise, dtype=float, ndmin=1)
            self._noise = np.column_stack([self._current, sources])[:, 1:]
            self._poles = np.linalg.eigvals(self._matrix)
        except ValueError:
            raise ClincError(
                "A LinearNode takes a square matrix of finite numbers, and a current and a noise "
                "with one value for each of its rows."
            ) from None
        if self._poles.real.max() >= 0:
            raise ClincError(
                f"This LinearNode has the eigenvalue {self._poles[self._poles.real.argmax()]:.3g}, "
                "so it does not return to rest by itself. Check the signs of its matrix."
            )

    @property
    def equations(self) -> tuple[Floats, Floats]:
        return self._matrix.copy(), self._current.copy()

    @property
    def steady(self) -> float:
        return float(np.linalg.solve(-self._matrix, self._current)[0])

    @cached_property
    def peak(self) -> float:
        near_poles = np.outer(np.abs(self._poles), np.geomspace(0.01, 10, 301)).ravel()
        omega = np.concatenate([[0], near_poles, np.abs(self._poles.imag)])
        return float(np.abs(self._passed(1j * omega, self._current)).max())

    @property
    def memory(self) -> float:
        return float(-1 / self._poles.real.max())

    @property
    def reaction(self) -> float:
        return float(1 / np.abs(self._poles).max())

    def stepped(self, theta: Floats, dt: float) -> Complexes:
        if np.abs(1 + dt * self._poles).max() >= 1:
            raise UnstableCircuitError(
                f"Steps of {Seconds(dt)} are too long for this model, which they make diverge. "
                f"Use a dt well below {rounded(self.reaction, 2)}."
            )
        return self._passed(np.expm1(1j * theta) / dt, self._current)

    def noises(self, dt: float) -> list[Filter]:

        def carrying(kick: Floats) -> Filter:
            return lambda theta: self._passed(np.expm1(1j * theta) / dt, kick)

        return [carrying(source / math.sqrt(dt)) for source in self._noise.T if source.any()]

    def _passed(self, s: Complexes, entry: Floats) -> Complexes:
        shifted = s[..., None, None] * np.eye(len(entry)) - self._matrix
        return np.linalg.solve(shifted, entry)[..., 0]
