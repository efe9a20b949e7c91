"""Real processes, and a real Dask scheduler and workers on the loopback interface."""

import contextlib
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil
import pytest

import clinc
from clinc import ClincError, ClincWarning
from clinc.simulation import costs
from clinc.simulation.compiler import find_compiler
from clinc.workflows.sweeps import cluster, work

pytestmark = pytest.mark.slow

CHAIN = clinc.Circuit.parse("A->B->C", delay="2ms")
CLAMP = clinc.ClosedLoop("B", clinc.Gaussian(hold="5ms"), clinc.PID(2, 20))
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
LOCAL |= {"scheduler_kwargs": {"dashboard": False}}
DRIVER = """
import sys, time
from pathlib import Path
import clinc

def measure(recording, seed):
    while seed >= 64 and Path(HOLD).exists():
        time.sleep(0.05)
    with open(CALLS, "a") as calls:
        print(seed, file=calls)
    return float(recording.activity.mean())

HOLD, CALLS = str(Path("hold").absolute()), str(Path("calls").absolute())
engine = {"scheduler": sys.argv[1]} if sys.argv[1:] else {"workers": 2}
clinc.sweep(
    clinc.Circuit.parse("A->B"), clinc.Contemporaneous(), grid={"seed": range(150)},
    samples=20, measure=measure, folder="out", **engine,
)
"""


@dataclass(frozen=True, kw_only=True)
class Leaky(clinc.NodeModel):
    kind = "leaky, of the sweeps' tests"
    equations = "dv/dt = (I + drive - v)/(10*ms) : 1\ndrive : 1 (constant)"
    drive: float = 1.0


def mean(recording):
    return float(recording.activity.mean())


def static(points, **options):
    setup = clinc.Circuit.parse("A->B"), clinc.Contemporaneous()
    return clinc.sweep(*setup, grid={"seed": range(points)}, samples=20, **options)


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def started(*arguments, cwd):
    with subprocess.Popen([sys.executable, *arguments], cwd=cwd) as process:
        try:
            yield process
        finally:
            process.kill()


