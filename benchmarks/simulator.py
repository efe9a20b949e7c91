"""The simulator against its peers. Name some of the comparisons, or none for all of them.

Cleo needs older libraries than clinc's extras, so it runs under the Python in CLEO_PYTHON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import brian2
import numpy as np
from _brian_peers import network_operation, standalone_worm
from _timing import Timing, cold_and_warm, empty_cache, peak_memory, timed_call
from brian2.codegen.runtime.cython_rt.extension_manager import cython_extension_manager

import clinc
from clinc.experiment import noise
from clinc.simulation.templates import packaged

HERE = Path(__file__).parent
LOOP = clinc.Circuit.parse("A->B->C-|A", weight=0.7, delay="2ms")
GAUSSIAN = (
    LOOP,
    clinc.LinearGaussian(),
    clinc.ClosedLoop("B", clinc.Gaussian(hold="50ms"), clinc.PID(4, 100)),
)
RATE, RATE_CONTROL = 40.0, clinc.PID(kp=2, ki=100, period="1ms")


def row(work: str, who: str, timing: Timing, ours: Timing | None = None, remark: str = "") -> None:
    """Print seconds, each with its ratio to ours."""
    cells = []
    for name in ("loop", "call", "cold"):
        seconds = getattr(timing, name)
        ratio = f" ({seconds / getattr(ours, name):.3g}×)" if ours else ""
        cells.append("" if np.isnan(seconds) else f"{seconds:.3g}{ratio}")
    print(f"| {work} | {who} | {' | '.join(cells)} | {remark} |", flush=True)


def lif_constants() -> dict[str, Any]:
    """The default LIF model, for peers that state it for themselves."""
    model = clinc.LIF()
    return {
        **{name: model.per_node(name, "A")[0] for name in ("tau", "rest", "sigma", "refractory")},
        "own_sigma": model.private_sigma,
        "level": model.variables("A", 1e-4)["v_threshold"][0],
        "gain": model.gain("A")[0],
        "resting": model.resting_activity("A")[0],
        "delay": 0.002,
    }


def cleo() -> None:
    """300 LIF neurons with feedback every millisecond."""
    clamp = clinc.ClosedLoop("B", RATE, RATE_CONTROL)
    ours, recording = cold_and_warm(LOOP, clinc.LIF(), clamp, duration="20s")
    rates = recording.activity.mean(["trial", "time"]).values
    row("300 LIF neurons, 20 s", "clinc", ours, remark=f"{rates.round(1)} Hz")
    if "CLEO_PYTHON" not in os.environ:
        print("| | Cleo | | | | skipped: set CLEO_PYTHON, as `make bench` does |")
        return
    with tempfile.TemporaryDirectory() as cache:
        model = lif_constants() | {"target": RATE, "kp": RATE_CONTROL.kp, "ki": RATE_CONTROL.ki}
        model |= {"period": 1e-3, "duration": 20, "cache": cache}
        model["weights"] = LOOP.weights.toarray().tolist()
        command = [os.environ["CLEO_PYTHON"], str(HERE / "_cleo_loop.py"), json.dumps(model)]
        result = json.loads(subprocess.check_output(command).splitlines()[-1])
    theirs = np.array(result.pop("rates"))
    np.testing.assert_allclose(theirs, rates, rtol=0.1)
    timing = Timing(*(result.pop(name) for name in ("loop", "call", "cold")))
    row("", "Cleo, cython", timing, ours, f"{theirs.round(1)} Hz; target 40× on the call")
    for name, seconds in result.items():
        row("", f"Cleo, {name}", Timing(seconds, np.nan), ours, "from a twentieth of the run")


def baseline(trials: int, duration: float, ours: Timing, variance: Any, target: str) -> None:
    """The NetworkOperation, beside each of Brian's runtime targets."""
    for name in ("cython", "numpy"):
        with tempfile.TemporaryDirectory() as cache:
            brian2.prefs.codegen.runtime.cython.cache_dir = cache
            cython_extension_manager._code_cache.clear()
            began = time.perf_counter()
            network_operation(name, trials, 0.001)
            compiled = time.perf_counter()
            loop, activity = network_operation(name, trials, duration)
            timing = Timing(loop, time.perf_counter() - compiled, compiled - began + loop)
        np.testing.assert_allclose(activity.var(axis=(0, 2)), variance, rtol=0.15)
        row("", f"NetworkOperation, {name}", timing, ours, target)


def single() -> None:
    """One long trial of the three-node loop."""
    ours, recording = cold_and_warm(*GAUSSIAN, duration="50s")
    row("Three nodes, 50 s", "clinc", ours)
    baseline(1, 50, ours, recording.activity.var(["trial", "time"]), "target 15× on the loop")


