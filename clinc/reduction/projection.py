"""How well a few modes describe the traces of any population with heterogeneous input."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.errors import ClincError, listing, note, position
from clinc._base.units import Floats
from clinc.recording import Recording
from clinc.reduction.bases import Basis, finite_array, modes_of, sample_of


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """x(t, I) = Σᵢ αᵢ(t) vᵢ(I) + R(t, I), the paper's Eq 3, from `project`.

    Attributes
    ----------
    modes : Basis
    amplitudes : array [..., time, mode]
    residual_rms : float
        Of R, in the unit of the traces (SI for a Brian quantity).
    residual : float
        The same over the traces' standard deviation, from 0 to 1. Its square is the share of their
        variance that the modes leave out.
    """

    modes: Basis
    amplitudes: Floats
    residual_rms: float
    residual: float

    def reconstruction(self) -> Floats:
        """The traces without the residual, as ``[..., time, unit]``."""
        return self.modes.reconstruct(self.amplitudes)

    def __repr__(self) -> str:
        return (
            f"<Projection on {len(self.modes)} modes, {self.modes.basis}: "
            f"residual {self.residual:.3g}>"
        )


def project(
    traces: Recording | ArrayLike,
    inputs: ArrayLike | None = None,
    *,
    modes: int,
    basis: str = "boxes",
    node: str | None = None,
) -> Projection:
    """Project the traces of a population's units onto modes over their inputs.

    Parameters
    ----------
    traces : Recording, or array [time, unit] or [trial, time, unit]
        A recording made with ``record_units=True``, or for a Brian StateMonitor, ``monitor.v.T``.
        The traces of a spiking model are its membranes, not its rates.
    inputs : array [unit]
        A recording from `clinc.reduction.simulate` knows its own.
    modes : int
    basis : {"boxes", "gauss"}
        See `modes_of`.
    node : str
        Whose units to take, if a recording has several nodes.

    Returns
    -------
    Projection

    Examples
    --------
    States that are quadratic in the input need three polynomial modes.

    >>> inputs = np.linspace(0, 1, 50)
    >>> traces = np.outer(np.sin(np.arange(100)), inputs**2)
    >>> [round(project(traces, inputs, modes=m, basis="gauss").residual, 2) for m in (1, 2, 3)]
    [0.67, 0.17, 0.0]
    """
    if isinstance(traces, Recording):
        traces, inputs = _units_of(traces, inputs, node)
    elif node is not None:
        raise ClincError("node goes with a Recording. An array holds one population.")
    if inputs is None:
        raise ClincError("These traces do not know their inputs. Give one for each unit.")
    values, sample = finite_array(traces, "traces"), sample_of(inputs)
    if values.ndim < 2 or values.shape[-1] != len(sample) or not values.size:
        raise ClincError(
            f"traces has shape {values.shape}, expected [time, unit] with {len(sample)} units, one "
            "for each input. A StateMonitor's traces need transposing: monitor.v.T."
        )
    chosen = modes_of(sample, modes, basis)
    if len(chosen) > (distinct := len(np.unique(sample))):
        note(
            f"There are more modes than distinct inputs, so units with the same input are told "
            f"apart by their order alone, and the residual is too small. Use modes={distinct}."
        )
    amplitudes = chosen.project(values)
    rms = float(np.sqrt(np.mean((values - chosen.reconstruct(amplitudes)) ** 2)))
    return Projection(chosen, amplitudes, rms, float(rms / values.std()) if np.ptp(values) else 0.0)


def _units_of(recording: Recording, inputs: Any, node: str | None) -> tuple[Floats, Any]:
    dataset, nodes = recording.dataset, recording.nodes
    if "unit_activity" not in dataset:
        raise ClincError("This recording has no traces of units. Simulate with record_units=True.")
    if node is None and len(nodes) > 1:
        raise ClincError(f"Say whose units to project: node={listing(nodes, 'or')}.")
    name = nodes[0 if node is None else position(node, nodes, "recording")]
    own = dataset["unit_node"].values == name
    if inputs is None and "unit_input" in dataset.coords:
        inputs = dataset["unit_input"].values[own]
    if inputs is None or np.size(inputs) != own.sum():
        raise ClincError(
            f"Give `inputs`, one for each of the {own.sum()} units of '{name}'. In clinc.simulate, "
            "a node's units all have the same input, and differ by their noise alone."
        )
    return dataset["unit_activity"].values[..., own], inputs
