"""The unknowns of a set of recordings.

In each band, x = W·x + G·u + e with noise e and recorded inputs u. Every unknown is a number θ with
a standard normal prior, and W, G, the covariances of e and the logarithms of its variances are
linear in θ. A hypothesis is the model of all links with some θ held at zero, so thousands are
fitted as a batch.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.identify.bayes.kernels import Shapes, common_shapes, edge_shapes
from clinc.identify.bayes.likelihood import Term
from clinc.identify.bayes.moments import Moments, Statistics
from clinc.identify.bayes.priors import Link, Notch
from clinc.identify.bayes.projection import COMMON, EDGE, Projection
from clinc.identify.patterns import Booleans

WEIGHT_SD = 0.6  # of a weight, in standard deviations of its target for one of its source
COMMON_SD = 0.45  # of the correlation that a common input gives two nodes
_NOTCH, _SQUARED_NOTCH, _COMMON_NOTCH = 0.2, 0.18, 0.06  # δ
_COARSE_NOTCH = 0.05  # samples that are slower than an edge show little of it, unless it is driven
_LEAK_SD = 0.15  # of what imperfect control leaves of a weight
_STRAY_SD = 0.15  # of the share of a stimulus that reaches another node
_NOISE_SD = 3.0  # of the logarithm of a noise variance
_FLOOR_MEAN, _FLOOR_SD = -2.0, 1.5  # of the logarithm of measurement noise, relative to its bound
PLAN_SD = 0.1  # of a planned stimulus's effect, relative to it
_ALWAYS = (-1, 0, 0)


class World(NamedTuple):
    """What may be going on that no hypothesis states.

    Attributes
    ----------
    common : bool
        Unrecorded input that reaches several nodes.
    stray : bool
        Stimuli that also reach nodes at which they were not aimed.
    leaky : bool
        Control that is only stated to be ideal, and lets some of a node's input through.
    """

    common: bool = False
    stray: bool = False
    leaky: bool = False


class _Slot(NamedTuple):
    """A number in each band, which is ``offset + loading @ θ[places]``."""

    places: Integers
    offset: Floats
    loading: Floats


_Slots: TypeAlias = dict[tuple[int, int], _Slot]  # by post and pre; the inputs follow the nodes


class Model:
    """The unknowns of a set of recordings, and each recording's term of the likelihood.

    Recordings share the weights, the common input, and the noise of the nodes that were left alone.
    """

    def __init__(self, data: Statistics, circuits: Projection, world: World) -> None:
        self.data, self.circuits, self.world = data, circuits, world
        self._present = circuits.named | (circuits.unnamed & world.common)
        self._used = np.asarray(self._present.any(axis=0))
        self.terms: list[Term] = []
        self._planning = False
        self._places: dict[tuple, Integers] = {}
        self._references: dict[tuple, Floats] = {}
        self._needs: list[tuple[int, int, int]] = []  # the kind, post and pre of each parameter
        for moments in data.moments:
            self.terms.append(self._term(moments))

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self._needs)

    @property
    def free(self) -> Booleans:
        """``[hypothesis, parameter]``: the unknowns that each hypothesis has."""
        kind, post, pre = np.array(self._needs).T
        return self._present[:, kind, post, pre] | (kind < 0)

    @property
    def hidden(self) -> Booleans:
        """The parameters of edges with an end that only some recordings show."""
        always = set.intersection(*(set(m.roles.seen) for m in self.data.moments))
        return np.array([kind == EDGE and not {*ends} <= always for kind, *ends in self._needs])

    @property
    def noise(self) -> Integers:
        """The parameters of the nodes' own noise."""
        return self._of_kind("noise")

    @cached_property
    def noise_precision(self) -> Floats:
        """``[noise, noise]``: the scale of their precision, were each node's noise seen alone."""
        total = np.ones(self.size)
        for term in self.terms:
            total[term.parameters] += term.moments.counts / 2 @ np.sum(term.loading**2, axis=1)
        return np.sqrt(np.outer(total[self.noise], total[self.noise]))

    @property
    def wiring(self) -> Integers:
        """The parameters of the weights."""
        return self._of_kind("weight")

    @property
    def planned_gains(self) -> Integers:
        """The parameters of the last recording's inputs."""
        last, sites = len(self.terms) - 1, self.terms[-1].moments.roles.inputs
        return np.concatenate([self._places["gain", site, last] for site in sites])

    @cached_property
    def links(self) -> list[Link]:
        """Everything whose prior is not normal; first what may be absent, and last the edges."""
        unstated = np.zeros(len(self.circuits), dtype=bool)
        signs = {"stray": 1.0, "leak": 0.0}  # light does to a neighbour what it does to its target
        lesser = [
            Link(places, np.ones(len(places)), None, Notch(1.0), unstated, unstated + signs[key[0]])
            for key, places in self._places.items()
            if key[0] in signs
        ]
        common = [self._common_link(*key[1:]) for key in self._places if key[0] == "common"]
        edges = [self._edge_link(*key[1:]) for key in self._places if key[0] == "weight"]
        return [*lesser, *common, *edges]

    def extended(self, moments: Moments) -> "Model":
        """This model with a planned recording, whose new unknowns come last.

        A plan is known better than a recording: its stimulus has about the stated effect, and
        leaves the node's noise as it was, and its feedback lets the stated share through. Wide
        priors would credit it with effects that it lacks.
        """
        model = copy(self)
        model._planning = True
        model._places, model._references = dict(self._places), dict(self._references)
        model._needs = list(self._needs)
        model.terms = [*self.terms, model._term(moments)]
        return model

    def _edge_link(self, post: int, pre: int) -> Link:
        data = self.data
        timed = bool(data.span) or data.responses_only
        width = _SQUARED_NOTCH if timed else _NOTCH
        if data.coarse and not any(pre in moments.roles.inputs for moments in data.moments):
            width = _COARSE_NOTCH
        notch = Notch(width / WEIGHT_SD, squared=timed)
        return self._link(
            self._places["weight", post, pre], (EDGE, post, pre), edge_shapes(), notch
        )

    def _common_link(self, *pair: int) -> Link:
        """One that reaches few nodes is likeliest where the hypotheses look for an edge."""
        disputed = self.circuits.disputed
        rivals = disputed.sum() / 2 if disputed[pair] else 4 * self._used[COMMON].sum() + 1
        notch = Notch(_COMMON_NOTCH / COMMON_SD)
        link = self._link(self._places["common", *pair], (COMMON, *pair), common_shapes(), notch)
        return link._replace(chances=(0.5, 1 / (1 + rivals)))

    def _link(self, places: Integers, which: tuple[int, ...], shapes: Shapes, notch: Notch) -> Link:
        kind, i, j = which
        steady = shapes.at(np.zeros(1) if self.data.span else None)[0].real
        stated, signs = self.circuits.named[:, kind, i, j], self.circuits.signs[:, kind, i, j]
        return Link(places, steady, shapes.simple if self.data.span else None, notch, stated, signs)

    def _of_kind(self, name: str) -> Integers:
        chosen = (places for key, places in self._places.items() if key[0] == name)
        return np.concatenate([np.zeros(0, dtype=int), *chosen])

    def _term(self, moments: Moments) -> Term:
        gains, unexplained = moments.regressed
        links = self._edge_slots(moments, unexplained) | self._input_slots(moments, gains)
        common = {} if moments.errors is not None else self._common_slots(moments, unexplained)
        both = [*links.values(), *common.values()]
        slots = [_Slot(s.places, s.offset.real, s.loading.real) for s in both]
        if moments.spectral:
            slots += [_Slot(s.places, s.offset.imag, s.loading.imag) for s in both]
        if moments.errors is None:
            slots += self._variance_slots(moments, unexplained)

        parameters = np.unique(np.concatenate([slot.places for slot in slots]))
        offset = np.array([slot.offset for slot in slots]).T
        loading = np.zeros((*offset.shape, len(parameters)))
        for k, slot in enumerate(slots):
            loading[:, k, np.searchsorted(parameters, slot.places)] = slot.loading
        ends = [np.array(list(each), dtype=int).reshape(-1, 2).T for each in (links, common)]
        return Term(moments, parameters, ends[0], ends[1], offset, loading)

    def _edge_slots(self, moments: Moments, unexplained: Floats) -> _Slots:
        """An edge has the shared weight, times what control leaves of it; or a leak of its own."""
        roles, slots = moments.roles, {}
        for post, pre in np.argwhere(self._used[EDGE]):
            frequency = None if moments.frequency is None else moments.frequency[:, pre]
            shapes = edge_shapes().at(frequency)
            leaks = roles.regulated[post] or (self.world.leaky and roles.stated[post])
            if roles.silent[post]:
                continue
            if leaks and not self._planning:
                # Feedback weakens a node's inputs as it does its noise, by an unknown filter.
                key: tuple = ("leak", post, pre, len(self.terms))
                size = WEIGHT_SD if post in roles.inputs else _LEAK_SD
                size *= np.sqrt(unexplained[:, post].mean() / unexplained[:, pre].mean())
            elif roles.kept[post]:
                key, size = ("weight", post, pre), WEIGHT_SD * roles.kept[post]
            else:
                continue
            places = self._place(key, shapes.shape[1], (EDGE, post, pre))
            slots[post, pre] = _Slot(places, np.zeros(len(shapes)), size * shapes)
        return slots

    def _common_slots(self, moments: Moments, unexplained: Floats) -> _Slots:
        """The covariance of two nodes' noise, times what control leaves of either."""
        roles, slots = moments.roles, {}
        for pair in map(list, np.argwhere(self._used[COMMON])):
            frequency = None if moments.frequency is None else moments.frequency[:, pair].mean(1)
            shapes, kept = common_shapes().at(frequency), roles.kept[pair]
            leaks = roles.regulated[pair] & (not self._planning)
            if roles.silent[pair].any() or not (leaks | (kept > 0)).all():
                continue
            if leaks.any():  # feedback also turns the phase of what it leaves
                key: tuple = ("leak", "common", *pair, len(self.terms))
                size = np.sqrt(unexplained[:, pair].prod(axis=1))
                if moments.spectral:
                    shapes = np.hstack([shapes[:, :3], 1j * shapes[:, :3]])
            else:
                key = ("common", *pair)
                size = np.sqrt(self.data.ongoing[:, pair].prod(axis=1)) * kept.prod()
            places = self._place(key, shapes.shape[1], (COMMON, *pair))
            loading = COMMON_SD * size[:, None] * shapes
            slots[pair[0], pair[1]] = _Slot(places, np.zeros(len(shapes)), loading)
        return slots

    def _input_slots(self, moments: Moments, gains: Floats) -> _Slots:
        """Nothing is assumed of how an input reaches its node: each band has a gain of its own."""
        roles, slots = moments.roles, {}
        power = moments.power + 1e-6 * moments.power.mean(axis=0) + 1e-30
        for k, site in enumerate(roles.inputs):
            own, column = np.searchsorted(roles.seen, site), len(roles.kept) + k
            gain = gains[:, own, k]
            most = np.sqrt(power[:, own] / power[:, len(roles.seen) + k])
            shapes = np.diag(PLAN_SD * np.abs(gain) if self._planning else most)
            if moments.spectral:
                shapes = np.hstack([shapes, 1j * shapes])
            places = self._place(("gain", site, len(self.terms)), shapes.shape[1])
            slots[site, column] = _Slot(places, gain, shapes)
            may_stray = self.world.stray and roles.kept[site] == 1
            for post in roles.seen[(roles.seen != site) & (roles.kept[roles.seen] == 1)]:
                if may_stray or post in moments.spilt:
                    size = WEIGHT_SD if post in moments.spilt else _STRAY_SD
                    places = self._place(("stray", post, site), 1)
                    slots[post, column] = _Slot(places, 0 * gain, size * gain[:, None])
        return slots

    def _variance_slots(self, moments: Moments, unexplained: Floats) -> list[_Slot]:
        """Each node's log noise, and then each seen node's log floor.

        They belong to this recording where an intervention changes them, and are shared otherwise.
        """
        roles, bands = moments.roles, len(moments.counts)
        own = (roles.kept == 0) | roles.regulated if self._planning else roles.driven
        owners, planned = np.where(own, len(self.terms), -1), own & self._planning
        weakened = 2 * np.log(np.where(own, 1, roles.kept))
        slots = []
        for node, owner in enumerate(owners):
            key: tuple = ("noise", node, owner)
            reference = self._references.setdefault(key, np.log(unexplained[:, node]))
            size = bands if node in self.data.seen else 0  # the others have no links left
            shapes = (PLAN_SD if planned[node] else _NOISE_SD) * np.eye(bands, size)
            slots.append(_Slot(self._place(key, size), reference + weakened[node], shapes))
        if moments.floor is None:
            return slots
        for node in roles.seen:
            key = ("floor", node, owners[node], moments.sample)
            bound = min(moments.floor[node], unexplained[:, node].mean())
            reference = self._references.setdefault(key, np.log(np.full(bands, bound + 1e-30)))
            spread = PLAN_SD if planned[node] else _FLOOR_SD
            slots.append(_Slot(self._place(key, 1), reference + _FLOOR_MEAN, np.array(spread)))
        return slots

    def _place(self, key: tuple, size: int, link: tuple = _ALWAYS) -> Integers:
        if key not in self._places:
            self._places[key] = self.size + np.arange(size)
            self._needs += [link] * size
        return self._places[key]
