"""One spiking neuron a node, as in models of a whole brain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import exprel

from clinc._base.errors import ClincError
from clinc._base.units import Floats, amount_in, duration_of, steps
from clinc.models.base import NodeModel, NodeTimes, Reader
from clinc.models.graded import Electrical


@dataclass(frozen=True, kw_only=True)
class Cells(NodeModel):
    """One leaky integrate-and-fire neuron a node, with spikes through exponential synapses.

    τ dV/dt = V₀ − V + g + I + σ√(2τ) ξ and τₛ dg/dt = −g, integrated exactly. A weight is a signed
    count of synapses: after its delay, a spike adds weight × `synapse_mV` to the target's g.

    A cell fires when V exceeds the threshold, which resets V and also g. While it is refractory,
    both stand still and arriving input is lost. Trials start at V = V₀ and g = 0. The defaults are
    those of Shiu and colleagues (2024) for the fly's brain.

    The activity is in Hz, and currents are in mV. Of more than 100 cells, a recording holds the
    spikes and each trial's mean rates, unless `sample` asks for bins.

    Parameters
    ----------
    rest_mV, reset_mV, threshold_mV : float or str
        V₀ and the two levels. Another unit may be given, as in ``"-0.05V"``.
    tau, tau_synapse, refractory : time
    delay : time
        Of those edges from this cell that have no delay of their own.
    synapse_mV : float or str
        What each synapse from this cell adds to g.
    kick_mV : float or str
        What each kick of `Activate` adds to V.
    sigma : float
        The free membrane's standard deviation from background noise, in mV.
    measurement_sigma : float
        Must be zero, since spikes are counted exactly.

    Examples
    --------
    >>> import clinc
    >>> chain = clinc.Circuit([("A", "B", 200), ("A", "C", 100)])
    >>> kick = clinc.Activate("A", times=[0.001])
    >>> clinc.simulate(chain, Cells(), kick, duration="20ms").spikes[["time", "node"]]
         time node
    0  0.0011    A
    1  0.0072    B
    """

    kind = "cells"
    _has_cells = True
    # With the coefficients of `variables`, an Euler step is the exact step, even where τ = τₛ.
    equations = """
        dv/dt = (leak*(rest + I - v) + transfer*g + noise*unit_noise)/dt : 1 (unless refractory)
        dg/dt = -decay*g/dt : 1 (unless refractory)
        leak : 1 (constant)
        transfer : 1 (constant)
        decay : 1 (constant)
        noise : 1 (constant)
        rest : 1 (constant)
        v_threshold : 1 (constant)
        v_reset : 1 (constant)
    """
    spiking: ClassVar[Mapping[str, str]] = {
        "threshold": "v > v_threshold",
        "reset": "v = v_reset; g = 0",
    }
    _readers: ClassVar[Mapping[str, Reader]] = {
        **NodeModel._readers,
        "tau_synapse": duration_of,
        **dict.fromkeys(
            ["rest_mV", "reset_mV", "threshold_mV", "synapse_mV", "kick_mV"],
            partial(amount_in, "mV"),
        ),
    }

    rest_mV: Electrical = -52.0
    reset_mV: Electrical = -52.0
    threshold_mV: Electrical = -45.0
    tau: NodeTimes = "20ms"
    tau_synapse: NodeTimes = "5ms"
    refractory: NodeTimes = "2.2ms"
    delay: NodeTimes = "1.8ms"
    synapse_mV: Electrical = 0.275
    kick_mV: Electrical = 68.75
    sigma: Electrical = 0.0

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        given = super().variables(nodes, dt)
        if given["measurement_sigma"].any():
            raise ClincError("Cells counts spikes exactly. Leave out measurement_sigma.")
        membrane, synapse = dt / given["tau"], dt / given["tau_synapse"]
        slower, apart = np.minimum(membrane, synapse), np.abs(membrane - synapse)
        return {
            "v": given["rest_mV"],
            "rest": given["rest_mV"],
            "v_threshold": given["threshold_mV"],
            "v_reset": given["reset_mV"],
            "leak": -np.expm1(-membrane),
            "decay": -np.expm1(-synapse),
            "transfer": membrane * np.exp(-slower) * exprel(-apart),
            "noise": given["sigma"] * np.sqrt(-np.expm1(-2 * membrane)),
            "kick": given["kick_mV"],
            "synapse": given["synapse_mV"],
            "refractory_steps": _whole_steps(given["refractory"], dt, "refractory"),
            "delay_steps": _whole_steps(given["delay"], dt, "The cells' delay"),
        }

    def gain(self, nodes: Sequence[str]) -> Floats:
        """Hz per mV well above threshold, 1/(τ·(threshold − reset)): at rest a cell is silent."""
        climb = self.per_node("threshold_mV", nodes) - self.per_node("reset_mV", nodes)
        if np.any(climb <= 0):
            raise ClincError("reset_mV must lie below threshold_mV.")
        return 1 / (self.per_node("tau", nodes) * climb)


def _whole_steps(times: Floats, dt: float, name: str) -> Floats:
    for time in np.unique(times):
        steps(time, dt, name)
    return np.round(times / dt)
