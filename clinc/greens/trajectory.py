"""The graded network away from rest, and its response functions along the way."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing, note, position, require_known
from clinc._base.keywords import also_named
from clinc._base.machine import require_room
from clinc._base.units import Floats, Integers, Seconds, Time, seconds
from clinc.circuit import Circuit
from clinc.circuit.arrows import quoted
from clinc.experiment.interventions import OpenLoop
from clinc.greens.course import Excursion
from clinc.greens.edge_kernels import KINDS, edge_kernel
from clinc.greens.grid import Names, chosen, labels
from clinc.greens.inputs import Edges, recorded_course, stated, stated_course
from clinc.greens.ranking import peak_shares
from clinc.greens.response import Response, probe_steps, two_time_array
from clinc.greens.tangent import coarse_in_probe_time, tangent_response
from clinc.greens.volterra import volterra_response
from clinc.models import Graded
from clinc.recording import Recording

Times: TypeAlias = Time | Iterable[Time] | None

_METHODS = ("tangent", "volterra")
_COMPARED_TIMES = 32
_TOLERATED_MISS = 0.05
_FEWER = "Choose fewer probe times with at=, fewer targets, a shorter duration or a longer step."


class Trajectory:
    """The graded network from rest under a stimulus, sampled from 0 to `duration`.

    Parameters
    ----------
    circuit : Circuit
    model : Graded, optional
    stimulus : OpenLoop or several
        Currents in pA: numbers, pulses, waveforms, or signals of your own with a `course`.
    duration, step : time
        The grid of every result. The equations are integrated on a finer one where they need it.
    nonlinear : str or sequence of (pre, post), optional
        Edges, such as ``"B->A, C->D"``, whose kinetics (Eq 7) alone stay nonlinear, as in the
        paper's examples. By default Eqs 6 and 7 hold in full.

    Raises
    ------
    UnstableCircuitError
        If there is no stable resting state.
    ClincError
        If the circuit has delays. `Equilibrium` takes them.

    Examples
    --------
    A current into B takes it nearer to its synapse's reversal potential, so A moves it less.

    >>> import clinc
    >>> drive = clinc.OpenLoop("B", 0.2, start="1s")
    >>> path = Trajectory(clinc.Circuit.parse("A->B", weight=1), stimulus=drive, duration="2s")
    >>> response = path.response(pre="A", post="B", at=["0s", "1.5s"])
    >>> [round(float(response.by_lag(at)["B"].max()), 1) for at in ("0s", "1.5s")]
    [1.6, 0.7]
    """

    def __init__(
        self,
        circuit: Circuit,
        model: Graded | None = None,
        stimulus: OpenLoop | Iterable[OpenLoop] = (),
        *,
        duration: Time,
        step: Time = "1ms",
        nonlinear: Edges = None,
    ) -> None:
        self._course = stated_course(circuit, model, stimulus, duration, step, nonlinear)

    @classmethod
    def from_recording(
        cls,
        recording: Recording,
        circuit: Circuit | None = None,
        model: Graded | None = None,
        *,
        trial: int = 0,
        step: Time | None = None,
        nonlinear: Edges = None,
    ) -> Trajectory:
        """Follow one trial's potentials, joined by straight lines.

        The synapses start in balance with the first sample.

        Parameters
        ----------
        recording : Recording
            Potentials in mV.
        circuit : Circuit, optional
        model : Graded, optional
            These two are by default those that were simulated.
        trial : int
            Counts from 0.
        step : time, optional
            By default the sample interval, which it must divide.
        nonlinear : str or sequence of (pre, post), optional
            As for `Trajectory`.

        Returns
        -------
        Trajectory
        """
        trajectory = cls.__new__(cls)
        trajectory._course = recorded_course(recording, circuit, model, trial, step, nonlinear)
        return trajectory

    @property
    def time(self) -> Floats:
        """The grid, in s."""
        return self._course.time.copy()

    @property
    def voltage(self) -> pd.DataFrame:
        """The potentials in mV, by time and node."""
        network = self._course.network
        values = self._course.states[:, : len(network.nodes)] + network.rest
        return pd.DataFrame(values, pd.Index(self.time, name="time"), network.nodes)

    @also_named(pre="source", post="target")
    def response(
        self,
        source: str,
        target: Names = None,
        *,
        at: Times = None,
        method: str = "tangent",
        check: bool = True,
    ) -> Response:
        """The connected response function F(t, t′), in 1/s (Eq 5).

        Parameters
        ----------
        pre : str
            The node that is probed.
        post : str or sequence of str, optional
            The nodes that respond; by default all others.
        source, target
            The same two, by position or under their earlier names.
        at : time or sequence of times, optional
            The probe times t′; by default every time, as `Response.apply` needs.
        method : {"tangent", "volterra"}
            The tangent-linear equations are fast, and exact on any grid. The paper's Volterra
            equation is of second order in the step, and gives each nonlinear edge's share.
        check : bool
            Refuse a grid on which F changes between samples, and note it if the chosen nonlinear
            edges miss the full model by more than 5%.

        Returns
        -------
        Response
        """
        course, nodes = self._course, self._course.network.nodes
        require_known(method, _METHODS, "method")
        held, targets = self._ends(source, target)
        starts = probe_steps(at, course.time, course.step)
        require_room(len(targets) * len(course.time) * (len(starts) + min(len(starts), 16)), _FEWER)
        shares = coarse = None
        if method == "tangent":
            values, coarse = tangent_response(course, held, targets, starts)
        else:
            values, synapses, terms = volterra_response(course, held, targets, starts)
        if at is None:
            coarse = coarse or coarse_in_probe_time(course, held)
        if check and coarse:
            raise coarse
        kernel = two_time_array(values, labels(nodes, targets), course.time, starts)
        if method == "volterra":
            edges = np.array(self._arrows(synapses), dtype=object)
            coords = {"edge": edges, **kernel.coords}
            shares = xr.DataArray(terms, coords, ("edge", *kernel.dims), attrs=kernel.attrs)
        compared = check and course.nonlinear is not None
        miss = self._miss(held, targets, starts, values) if compared else None
        return Response(nodes[held], kernel, shares, miss, _coarse=coarse)

    def edge_kernel(self, kind: str, pre: str, post: str, *, at: Times = None) -> Response:
        """A two-time kernel of one edge, which acts on the potential of `pre`.

        Parameters
        ----------
        kind : {"sigma", "g", "chi", "f"}
            σ (Eq 8) gives the synapse's Δs from ΔV, and g (Eq 9) the edge's part of the target's
            ΔV. χ (Eq 10) and f (Eq 3) give the same for a small δV on top of the trajectory.
        pre, post : str
            The ends of the edge.
        at : time or sequence of times, optional
            The times t′; by default every time.

        Returns
        -------
        Response
        """
        course, nodes = self._course, self._course.network.nodes
        require_known(kind, KINDS, "kernel")
        j, i = position(pre, nodes), position(post, nodes)
        starts = probe_steps(at, course.time, course.step)
        require_room(4 * len(course.time) * len(starts), _FEWER)
        values, coarse = edge_kernel(course, kind, j, i, starts)
        units = "1/s" if kind in ("g", "f") else "1/(mV s)"
        kernel = two_time_array(values[None], [nodes[i]], course.time, starts, units)
        return Response(nodes[j], kernel, _coarse=coarse or coarse_in_probe_time(course, j))

    @also_named(stimulus="current")
    def probe(self, current: OpenLoop | Iterable[OpenLoop], node: Names = None) -> xr.DataArray:
        """The δV, to first order, that a small current adds to the trajectory.

        The stimulated node's δV is what `Response.apply` takes.

        Parameters
        ----------
        stimulus : OpenLoop or several
            Currents in pA. Each is a probe of its own.
        current
            The same, by position or under its earlier name.
        node : str or sequence of str, optional
            The nodes to report; by default all.

        Returns
        -------
        xarray.DataArray
            In mV, by `time` and `node`; with several currents, by `probe` too.
        """
        course, nodes = self._course, self._course.network.nodes
        probes, watched = stated(current, nodes, course.time[-1]), chosen(node, nodes)
        require_room(len(probes) * len(watched) * len(course.time), "Choose fewer probes or nodes.")
        result = np.empty((len(probes), len(course.time), len(watched)))
        for span, values, _ in course.sweep(watched, probes=probes):
            result[:, span] = values[..., 1:].transpose(2, 0, 1)
        coords = {"time": ("time", course.time, {"units": "s"}), "node": labels(nodes, watched)}
        labelled = xr.DataArray(result, coords, ("probe", *coords), attrs={"units": "mV"})
        return labelled[0] if isinstance(current, OpenLoop) else labelled

    @also_named(pre="source", post="target")
    def rank_edges(self, source: str, target: str, *, at: Time) -> pd.DataFrame:
        """The synapses by how much their nonlinearity changes F(t, t′) in the full model.

        An edge that only moves the trajectory is credited to the edges that it moves.

        Parameters
        ----------
        pre, post : str
            The node that is probed, and the one that responds.
        source, target
            The same two, by position or under their earlier names.
        at : time
            The probe time t′.

        Returns
        -------
        pandas.DataFrame
            A row for each synapse, with its own `pre` and `post`; `share`, its term in Eq 5 at its
            largest, in 1/s; and `fraction`, the size of that over the peak of F.
        """
        course, network = replace(self._course, nonlinear=None), self._course.network
        held, targets = self._ends(source, str(target))
        (start,) = probe_steps(seconds(at, "at"), course.time, course.step)
        peaks, response = peak_shares(course, held, targets[0], start)
        table = pd.DataFrame(
            {
                "pre": labels(network.nodes, network.gates.pre[network.gate]),
                "post": labels(network.nodes, network.post),
                "share": peaks,
                "fraction": np.abs(peaks) / (np.abs(response).max() or np.inf),
            }
        )
        return table.sort_values("fraction", ascending=False, kind="stable", ignore_index=True)

    def _ends(self, source: str, target: Names) -> tuple[int, Integers]:
        nodes = self._course.network.nodes
        held, targets = position(source, nodes), chosen(target, nodes)
        if held in targets and (target is not None or len(nodes) == 1):
            raise ClincError(
                f"'{source}' is both source and target. F acts on the source's own potential, so "
                "that would be δ(t − t′). Choose another target."
            )
        return held, targets[targets != held]

    def _arrows(self, synapses: Any) -> list[str]:
        network = self._course.network
        pairs = zip(network.gates.pre[network.gate[synapses]], network.post[synapses], strict=True)
        return [f"{quoted(network.nodes[j])}->{quoted(network.nodes[i])}" for j, i in pairs]

    def _miss(self, source: int, targets: Integers, starts: Integers, found: Floats) -> float:
        """Compare with the full model, at some probe times, and say where they differ most."""
        full, nodes = replace(self._course, nonlinear=None), self._course.network.nodes
        some = slice(None, None, -(-len(starts) // _COMPARED_TIMES))
        expected = tangent_response(full, source, targets, starts[some])[0]
        peaks = np.abs(expected).max(axis=(1, 2))
        errors = np.abs(found[..., some] - expected).max(axis=1)
        errors /= np.maximum(peaks, 1e-9 * peaks.max() + 1e-12)[:, None]
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        if errors.max() > _TOLERATED_MISS:
            note(
                f"The chosen nonlinear edges miss the full model by {errors.max():.0%} of the peak "
                f"response of '{nodes[targets[row]]}', for a probe at "
                f"{Seconds(full.time[starts[some][column]])}. Leave them out for the full model; "
                "rank_edges or --rank shows which edges matter."
            )
        return float(errors.max())

    def __repr__(self) -> str:
        course: Excursion = self._course
        kept = "the full model"
        if course.nonlinear is not None:
            kept = f"nonlinear in {listing(self._arrows(course.nonlinear), most=4) or 'no edge'}"
        return (
            f"<Trajectory of {len(course.network.nodes)} nodes from {Seconds(course.time[0])} to "
            f"{Seconds(course.time[-1])} in steps of {course.step}, {kept}>"
        )
