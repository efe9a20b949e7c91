"""The graded-potential node model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Floats, amount_in, non_negative, number, rounded
from clinc.circuit import Circuit
from clinc.models.base import NodeModel, NodeValues, Reader
from clinc.models.conductances import MILLIVOLTS_PER_VOLT, at_rest
from clinc.models.system import LinearSystem

Electrical: TypeAlias = float | str | Mapping[str, float | str] | Sequence[float | str]

_MAX_DECAY_PER_STEP = 0.2  # beyond which a node answers its neighbours 10% too slowly


def _reader(unit: str = "", low: float = -np.inf, strictly: bool = False) -> Reader:
    def read(value: Any, name: str) -> float:
        amount = number(amount_in(unit, value, name) if unit else value, name, low)
        if strictly and amount == low:
            raise ClincError(f"{name} is {amount:g}, expected more than {low:g}.")
        return amount

    return read


@dataclass(frozen=True, kw_only=True)
class Graded(NodeModel):
    """Non-spiking neurons with chemical synapses and gap junctions (Randi and Leifer, 2021).

    C dVᵢ/dt = −G(Vᵢ − E) − Σⱼ Gᵍᵢⱼ(Vᵢ − Vⱼ) − Σⱼ Gˢᵢⱼ sᵢⱼ(Vᵢ − Eᵢⱼ) + I, with
    dsᵢⱼ/dt = a_r φ(Vⱼ)(1 − sᵢⱼ) − a_d sᵢⱼ and φ(V) = 1/(1 + exp(−β(V − V_th))).

    The activity and targets are in mV, and currents in pA; a positive one depolarises. Trials start
    at the circuit's resting state. The defaults follow Kunert and colleagues (2014).

    A synapse takes its parameters from its presynaptic node, and V_th is that node's resting
    potential, unless the circuit has `reversal_mV`, `threshold_mV` or `slope_per_mV` for the edge.

    Parameters
    ----------
    capacitance_pF, leak_pS, leak_reversal_mV : float or str
        C, G and E. Another unit may be given, as in ``"0.01nS"``.
    synapse_pS, gap_pS : float or str
        Gˢ and Gᵍ for a weight of size 1. A gap junction takes the mean of its two ends.
    reversal_mV, inhibitory_reversal_mV : float or str
        Eᵢⱼ for a positive and for a negative weight.
    rise_rate, decay_rate : float
        a_r and a_d, in 1/s.
    slope_per_mV : float
        β.
    sigma, measurement_sigma : float
        Standard deviation of an isolated node, and of its measurement, in mV.
    """

    kind = "graded"
    _has_synapses = True
    # The synapses sum their rates into `load`, and those times their reversals into `pull`.
    # Decay over a step is exact, so that strong gap junctions cannot make it diverge.
    equations = """
        dv/dt = (1 - exp(-total*dt/second))*(inflow/total - v)/dt : 1
        total = passive + load : 1
        inflow = bias + pull + charging*I + node_gain*node_noise : 1
        load : 1
        pull : 1
        passive : 1 (constant)
        bias : 1 (constant)
        charging : 1 (constant)
        node_gain : 1 (constant)
    """
    _readers: ClassVar[Mapping[str, Reader]] = {
        **NodeModel._readers,
        "capacitance_pF": _reader("pF", 0, strictly=True),
        "leak_pS": _reader("pS", 0, strictly=True),
        "decay_rate": _reader("", 0, strictly=True),
        "rise_rate": non_negative,
        **dict.fromkeys(["synapse_pS", "gap_pS"], _reader("pS", 0)),
        **dict.fromkeys(
            ["leak_reversal_mV", "reversal_mV", "inhibitory_reversal_mV"], _reader("mV")
        ),
    }

    capacitance_pF: Electrical = 1.0
    leak_pS: Electrical = 10.0
    leak_reversal_mV: Electrical = -35.0
    synapse_pS: Electrical = 100.0
    gap_pS: Electrical = 100.0
    reversal_mV: Electrical = 0.0
    inhibitory_reversal_mV: Electrical = -45.0
    rise_rate: NodeValues = 1.0
    decay_rate: NodeValues = 5.0
    slope_per_mV: NodeValues = 0.125
    sigma: NodeValues = 0.0

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        given = super().variables(nodes, dt)
        leak = given["leak_pS"] / given["capacitance_pF"]
        return {
            "v": given["leak_reversal_mV"],
            "passive": leak,
            "bias": leak * given["leak_reversal_mV"],
            "charging": MILLIVOLTS_PER_VOLT / given["capacitance_pF"],
            "node_gain": given["sigma"] * np.sqrt(2 * leak / dt),
        }

    def resting_activity(self, nodes: Sequence[str]) -> Floats:
        """The potential of each node alone. A circuit's rest is `clinc.greens.resting_state`."""
        return self.per_node("leak_reversal_mV", nodes)

    def gain(self, nodes: Sequence[str]) -> Floats:
        return MILLIVOLTS_PER_VOLT / self.per_node("leak_pS", nodes)

    def _linearised(self, circuit: Circuit) -> LinearSystem:
        return at_rest(circuit, self)[0].linearised(self.per_node("sigma", circuit.nodes))

    def _cautions(self, circuit: Circuit, dt: float) -> list[str]:
        network, instability = at_rest(circuit, self)
        cautions = [instability] if instability else []
        fastest = network.total.argmax()
        if (rate := network.total[fastest]) * dt > _MAX_DECAY_PER_STEP:
            cautions.append(
                f"'{network.nodes[fastest]}' has a time constant of {rounded(1 / rate, 2)}, so "
                f"steps of {rounded(dt)} slow its response. Steady states are unaffected. For its "
                f"time course, use a dt below {rounded(_MAX_DECAY_PER_STEP / rate, 2)}."
            )
        return cautions
