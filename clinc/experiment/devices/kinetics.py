"""A molecule that light moves between states: exact solutions, and steps that stay stable."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import expm

from clinc._base.units import Complexes, Floats

DARK = 1e-80
"""Photons that darkness is given, so that a logarithm exists and no state becomes denormal."""


class Kinetics(ABC):
    """States whose occupancies x follow ẋ = Q(flux)·x, from the first state in darkness."""

    @property
    @abstractmethod
    def code(self) -> str:
        """As `Actuator.code`."""

    @abstractmethod
    def variables(self, dt: float) -> dict[str, float]:
        """As `Actuator.variables`."""

    @abstractmethod
    def transitions(self, flux: Floats) -> dict[tuple[int, int], Any]:
        """The rate in 1/ms from one state to another."""

    @abstractmethod
    def currents(self, voltage: float) -> Floats:
        """The depolarising current in pA if all molecules were in each state."""

    def generator(self, flux: Any) -> Floats:
        """Q as ``[…, to, from]``, in 1/s."""
        rates = self.transitions(np.asarray(flux, dtype=float) + DARK)
        size = 1 + max(map(max, rates))
        matrix = np.zeros((*np.shape(flux), size, size))
        for (origin, end), rate in rates.items():
            matrix[..., end, origin] += 1e3 * rate
            matrix[..., origin, origin] -= 1e3 * rate
        return matrix

    def course(self, flux: Floats, hold: float, voltage: float) -> Floats:
        """The current at the start of each `hold`, from darkness."""
        levels, level_at = np.unique(flux, return_inverse=True)
        moves = expm(self.generator(levels) * hold)
        states = np.zeros((len(flux), moves.shape[-1]))
        states[0, 0] = 1
        for k, level in enumerate(level_at[:-1]):
            states[k + 1] = moves[level] @ states[k]
        return np.asarray(states @ self.currents(voltage))

    def steady(self, flux: Floats, voltage: float) -> Floats:
        """As `Actuator.steady`."""
        return np.asarray(self._settled(flux) @ self.currents(voltage))

    def transfer(self, s: Complexes, flux: float, voltage: float) -> Complexes:
        """As `Actuator.transfer`: c·(s − Q)⁻¹·(dQ/dflux)·x."""
        below, matrix, above = self.generator(flux * np.array([1 - 1e-4, 1, 1 + 1e-4]))
        pushed = (above - below) @ self._settled(flux) / (2e-4 * flux)
        # Occupancies sum to one, so the first follows from the others.
        poles, modes = np.linalg.eig(matrix[1:, 1:] - matrix[1:, :1])
        residues = (self.currents(voltage)[1:] @ modes) * np.linalg.solve(modes, pushed[1:])
        return np.asarray(np.sum(residues / (s[..., None] - poles), axis=-1))

    def _settled(self, flux: Any) -> Floats:
        matrix = self.generator(flux)
        matrix[..., 0, :] = 1
        return np.linalg.inv(matrix)[..., 0]


def saturation(flux: Floats, half: float, power: float) -> Floats:
    """Hill's function φⁿ/(φⁿ + φₘⁿ)."""
    return np.asarray(1 / (1 + (half / flux) ** power))


def exchange(first: str, second: str, forward: str, back: str) -> str:
    """Code for one step between two states, whose rates are given a step.

    Their difference from equilibrium shrinks by 1/(1 + x + x²/2), where x sums the rates. That is
    e⁻ˣ to second order, and keeps both states between 0 and 1 however fast the rates are.
    """
    return f"""
        forward = {forward}
        back = {back}
        bend = 1 + 0.5*(forward + back)
        moved = (forward*{first} - back*{second})*bend/(1 + (forward + back)*bend)
        {first} = {first} - moved
        {second} = {second} + moved
    """
