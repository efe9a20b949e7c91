"""Cells on a generated fly brain, against Brian2's C++ standalone and a hand-written loop.

    python benchmarks/cells.py [tenth] [sugar] [trials] [dense] [scaling] [screen] [wiring]

`tenth` runs the chosen rows on a tenth of the cells. Times are CPU seconds on one core, the least
of three; those of screens are by the clock. The larva needs CLINC_REFERENCE_DATA.
"""

import functools
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from _fly_brain import CELLS, FIRST_ID, SENSORY, fly_brain
from _timing import Timing, peak_memory
from scipy import sparse

import clinc
from clinc.simulation.compiler import FLAGS, find_compiler, target_of

HERE = Path(__file__).absolute().parent
SIZE = CELLS // 10 if "tenth" in sys.argv else CELLS
MANY = round(5000 * SIZE / CELLS)
DT = 1e-4
GABA = re.compile(r"[DV]D\d+|RME[DVLR]|RIS|AVL|DVB")  # McIntire et al. (1993)
SYNAPSE_MV = {"The worm": 0.7, "The larva": 1.0}


@functools.lru_cache(maxsize=1)
def brain(size: int) -> tuple[clinc.Circuit, np.ndarray]:
    """The circuit, and an order of its cells: the sensory ones first."""
    counts, order = fly_brain(size)
    return clinc.Circuit.from_matrix(counts.T, FIRST_ID + np.arange(size)), order


def timed_call(*setup: Any, **options: Any) -> tuple[Timing, clinc.Recording]:
    """One call on one thread. Its loop is the whole compiled program, with its start and output."""
    before = np.array(cpu_seconds())
    with mock.patch.dict(os.environ, CLINC_THREADS="1"):
        recording = clinc.simulate(*setup, backend="cpp", progress=False, seed=1, **options)
    own, program = cpu_seconds() - before
    return Timing(program, own + program), recording


def cpu_seconds() -> list[float]:
    """Of this process, and of its children that have ended."""
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return [each.ru_utime + each.ru_stime for each in used]


def row(work: str, who: str, seconds: float, remark: str) -> None:
    print(f"| {work} | {who} | {seconds:.3g} | {remark} |", flush=True)


def peers(cells: np.ndarray, step: np.ndarray) -> dict[str, tuple[float, np.ndarray]]:
    """Each peer's seconds in the loop, and its spikes as step × cells + cell."""
    counts = sparse.csr_array(brain(SIZE)[0].weights.T)
    arrays = {"first": counts.indptr, "post": counts.indices, "kick_step": step, "kick_cell": cells}
    compiler = find_compiler() or ("c++",)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def output(*command: str | Path) -> str:
            return subprocess.check_output(command, cwd=folder, text=True)

        def spikes() -> np.ndarray:
            return np.sort(np.fromfile(folder / "spikes.bin", np.int32).reshape(-1, 2) @ [SIZE, 1])

        for key, values in arrays.items():
            values.astype(np.int32).tofile(folder / f"{key}.bin")
        counts.data.astype(np.int16).tofile(folder / "count.bin")
        loops = json.loads(output(sys.executable, HERE / "_fly_brian.py"))
        found = {"Brian2 standalone": (min(loops), spikes())}
        flags = *FLAGS, *target_of(compiler)[0], f"-DSTEP_ALL={len(set(cells)) > SENSORY:d}"
        output(*compiler, *flags, HERE / "_fly_loop.cpp", "-o", "loop")
        by_hand = min(float(output("./loop")) for _ in range(3))
        return found | {"Hand-written loop": (by_hand, spikes())}


@functools.cache
def same_kicks(driven: int, target: float) -> float:
    """One second with the same kicks in all three. Returns the seconds of Brian's loop."""
    circuit, order = brain(SIZE)
    cells = order[:SENSORY] if driven == SENSORY else order[-driven:]
    step, which = np.nonzero(np.random.default_rng(1).random((10_000, driven)) < 200 * DT)
    kicks = [
        clinc.Activate(circuit.nodes[cell], times=step[which == k] * DT)
        for k, cell in enumerate(cells)
    ]
    runs = [timed_call(circuit, clinc.Cells(), kicks, duration="1s") for _ in range(3)]
    loop, dataset = min(timing.loop for timing, _ in runs), runs[0][1].dataset
    unit = dataset["spike_unit"].values
    spikes = np.sort(np.round(dataset["spike_time"].values / DT).astype(int) * SIZE + unit)
    remark = f"{len(spikes):,} spikes in {len(set(unit)):,} cells"
    row(f"{driven:,} cells driven, 1 s", "clinc's loop", loop, remark)
    found = peers(cells[which], step)
    for who, (seconds, theirs) in found.items():
        same = "the same spikes" if np.array_equal(spikes, theirs) else "OTHER SPIKES"
        aim = f"; target {target:g}×" * who.startswith("Brian")
        row("", who, seconds, f"{seconds / loop:.3g}× clinc's time{aim}; {same}")
    return found["Brian2 standalone"][0]


def sugar() -> float:
    """21 cells at 200 Hz."""
    return same_kicks(SENSORY, 30)


def dense() -> None:
    """5,000 cells at 200 Hz."""
    same_kicks(MANY, 1.5)


