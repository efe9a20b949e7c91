import json
import shlex

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc.cli import main


@pytest.fixture
def linear(capsys):
    def call(line, status=0):
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main(["linear", *shlex.split(line)])
        out, err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if out.startswith("{") else out, err

    return call


@pytest.mark.parametrize(
    ("line", "stable", "feedforward", "times"),
    [
        ("A->B->C", True, True, [0.01] * 3),
        ("A->B --tau B=1s", True, True, [1, 0.01]),
        ("A->B->C --tau 20ms,B=5ms", True, True, [0.02, 0.02, 0.005]),
        ("A<->B --tau 30ms", True, False, [0.06, 0.02]),
        ("A<->B --scale 2", False, False, [None, 0.005]),
        ("A<->B --scale 4", False, False, [-0.01, 0.01 / 3]),
        ("A->A --scale 2", False, False, [None]),
        ("A-|A --weight 1", True, False, [0.005]),
    ],
)
def test_json_is_strict_and_slowest_first(linear, line, stable, feedforward, times):
    result, _ = linear(f"{line} --json")
    assert (result["stable"], result["feedforward"], result["complete"]) == (
        stable,
        feedforward,
        True,
    )
    assert result["time_constants"] == pytest.approx(times)


def test_the_worm_loses_stability_at_its_perron_root(linear):
    root = np.linalg.eigvals(clinc.read_circuit("varshney").weights.toarray()).real.max()
    result, notes = linear("varshney --type chemical --scale 0.01 --json")
    assert result["critical_scale"] == pytest.approx(100 / root)
    assert result["time_constants"][0] == pytest.approx(0.01 / (1 - root / 100))
    assert "Gap junctions" not in notes
    result, notes = linear("varshney --scale 0.01 --modes 3 --json")
    assert "Gap junctions are included" in notes
    assert "Only the slowest 3 of 279" in notes
    assert not result["complete"]


def test_a_delay_can_destabilise(linear):
    result, _ = linear("A->B-|A --weight 3 --delay 10ms --json")
    assert (result["stable"], result["delays_ignored"], result["complete"]) == (False,) * 3
    assert result["critical_scale"] < 1
    assert linear("A->B-|A --weight 3 --delay 0.1ms --json")[0]["stable"]


def test_other_models_have_modes(linear):
    result, _ = linear("A->B --weight 1 --model graded --set decay_rate=2 --json")
    assert result["time_constants"] == pytest.approx([1 / 2.5, 1 / 10, 1 / 30])
    assert (result["critical_scale"], result["sensitive_edges"]) == (None, None)
    assert "has no critical scale" in linear("A->B --model graded")[0]
    assert linear("A<->B --model lif --tau 20ms --json")[0]["critical_scale"] == pytest.approx(2)


def test_text_table_and_plot(linear, tmp_path):
    line = f"A<->B --current A=3 -o {tmp_path}/modes.csv --plot {tmp_path}/modes.png"
    text, _ = linear(line)
    assert "Stability is lost at 2 times" in text
    table = pd.read_csv(tmp_path / "modes.csv")
    assert table["time_constant_s"].tolist() == pytest.approx([0.02, 0.02 / 3])
    assert (tmp_path / "modes.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in linear(line, 2)[1]
    assert linear(f"{line} --force --json")[0]["steady_state"] == pytest.approx({"A": 4, "B": 2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tau 10", "without a unit"),
        ("--tau 0ms", "above zero"),
        ("--tau C=1ms", "No node 'C'"),
        ("--tau A=1ms,A=2ms", "names a node twice"),
        ("--tau A=1ms,2ms", "expected NODE=TIME"),
        ("--current A=x", "expected NODE=NUMBER"),
        ("--model graded --tau 1ms", "has no tau"),
        ("--mode 2", "run from 0 to 1"),
    ],
)
def test_bad_options_are_named(linear, options, message):
    assert message in linear(f"A<->B {options}", 2)[1]


def test_the_phase_plane_draws_the_eigenvectors():
    dynamics = clinc.linear.Dynamics(clinc.Circuit([("A", "B", 1), ("B", "A", 0.25)]))
    with clinc.plot.figure() as (_, ax):
        clinc.plot.phase_plane(ax, dynamics)
        assert [y / x for x, y in (line.get_xy2() for line in ax.lines)] == pytest.approx([2, -2])
        with pytest.raises(clinc.ClincError, match="shows 2 nodes"):
            clinc.plot.phase_plane(ax, clinc.linear.Dynamics(clinc.Circuit.parse("A")))
