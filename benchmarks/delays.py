"""The cost of a step of `DelayedCoupling`, against Brian's own undelayed summed variable."""

import tempfile

import brian2
import numpy as np

from brian_delayed_gaussian import DelayedCoupling

NEURONS, SYNAPSES, STEPS = 100, 1000, 200_000


def microseconds_per_step(lag: int | None, folder: str) -> float:
    """On C++ standalone, the best of three; a lag of None uses a summed variable."""
    brian2.set_device("cpp_standalone", build_on_run=False)
    device = brian2.get_device()
    device.reinit()
    device.activate(build_on_run=False)
    cells = brian2.NeuronGroup(NEURONS, "dv/dt = (1 + I - v)/(10*ms) : 1\nI : 1", method="euler")
    i, j = np.random.default_rng(0).integers(NEURONS, size=(2, SYNAPSES))
    if lag is None:
        link = brian2.Synapses(cells, cells, "w : 1\nI_post = w*v_pre : 1 (summed)")
        link.connect(i=i, j=j)
        link.w = 0.01
    else:
        link = DelayedCoupling(cells, "v", cells, "I", i=i, j=j, weight=0.01, delay=lag * cells.dt)
    brian2.Network(cells, link).run(STEPS * cells.dt)
    device.build(folder, run=False)
    times = []
    for _ in range(3):
        device.run(with_output=False)
        times.append(device._last_run_time)
    return float(min(times) / STEPS * 1e6)


if __name__ == "__main__":
    print("| Coupling | µs a step | Ratio |\n|---|---|---|")
    for lag in (None, 0, 10, 1000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            cost = microseconds_per_step(lag, folder)
        if lag is None:
            peer = cost
        label = "Brian's `(summed)`, no delay" if lag is None else f"delay of {lag:,} steps"
        print(f"| {label} | {cost:.1f} | {cost / peer:.2f} |", flush=True)
