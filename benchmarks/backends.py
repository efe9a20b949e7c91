"""Whole calls of `simulate` on each back end, as ratios to numpy in the same run."""

import os
import tempfile
import time
from typing import Any

import clinc

LOOP = clinc.Circuit.parse("A->B->C-|A", weight=0.7, delay="2ms")
CLAMP = clinc.ClosedLoop("B", clinc.Gaussian(hold="50ms"), clinc.PID(kp=4, ki=100))
WORK: dict[str, tuple[clinc.NodeModel, dict[str, Any]]] = {
    "gaussian, 1 trial of 5 s": (clinc.LinearGaussian(), {"duration": "5s"}),
    "gaussian, 1,000 trials of 1 s": (clinc.LinearGaussian(), {"duration": "1s", "trials": 1000}),
    "lif, 300 neurons, 5 s": (clinc.LIF(), {"duration": "5s"}),
}


def seconds_for(backend: str, model: clinc.NodeModel, options: dict[str, Any]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    clinc.simulate(LOOP, model, CLAMP, sample="10ms", backend=backend, progress=False, **options)
    return time.perf_counter() - start


def main() -> None:
    """Print a Markdown table. Warm calls are the best of three."""
    print("| Work | numpy | cython, warm | cpp, first call | cpp, warm |\n|---|---|---|---|---|")
    for name, (model, options) in WORK.items():
        seconds_for("numpy", model, {"duration": "10ms"})  # imports
        plain = seconds_for("numpy", model, options)
        first = seconds_for("cpp", model, options)
        cython, cpp = (
            min(seconds_for(b, model, options) for _ in range(3)) for b in ("cython", "cpp")
        )
        cells = " | ".join(f"{t:.2f} s ({plain / t:.1f}×)" for t in (cython, first, cpp))
        print(f"| {name} | {plain:.1f} s | {cells} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["CLINC_CACHE_DIR"] = cache
        main()
