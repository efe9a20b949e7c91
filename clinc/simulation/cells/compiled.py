"""Cells as a C++ project. Its code is the same for every brain; only the arrays differ."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import exprel

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit, edge_arrays
from clinc.circuit.derived import distinct_delays, once_per_circuit
from clinc.experiment import noise
from clinc.experiment.protocol import Protocol
from clinc.simulation.cells.pools import Pools
from clinc.simulation.cells.schedule import schedule_of
from clinc.simulation.combined import Combined
from clinc.simulation.compiler import CompilationError
from clinc.simulation.loading import load_brian
from clinc.simulation.templates import packaged, rendered, write_settings

DENSE_FROM = 1.0
"""Every cell is stepped where the lazy path is expected to take this many times as long."""
_HEADERS = ("brain.h", "bulk.h", "driver.h", "files.h", "membranes.h", "trial.h")
_LONGEST_WAIT = 2**22  # steps


@dataclass(frozen=True)
class _Bundles:
    """The edges in the order of their source and delay; a bundle has one of each."""

    source: Integers
    delay: Floats
    first_edge: Integers
    post: np.ndarray
    weight: np.ndarray


def write_cells(protocol: Protocol, pools: Pools, rates: bool, folder: Path) -> list[str]:
    """Write sources and data into an empty `folder`, and return the names of the probes.

    With `rates`, the program itself counts the activity.
    """
    if protocol.model._has_own_code:
        raise CompilationError(
            f"The compiled Cells cannot follow the equations of {type(protocol.model).__name__}. "
            "Use the numpy or cython back end."
        )
    rig: dict[str, str] = {}
    if pools:
        load_brian()
        from clinc.simulation.project import write_project

        probes = write_project(Combined([pools.protocol]), folder, embedded=True)
        rig = {name: probes[name] for name in ("stimulus", "target") if name in probes}
    for name in ("static_arrays", "results"):
        (folder / name).mkdir(exist_ok=True)
    given = protocol.model.variables(protocol.circuit.nodes, protocol.dt)
    arrays = _cell_arrays(protocol, given) | _graph_arrays(protocol, given) | _pool_arrays(pools)
    for part, rows in vars(schedule_of(protocol)).items():
        arrays |= {f"{part}_{name}": rows[name] for name in rows.dtype.names}
    arrays["first_member"] = _int32(np.searchsorted(pools.cell, range(len(protocol.circuit) + 1)))
    arrays["recorded"] = _int32([rates, protocol.record_units, protocol.record_spikes])
    arrays["dense_from"] = np.array([float(DENSE_FROM)])
    for name, values in arrays.items():
        np.ascontiguousarray(values).tofile(folder / "static_arrays" / name)
    main = rendered(
        "cells.cpp",
        weight="int16_t" if arrays["weight"].dtype == np.int16 else "double",
        rig=rig,
        sensed=rig.get("stimulus", "").removesuffix("stimulus") + "sensed",
    )
    sources = {"main.cpp": main, "noise.h": noise.c_source()}
    for name, text in (sources | {name: packaged(name) for name in _HEADERS}).items():
        (folder / name).write_text(text, encoding="utf-8")
    write_settings(protocol, len(protocol.circuit), folder)
    return ["activity"] * rates + ["unit_activity"] * protocol.record_units + list(rig)


def _cell_arrays(protocol: Protocol, given: dict[str, Floats]) -> dict[str, np.ndarray]:
    nodes, model = protocol.circuit.nodes, protocol.model
    tau, tau_synapse = (model.per_node(name, nodes) for name in ("tau", "tau_synapse"))
    _, first, kind = np.unique(tau + 1j * tau_synapse, return_index=True, return_inverse=True)
    noisy = np.flatnonzero(given["noise"])
    return {
        "rest": given["rest"],
        "threshold": given["v_threshold"] - given["rest"],
        "reset": given["v_reset"] - given["rest"],
        "kick": given["kick"],
        "synapse": given["synapse"],
        "of_u": 1 - given["leak"],
        "g_to_u": given["transfer"],
        "of_g": 1 - given["decay"],
        # r^(1/(1 − r)) for r = τₛ/τ, and a little more, so that round-off hides no spike.
        "peak": np.exp(-1 / exprel(np.log(tau_synapse / tau)[first])) * (1 + 1e-9),
        "refractory": _waits(given["refractory_steps"], protocol),
        "kind": _int32(kind),
        "first_of_kind": _int32(first),
        "noisy_cell": _int32(noisy),
        "noisy_stream": noise.streams((protocol.seed, "unit", nodes[k]) for k in noisy),
        "noisy_size": given["noise"][noisy],
    }


def _graph_arrays(protocol: Protocol, given: dict[str, Floats]) -> dict[str, np.ndarray]:
    bundles = _bundles(protocol.circuit)
    own = np.round(bundles.delay / protocol.dt)
    return {
        "first_bundle": np.searchsorted(bundles.source, np.arange(len(protocol.circuit) + 1)),
        "first_edge": bundles.first_edge,
        "delay": _waits(np.where(own > 0, own, given["delay_steps"][bundles.source]), protocol),
        "post": bundles.post,
        "weight": bundles.weight,
    }


def _pool_arrays(pools: Pools) -> dict[str, np.ndarray]:
    cell, pool = _int32(pools.cell), _int32(pools.pool)
    return {"member_cell": cell, "member_pool": pool, "member_rate": pools.spike_rate}


@once_per_circuit
def _bundles(circuit: Circuit) -> _Bundles:
    pre, post, weight, delay = edge_arrays(circuit)
    starts = np.ones(len(pre), dtype=bool)
    starts[1:] = pre[1:] != pre[:-1]
    if len(distinct_delays(circuit)) > 1:
        order = np.lexsort((delay, pre))  # which leaves `pre` as it is
        post, weight, delay = post[order], weight[order], delay[order]
        starts[1:] |= delay[1:] != delay[:-1]
    first = np.flatnonzero(starts)
    with np.errstate(invalid="ignore"):
        counts = weight.astype(np.int16)  # a quarter of the bytes to fetch
    weights = counts if (counts == weight).all() else np.array(weight)
    return _Bundles(pre[first], delay[first], np.append(first, len(pre)), _int32(post), weights)


def _waits(steps: Floats, protocol: Protocol) -> np.ndarray:
    if steps.max(initial=0) > _LONGEST_WAIT:
        raise ClincError(
            f"A delay or refractory period lasts {steps.max() * protocol.dt:g} s; the limit is "
            f"{_LONGEST_WAIT:,} steps. Check its unit."
        )
    return _int32(steps)


def _int32(values: object) -> np.ndarray:
    return np.asarray(values).astype(np.int32)
