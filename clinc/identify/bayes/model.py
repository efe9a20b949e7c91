"""The unknowns of a set of recordings, and their priors.

In each band, x = W·x + G·u + e with independent noise e and recorded inputs u. Every unknown is a
number θ with a standard normal prior, and W, G and the logarithms of the variances are linear in θ.
A hypothesis is the model of all edges with some θ held at zero, so thousands are fitted as a batch.
"""

from copy import copy
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.identify.bayes.kernels import kernels
from clinc.identify.bayes.likelihood import Term, adjoint, diagonal
from clinc.identify.bayes.moments import Moments, Statistics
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


class _Slot(NamedTuple):
    """A number in each band, which is ``offset + loading @ θ[places]``."""

    places: Integers
    offset: Floats
    loading: Floats


_Links: TypeAlias = dict[tuple[int, int], _Slot]  # by post and pre; the inputs follow the nodes


class Model:
    """The unknowns of a set of recordings, and each recording's term of the likelihood.

    Recordings share the weights, and the noise of the nodes that were left alone. With `leaky`,
    control that is only stated to be ideal may let some of a node's input through.
    """

    def __init__(self, data: Statistics, edges: Booleans, leaky: bool = False) -> None:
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
        return np.isin(self._needs, [-1, *self.data.seen]).sum(axis=1) < 2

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
        power = moments.power
        ridge = (_BAND_RIDGE if moments.spectral else _RIDGE) * power + 1e-9 * power.mean(axis=0)
        ridge = (ridge + 1e-30)[..., None] * np.eye(power.shape[1])
        gains, unexplained = _regressed_on_inputs(moments, ridge)
        links = self._edge_slots(moments, unexplained) | self._input_slots(moments, gains)
        slots = [_Slot(s.places, s.offset.real, s.loading.real) for s in links.values()]
        if moments.spectral:
            slots += [_Slot(s.places, s.offset.imag, s.loading.imag) for s in links.values()]
        slots += self._variance_slots(moments, unexplained)

        parameters = np.unique(np.concatenate([slot.places for slot in slots]))
        offset = np.array([slot.offset for slot in slots]).T
        loading = np.zeros((*offset.shape, len(parameters)))
        for k, slot in enumerate(slots):
            loading[:, k, np.searchsorted(parameters, slot.places)] = slot.loading
        post, pre = np.array(list(links), dtype=int).reshape(-1, 2).T
        return Term(moments, parameters, post, pre, offset, loading, ridge)

    def _edge_slots(self, moments: Moments, unexplained: Floats) -> _Links:
        """An edge has the shared weight, times what control leaves of it; or a leak of its own."""
        roles, slots = moments.roles, {}
        for post, pre in np.argwhere(self.edges.any(axis=0)):
            shapes = kernels(None if moments.frequency is None else moments.frequency[:, pre])
            if roles.silent[post] or (self._planning and not roles.kept[post]):
                continue
            if roles.regulated[post] or (self._leaky and roles.stated[post]):
                # Feedback weakens a node's inputs as it does its noise, by an unknown filter.
                key: tuple = ("leak", post, pre, len(self.terms))
                size = WEIGHT_SD if post in roles.inputs else _LEAK_SD
                size *= np.sqrt(unexplained[:, post].mean() / unexplained[:, pre].mean())
            elif roles.kept[post]:
                key, size = ("weight", post, pre), WEIGHT_SD * roles.kept[post]
            else:
                continue
            places = self._place(key, shapes.shape[1], (post, pre))
            slots[post, pre] = _Slot(places, np.zeros(len(shapes)), size * shapes)
        return slots

    def _input_slots(self, moments: Moments, gains: Floats) -> _Links:
        """Nothing is assumed of how an input reaches its node: each band has a gain of its own."""
        roles, slots = moments.roles, {}
        power = moments.power + 1e-6 * moments.power.mean(axis=0) + 1e-30
        for k, post in enumerate(roles.inputs):
            own = np.searchsorted(roles.seen, post)
            most = np.sqrt(power[:, own] / power[:, len(roles.seen) + k])
            shapes = np.diag(_PLAN_SD * np.abs(gains[:, own, k]) if self._planning else most)
            if moments.spectral:
                shapes = np.hstack([shapes, 1j * shapes])
            places = self._place(("gain", post, len(self.terms)), shapes.shape[1])
            slots[post, len(roles.kept) + k] = _Slot(places, gains[:, own, k], shapes)
        return slots

    def _variance_slots(self, moments: Moments, unexplained: Floats) -> list[_Slot]:
        """Each node's log noise, and then each seen node's log floor.

        They belong to this recording where an intervention changes them, and are shared otherwise.
        """
        roles, bands = moments.roles, len(moments.counts)
        own = roles.kept == 0 if self._planning else roles.driven
        owners, planned = np.where(own, len(self.terms), -1), own & self._planning
        weakened = 2 * np.log(np.where(own, 1, roles.kept))
        slots = []
        for node, owner in enumerate(owners):
            key: tuple = ("noise", node, owner)
            reference = self._references.setdefault(key, np.log(unexplained[:, node]))
            # An unseen node has no units, so its noise may as well be near that of the others.
            spread = _NOISE_SD if node in self.data.seen else 0.5
            shapes = (_PLAN_SD if planned[node] else spread) * np.eye(bands)
            slots.append(_Slot(self._place(key, bands), reference + weakened[node], shapes))
        if moments.floor is None:
            return slots
        for node in roles.seen:
            key = ("floor", node, owners[node], moments.sample)
            bound = min(moments.floor[node], unexplained[:, node].mean())
            reference = self._references.setdefault(key, np.log(np.full(bands, bound + 1e-30)))
            spread = _PLAN_SD if planned[node] else _FLOOR_SD
            slots.append(_Slot(self._place(key, 1), reference + _FLOOR_MEAN, np.array(spread)))
        return slots

    def _place(self, key: tuple, size: int, edge: tuple[int, int] = (-1, -1)) -> Integers:
        if key not in self._places:
            self._places[key] = self.size + np.arange(size)
            self._needs += [edge] * size
        return self._places[key]


def _regressed_on_inputs(moments: Moments, ridge: Floats) -> tuple[Floats, Floats]:
    """Starting values: the gains ``[band, seen, input]``, and the power left ``[band, node]``."""
    roles, seen = moments.roles, len(moments.roles.seen)
    covariance = moments.covariance + ridge
    cross = covariance[:, seen:, :seen]
    gains = adjoint(np.linalg.solve(covariance[:, seen:, seen:], cross))
    left = diagonal(covariance[:, :seen, :seen] - gains @ cross).real
    unexplained = np.repeat(np.median(left, axis=1)[:, None], len(roles.kept), axis=1)
    unexplained[:, roles.seen] = left
    return gains, unexplained
