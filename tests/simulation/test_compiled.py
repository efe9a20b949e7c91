"""The compiled program, against Brian's numpy target and against itself on other hardware."""

import platform
import shlex
import shutil
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

import clinc
from clinc import PID, Circuit, ClincError, ClosedLoop, Gaussian, OpenLoop, Waveform
from clinc.simulation import cache, compiler

LOOP = Circuit.parse("A->B->C-|A", 0.7, "1.5ms")
CLAMP = ClosedLoop("B", Gaussian(hold="3ms"), PID(5, 100, 0.001, limits=(-2, 3)))
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")


def compiled(*setup, **options):
    return clinc.simulate(*setup, **{"duration": "20ms", "seed": 1, "backend": "cpp"} | options)


@pytest.mark.parametrize("trials", [11, pytest.param(70, marks=pytest.mark.slow)])
def test_trials_do_not_depend_on_lanes_or_threads(monkeypatch, trials):
    wave = OpenLoop("C", Waveform(np.arange(12).reshape(3, 4), "2ms"))
    setup = LOOP, clinc.LinearGaussian(measurement_sigma={"B": 0.2}), [CLAMP, wave]
    expected = compiled(*setup, trials=trials, backend="numpy").dataset
    for threads in "13":
        monkeypatch.setenv("CLINC_THREADS", threads)
        found = compiled(*setup, trials=trials).dataset
        for name in ("activity", "stimulus", "target"):
            np.testing.assert_allclose(found[name], expected[name], atol=1e-12, rtol=0)


@pytest.mark.slow
def test_spikes_from_several_threads_come_in_order(monkeypatch):
    monkeypatch.setenv("CLINC_THREADS", "3")
    setup = LOOP, clinc.LIF(neurons=[1, 17, 40]), ClosedLoop("C", 80, effectiveness=0.5)
    options = {"trials": 7, "duration": "300ms", "record_units": True}
    found, expected = (compiled(*setup, backend=name, **options) for name in ("cpp", "numpy"))
    assert len(expected.spikes) > 3 * 1024  # more than the threads buffer
    assert found.spikes.equals(expected.spikes)
    np.testing.assert_allclose(found.dataset.unit_activity, expected.dataset.unit_activity)


@pytest.mark.slow
def test_a_recording_longer_than_the_buffers_is_whole():
    """Without noise, a step of current gives 1 − exp(−t/τ), scaled for each trial."""
    levels = np.arange(1.0, 11)[:, None]
    step = OpenLoop("A", Waveform(levels, "8s"))
    model = clinc.LinearGaussian(sigma=0, tau="300ms")
    found = compiled(Circuit.parse("A"), model, step, trials=10, duration="8s", sample="0.1ms")
    np.testing.assert_allclose(found.activity[..., 0], levels * -np.expm1(-found.time / 0.3))


@dataclass(frozen=True, kw_only=True)
class Awkward(clinc.NodeModel):
    """Much of Brian's language, in populations that do not spike."""

    equations = """
        dv/dt = (drive - v + 0.1*unit_noise + sign(w)*abs(node_noise)*i/N)/tau : 1
        dw/dt = (exprel(v) - w + sin(2*pi*t/tau) + (i // 2) % 3 + v**2)/tau : 1
        drive = clip(I, -inf, 2)*int(w > 0.1 and not v > 1 or i == 0) + held : 1
        held = tanh(w) + beat : 1 (constant over dt)
        beat = cos(t/ms) : 1 (shared, constant over dt)
        tau : second (constant)
    """
    tau: str = "5ms"
    neurons: int = 3


@pytest.mark.slow
@pytest.mark.parametrize("trials", [1, 3])
def test_brians_language_means_the_same_when_compiled(trials):
    setup = LOOP, Awkward(neurons=[3, 1, 10], tau={"B": "8ms"}), CLAMP
    options = {"trials": trials, "record_units": True}
    found, expected = (compiled(*setup, backend=name, **options) for name in ("cpp", "numpy"))
    np.testing.assert_allclose(
        found.dataset.unit_activity, expected.dataset.unit_activity, atol=1e-11
    )


@pytest.mark.slow
def test_a_model_that_is_redefined_is_translated_again():
    for level, interval in [(1, 11), (2, 21)]:

        @dataclass(frozen=True, kw_only=True)
        class Ramp(clinc.NodeModel):
            equations = "dv/dt = 0.099/dt : 1"
            spiking: ClassVar = {"threshold": f"v > {level}", "reset": "v = 0"}

        times = compiled(Circuit.parse("A"), Ramp()).spikes["time"]
        np.testing.assert_allclose(np.diff(times), interval * 1e-4)


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("CLINC_THREADS", "all")
    with pytest.raises(ClincError, match="CLINC_THREADS is 'all', expected a whole number"):
        compiled(LOOP)


@on_x86
@pytest.mark.slow
@pytest.mark.parametrize(
    "other", ["c++ -march=x86-64", "c++ -march=native -mno-avx512f", "clang++"]
)
def test_other_processors_and_compilers_give_the_same_bits(monkeypatch, other):
    if not shutil.which(other.split()[0]):
        pytest.skip(f"{other} is not installed")
    setups = [(LOOP, model, CLAMP) for model in (clinc.LinearGaussian(), clinc.LIF(neurons=21))]
    options = {"trials": 5, "record_units": True}
    expected = [compiled(*setup, **options) for setup in setups]
    monkeypatch.setenv("CXX", other)
    for setup, recording in zip(setups, expected, strict=True):
        assert compiled(*setup, **options).dataset.identical(recording.dataset)


@on_x86
@pytest.mark.slow
def test_nodes_that_share_a_cache_never_get_another_processors_program(monkeypatch, tmp_path):
    """One compiler command, for which "native" means something else on each node."""
    script = tmp_path / "cxx"
    script.write_text('#!/bin/sh\nexec c++ "$@" -march=$PROCESSOR\n')
    script.chmod(0o755)
    monkeypatch.setenv("CXX", shlex.quote(str(script)))
    monkeypatch.setenv("CLINC_CACHE_DIR", str(tmp_path / "cache"))
    programs = []
    for processor in ("nehalem", "x86-64", "nehalem"):
        monkeypatch.setenv("PROCESSOR", processor)
        compiler.target_of.cache_clear()  # as in a new process
        compiled(LOOP)
        programs.append(len(list(cache.cache_folder().glob("*-*"))))
    assert programs == [1, 2, 2]
