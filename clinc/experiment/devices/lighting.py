"""Which light each command turns on, the photons that reach each neuron, and their effect."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clinc._base.errors import ClincError
from clinc._base.kinds import NoTheoryError, require_own_theory
from clinc._base.machine import CHUNK_VALUES
from clinc._base.nodes import positions
from clinc._base.units import Complexes, Floats
from clinc.experiment.devices.actuator import Actuator
from clinc.experiment.devices.light import photon_flux
from clinc.experiment.devices.tissue import Tissue

BRIGHTEST = 100.0
"""The command at which a controller without limits of its own stops."""
MAX_PATHS = 2e9  # from a source of light to a neuron
_NEGLIGIBLE = 1e-6  # of the light on the best lit neuron
_LEVELS = np.geomspace(1e-6, BRIGHTEST, 33)
_MODERATE = 0.25  # of the way from reset to threshold
_GROUPS = 12


class Beam(NamedTuple):
    """The light of one actuator on one node. Commands of this sign turn it on."""

    node: int
    actuator: int
    sign: int


class Lighting:
    """The beams for the nodes that are driven, and their effect on all."""

    def __init__(self, tissue: Tissue, driven: Sequence[str]) -> None:
        self.tissue = tissue
        self.actuators: tuple[Actuator, ...] = tissue.devices.actuators
        self.beams = [beam for k in positions(driven, tissue.nodes) for beam in self._beams_at(k)]

    def beams_of(self, node: str) -> list[int]:
        """The beam for positive commands, and then any for negative ones."""
        return self._by_node[node]

    @cached_property
    def transmittance(self) -> sparse.csc_array:
        """``[neuron, beam]``."""
        tissue = self.tissue
        lights = [self.actuators[beam.actuator].light for beam in self.beams]
        sources = [
            light.sources(tissue.centres[beam.node], tissue.positions[tissue.members[beam.node]])
            for light, beam in zip(lights, self.beams, strict=True)
            if light._spreads
        ]
        if (paths := sum(map(len, sources)) * len(tissue.node_of)) > MAX_PATHS:
            raise ClincError(
                f"There are {paths:.2g} paths from a light to a neuron; the limit is "
                f"{MAX_PATHS:.2g}. Drive fewer neurons, or use the even Light()."
            )
        columns, each = [], iter(sources)
        for light, beam in zip(lights, self.beams, strict=True):
            shares = np.zeros(len(tissue.node_of))
            if light._spreads:
                points = next(each)
                pieces = 1 + len(points) * len(shares) // CHUNK_VALUES
                for some in np.array_split(points, pieces):
                    x, y, z = np.moveaxis(tissue.positions - some[:, None], -1, 0)
                    shares += light.transmittance(np.hypot(x, y), z).sum(axis=0)
            else:
                shares[tissue.members[beam.node]] = 1
            if not (np.isfinite(shares).all() and shares.min() >= 0):
                raise ClincError(
                    f"The transmittance of {light!r} must be finite, and not negative."
                )
            kept = shares * (shares > _NEGLIGIBLE * shares.max())
            columns.append(sparse.csc_array(kept[:, None]))
        return sparse.hstack(columns, format="csc")

    @cached_property
    def flux(self) -> list[sparse.csc_array]:
        """For each actuator, ``[neuron, beam]``: the photons that count, for a command of 1."""
        owners = [beam.actuator for beam in self.beams]
        found = []
        for actuator, expression in zip(self.actuators, self.tissue.expression, strict=True):
            photons = np.array([_photons(actuator, owner) for owner in self.actuators])[owners]
            flux = sparse.csc_array(self.transmittance * photons * (expression > 0)[:, None])
            flux.eliminate_zeros()
            found.append(flux)
        return found

    def spill(self) -> pd.DataFrame:
        """``[reached, aimed]``: the light that a node's opsins get, as a share of the target's."""
        tissue, first = self.tissue, [beams[0] for beams in self._by_node.values()]
        neurons = np.arange(len(tissue.node_of))
        means = sparse.csr_array((1 / tissue.sizes[tissue.node_of], (tissue.node_of, neurons)))
        pairs = zip(self.flux, tissue.expression, strict=True)
        absorbed = np.sum(
            [((means * level) @ flux[:, first]).toarray() for flux, level in pairs], 0
        )
        own = absorbed[[self.beams[k].node for k in first], np.arange(len(first))]
        shares = np.minimum(absorbed / np.where(own > 0, own, np.inf), 1)
        return pd.DataFrame(shares, tissue.nodes, list(self._by_node))

    def lit(self, commands: Floats) -> Floats:
        """How bright each beam is under a signed command for every node."""
        return np.array([max(beam.sign * commands[beam.node], 0.0) for beam in self.beams])

    def currents(self, commands: Floats, voltage: Floats) -> Floats:
        """The mean input that each node sustains under constant commands, in the model's units."""
        total, lit = np.zeros(len(self.tissue.nodes)), self.lit(commands)
        for actuator, groups in zip(self.actuators, self._groups, strict=True):
            for node, (share, flux) in groups.items():
                total[node] += share @ steady(actuator, flux @ lit, voltage[node])
        return total

    def responses(
        self, node: str, commands: Floats, voltage: Floats, dimmest: float
    ) -> Iterator[tuple[int, Callable[[Complexes], Complexes]]]:
        """Each node that a small command of e^{st} at `node` reaches, and the input it gets."""
        beams, lit = self.beams_of(node), self.lit(commands)
        beam = beams[-1] if commands[self.beams[beams[0]].node] < 0 else beams[0]
        lit[beam] = max(lit[beam], dimmest)
        for actuator, groups in zip(self.actuators, self._groups, strict=True):
            require_own_theory(actuator, ["transfer"], ["code", "variables"])
            for k, (share, flux) in groups.items():
                if (weights := self.beams[beam].sign * share * flux[:, beam]).any():
                    yield k, partial(_summed, actuator, weights, flux @ lit, voltage[k])

    def strength(self, beam: int) -> float:
        """The input that a beam sustains in its node, through all opsins, for each unit of light.

        It is taken where that input is moderate, or half of its most. Controllers' gains are
        divided by it. Without a theory, it is 1 or −1.
        """
        tissue, node = self.tissue, self.beams[beam].node
        voltage, current = tissue.voltage(tissue.resting)[node], np.zeros(len(_LEVELS))
        try:
            for actuator, groups in zip(self.actuators, self._groups, strict=True):
                if node in groups:
                    share, flux = groups[node]
                    current += steady(actuator, np.outer(_LEVELS, flux[:, beam]), voltage) @ share
        except NoTheoryError:
            return self.intent(beam)
        size = np.abs(current)
        level = np.argmax(size >= min(size.max() / 2, _MODERATE if tissue.spiking else 1))
        # Rounded, so that it is the same on every machine.
        return float(f"{current[level] / _LEVELS[level]:.3g}") if size.max() > 1e-12 else 0.0

    def intent(self, beam: int) -> float:
        """1 if the beam is meant to excite, and −1 if to inhibit."""
        return -1.0 if self.actuators[self.beams[beam].actuator].inhibits else 1.0

    @cached_property
    def _groups(self) -> list[dict[int, tuple[Floats, Floats]]]:
        """For theory, each lit node's neurons in a few groups that get similar light.

        By actuator and node: the input for a pA in each group, and its flux as ``[group, beam]``.
        """
        tissue, found = self.tissue, []
        for flux, expression in zip(self.flux, tissue.expression, strict=True):
            rows, brightness, groups = flux.tocsr(), flux.sum(axis=1), {}
            for node in np.unique(tissue.node_of[brightness > 0]).tolist():
                lit = tissue.members[node][brightness[tissue.members[node]] > 0]
                lit = lit[np.argsort(brightness[lit], kind="stable")]
                group = np.arange(len(lit)) * min(_GROUPS, len(lit)) // len(lit)
                weights = sparse.csr_array((expression[lit], (group, np.arange(len(lit)))))
                totals = weights.sum(axis=1)
                share = totals / tissue.sizes[node] / tissue.units[0]
                groups[node] = share, (weights @ rows[lit]).toarray() / totals[:, None]
            found.append(groups)
        return found

    @cached_property
    def _by_node(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for number, beam in enumerate(self.beams):
            found.setdefault(self.tissue.nodes[beam.node], []).append(number)
        return found

    def _beams_at(self, node: int) -> list[Beam]:
        levels = self.tissue.levels[:, node]
        # A stated expression of zero is a control experiment, in which the light does nothing.
        expressed = np.flatnonzero(levels > 0 if (levels > 0).any() else levels == 0).tolist()
        if not expressed:
            name = self.tissue.nodes[node]
            raise ClincError(
                f"'{name}' expresses no opsin, so light cannot reach it. Add it to an opsin's "
                f"expression, as in {{'{name}': 1}}."
            )
        first = expressed[0]
        opposed = [
            k for k in expressed if self.actuators[k].inhibits != self.actuators[first].inhibits
        ]
        return [Beam(node, first, 1), *(Beam(node, k, -1) for k in opposed[:1])]


def steady(actuator: Actuator, flux: Floats, voltage: float) -> Floats:
    """`Actuator.steady`, unless it was inherited from a class with other code."""
    require_own_theory(actuator, ["steady"], ["code", "variables"])
    return np.broadcast_to(actuator.steady(flux, voltage), flux.shape)


def _summed(
    actuator: Actuator, weights: Floats, flux: Floats, voltage: float, s: Complexes
) -> Complexes:
    pairs = zip(weights[weights != 0], flux[weights != 0], strict=True)
    return np.asarray(sum(weight * actuator.transfer(s, level, voltage) for weight, level in pairs))


def _photons(actuator: Actuator, owner: Actuator) -> float:
    """What `actuator` absorbs of a command of 1 to the light of `owner`."""
    light = owner.light
    wavelength = float(light.wavelength or owner.best_wavelength * light._photons)
    return float(photon_flux(light._irradiance, wavelength) * actuator.sensitivity(wavelength))