def batch() -> None:
    """A thousand trials of it."""
    options: dict[str, Any] = {"duration": "2s", "trials": 1000}
    ours, recording = cold_and_warm(*GAUSSIAN, **options)
    row(
        "1,000 trials of 2 s",
        "clinc, one core",
        ours,
        remark=f"{ours.loop / 0.06:.1f} ns a node and step",
    )
    row("", "clinc, two cores", cold_and_warm(*GAUSSIAN, threads=2, **options)[0], ours)
    baseline(1000, 2, ours, recording.activity.var(["trial", "time"]), "target 4× on the loop")
    loop, activity = fused(1000, 20_000)
    np.testing.assert_allclose(activity, recording.activity, atol=1e-9)
    row(
        "",
        "fused C++",
        Timing(loop, np.nan),
        ours,
        f"{ours.loop / loop:.2f} times faster; target 2.5",
    )


def fused(trials: int, steps: int) -> tuple[float, np.ndarray]:
    """The best of three runs of _fused.cpp, and its activity as ``[trial, sample, node]``."""
    groups = -(-trials // 32)
    padded = np.arange(32 * groups)
    keys = [noise.keys(1, "node", "ABC", padded), noise.keys(1, "closed-loop 1", "B", padded)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.hstack(keys).reshape(groups, 32, 4).swapaxes(1, 2).tofile(folder / "keys.bin")
        (folder / "noise.h").write_text(noise.c_source())
        for header in ("bulk.h", "files.h"):
            (folder / header).write_text(packaged(header))
        flags = ["-std=c++17", "-O3", "-march=native", "-mprefer-vector-width=512", "-w", "-I."]
        subprocess.check_call(
            ["c++", *flags, "-ffp-contract=fast", HERE / "_fused.cpp"], cwd=folder
        )
        command = ["./a.out", str(trials), str(steps)]
        seconds = min(float(subprocess.check_output(command, cwd=folder)) for _ in range(3))
        recorded = np.fromfile(folder / "activity.bin").reshape(groups, -1, 5, 32)
    return seconds, recorded[:, :, :3].transpose(0, 3, 1, 2).reshape(32 * groups, -1, 3)[:trials]


def repeat() -> None:
    """Calls with new weights, gains, seeds and durations."""
    for model in (clinc.LinearGaussian(), clinc.LIF()):
        with empty_cache() as cache:
            timings = []
            for k in range(1, 12):
                circuit = clinc.Circuit.parse("A->B->C-|A", weight=0.05 * k, delay="2ms")
                clamp = clinc.ClosedLoop("B", clinc.Gaussian(hold="50ms"), clinc.PID(k / 4, 10 * k))
                timings.append(timed_call(circuit, model, clamp, duration=f"{k}s", seed=k)[0])
            builds = len(list(Path(cache).glob("*-*")))
        worst = max(timings[1:], key=lambda timing: timing.call - timing.loop)
        remark = f"{builds} build; at worst {worst.call - worst.loop:.2f} s of overhead; target 0.5"
        timing = Timing(worst.loop, worst.call, timings[0].call)
        row(f"Ten calls with new values, {model.kind}", "clinc", timing, remark=remark)


def worm() -> None:
    """Every neuron of the worm as 100 LIF neurons."""
    circuit = clinc.read_circuit("varshney", type="chemical", scale=0.01, delay="2ms")
    clamp = clinc.ClosedLoop("AIZL", RATE, RATE_CONTROL)
    with peak_memory() as peak:
        ours, recording = cold_and_warm(circuit, clinc.LIF(), clamp, duration="2s")
    remark = f"{recording.activity.mean():.1f} Hz; {peak[0] / 1e9:.2f} GB, target 2"
    row("The worm, 27,900 neurons, 2 s", "clinc, closed loop", ours, remark=remark)
    for coupled in (False, True):
        with peak_memory() as peak:
            result = standalone_worm(circuit, lif_constants(), 2, coupled)
        remark = f"{result.pop('rate'):.1f} Hz; {peak[0] / 1e9:.2f} GB; target 1×"
        who = f"Brian2 standalone, {'all-to-all' if coupled else 'no'} synapses"
        row("", who, Timing(**result), ours, remark)


if __name__ == "__main__":
    comparisons = {each.__name__: each for each in (worm, cleo, single, batch, repeat)}
    timed_call(*GAUSSIAN, duration="10ms")  # imports are not timed, for clinc or its peers
    print("| Work | Simulator | Loop (s) | Whole call | First call | |\n|---|---|---|---|---|---|")
    for chosen in sys.argv[1:] or comparisons:
        comparisons[chosen]()
