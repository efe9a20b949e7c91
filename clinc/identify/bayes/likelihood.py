"""The covariance that weights and noise imply for one recording, and its derivatives.

In each band, x = W·x + e, where x holds the nodes and then the recorded inputs. A node's e is its
noise and hidden input; an input's is the input itself. Arrays are over
``[hypothesis, band, …]``.
"""

from dataclasses import dataclass

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.identify.bayes.moments import Moments
from clinc.identify.patterns import Booleans


@dataclass(frozen=True)
class Linearised:
    """A recording's model near some θ, in coordinates where sampling errors are standard normal.

    `whitener` is L⁻¹ for Σ = L·Lᴴ, and `jacobian` is over ``[hypothesis, parameter, coordinate]``.
    Where Σ is no covariance, `possible` is False and the rest means nothing.
    """

    covariance: Floats
    whitener: Floats
    jacobian: Floats
    possible: Booleans


@dataclass(frozen=True)
class Term:
    """One recording's part of the likelihood.

    Its slots in each band are the real and imaginary parts of the `links` and of the `common`
    inputs, the nodes' log noise and the channels' log measurement noise, or floor:
    ``slots = offset + loading @ θ[parameters]``. Independent samples have no imaginary parts and
    no floor, and responses alone have no noise either.
    """

    moments: Moments
    parameters: Integers
    links: Integers  # [post or pre, link]
    common: Integers  # [first or second node, pair]
    offset: Floats  # [band, slot]
    loading: Floats  # [band, slot, parameter]

    @property
    def dimensions(self) -> int:
        """The numbers to be explained; the covariance among the inputs is taken as given."""
        bands, size, _ = self.moments.covariance.shape
        given = len(self.moments.roles.inputs)
        if self.moments.errors is not None:
            return bands * (size - given) * given * (2 if self.moments.spectral else 1)
        if self.moments.spectral:
            return bands * (size**2 - given**2)
        return bands * (size * (size + 1) - given * (given + 1)) // 2

    def linearise(self, theta: Floats, free: Booleans) -> Linearised:
        """Σ = R·Q·Rᴴ + D, and its derivatives by the `free` parameters, for each row of `theta`.

        R = (1 − W)⁻¹ holds the total effects, Q is the covariance of e, and D is the floor.
        """
        links, common, noise, floor = self._unpacked(theta)
        effects = self._total_effects(links)
        on_channels = effects[..., self.moments.roles.channels, :]
        with_everything = on_channels @ self._sources(common, noise) @ adjoint(effects)
        covariance = self._measured(with_everything, floor)
        root, possible = _factored(covariance)
        whitener = np.linalg.inv(root)
        by_slot = self._slot_derivatives(whitener, on_channels, with_everything, noise, floor)
        return Linearised(covariance, whitener, self._by_parameter(by_slot, free), possible)

    def misfit(self, model: Linearised) -> tuple[Floats, Floats]:
        """The deviance from a perfect fit, and the residual in the coordinates of the Jacobian.

        For n samples of covariance S, the deviance is n·(tr Σ⁻¹S − log det Σ⁻¹S − size).
        """
        whitener, observed = model.whitener, self.moments.covariance + self.moments.ridge
        residual = whitener @ observed @ adjoint(whitener) - np.eye(whitener.shape[-1])
        log_det = 2 * np.log(diagonal(whitener).real).sum(axis=-1) + np.linalg.slogdet(observed)[1]
        deviance = (diagonal(residual).real.sum(axis=-1) - log_det) @ self.moments.counts
        return np.where(model.possible, deviance, np.inf), self.coordinates(residual)

    def coordinates(self, whitened: Floats) -> Floats:
        """Hermitian matrices ``[…, band, i, j]`` as real vectors, in units of their errors."""
        weighted = (whitened.real + whitened.imag) * self.moments.sharpness
        return weighted.reshape(*weighted.shape[:-3], -1)

    def _unpacked(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The links' weights, the common inputs, the nodes' noise and the channels' floors."""
        slots = self.offset + np.tensordot(theta[:, self.parameters], self.loading, (1, 2))
        links, pairs = self.links.shape[1], self.links.shape[1] + self.common.shape[1]
        both, rest = slots[..., :pairs], slots[..., pairs:]
        if self.moments.spectral:
            both, rest = both + 1j * rest[..., :pairs], rest[..., pairs:]
        silent, variances = self.moments.roles.silent, np.exp(rest.clip(-60, 60))
        noise, floor = variances[..., : len(silent)], variances[..., len(silent) :]
        return both[..., :links], both[..., links:], noise * ~silent[: noise.shape[-1]], floor

    def _total_effects(self, links: Floats) -> Floats:
        """R, whose entry (i, j) is the effect on i of a unit of e at j, over all paths."""
        size = len(self.moments.roles.kept) + len(self.moments.roles.inputs)
        system = np.zeros((*links.shape[:2], size, size), links.dtype) + np.eye(size)
        system[..., *self.links] -= links
        return np.linalg.inv(system)

    def _sources(self, common: Floats, noise: Floats) -> Floats:
        """Q. The inputs covary as they were measured, and with no node's noise."""
        roles = self.moments.roles
        nodes, seen, size = len(roles.kept), len(roles.seen), len(roles.kept) + len(roles.inputs)
        sources = np.zeros((*common.shape[:2], size, size), common.dtype)
        sources[..., *self.common], sources[..., *self.common[::-1]] = common, common.conj()
        diagonal(sources)[..., : noise.shape[-1]] = noise
        sources[..., nodes:, nodes:] = self.moments.covariance[:, seen:, seen:]
        return sources

    def _measured(self, with_everything: Floats, floor: Floats) -> Floats:
        """Σ, from the covariance of each channel with every node and input."""
        covariance = with_everything[..., self.moments.roles.channels] + self.moments.ridge
        variances = diagonal(covariance)
        variances[..., : floor.shape[-1]] += floor
        variances *= 1 + 1e-11  # so that rounding cannot spoil the factorisation
        return covariance

    def _slot_derivatives(
        self, whitener: Floats, effects: Floats, covariances: Floats, noise: Floats, floor: Floats
    ) -> Floats:
        """``[…, slot, entry]``: each slot changes L⁻¹·Σ·L⁻ᴴ by a·bᴴ + b·aᴴ, for two vectors."""
        effect_of = (whitener @ effects).swapaxes(-1, -2)
        covariance_with = (whitener @ covariances).swapaxes(-1, -2)
        # A link passes on what the channels share with its source, along its target's effects.
        # A common input joins the effects of its two nodes.
        target = effect_of[..., np.append(self.links[0], self.common[0]), :]
        sources = covariance_with[..., self.links[1], :], effect_of[..., self.common[1], :]
        source = np.concatenate(sources, axis=-2)
        pairs = [(target, source)]
        if self.moments.spectral:
            pairs.append((1j * target, source))
        # A log variance scales what its node adds to all channels, or its floor to one.
        for variance, reach in ((noise, effect_of), (floor, whitener.swapaxes(-1, -2))):
            vector = reach[..., : variance.shape[-1], :]
            pairs.append((variance[..., None] / 2 * vector, vector))
        return _symmetrised(*(np.concatenate(side, axis=-2) for side in zip(*pairs, strict=True)))

    def _by_parameter(self, by_slot: Floats, free: Booleans) -> Floats:
        """The chain rule, from slots to parameters."""
        hypotheses, bands, _, entries = by_slot.shape
        loading = self.loading * self.moments.sharpness
        jacobian = np.empty((hypotheses, len(self.parameters), bands, entries))
        np.matmul(loading.swapaxes(1, 2), by_slot, out=jacobian.swapaxes(1, 2))
        jacobian[~free[:, self.parameters]] = 0
        return jacobian.reshape(hypotheses, len(self.parameters), -1)


def adjoint(matrices: Floats) -> Floats:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: Floats) -> Floats:
    """The diagonal of each matrix, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def _factored(covariance: Floats) -> tuple[Floats, Booleans]:
    """L, and the hypotheses that have one: too much common input leaves no covariance."""
    try:
        return np.linalg.cholesky(covariance), np.ones(len(covariance), dtype=bool)
    except np.linalg.LinAlgError:
        sizes = np.sqrt(np.abs(diagonal(covariance)))
        least = np.linalg.eigvalsh(covariance / sizes[..., None] / sizes[..., None, :])[..., 0]
        possible = least.min(axis=1) > 1e-12
        stand_in = np.where(possible[:, None, None, None], covariance, np.eye(sizes.shape[-1]))
        return np.linalg.cholesky(stand_in), possible


def _symmetrised(first: Floats, second: Floats) -> Floats:
    """Real plus imaginary part of a·bᴴ + b·aᴴ, flattened."""
    if np.iscomplexobj(first):
        # That sum is the real part of (1 − i) times the matrix.
        turned = (1 - 1j) * first, (1 - 1j) * second
        left = np.stack([turned[0].real, turned[0].imag, turned[1].real, turned[1].imag], -1)
        right = np.stack([second.real, second.imag, first.real, first.imag], -2)
    else:
        left, right = np.stack([first, second], -1), np.stack([second, first], -2)
    return (left @ right).reshape(*first.shape[:-1], -1)
