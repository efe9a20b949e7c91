"""Devices and designed controllers on the command line, in experiment files, sweeps and exports."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import clinc
from clinc import LQR, AutoPID, Circuit, ClincError, ClosedLoop, Devices, Fibre, Indicator, Opsin
from clinc.io.experiments import read_experiment

FILE = """
[circuit]
source = "A->B"
[hypotheses]
forward = "A->B"
back = "B->A"
[simulation]
duration = "20s"
dt = "1ms"
[devices]
actuators = { name = "ChR2(H134R)", light = { kind = "fibre", above = "0.2mm" } }
sensor = { name = "jGCaMP8f", frame = "10ms", noise = 0.01 }
positions = "cells.csv"
[conditions.closed.closed_loop]
node = "A"
target = { mean = 0.4, variance = 0.005, hold = "200ms" }
controller = { kind = "auto", latency = "10ms" }
[conditions.replay]
replay = "closed"
"""
DEVICES = Devices(
    Opsin("ChR2(H134R)", light=Fibre(above=200)),
    Indicator("jGCaMP8f", frame="10ms", noise=0.01),
    positions={"A": (0, 0), "B": (900, 0)},
)
FLAGS = (
    "--opsin 'ChR2(H134R)' --light fibre --sensor jgcamp8f --positions cells.csv "
    "--device light.above=0.2mm --device sensor.frame=10ms --device sensor.noise=0.01"
)


def written(folder, text=FILE):
    (folder / "cells.csv").write_text("node,x,y\nA,0,0\nB,900,0\n")
    (folder / "rig.toml").write_text(text)
    return folder / "rig.toml"


def test_flags_and_a_file_describe_the_same_rig(command, tmp_path):
    experiment = read_experiment(written(tmp_path))
    assert experiment.simulation["devices"] == DEVICES
    assert experiment.conditions["gaussian"]["closed"].interventions[0].controller == AutoPID(
        latency="10ms"
    )
    loop = "--closed-loop A --mean 0.4 --variance 0 --lqr 0.5 --latency 10ms"
    found = command(f"predict 'A->B' {loop} {FLAGS} --dt 1ms --json")
    clamp = ClosedLoop("A", 0.4, LQR(effort=0.5, latency="10ms"))
    expected = clinc.predict(Circuit.parse("A->B"), None, clamp, devices=DEVICES, dt="1ms")
    assert found["covariance"] == expected.covariance.to_numpy().tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::clinc.ClincWarning")
def test_an_experiment_runs_through_its_devices_and_its_export_gives_the_same(command, tmp_path):
    clinc.run_experiment(written(tmp_path), tmp_path / "out", progress=False)
    closed, replay = map(clinc.read_recording, sorted((tmp_path / "out").rglob("*.nc")))
    assert closed.devices == DEVICES and replay.stimulus.equals(closed.stimulus)
    assert closed.activity.sel(node="A").mean() == pytest.approx(0.4, abs=0.02)
    loop = "--closed-loop A --mean 0.4 --variance 0.005 --hold 200ms --pid auto --latency 10ms"
    command(f"export 'A->B' {loop} {FLAGS} --dt 1ms --duration 20s --seed 0 -o project")
    subprocess.run("make -s && ./main", shell=True, cwd="project", check=True, capture_output=True)
    exported = clinc.read_recording(Path("project/results/recording.csv"))
    assert np.array_equal(exported.activity, closed.activity)


@pytest.mark.slow
def test_a_sweep_varies_the_devices_and_their_settings():
    def reading(recording):
        return float(recording.activity[0, -1, 0])

    table = clinc.sweep(
        *(Circuit(nodes=["A"]), clinc.LinearGaussian(sigma=0), clinc.OpenLoop("A", 1)),
        devices={"ideal": None, "light": Opsin("ChR2")},
        grid={"expression": [1, 3]},
        measure=reading,
        samples=10,
        dt="1ms",
        backend="numpy",
        workers=1,
    )
    ideal, also_ideal, dim, bright = table["value"]
    assert table["devices"].tolist() == ["ideal", "ideal", "light", "light"]
    assert ideal == also_ideal == pytest.approx(1 - np.exp(-0.9))
    assert bright == pytest.approx(3 * dim) and 0 < dim != ideal


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--opsin ChR3", "No opsin 'ChR3'"),
        ("--opsin ChR2 --light laser", "No light 'laser'"),
        ("--light fibre", "go with --opsin"),
        ("--device spacing=20", "go with --opsin or --sensor"),
        ("--sensor electrode --device sensor.chanels=2", "Did you mean 'channels'"),
        ("--opsin ChR2 --device lamp.size=2", "expected opsin.NAME=VALUE"),
        ("--closed-loop A --pid 1 --lqr 1", "not --lqr"),
    ],
)
def test_bad_flags_are_named(command, flags, message):
    assert message in " ".join(command(f"predict 'A->B' {flags}", status=2).split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("actuators", "opsins", r"\[devices\]: Unknown key 'opsins'"),
        ('name = "jGCaMP8f", ', "", "The sensor needs the key 'name'"),
        ("cells.csv", "none.csv", "none.csv"),
    ],
)
def test_a_bad_table_is_located(tmp_path, old, new, message):
    with pytest.raises(ClincError, match=message):
        read_experiment(written(tmp_path, FILE.replace(old, new)))
