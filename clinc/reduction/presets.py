"""The three-node networks of the paper's figures."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from clinc._base.errors import require_known
from clinc._base.units import non_negative, number
from clinc.circuit import Circuit
from clinc.reduction.network import Network
from clinc.reduction.unit_models import UnitModel, hindmarsh_rose, van_der_pol

_NODES = ("node1", "node2", "node3")
_WIRING = np.array([[0, 1, 1], [-1, 0, 1], [-1, -1, 0]])


class Preset(NamedTuple):
    """A figure's network, and a run that shows it."""

    model: UnitModel
    mu: float
    dt: str
    duration: str
    sample: str


PRESETS = {
    "fig2c": Preset(hindmarsh_rose(K11=0.5, K12=1.0), 1.75, "0.0025ms", "2s", "0.05ms"),
    "fig3a": Preset(hindmarsh_rose(K11=0.5, K12=0.4), 2.5, "0.0025ms", "2s", "0.05ms"),
    "fig3b": Preset(hindmarsh_rose(K11=30, K12=24), 2.5, "0.001ms", "50ms", "0.01ms"),
    "fig3c": Preset(hindmarsh_rose(K11=30, K12=75), 2.5, "0.0005ms", "50ms", "0.01ms"),
    "fig3d": Preset(van_der_pol(), 1.0, "0.0025ms", "20ms", "0.01ms"),
    "fig3e": Preset(van_der_pol(), 0.1, "0.0025ms", "20ms", "0.01ms"),
}
_TAU = {"x": "0.05ms", "x1": ["0.05ms", "1ms", "2.5ms"]}  # by the model's first variable
_INITIAL = {
    "x": (1, -0.5, 0.3),
    "y": (0, 0.4, -1),
    "x1": (-1, -1.2, -0.8),
    "y1": (-4, -6, -2.5),
    "z1": (2, 2.1, 1.9),
    "x2": (-1.1, -0.9, -1.3),
    "y2": (-5, -3, -7),
    "z2": (2, 1.8, 2.2),
}


def preset(
    name: str,
    *,
    units: int = 150,
    w: float = 0.5,
    mu: float | None = None,
    sigma: float = 0.4,
    **parameters: Any,
) -> Network:
    """The three-node network of one of the paper's figures.

    Parameters
    ----------
    name : {"fig2c", "fig3a", "fig3b", "fig3c", "fig3d", "fig3e"}
        The last two have Van der Pol units, and the others Hindmarsh-Rose.
    units : int
        In each population.
    w : float
        The weights are w [[0, 1, 1], [−1, 0, 1], [−1, −1, 0]].
    mu, sigma : float
        The inputs are the quantiles of a normal distribution with this mean (by default the
        figure's) and standard deviation.
    **parameters : float
        Replace parameters of the model, such as `K` or `K12`.

    Returns
    -------
    Network

    Examples
    --------
    >>> preset("fig3e", units=3000, K=0.3)
    <Network of 3 nodes and 9,000 units: <UnitModel of x y, a=0.1, K=0.3>>
    """
    chosen = named(name)
    known = chosen.model.parameters
    for parameter in parameters:
        require_known(parameter, known, "parameter")
    model = UnitModel(chosen.model.equations, {**known, **parameters})
    inputs = _Normal(chosen.mu if mu is None else number(mu, "mu"), non_negative(sigma, "sigma"))
    return Network(
        Circuit.from_matrix(number(w, "w") * _WIRING, _NODES),
        model,
        inputs,
        units=units,
        tau=_TAU[model.variables[0]],
        initial={variable: _INITIAL[variable] for variable in model.variables},
        dt=chosen.dt,
    )


def named(name: str) -> Preset:
    """Look a preset up."""
    require_known(str(name).lower(), PRESETS, "preset")
    return PRESETS[name.lower()]


class _Normal(NamedTuple):
    """As scipy.stats.norm, which takes a second to import and refuses a sigma of zero."""

    mu: float
    sigma: float

    def ppf(self, probabilities: Any) -> Any:
        return self.mu + self.sigma * ndtri(probabilities)
