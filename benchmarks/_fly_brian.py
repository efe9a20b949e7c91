"""The model of Shiu et al. (2024) on Brian's C++ standalone device, with the kicks given.

Run in a folder that cells.py has filled. It times three loops, and saves the spikes.
"""

import json

import brian2 as b2
import numpy as np
from brian2 import ms, mV

EQUATIONS = """
    dv/dt = (rest - v + g)/tau : volt (unless refractory)
    dg/dt = -g/tau_g : volt (unless refractory)
    rfc : second
"""

if __name__ == "__main__":
    first, post, step, cell = (
        np.fromfile(f"{name}.bin", np.int32) for name in ("first", "post", "kick_step", "kick_cell")
    )
    size = len(first) - 1
    b2.set_device("cpp_standalone", directory="brian", build_on_run=False)
    rules = {"threshold": "v > -45*mV", "reset": "v = rest; g = 0*mV", "refractory": "rfc"}
    cells = b2.NeuronGroup(size, EQUATIONS, method="linear", **rules)
    driven, source = np.unique(cell, return_inverse=True)
    cells.v, cells.rfc = -52 * mV, np.where(np.isin(range(size), driven), 0, 2.2) * ms
    edges = b2.Synapses(cells, cells, "w : volt", on_pre="g += w", delay=1.8 * ms)
    edges.connect(i=np.repeat(np.arange(size, dtype=np.int32), np.diff(first)), j=post)
    edges.w = np.fromfile("count.bin", np.int16) * (0.275 * mV)
    kicks = b2.SpikeGeneratorGroup(len(driven), source, step * (0.1 * ms))
    drive = b2.Synapses(kicks, cells, on_pre="v += 68.75*mV")
    drive.connect(i=np.arange(len(driven)), j=driven)
    spikes = b2.SpikeMonitor(cells)
    constants = {"rest": -52 * mV, "tau": 20 * ms, "tau_g": 5 * ms}
    b2.Network(cells, edges, kicks, drive, spikes).run(1000 * ms, namespace=constants)
    b2.device.build(directory="brian", run=False)
    loops = []
    for _ in range(3):
        b2.device.run(with_output=False)
        loops.append(b2.device._last_run_time)
    np.column_stack([np.round(spikes.t_[:] * 1e4), spikes.i[:]]).astype(np.int32).tofile(
        "spikes.bin"
    )
    print(json.dumps(loops))