class Dask:
    """A scheduler and its workers, in a folder of their own and with a cache of their own."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.workers = stack, folder, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, *arguments):
        return self.stack.enter_context(
            started("-m", "dask", *arguments, *LOOPBACK, cwd=self.folder)
        )

    def scale(self, size):
        import distributed

        self.workers = [worker for worker in self.workers if worker.poll() is None]
        compiler = self.folder / "c++"
        real = shlex.join(find_compiler())
        compiler.write_text(f'#!/bin/sh\necho "$@" >> "$0.log"\nexec {real} "$@"\n')
        compiler.chmod(0o755)
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("CXX", shlex.quote(str(compiler)))
            patch.setenv("CLINC_CACHE_DIR", str(self.folder / "cache"))
            for _ in range(size - len(self.workers)):
                options = "--no-nanny", "--nthreads", "1", "--local-directory", str(self.folder)
                self.workers.append(self._start("worker", self.address, *options))
        with distributed.Client(self.address) as client:
            client.wait_for_workers(size, timeout=300)

    def builds(self):
        return sum("main.cpp" in line for line in lines(self.folder / "c++.log"))


@pytest.fixture(scope="module")
def _dask(tmp_path_factory):
    pytest.importorskip("distributed")
    with contextlib.ExitStack() as stack:
        yield Dask(stack, tmp_path_factory.mktemp("dask"))


@pytest.fixture
def dask(_dask):
    _dask.scale(2)
    return _dask


def test_two_workers_share_a_cold_build_and_mend_a_damaged_one(dask):
    def sweep(**engine):
        # Two full batches, so that each worker asks for the same program at once.
        axes = {"weight": [0.2, 0.4], "kp": range(1, 65)}
        options = {"measure": lambda r: {"mean": mean(r), "worker": os.getpid()}, "backend": "cpp"}
        table = clinc.sweep(CHAIN, None, CLAMP, grid=axes, duration="10ms", **options, **engine)
        return table, table.pop("worker").nunique()

    before, serial = dask.builds(), sweep(workers=1)[0]
    cold, workers = sweep(scheduler=dask.address)
    assert (workers, dask.builds() - before) == (2, 1)
    for entry in (dask.folder / "cache").rglob("*"):
        if entry.is_file() and os.access(entry, os.X_OK):
            entry.write_bytes(entry.read_bytes()[:1000])
    mended = sweep(scheduler=dask.address)[0]
    assert dask.builds() - before == 2
    for table in (cold, mended):
        pd.testing.assert_frame_equal(table, serial, check_exact=True)


def test_every_engine_gives_the_table_of_a_serial_run(dask, monkeypatch):
    import distributed

    monkeypatch.setattr(costs, "CPP_BUILD", 0)  # so that even this sweep compiles

    def measure(recording):
        spiking = recording.spikes is not None
        return {"r": recording.correlation().loc["A", "C"], "mean": mean(recording), "lif": spiking}

    def sweep(**engine):
        models = {"gaussian": None, "lif": clinc.LIF(neurons=10), "own": Leaky()}
        conditions = {
            "closed": clinc.ClosedLoop("B", 20, clinc.PID(1)),
            "python": clinc.ClosedLoop("B", 20, lambda t, measured, target: 0.01 * target),
        }
        gapped = clinc.Circuit([("A", "B", 0.5), ("B", "C", 0.5)], gaps=[("A", "C", 1)])
        axes = {"delay": ["1ms", "2ms", "0.25ms"]}
        with pytest.warns(ClincWarning) as notes:
            table = clinc.sweep(
                gapped, models, conditions, grid=axes, measure=measure, duration="10ms", **engine
            )
        return table, [str(each.message) for each in notes if each.category is ClincWarning]

    serial, notes = sweep(workers=1)
    assert serial.attrs["backend"] == "cpp"
    assert ((serial.error != "") == (serial.delay == 0.00025)).all()
    assert sum("gap junctions" in text for text in notes) == 1
    with distributed.Client(dask.address) as client:
        for table, said in (sweep(workers=2), sweep(scheduler=client)):
            pd.testing.assert_frame_equal(table, serial, check_exact=True)
            assert said == notes
        assert client.status == "running"


def test_the_command_runs_on_a_scheduler(dask, command):
    Path("e.toml").write_text(
        "[circuit]\nsource = 'e.csv'\n[models.contemporaneous]\n[sweep]\nweight = [1, 2]"
    )
    Path("e.csv").write_text("pre,post,weight\nA,B,1\n")
    command(f"sweep e.toml -o far --scheduler {dask.address}")
    command("sweep e.toml -o near")
    assert Path("far/sweep.csv").read_bytes() == Path("near/sweep.csv").read_bytes()


@pytest.mark.parametrize("engine", ["processes", "dask"])
def test_a_killed_driver_resumes_without_repeating_or_losing(engine, request, tmp_path):
    where = [request.getfixturevalue("dask").address] if engine == "dask" else []
    (tmp_path / "driver.py").write_text(DRIVER)
    (tmp_path / "hold").touch()
    with started("driver.py", *where, cwd=tmp_path) as driver:
        until(lambda: driver.poll() is not None or len(lines(tmp_path / "out/points.log")) >= 2)
        time.sleep(1)
        children = psutil.Process(driver.pid).children(recursive=True)
    until(lambda: all(map(is_gone, children)))
    assert where or len(children) >= 2
    stored = [json.loads(line[9:])["point"] for line in lines(tmp_path / "out/points.log")]
    assert 0 < len(stored) <= 64 and not (tmp_path / "out/sweep.csv").exists()

    (tmp_path / "hold").unlink()
    subprocess.run([sys.executable, "driver.py", *where], cwd=tmp_path, check=True)
    calls = list(map(int, lines(tmp_path / "calls")))
    assert all(calls.count(point) == 1 for point in stored)
    assert len(lines(tmp_path / "out/points.log")) == 150
    table = pd.read_csv(tmp_path / "out/sweep.csv", float_precision="round_trip")
    assert table.value.tolist() == static(150, measure=mean, workers=1).value.tolist()


def test_a_dask_worker_killed_midway_loses_nothing(dask, tmp_path):
    def measure(recording, seed):
        if seed == 70:
            with contextlib.suppress(FileExistsError):  # only one worker can make the link
                (tmp_path / "victim").symlink_to(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
        return mean(recording)

    table = static(200, measure=measure, scheduler=dask.address)
    (victim,) = (w for w in dask.workers if str(w.pid) == (tmp_path / "victim").readlink().name)
    assert victim.wait(timeout=300) == -signal.SIGKILL
    pd.testing.assert_frame_equal(table, static(200, measure=mean, workers=1), check_exact=True)


def test_a_point_that_always_kills_its_process_fails_alone():
    def measure(recording, seed):
        if seed == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"value": mean(recording), "threads": os.environ["CLINC_THREADS"]}

    with pytest.warns(ClincWarning, match="1 of 5 points failed.*worker died"):
        table = static(5, measure=measure, workers=2).drop(2)
    assert table.value.tolist() == static(5, measure=mean).value.drop(2).tolist()
    assert set(table.threads) == {"1"}


def test_a_point_that_kills_dask_workers_fails_alone(tmp_path, monkeypatch):
    """It kills one worker in its batch and one alone. None restarts, so no timing matters."""
    pytest.importorskip("distributed")

    def measure(recording, seed):
        if seed == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return mean(recording)

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with contextlib.ExitStack() as stack:
        (frail := Dask(stack, tmp_path)).scale(3)
        with pytest.warns(ClincWarning, match="1 of 3 points failed.*worker died"):
            table = static(3, measure=measure, scheduler=frail.address).drop(1)
        until(lambda: sum(worker.poll() is not None for worker in frail.workers) == 2)
    assert table.value.tolist() == static(3, measure=mean).value.drop(1).tolist()


def test_a_cluster_that_adapts_gets_work_before_it_has_workers(monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 0.1)
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as empty:
        empty.adapt(minimum=0, maximum=1)
        assert static(3, scheduler=empty).equals(static(3))
    assert "Waiting for the scheduler's first worker" in capsys.readouterr().err


def test_a_slow_measure_hands_back_the_rest_of_its_batch(monkeypatch):
    monkeypatch.setattr(work, "_MEASURING_SECONDS", 0)
    protocol = clinc.simulate(CHAIN, clinc.Contemporaneous(), samples=5)._protocol
    points = [work.Point(k, protocol, {}) for k in range(5)]
    assert [done.result.point for done in work.work(work.Job(mean, "numpy", False), points)] == [
        0,
        1,
    ]


def test_a_measure_that_cannot_be_sent_is_refused(tmp_path):
    with (tmp_path / "open").open("w") as file, pytest.raises(ClincError, match="cannot be sent"):
        static(2, measure=lambda _: file.write("x"), workers=2)


def test_an_unreachable_scheduler_is_named(monkeypatch, tmp_path):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(ClincError, match=f"Cannot reach a Dask scheduler at {address}"):
            static(2, scheduler=address, folder=tmp_path / "out")
        with pytest.raises(ClincError, match="unknown address scheme"):
            static(2, scheduler=address.replace("tcp", "tpc"))
    assert not (tmp_path / "out").exists()


def test_a_lost_scheduler_ends_the_sweep_with_the_remedy(dask, monkeypatch):
    """The last test to use the cluster."""
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    scheduler = dask.scheduler.pid
    with pytest.raises(ClincError, match="scheduler was lost.*resume"):
        static(1, measure=lambda _: os.kill(scheduler, signal.SIGKILL), scheduler=dask.address)
