"""The covariance that weights and noise imply, and its derivatives.

In each band, x = W·x + G·u + e with independent noise e and recorded inputs u. Every unknown is a
number θ with a standard normal prior, and W, G and the logarithms of the variances are linear in θ.
A hypothesis is the model of all edges with some θ held at zero, so thousands are fitted as a batch.
"""

from copy import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.identify.bayes.kernels import kernels
from clinc.identify.bayes.moments import Data, Moments
from clinc.identify.patterns import Booleans

WEIGHT_SD = 0.6  # of a weight, in standard deviations of its target for one of its source
_LEAK_SD = 0.15  # of what imperfect control leaves of a weight
_NOISE_SD = 3.0  # of the logarithm of a noise variance
_FLOOR_MEAN, _FLOOR_SD = -2.0, 1.5  # of the logarithm of measurement noise, relative to its bound
_PLAN_SD = 0.1  # of a planned stimulus's effect, relative to it
# A share of each channel's power, added to the data and to the model alike. In a band it is about
# as large as the error of taking W for constant there, which would otherwise decide under strong
# stimuli. For independent samples it only keeps duplicated channels from being singular.
_BAND_RIDGE, _RIDGE = 1e-2, 1e-6


@dataclass(frozen=True)
class Linearised:
    """A recording's model near some θ, in coordinates where sampling errors are standard normal.

    `whitener` is L⁻¹ for Σ = L·Lᴴ, and `jacobian` is over ``[hypothesis, parameter, coordinate]``.
    """

    covariance: Floats
    whitener: Floats
    jacobian: Floats


@dataclass(frozen=True)
class Term:
    """One recording's part of the likelihood.

    Its slots in each band are the real and imaginary parts of the links, the nodes' log noise and
    the channels' log measurement noise: ``slots = offset + loading @ θ[parameters]``.
    """

    moments: Moments
    parameters: Integers
    post: Integers
    pre: Integers
    offset: Floats  # [band, slot]
    loading: Floats  # [band, slot, parameter]
    ridge: Floats  # [band, channel, channel]

    @property
    def observed(self) -> Floats:
        """The measured covariance, as the model is to match it."""
        return self.moments.covariance + self.ridge

    @property
    def dimensions(self) -> int:
        """The numbers to be explained; the covariance among the inputs is taken as given."""
        bands, size, _ = self.ridge.shape
        given, real = len(self.moments.condition.inputs), self.moments.frequency is None
        return bands * (size**2 - given**2 + real * (size - given)) // (1 + real)

    def coordinates(self, whitened: Floats) -> Floats:
        """Hermitian matrices ``[…, band, i, j]`` as real vectors, in units of their errors."""
        weighted = (whitened.real + whitened.imag) * np.sqrt(self.moments.counts / 2)[:, None, None]
        return weighted.reshape(*weighted.shape[:-3], -1)

    def linearise(self, theta: Floats, free: Booleans) -> Linearised:
        """Σ = R·Q·Rᴴ + D with R = (1 − W)⁻¹, and its derivatives, for each row of `theta`."""
        condition, count = self.moments.condition, len(self.post)
        nodes, seen = len(condition.kept), len(condition.seen)
        size, timed = nodes + len(condition.inputs), self.moments.frequency is not None
        shown = np.append(condition.seen, np.arange(nodes, size))
        slots = self.offset + np.tensordot(theta[:, self.parameters], self.loading, (1, 2))
        links = slots[..., :count] + (1j * slots[..., count : 2 * count] if timed else 0)
        variances = np.exp(slots[..., (1 + timed) * count :].clip(-60, 60))
        noise, floor = variances[..., :nodes] * ~condition.silent, variances[..., nodes:]

        system = np.zeros((*links.shape[:2], size, size), links.dtype) + np.eye(size)
        system[..., self.post, self.pre] -= links
        effects = np.linalg.inv(system)
        driven = effects[..., shown, :]
        given = self.moments.covariance[:, seen:, seen:]
        sourced = np.concatenate(
            [driven[..., :nodes] * noise[..., None, :], driven[..., nodes:] @ given], axis=-1
        )
        with_all = sourced @ _adjoint(effects)
        covariance = with_all[..., shown] + self.ridge
        diagonal = np.einsum("...ii->...i", covariance)
        diagonal[..., : floor.shape[-1]] += floor
        diagonal *= 1 + 1e-11  # so that rounding cannot spoil the factorisation
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))

        # Each slot changes the whitened covariance by a·bᴴ + b·aᴴ.
        effect, shared = ((whitener @ part).swapaxes(-1, -2) for part in (driven, with_all))
        sources = np.concatenate(
            [effect[..., :nodes, :], whitener.swapaxes(-1, -2)[..., : floor.shape[-1], :]], axis=-2
        )
        halves = np.concatenate([noise, floor], axis=-1)[..., None] / 2
        target, source = effect[..., self.post, :], shared[..., self.pre, :]
        changes = _symmetrised(
            np.concatenate([target, *[1j * target] * timed, halves * sources], axis=-2),
            np.concatenate([source, *[source] * timed, sources], axis=-2),
        )
        loading = self.loading * np.sqrt(self.moments.counts / 2)[:, None, None]
        jacobian = np.empty((len(theta), len(self.parameters), len(loading), len(shown) ** 2))
        np.matmul(loading.swapaxes(1, 2), changes, out=jacobian.swapaxes(1, 2))
        jacobian[~free[:, self.parameters]] = 0
        return Linearised(covariance, whitener, jacobian.reshape(*jacobian.shape[:2], -1))

    def misfit(self, model: Linearised) -> tuple[Floats, Floats]:
        """The deviance from a perfect fit, and the residual in the coordinates of the Jacobian."""
        whitener, size = model.whitener, model.whitener.shape[-1]
        residual = whitener @ self.observed @ _adjoint(whitener) - np.eye(size)
        volume = 2 * np.log(np.einsum("...ii->...i", whitener).real).sum(axis=-1)
        volume += np.linalg.slogdet(self.observed)[1]
        deviance = (np.einsum("...ii", residual).real - volume) @ self.moments.counts
        return deviance, self.coordinates(residual)