def sensory_drive(size: int, rate: float = 200) -> clinc.Activate:
    return clinc.Activate(FIRST_ID + brain(size)[1][:SENSORY], rate)


def trials() -> None:
    """The whole call for 30 trials, with the circuit itself counted in its memory."""
    setup, brians = (brain(SIZE)[0], clinc.Cells(), sensory_drive(SIZE)), 30 * sugar()
    with peak_memory() as peak:
        timed_call(*setup, duration="1s", trials=30)
    call = min(timed_call(*setup, duration="1s", trials=30)[0].call for _ in range(3))
    remark = f"30 of Brian2's loops take {brians / call:.3g}× as long; target 15×"
    row(
        "30 such trials",
        "clinc's whole call",
        call,
        f"{remark}; {peak[0] / 1e9:.2f} GB, target 1.5",
    )


def scaling() -> None:
    """Time for each synaptic event, and memory for each edge, at two sizes."""
    for size in (SIZE // 10, SIZE):
        circuit, order = brain(size)
        degree = np.bincount(circuit.weights.indices, minlength=size)
        for cells in (order[:SENSORY], order[-500:]):
            drive = clinc.Activate(FIRST_ID + cells, 200)
            with peak_memory() as peak:
                timing, recording = timed_call(
                    circuit, clinc.Cells(), drive, duration="1s", trials=10
                )
            events = degree[recording.dataset["spike_unit"].values].sum()
            remark = f"{1e9 * timing.loop / events:.1f} ns an event; {peak[0] / 1e9:.2f} GB"
            work = f"{degree.sum() / 1e6:.1f} million edges, {len(cells)} cells driven, 10 trials"
            row(work, "clinc's loop", timing.loop, remark)


def summary(found: "clinc.Screen") -> str:
    """How well the linear theory did, over all pairs of a cell and a readout."""
    table = found.table[found.table["cell"] != found.table["readout"]]
    clear = table[table["changed"]]
    right = (np.sign(clear["change"]) == np.sign(clear["predicted"])).mean()
    r = table["change"].corr(table["predicted"])
    theory = f"sign predicted in {right:.0%}; r = {r:.2f}; weights scaled by {found.scale:.2g}"
    return f"{len(clear):,} of {len(table):,} changed; {theory}"


def screen() -> None:
    """Silence each of the 200 most active cells."""
    circuit, order = brain(SIZE)
    setup = circuit, clinc.Cells(), sensory_drive(SIZE)
    baseline = timed_call(*setup, duration="1s")[1]
    pathway = baseline.activity.mean(["trial", "time"]).to_series().iloc[order[SENSORY:]]
    began = time.perf_counter()
    readouts = pathway.nlargest(50).index[::10]
    found = clinc.screen(*setup, silence="top:200", readouts=readouts, workers=2, progress=False)
    seconds = time.perf_counter() - began
    row(
        "A screen of 200 cells, 30 trials each",
        "clinc, two cores",
        seconds,
        f"aim 300; {summary(found)}",
    )


def wiring() -> None:
    """Screens of the worm and, with random signs, of the larva. Both need stronger synapses."""
    worm = clinc.read_circuit("cook", type="chemical")
    inhibits = [bool(GABA.fullmatch(node)) for node in worm.nodes]
    screen_of("The worm", worm, inhibits, ["ASHL", "ASHR"])
    if folder := os.environ.get("CLINC_REFERENCE_DATA"):
        larva = clinc.read_circuit(Path(folder) / "connectomes/larva_all.csv")
        inhibits = (np.random.default_rng(0).random(len(larva)) < 0.4).tolist()
        # The file has no types. Those that send most for what they get stand for sensory cells.
        sending = larva.weights.sum(axis=0) / (1 + larva.weights.sum(axis=1))
        first = np.argsort(np.where(inhibits, 0, -sending))[:20]
        screen_of("The larva", larva, inhibits, [larva.nodes[k] for k in first])


def screen_of(name: str, circuit: clinc.Circuit, inhibits: list[bool], driven: list[str]) -> None:
    model = clinc.Cells(synapse_mV=np.where(inhibits, -1, 1) * SYNAPSE_MV[name])
    setup = circuit, model, clinc.Activate(driven)
    timing, baseline = timed_call(*setup, duration="1s", trials=30)
    rates = baseline.activity.mean(["trial", "time"]).to_series()
    remark = f"{rates.sum():,.0f} spikes/s in {np.count_nonzero(rates):,} of {len(rates):,} cells"
    row(
        f"{name}, {sum(inhibits):,} cells inhibitory, 30 trials",
        "clinc's whole call",
        timing.call,
        remark,
    )
    active, began = rates.drop(driven).nlargest(30).index, time.perf_counter()
    found = clinc.screen(*setup, silence=active, readouts=active, progress=False)
    row(
        "A screen of its 30 most active cells", "clinc", time.perf_counter() - began, summary(found)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", clinc.ClincWarning)
    rows = {each.__name__: each for each in (scaling, sugar, trials, dense, screen, wiring)}
    timed_call(clinc.Circuit([("A", "B", 1)]), clinc.Cells(), duration="1ms")  # compiles
    print("| Work | Simulator | Seconds | |\n|---|---|---|---|")
    for chosen in [name for name in sys.argv[1:] if name != "tenth"] or rows:
        rows[chosen]()
