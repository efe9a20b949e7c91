"""Make every figure, or those named, and keep beside each the numbers that its script prints."""

import argparse
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from _options import add_options, folder_of
from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

SCRIPTS = {path.stem: path for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))}
# These start first, so that no long one is left to run alone at the end.
LONGEST = [
    "adaptive_design",
    "inference_duration",
    "reduction_coherence",
    "gaussian_and_lif",
    "reorder_methods",
    "reduction_bases",
    "inference_controller",
    "pid_gain",
    "sensor_latency",
]
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


class Outcome(NamedTuple):
    """What became of a script: `made`, `skipped` or `failed`."""

    name: str
    state: str
    seconds: float
    output: str


def run(name: str, folder: Path, flags: Sequence[str]) -> Outcome:
    """Run one script in a process of its own, and store what it prints as NAME.txt."""
    command = [sys.executable, str(SCRIPTS[name]), "--output", str(folder), *flags]
    began, environment = (
        time.monotonic(),
        os.environ | ONE_THREAD | {"CLINC_THREADS": "1", "PYTHONUTF8": "1"},
    )
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
    seconds = time.monotonic() - began
    if done.returncode:
        status = f"Exit status {done.returncode}."
        return Outcome(name, "failed", seconds, done.stdout + done.stderr + status)
    if done.stdout.startswith("Skipped"):
        return Outcome(name, "skipped", seconds, done.stdout)
    folder.mkdir(parents=True, exist_ok=True)
    (staged := folder / f"{name}.txt.partial").write_text(done.stdout, "utf-8")
    staged.replace(folder / f"{name}.txt")
    return Outcome(name, "made", seconds, done.stdout)


def run_all(names: Sequence[str], folder: Path, flags: Sequence[str], jobs: int) -> list[Outcome]:
    """Run the scripts, longest first, and show what each printed as it ends."""
    ordered = [name for name in LONGEST if name in names]
    ordered += [name for name in names if name not in LONGEST]
    outcomes: list[Outcome] = []
    columns = SpinnerColumn(), "{task.description}", MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, transient=True) as bar:
        task, pool = bar.add_task("Figures", total=len(names)), ThreadPoolExecutor(jobs)
        try:
            for future in as_completed([pool.submit(run, n, folder, flags) for n in ordered]):
                outcomes.append(last := future.result())
                print(f"[{len(outcomes)}/{len(names)}] {last.name}: {last.state}")
                print(last.output.rstrip(), end="\n\n", flush=True)
                bar.advance(task)
        finally:
            pool.shutdown(cancel_futures=True)  # after Ctrl-C, start no more
    return outcomes


def main() -> int:
    """The exit status is 1 if a script failed."""
    parser = add_options(argparse.ArgumentParser(description=__doc__))
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SCRIPTS))
    parser.add_argument("-j", "--jobs", type=int, default=2, help="scripts at a time (2)")
    options = parser.parse_args()
    names = list(dict.fromkeys(Path(name).stem for name in options.names)) or list(SCRIPTS)
    for name in set(names) - set(SCRIPTS):
        near = get_close_matches(name, SCRIPTS) or SCRIPTS
        parser.error(f"No figure '{name}'. Choose from: {', '.join(near)}.")
    if options.jobs < 1:
        parser.error(f"--jobs is {options.jobs}, expected 1 or more.")
    folder, began = folder_of(parser, options), time.monotonic()

    print(
        f"Running {len(names)} of the scripts, {options.jobs} at a time, into {folder}", flush=True
    )
    flags = ["--format", options.format, *["--quick"] * options.quick]
    outcomes = run_all(names, folder, flags, options.jobs)
    for outcome in sorted(outcomes):
        print(f"{outcome.name:26}{outcome.state:8}{outcome.seconds:5.0f} s")
    counts = Counter(outcome.state for outcome in outcomes)
    tally = ", ".join(f"{counts[state]} {state}" for state in ("made", "skipped", "failed"))
    print(f"{tally}, in {time.monotonic() - began:.0f} s")
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
