"""A rate clamp through ChR2 under a fibre, against Cleo: the time taken, and whether they agree.

Give a duration in seconds, or none for 10. Cleo runs under the Python in CLEO_PYTHON.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from _timing import cold_and_warm, timed_call

import clinc

NODE = clinc.Circuit(nodes=["A"])
MODEL = clinc.LIF(neurons=1000, rest=0.2, sigma=0, private_sigma=0.3)
CLAMP = clinc.ClosedLoop("A", 20, clinc.PID(0.1, 10, period="1ms", latency="3ms"))
OPSIN = clinc.Opsin("ChR2(Evans)", light=clinc.Fibre())
SPANS = {"first 0.2 s": slice(200), "0.2 to 1 s": slice(200, 1000), "later": slice(1000, None)}


def in_cleo(recording: clinc.Recording, cache: str) -> dict[str, Any]:
    """Run the same neurons, at the same places, with the same gains in mW/mm² a Hz."""
    protocol: Any = recording._protocol
    rig, pid = protocol.apparatus, protocol.interventions[0].controller
    tissue, gain = rig.tissue, rig.loop_scale("A", pid).gain
    current, volts, zero = tissue.units
    values = {name: each[0] for name, each in MODEL.variables(["A"], protocol.dt).items()}
    model = {
        "rest": zero + volts * values["rest"],
        "level": zero + volts * values["v_threshold"],
        "reset": zero,
        "sigma": volts * MODEL.per_node("private_sigma", ["A"])[0],
        "resistance": 1e9 * volts / current,
        "tau": MODEL.tau,
        "refractory": values["t_refractory"] + protocol.dt / 2,
        "positions": tissue.positions.tolist(),
        "tip": OPSIN.light.sources(tissue.centres[0], tissue.positions)[0].tolist(),
        "contacts": rig.probes and rig.probes._contacts().tolist(),
        "heard": rig.probes and rig.probes.expected[0],
        "resting": rig.resting_reading[0],
        **{"kp": pid.kp / gain, "ki": pid.ki / gain, "period": pid.period, "latency": pid.latency},
        **{"target": 20, "duration": protocol.duration, "cache": cache},
    }
    command = [os.environ["CLEO_PYTHON"], str(Path(__file__).with_name("_cleo_light.py"))]
    printed = subprocess.check_output(command, input=json.dumps(model), text=True)
    return dict(json.loads(printed.splitlines()[-1]))


def course(rate: Any, light: Any) -> str:
    """The mean rate in Hz and light in mW/mm², in each span."""
    spans = SPANS.values()
    return " | ".join(f"{np.mean(rate[span]):.1f}, {np.mean(light[span]):.3f}" for span in spans)


def compare(label: str, sensor: clinc.Electrode | None, duration: str, cache: str) -> None:
    """Print a row for clinc, and one for Cleo."""
    devices = clinc.Devices(OPSIN, sensor, radius="150um")
    ours, recording = cold_and_warm(NODE, MODEL, CLAMP, devices=devices, duration=duration)
    data = recording.dataset
    found = course(
        data.get("true_activity", data["activity"])[0].values, data["stimulus"][0].values
    )
    print(f"| {label} | clinc | {ours.loop:.2f} | {ours.call:.2f} | {ours.cold:.1f} | {found} | |")
    if "CLEO_PYTHON" not in os.environ:
        print("| | Cleo | skipped: set CLEO_PYTHON, as `make bench` does |")
        return
    cleo = in_cleo(recording, cache)
    fastest = min(cleo["call"], cleo["numpy"] + cleo["call"] - cleo["loop"])
    print(
        f"| | Cleo, Cython | {cleo['loop']:.1f} | {cleo['call']:.1f} | {cleo['cold']:.0f} | "
        f"{course(cleo['rate'], cleo['light'])} | {fastest / ours.call:.0f}× on the call, target "
        f"40×; its numpy loop takes {cleo['numpy']:.0f} s |"
    )


if __name__ == "__main__":
    seconds = f"{sys.argv[1] if len(sys.argv) > 1 else 10}s"
    timed_call(NODE, MODEL, duration="10ms")  # imports are not timed, for clinc or for Cleo
    print(f"1,000 neurons for {seconds}. Each span has the true rate (Hz) and the light (mW/mm²).")
    print(f"| Feedback | Simulator | Loop (s) | Whole call | First call | {' | '.join(SPANS)} | |")
    print("|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        compare("The true rate", None, seconds, folder)
        compare("16 multi-unit channels", clinc.Electrode(), seconds, folder)
