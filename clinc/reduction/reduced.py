"""A network projected onto modes."""

from clinc._base.errors import ClincError, require_known
from clinc.reduction.bases import Basis, checked_count, modes_of
from clinc.reduction.network import Network

COUPLINGS = ("derived", "same-mode", "summed")


class ReducedNetwork:
    """τₙ α̇ᵢ = F(αᵢ) + G({αⱼ}) + H({αⱼᵐ}) + IIᵢ: each population as a few modes.

    Parameters
    ----------
    network : Network
    modes : int
        For each population.
    basis : {"boxes", "gauss"}
        See `modes_of`. `gauss` is far more accurate on smooth dynamics, and `boxes` under chaos.
    coupling : {"derived", "same-mode", "summed"}
        The long-range input to mode i of node n. `derived`, Σₘ Wₙₘ Σⱼ Aᵢⱼ αⱼᵐ, is the projection of
        the full network's. The others are earlier heuristics, which do not converge to it:
        Σₘ Wₙₘ αᵢᵐ (Becker et al., 2015) and Σₘ Wₙₘ Σⱼ αⱼᵐ (Sanz-Leon et al., 2015).

    Attributes
    ----------
    bases : dict
        ``bases[population][n]`` is the `Basis` of node n.

    Examples
    --------
    >>> from clinc.reduction import preset, simulate
    >>> few = ReducedNetwork(preset("fig3e"), modes=5, basis="gauss")
    >>> simulate(few, duration="1ms").nodes
    ('node1', 'node2', 'node3')
    """

    def __init__(
        self, network: Network, modes: int, basis: str = "boxes", coupling: str = "derived"
    ) -> None:
        require_network(network)
        require_known(coupling, COUPLINGS, "coupling")
        self.network, self.basis, self.coupling = network, basis, coupling
        self.modes = checked_count(modes, network.units)
        samples = {id(one): one for row in network.inputs.values() for one in row}
        shared = {key: modes_of(sample, modes, basis) for key, sample in samples.items()}
        self.bases: dict[str, list[Basis]] = {
            population: [shared[id(one)] for one in row]
            for population, row in network.inputs.items()
        }

    def __repr__(self) -> str:
        return f"<ReducedNetwork: {self.modes} modes, {self.basis}, {self.coupling} coupling>"


def require_network(network: object) -> None:
    """Refuse anything but a full network."""
    if not isinstance(network, Network):
        raise ClincError(f"network is {network!r}, expected a Network, such as preset('fig3e').")