class Model:
    """The unknowns of a set of recordings, and each recording's term of the likelihood.

    Recordings share the weights, and the noise of the nodes that were left alone. With `leaky`,
    control that is only stated to be ideal may let some of a node's input through.
    """

    def __init__(self, data: Data, edges: Booleans, leaky: bool = False) -> None:
        self.data, self.edges, self._leaky = data, edges, leaky
        self.terms: list[Term] = []
        self._planning = False
        self._places: dict[tuple, Integers] = {}
        self._references: dict[tuple, Floats] = {}
        self._needs: list[tuple[int, int]] = []  # the edge that each parameter needs, or (−1, −1)
        for moments in data.moments:
            self.terms.append(self._term(moments))

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self._needs)

    @property
    def free(self) -> Booleans:
        """``[hypothesis, parameter]``: the unknowns that each hypothesis has."""
        post, pre = np.array(self._needs).T
        return self.edges[:, post, pre] | (post < 0)

    @property
    def hidden(self) -> Booleans:
        """The parameters of edges with an end that no recording shows."""
        seen = np.concatenate([[-1], *(moments.condition.seen for moments in self.data.moments)])
        return np.isin(self._needs, seen).sum(axis=1) < 2

    @property
    def noise(self) -> Integers:
        """The parameters of the nodes' own noise."""
        return np.concatenate([places for key, places in self._places.items() if key[0] == "noise"])

    @property
    def steady(self) -> Floats:
        """The weight at zero frequency that each of an edge's parameters gives."""
        return WEIGHT_SD * kernels(np.zeros(1) if self.data.span else None)[0].real

    def links(self, kind: Literal["weight", "leak"]) -> tuple[Integers, Integers, Integers]:
        """Post, pre and ``[edge, kernel]`` parameters of the shared weights, or of the leaks."""
        keys = [key for key in self._places if key[0] == kind]
        post, pre = np.array([key[1:3] for key in keys], dtype=int).reshape(-1, 2).T
        places = np.array([self._places[key] for key in keys], dtype=int)
        return post, pre, places.reshape(-1, len(self.steady))

    def extended(self, moments: Moments) -> "Model":
        """This model with a planned recording, whose new unknowns come last.

        A plan is known better than a recording: its stimulus has about the stated effect, and
        leaves the node's noise as it was, and its feedback lets nothing through. Wide priors would
        credit it with effects that it lacks.
        """
        model = copy(self)
        model._planning = True
        model._places, model._references = dict(self._places), dict(self._references)
        model._needs = list(self._needs)
        model.terms = [*self.terms, model._term(moments)]
        return model

    def _term(self, moments: Moments) -> Term:
        bands, timed = len(moments.counts), moments.frequency is not None
        power = np.einsum("bii->bi", moments.covariance).real
        ridge = (_BAND_RIDGE if timed else _RIDGE) * power + 1e-9 * power.mean(axis=0) + 1e-30
        gains, unexplained = _regressed_on_inputs(moments, ridge)
        links = [*self._edge_slots(moments, unexplained), *self._input_slots(moments, gains)]
        slots = [
            (places, part(offset), part(loading))
            for part in ((np.real, np.imag) if timed else (np.real,))
            for _, _, places, offset, loading in links
        ] + self._variance_slots(moments, unexplained)
        parameters = np.unique(np.concatenate([places for places, _, _ in slots]))
        loading = np.zeros((bands, len(slots), len(parameters)))
        for k, (places, _, shapes) in enumerate(slots):
            loading[:, k, np.searchsorted(parameters, places)] = shapes
        post, pre = np.array([link[:2] for link in links], dtype=int).reshape(-1, 2).T
        offset = np.array([offset for _, offset, _ in slots]).T
        ridge = ridge[..., None] * np.eye(power.shape[1])
        return Term(moments, parameters, post, pre, offset, loading, ridge)

    def _edge_slots(self, moments: Moments, unexplained: Floats) -> list[tuple]:
        condition, slots = moments.condition, []
        for post, pre in np.argwhere(self.edges.any(axis=0)):
            shapes = kernels(None if moments.frequency is None else moments.frequency[:, pre])
            if condition.silent[post] or (self._planning and not condition.kept[post]):
                continue
            if condition.regulated[post] or (self._leaky and condition.stated[post]):
                # Feedback weakens a node's inputs as it does its noise, by an unknown filter.
                key: tuple = ("leak", post, pre, len(self.terms))
                size = WEIGHT_SD if post in condition.inputs else _LEAK_SD
                size *= np.sqrt(unexplained[:, post].mean() / unexplained[:, pre].mean())
            elif condition.kept[post]:
                key, size = ("weight", post, pre), WEIGHT_SD * condition.kept[post]
            else:
                continue
            places = self._place(key, shapes.shape[1], (post, pre))
            slots.append((post, pre, places, np.zeros(len(shapes)), size * shapes))
        return slots

    def _input_slots(self, moments: Moments, gains: Floats) -> list[tuple]:
        """Nothing is assumed of how an input reaches its node: each band has a gain of its own."""
        condition, slots = moments.condition, []
        power = np.einsum("bii->bi", moments.covariance).real
        power = power + 1e-6 * power.mean(axis=0) + 1e-30
        for k, post in enumerate(condition.inputs):
            own = np.searchsorted(condition.seen, post)
            most = np.sqrt(power[:, own] / power[:, len(condition.seen) + k])
            shapes = np.diag(_PLAN_SD * np.abs(gains[:, own, k]) if self._planning else most)
            shapes = shapes if moments.frequency is None else np.hstack([shapes, 1j * shapes])
            places = self._place(("gain", post, len(self.terms)), shapes.shape[1])
            slots.append((post, len(condition.kept) + k, places, gains[:, own, k], shapes))
        return slots

    def _variance_slots(self, moments: Moments, unexplained: Floats) -> list[tuple]:
        condition, bands, slots = moments.condition, len(moments.counts), []
        own = condition.kept == 0 if self._planning else condition.driven
        owners, planned = np.where(own, len(self.terms), -1), own & self._planning
        weakened = 2 * np.log(np.where(own, 1, condition.kept))
        for node, owner in enumerate(owners):
            key: tuple = ("noise", node, owner)
            reference = self._references.setdefault(key, np.log(unexplained[:, node]))
            # An unseen node has no units, so its noise may as well be near that of the others.
            spread = _NOISE_SD if any(node in m.condition.seen for m in self.data.moments) else 0.5
            shapes = (_PLAN_SD if planned[node] else spread) * np.eye(bands)
            slots.append((self._place(key, bands), reference + weakened[node], shapes))
        for node in () if moments.floor is None else condition.seen:
            assert moments.floor is not None
            key = ("floor", node, owners[node], moments.sample)
            bound = min(moments.floor[node], unexplained[:, node].mean())
            reference = self._references.setdefault(key, np.log(np.full(bands, bound + 1e-30)))
            spread = _PLAN_SD if planned[node] else _FLOOR_SD
            slots.append((self._place(key, 1), reference + _FLOOR_MEAN, np.array(spread)))
        return slots

    def _place(self, key: tuple, size: int, edge: tuple[int, int] = (-1, -1)) -> Integers:
        if key not in self._places:
            self._places[key] = self.size + np.arange(size)
            self._needs += [edge] * size
        return self._places[key]


def _regressed_on_inputs(moments: Moments, ridge: Floats) -> tuple[Floats, Floats]:
    """Starting values: the gains ``[band, seen, input]``, and the power left ``[band, node]``."""
    condition, seen = moments.condition, len(moments.condition.seen)
    covariance = moments.covariance + ridge[..., None] * np.eye(ridge.shape[1])
    cross = covariance[:, seen:, :seen]
    gains = _adjoint(np.linalg.solve(covariance[:, seen:, seen:], cross))
    left = np.einsum("bii->bi", covariance[:, :seen, :seen] - gains @ cross).real
    unexplained = np.repeat(np.median(left, axis=1)[:, None], len(condition.kept), axis=1)
    unexplained[:, condition.seen] = left
    return gains, unexplained


def _adjoint(matrices: Floats) -> Floats:
    return matrices.conj().swapaxes(-1, -2)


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
