import gc
import os
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import dataclass

import brian2
import numpy as np
import pytest

import clinc
from clinc import PID, Circuit, ClincError, ClincWarning, ClosedLoop, Gaussian, OpenLoop, Replay
from clinc.simulation import cache

LOOP = Circuit.parse("A->B->C-|A", 0.7, "1.5ms")
COMMAND = [sys.executable, "-m", "clinc", "simulate", "A->B", "--backend", "cpp", "--seed", "1"]


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """An empty cache, and a list that grows with each compilation."""
    monkeypatch.setenv("CLINC_CACHE_DIR", str(tmp_path / "cache"))
    calls, real = [], cache.compile_project
    monkeypatch.setattr(cache, "compile_project", lambda *a: calls.append(a) or real(*a))
    return calls


@pytest.mark.parametrize("other", ["cpp", pytest.param("cython", marks=pytest.mark.slow)])
def test_back_ends_agree_to_round_off(other):
    model, options = clinc.LinearGaussian(measurement_sigma=0.1), {"duration": "100ms", "trials": 2}
    first = clinc.simulate(
        LOOP, model, ClosedLoop("A", 1, PID(4)), seed=1, backend="numpy", **options
    )
    interventions = [
        Replay(first),
        ClosedLoop("B", Gaussian(hold="3ms"), PID(5, 100, 0.001, period="0.5ms", latency="0.3ms")),
        ClosedLoop("C", clinc.Waveform([1, -1, 2], "7ms"), effectiveness=0.5, start="20ms"),
        OpenLoop("C", clinc.Pulse(2, "1ms", "9ms")),
    ]
    ours, theirs = (
        clinc.simulate(LOOP, model, interventions, seed=2, backend=name, **options)
        for name in ("numpy", other)
    )
    assert theirs.dataset.attrs["backend"] == other
    for name in ("activity", "stimulus", "target"):
        np.testing.assert_allclose(theirs.dataset[name], ours.dataset[name], atol=1e-12, rtol=0)


def test_many_calls_with_new_values_compile_once_and_use_those_values(compilations):
    gc.disable()  # Brian objects of earlier calls stay alive, as they may in a notebook
    try:
        for k in range(1, 7):
            circuit = Circuit.parse("A->B", 0.1 * k, f"{1.6 + 0.1 * k:.1f}ms")
            clamp = ClosedLoop(
                "AB"[k % 2], Gaussian(variance=k), PID(k, 10 * (k - 1)), stop=f"{k}ms"
            )
            setup = circuit, clinc.LinearGaussian(tau=f"{5 * k}ms"), clamp
            options = {"duration": f"{6 * k}ms", "sample": f"{k}ms", "seed": k}
            compiled, plain = (
                clinc.simulate(*setup, backend=b, **options) for b in ("cpp", "numpy")
            )
            np.testing.assert_allclose(compiled.activity, plain.activity, atol=1e-12)
    finally:
        gc.enable()
    assert len(compilations) == 1


def test_a_damaged_entry_is_built_again(compilations):
    first = clinc.simulate(LOOP, duration="5ms", seed=1, backend="cpp")
    (entry,) = cache.cache_folder().glob("*-*")
    entry.write_bytes(entry.read_bytes()[:1000])
    assert clinc.simulate(LOOP, duration="5ms", seed=1, backend="cpp") == first
    assert len(compilations) == 2


