import numpy as np
import pandas as pd
import pytest

import clinc


def test_reduce_writes_mean_fields_from_zero_with_time_in_seconds(command, tmp_path):
    found = command("reduce -o out --modes 4 --basis gauss --duration 2ms --sample 0.02ms --json")
    full, reduced = (pd.read_csv(tmp_path / "out" / name) for name in ("full.csv", "reduced.csv"))
    assert list(full) == ["trial", "time", "node1", "node2", "node3"]
    assert full["time"].values == pytest.approx(np.arange(100) * 2e-5)
    assert reduced.values[0, 2:] == pytest.approx([1, -0.5, 0.3])
    error = np.linalg.norm(reduced - full) / np.sqrt(100 * full.values[:, 2:].var(axis=0).sum())
    assert found["trace_error"] == pytest.approx(error, rel=1e-6)
    assert error < 1e-4
    assert (tmp_path / "out/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in command("reduce -o out", status=2)


def test_reduce_takes_the_flags_of_an_open_loop(command, tmp_path):
    flags = "--open-loop node2 --variance 0.1 --hold 0.1ms --start 0.2ms --seed 3"
    found = command(f"reduce -o out --modes 4 --basis gauss --duration 0.5ms {flags} --json")
    noise = clinc.OpenLoop("node2", clinc.Gaussian(variance=0.1, hold="0.1ms"), start="0.2ms")
    reduced = clinc.reduction.ReducedNetwork(clinc.reduction.preset("fig3e"), 4, "gauss")
    run = clinc.reduction.simulate(reduced, noise, duration="0.5ms", seed=3)
    written = pd.read_csv(tmp_path / "out/reduced.csv")[list(run.nodes)]
    assert written.values == pytest.approx(run.activity.values[0], abs=1e-9)
    assert found["seed"] == 3


@pytest.mark.slow
def test_a_diverged_reduction_is_reported_and_its_start_is_kept(command, tmp_path):
    found = command(
        "reduce -o out --coupling summed --modes 150 --dt 2.5us --duration 0.3ms --json"
    )
    assert found["diverged"] and found["trace_error"] is None
    assert "too large" in found["cause"]
    assert pd.read_csv(tmp_path / "out/reduced.csv")["time"].max() < found["diverged_at"]


@pytest.mark.slow
def test_a_tolerance_chooses_the_reduction(command):
    found = command("reduce -o out --tolerance 1e-5 --units 1000 --json")
    assert found["basis"] == "gauss"
    assert found["trace_error"] == pytest.approx(found["estimated_error"], rel=0.01)
    assert found["trace_error"] < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--modes 151", "Use 150 or fewer"),
        ("--preset fig3", "Did you mean 'fig3a'"),
        ("--duration 20", "Did you mean '20ms'"),
        ("--preset fig3c --duration 2ms --dt 0.001ms", "Use 0.0005ms or less"),
        ("--closed-loop node1", "takes OpenLoop currents"),
        ("--pulse 1,1ms", "goes with --open-loop"),
        ("--tolerance 0.01 --modes 3", "Leave out --modes"),
    ],
)
def test_bad_input_is_named_and_leaves_no_files(command, tmp_path, options, message):
    assert message in command(f"reduce -o out {options}", status=2)
    assert not (tmp_path / "out").exists()


def test_plots_draw_each_recording_against_milliseconds_and_hertz():
    values = np.random.default_rng(0).normal(size=(800, 2))
    runs = {"$5": clinc.Recording.from_array(values, ["A", "B"], sample="2ms")}
    with clinc.plot.figure(2) as (_, (above, below)):
        clinc.plot.mean_fields(above, runs, node="B")
        clinc.plot.coherence(below, runs)
    assert above.lines[0].get_xydata() == pytest.approx(np.c_[2 * np.arange(800), values[:, 1]])
    assert above.lines[0].get_label() == r"\$5"
    assert below.lines[0].get_xdata()[[0, -1]] == pytest.approx([5, 250])
