"""The equations of one unit, and the paper's two."""

from collections.abc import Mapping
from types import MappingProxyType

from clinc._base.errors import ClincError
from clinc._base.units import number
from clinc.reduction.equations import parse

VAN_DER_POL = """
    dx/dt = y + K*(mean(x) - x) + network(x) + I
    dy/dt = -a*(x**2 - 1)*y - x
"""
HINDMARSH_ROSE = {
    "excitatory": """
        local = K11*(mean(x1) - x1) - K12*(mean(x2) - x1)
        dx1/dt = y1 - a*x1**3 + b*x1**2 - z1 + local + network(x1) + I
        dy1/dt = c - d*x1**2 - y1
        dz1/dt = r*(s*(x1 - x0) - z1)
    """,
    "inhibitory": """
        dx2/dt = y2 - a*x2**3 + b*x2**2 - z2 + K21*(mean(x1) - x2) + I
        dy2/dt = c - d*x2**2 - y2
        dz2/dt = r*(s*(x2 - x0) - z2)
    """,
}


class UnitModel:
    """The right side of τₙ ẋ = f(x) + g({x}) + h({xᵐ}) + φ(I), as text.

    Parameters
    ----------
    equations : str, or mapping from a population's name to str
        Lines of ``dx/dt = …``, with time in units of the node's τ, and of ``name = …``. `I` is the
        unit's input, ``mean(x)`` the mean over its node, and ``network(x)`` is Σₘ Wₙₘ mean(x)ᵐ;
        both take any expression in one population's variables. The mean of the first variable is
        the node's activity. The text is parsed as arithmetic, and is never run as Python.
    parameters : mapping from name to float
        The values of the other names in the equations.

    Examples
    --------
    >>> UnitModel("dx/dt = I - x + K*(mean(x) - x) + network(x)", {"K": 0.5})
    <UnitModel of x, K=0.5>
    """

    def __init__(
        self, equations: str | Mapping[str, str], parameters: Mapping[str, float] | None = None
    ) -> None:
        texts = dict(equations) if isinstance(equations, Mapping) else {"units": equations}
        if not texts:
            raise ClincError("A model needs equations, such as 'dx/dt = I - x'.")
        values = {name: number(value, name) for name, value in (parameters or {}).items()}
        self.equations = MappingProxyType(texts)
        self.parameters = MappingProxyType(values)
        self._parsed = parse(texts, list(values))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the state variables."""
        return self._parsed.variables

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of a node's populations; a lone one is called "units"."""
        return tuple(self.equations)

    def __reduce__(self) -> tuple[type, tuple[dict[str, str], dict[str, float]]]:
        # Read-only mappings cannot be sent to a worker process.
        return UnitModel, (dict(self.equations), dict(self.parameters))

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        return f"<UnitModel of {' '.join(self.variables)}{values}>"


def van_der_pol(*, a: float = 0.1, K: float = 0.1) -> UnitModel:
    """One population of Van der Pol oscillators.

    τ ẋ = y + K (E[x] − x) + Σₘ Wₙₘ E[xᵐ] + I,  τ ẏ = −a (x² − 1) y − x.

    Parameters
    ----------
    a : float
        The strength of the nonlinear damping.
    K : float
        The coupling of each unit to its node's mean.

    Returns
    -------
    UnitModel
    """
    return UnitModel(VAN_DER_POL, {"a": a, "K": K})


def hindmarsh_rose(
    *,
    K11: float = 0.5,
    K12: float = 0.4,
    K21: float = 0.5,
    a: float = 1.0,
    b: float = 3.0,
    c: float = 1.0,
    d: float = 5.0,
    r: float = 0.006,
    s: float = 4.0,
    x0: float = -1.6,
) -> UnitModel:
    """An excitatory population (x1, y1, z1) and an inhibitory one (x2, y2, z2) of bursting units.

    τ ẋ = y − a x³ + b x² − z + I + coupling,  τ ẏ = c − d x² − y,  τ ż = r (s (x − x0) − z).

    The coupling is K11 (E[x1] − x1) − K12 (E[x2] − x1) + Σₘ Wₙₘ E[x1ᵐ] for x1, and
    K21 (E[x1] − x2) for x2. The ratio of inhibition to excitation is K12 / K11.

    Parameters
    ----------
    K11, K12, K21 : float
        The coupling within a node: excitatory to excitatory, inhibitory to excitatory, and
        excitatory to inhibitory.
    a, b, c, d : float
        The shape of the fast variables x and y, which make the spikes.
    r, s, x0 : float
        The rate, gain and reference level of the adaptation z, which makes the bursts.

    Returns
    -------
    UnitModel
    """
    shape = {"a": a, "b": b, "c": c, "d": d, "r": r, "s": s, "x0": x0}
    return UnitModel(HINDMARSH_ROSE, {"K11": K11, "K12": K12, "K21": K21} | shape)