def logging_compiler(tmp_path):
    """An environment with an empty cache and a compiler that writes a line for each build."""
    script, log = tmp_path / "cxx", tmp_path / "log"
    script.write_text(
        f'#!/bin/sh\ncase "$*" in *main.cpp*) echo built >> "{log}";; esac\nexec c++ "$@"\n'
    )
    script.chmod(0o755)
    (tmp_path / "scratch").mkdir()
    folders = {"CLINC_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path / "scratch")}
    return os.environ | folders | {"CXX": shlex.quote(str(script))}, log


@pytest.mark.slow
def test_two_processes_racing_for_a_cold_build_compile_once(tmp_path):
    environment, log = logging_compiler(tmp_path)
    racers = [
        subprocess.Popen([*COMMAND, "-o", tmp_path / f"{k}.nc"], env=environment) for k in "ab"
    ]
    assert [racer.wait(120) for racer in racers] == [0, 0]
    assert log.read_text() == "built\n"
    assert clinc.read_recording(tmp_path / "a.nc") == clinc.read_recording(tmp_path / "b.nc")


@pytest.mark.parametrize(("number", "entries"), [(signal.SIGINT, 0), (signal.SIGTERM, 1)])
@pytest.mark.slow
def test_an_interrupt_while_compiling_or_running_leaves_nothing_behind(tmp_path, number, entries):
    environment, log = logging_compiler(tmp_path)
    endless = [*COMMAND, "--duration", "1e6s", "--sample", "100s", "-o", tmp_path / "out.nc"]
    # A shell that runs the tests in the background hands on an ignored SIGINT.
    process = subprocess.Popen(
        endless,
        env=environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while process.poll() is None and not (
            list(tmp_path.glob("scratch/*/results/*")) if entries else log.exists()
        ):
            time.sleep(0.05)
        os.killpg(process.pid, number)
        _, said = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 128 + number
    assert "Traceback" not in said
    assert not (tmp_path / "out.nc").exists()
    assert not list(tmp_path.glob("scratch/clinc-*"))
    assert (
        len([path for path in (tmp_path / "cache").iterdir() if path.suffix != ".lock"]) == entries
    )


def test_the_callers_brian_is_left_as_it_was(brian_on):
    brian_on("cpp")
    device = brian2.get_device()
    before = (
        dict(brian2.prefs),
        len(device.main_queue),
        len(device.arrays),
        brian2.defaultclock.dt,
    )
    for backend in ("numpy", "cpp"):
        clinc.simulate(LOOP, duration="2ms", dt="0.05ms", backend=backend)
    assert brian2.get_device() is device
    assert (
        dict(brian2.prefs),
        len(device.main_queue),
        len(device.arrays),
        brian2.defaultclock.dt,
    ) == before


def test_auto_compiles_only_when_that_pays_and_then_uses_the_build(compilations):
    durations = ["10ms", "300ms", "20s", "300ms"]
    chosen = [clinc.simulate(LOOP, duration=d).dataset.attrs["backend"] for d in durations]
    assert chosen == ["numpy", "numpy", "cpp", "cpp"]
    assert len(compilations) == 1


def test_auto_falls_back_when_the_compiler_fails(monkeypatch):
    monkeypatch.setenv("CXX", "c++ -include no-such-header.h")
    monkeypatch.setattr("clinc.simulation.costs.CPP_BUILD", 0)
    with pytest.warns(ClincWarning, match="numpy back end. The compiler .* failed"):
        assert clinc.simulate(LOOP, duration="300ms").dataset.attrs["backend"] == "numpy"


def test_without_a_compiler_auto_says_so_and_cpp_refuses(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    with pytest.warns(ClincWarning, match="numpy back end. No C.. compiler"):
        assert clinc.simulate(LOOP, duration="10ms").dataset.attrs["backend"] == "numpy"
    with pytest.raises(ClincError, match="No C.. compiler"):
        clinc.simulate(LOOP, duration="10ms", backend="cpp")


@pytest.mark.parametrize(
    "model", [clinc.LinearGaussian(measurement_sigma=0.1), clinc.LIF(neurons=5)]
)
def test_an_export_builds_elsewhere_and_gives_the_same_recording(tmp_path, model):
    circuit = Circuit([('a "b"', "=v, */", 0.5, "1ms")])
    setup = circuit, model, ClosedLoop('a "b"', Gaussian(hold="5ms"), PID(3))
    options = {"duration": "50ms", "trials": 2, "seed": 1}
    folder = clinc.export(*setup, folder=tmp_path / "made", **options).rename(
        tmp_path / "moved here"
    )
    sources = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert sys.prefix.encode() not in sources
    assert str(tmp_path).encode() not in sources

    subprocess.run("make && ./main", shell=True, cwd=folder, check=True, env={"PATH": os.defpath})

    exported = clinc.read_recording(folder / "results/recording.csv")
    expected = clinc.simulate(*setup, backend="numpy", **options)
    assert exported.nodes == circuit.nodes
    np.testing.assert_allclose(exported.activity, expected.activity, atol=1e-12)
    np.testing.assert_allclose(exported.time, expected.time)
    if expected.spikes is not None:
        spikes = np.loadtxt(folder / "results/spikes.csv", delimiter=",", skiprows=1)
        np.testing.assert_allclose(spikes, expected.spikes[["trial", "time", "unit"]])


@dataclass(frozen=True, kw_only=True)
class Growth(clinc.NodeModel):
    kind = "growth"
    equations = "dv/dt = (v + I)/tau : 1\ntau : second (constant)"
    tau: str = "10ms"


@pytest.mark.parametrize("backend", ["numpy", "cpp"])
def test_a_model_of_ones_own_runs_and_its_divergence_is_reported(backend):
    setup = Circuit.parse("A"), Growth(), OpenLoop("A", 1)
    activity = clinc.simulate(*setup, duration="20ms", backend=backend).activity.values.ravel()
    np.testing.assert_allclose(activity, 1.01 ** (10 * np.arange(20)) - 1)
    with pytest.raises(clinc.UnstableCircuitError, match="without bound by 34ms"):  # 2^333 > 1e100
        clinc.simulate(setup[0], Growth(tau="0.1ms"), setup[2], duration="1s", backend=backend)


def test_a_recording_opens_without_the_model_that_made_it(tmp_path, monkeypatch):
    recording = clinc.simulate(
        Circuit.parse("A"), Growth(), OpenLoop("A", 1), duration="2ms", backend="numpy"
    )
    clinc.write_recording(recording, tmp_path / "own.nc")
    monkeypatch.delitem(clinc.models.base.MODELS, "growth")
    loaded = clinc.read_recording(tmp_path / "own.nc")
    assert loaded.interventions == recording.interventions
    with pytest.raises(ClincError, match="Import the module that defines it"):
        clinc.rerun(loaded)


@pytest.mark.slow
def test_later_notes_and_errors_are_not_blamed_on_brian():
    script = "import clinc; clinc.simulate(clinc.Circuit.parse('A'), samples=1);"
    script += "clinc.predict(clinc.Circuit(gaps=[('A', 'B', 1)]), clinc.Contemporaneous())"
    script += "; clinc.PID('x')"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "kp is 'x'" in said
    assert "no gap junctions" in said
    assert "Brian" not in said
    assert "py.warnings" not in said
