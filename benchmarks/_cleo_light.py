"""The rate clamp of devices.py in Cleo. It runs in an environment of its own, without clinc.

It takes the model as JSON on standard input, and prints timings and time courses as JSON. Cleo
keeps no history, and talks to the network only when a sample is due.
"""

import json
import sys
import time
from typing import Any

import brian2 as b2
import cleo
import numpy as np
from _cleo_loop import Counter

EQUATIONS = """
    dv/dt = (rest - v + resistance*Iopto)/tau + sigma*sqrt(2/tau)*xi : volt (unless refractory)
    Iopto : amp
"""


class Controller(cleo.ioproc.LatencyIOProcessor):
    """PI control of a filtered rate, whose integral pauses while the light is off."""

    def configure(self, model: dict[str, Any], heard: float | None) -> None:
        self.model, self.heard, self.seen, self.integral = model, heard, 0, 0.0
        self.rate, self.lights = model["resting"], [0.0]
        self.smoothing = -np.expm1(-model["period"] / model["tau"])

    def put_state(self, state_dict: dict[str, Any], t_samp: Any) -> None:
        self.out_buffer.append(self.process(state_dict, t_samp))  # without a list of sample times

    def process(self, state_dict: dict[str, Any], t_samp: Any) -> tuple[dict[str, Any], Any]:
        m = self.model
        if self.heard:
            each = state_dict["probe"]["spikes"][2].sum() / self.heard
        else:
            each = (state_dict["counter"] - self.seen) / len(m["positions"])
            self.seen = state_dict["counter"]
        self.rate += self.smoothing * (each / m["period"] - self.rate)
        error = m["target"] - self.rate
        gained = m["ki"] * error * m["period"]
        light = m["kp"] * error + self.integral + gained
        self.integral += gained * (light >= 0 or gained >= 0)
        self.lights.append(max(light, 0))
        # Half a step early, since Cleo compares times that are rounded.
        due = t_samp + m["latency"] * b2.second - b2.defaultclock.dt / 2
        return {"fibre": self.lights[-1] * b2.mwatt / b2.mm2}, due


def simulate(model: dict[str, Any], duration: float) -> dict[str, Any]:
    """Build the network and run it once."""
    began, positions = time.perf_counter(), np.array(model["positions"]) * b2.um
    constants = {name: model[name] * b2.mV for name in ("rest", "sigma", "level", "reset")}
    constants |= {"tau": model["tau"] * b2.second, "resistance": model["resistance"] * b2.ohm}
    cells = b2.NeuronGroup(
        *(len(positions), EQUATIONS, "euler"),
        threshold="v > level",
        reset="v = reset",
        refractory=model["refractory"] * b2.second,
        namespace=constants,
        name="cells",
    )
    cells.v = constants["reset"]
    cleo.coords.assign_coords(cells, positions)
    spikes = b2.SpikeMonitor(cells, name="spikes")
    simulator = cleo.CLSimulator(b2.Network(cells, spikes))
    fibre = cleo.light.Light(
        coords=np.array(model["tip"]) * b2.um,
        light_model=cleo.light.fiber473nm(),
        name="fibre",
        save_history=False,
    )
    simulator.inject(cleo.opto.chr2_4s(), cells).inject(fibre, cells)
    if model["contacts"]:
        signal = cleo.ephys.MultiUnitActivity(name="spikes")
        contacts = np.array(model["contacts"]) * b2.um
        simulator.inject(
            cleo.ephys.Probe(contacts, [signal], name="probe", save_history=False), cells
        )
    else:
        counter = Counter(name="counter", save_history=False)
        counter.counts = spikes.variables["count"].get_value()
        simulator.inject(counter, cells)
    controller = Controller(sample_period=model["period"] * b2.second)
    controller.configure(model, model["heard"])
    simulator.set_io_processor(controller, controller.sample_period)
    simulator.run(duration * b2.second, namespace={})
    call = time.perf_counter() - began
    rates = np.bincount((spikes.t_[:] / model["period"] + 1e-6).astype(int)) / model["period"]
    return {
        "loop": b2.get_device()._last_run_time,
        "call": call,
        "rate": (rates / len(positions)).tolist(),
        "light": controller.lights[1:],
    }


def main() -> None:
    """Compile, time the numpy target briefly, and then run in full on Cython."""
    model = json.load(sys.stdin)
    b2.prefs.codegen.runtime.cython.cache_dir = model["cache"]
    b2.seed(1)
    cleo.utilities.set_seed(1)
    b2.prefs.codegen.target = "numpy"
    numpy = simulate(model, 0.2)["loop"] * model["duration"] / 0.2
    b2.prefs.codegen.target = "cython"
    compiling = simulate(model, 0.001)["call"]
    results = simulate(model, model["duration"])
    print(json.dumps(results | {"numpy": numpy, "cold": compiling + results["loop"]}))


if __name__ == "__main__":
    main()
