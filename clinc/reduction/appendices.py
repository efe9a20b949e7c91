"""The coefficients of the reduced equations, as the paper's two appendices define them."""

import numpy as np

from clinc._base.errors import ClincError, position
from clinc._base.units import Floats
from clinc.reduction.bases import Basis
from clinc.reduction.reduced import ReducedNetwork
from clinc.reduction.unit_models import HINDMARSH_ROSE, VAN_DER_POL


def coefficients(reduced: ReducedNetwork, node: str | None = None) -> dict[str, Floats]:
    """The constants of a reduced Van der Pol or Hindmarsh-Rose node, as in the paper's appendices.

    For example, Aᵢⱼ = ∫ vᵢ⁺ ∫ g vⱼ, where g is the density of inputs, and aᵢ = a ∫ vᵢ³ vᵢ⁺.
    IIᵢ = ∫ I vᵢ⁺ takes a box's mean input, where the appendix's integral gives its midpoint. For
    `gauss`, integrals are by the basis's quadrature.

    Parameters
    ----------
    reduced : ReducedNetwork
    node : str, optional
        By default the first.

    Returns
    -------
    dict of name to array
        Van der Pol has A, a and II (Appendix A). Hindmarsh-Rose has A, B, C and, with 1 or 2 for
        the population, a1, b1, c1, d1, p1 and II1 (Appendix B).

    Examples
    --------
    >>> from clinc.reduction import preset
    >>> found = coefficients(ReducedNetwork(preset("fig3e"), modes=3))
    >>> {name: values.shape for name, values in found.items()}
    {'A': (3, 3), 'a': (3,), 'II': (3,)}
    """
    if not isinstance(reduced, ReducedNetwork):
        raise ClincError(f"reduced is {reduced!r}, expected a ReducedNetwork(network, modes).")
    model, nodes = reduced.network.model, reduced.network.circuit.nodes
    index = 0 if node is None else position(node, nodes)
    bases, value = [row[index] for row in reduced.bases.values()], model.parameters
    if list(model.equations.values()) == [VAN_DER_POL]:
        (modes,) = bases
        return {
            "A": _mean_field(modes, modes),
            "a": value["a"] * _power(modes, 3),
            "II": modes.inputs * _power(modes, 0),
        }
    if dict(model.equations) != HINDMARSH_ROSE:
        raise ClincError(
            "The appendices cover van_der_pol() and hindmarsh_rose(). Any other model's constants "
            "follow from the inputs, weights and scales of ReducedNetwork.bases."
        )
    excitatory, inhibitory = bases
    found = {
        "A": _mean_field(excitatory, excitatory),
        "B": _mean_field(excitatory, inhibitory),
        "C": _mean_field(inhibitory, excitatory),
    }
    for k, modes in enumerate(bases, 1):
        for name, power in {"a": 3, "b": 2, "c": 0, "d": 2}.items():
            found[f"{name}{k}"] = value[name] * _power(modes, power)
        found[f"p{k}"] = value["r"] * value["s"] * value["x0"] * _power(modes, 0)
        found[f"II{k}"] = modes.inputs * _power(modes, 0)
    return found


def _power(modes: Basis, power: int) -> Floats:
    """∫ vᵢᵖ vᵢ⁺."""
    return modes.scales ** (1 - power)


def _mean_field(target: Basis, source: Basis) -> Floats:
    """∫ vᵢ⁺ ∫ g vⱼ."""
    return np.outer(target.scales, source.weights / source.scales)
