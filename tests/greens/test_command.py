"""`clinc response`, and the plots."""

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc.cli import main

EDGES = """pre,post,weight,threshold_mV,slope_per_mV
mu,beta,1,,
beta,alpha,0.1,-10,0.25
alpha,nu,1,,
mu,nu,-1,,
"""
FIGURE_2 = "--from mu --to nu --inject beta:0.5pA:0.5s:1s --at 0.75s --leak-reversal=-70mV"


@pytest.fixture(autouse=True)
def _edge_table(tmp_path):
    (tmp_path / "edges.csv").write_text(EDGES)


@pytest.mark.parametrize(
    ("extra", "extremes"), [("", (-0.4065, 0.0981)), ("--nonlinear beta->alpha", (-0.3799, 0.6812))]
)
def test_the_command_gives_figure_2(command, extra, extremes):
    result = command(f"response edges.csv {FIGURE_2} --duration 1.5s --json {extra}")
    assert (result["lag"][0], result["lag"][-1]) == (0, 1.5)
    assert (min(result["response"]), max(result["response"])) == pytest.approx(extremes, rel=0.005)


def test_it_notes_when_the_chosen_edges_miss_the_full_model(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(
            ["response", str(tmp_path / "edges.csv"), *FIGURE_2.split(), "--nonlinear=beta->alpha"]
        )
    assert "miss the full model" in capsys.readouterr().err


@pytest.mark.slow
def test_it_ranks_edges_and_writes_a_table_and_a_plot(command, tmp_path):
    options = "--rank --method volterra --step 5ms -o f.csv --plot f.png"
    out = command(f"response edges.csv {FIGURE_2} {options}")
    assert out.split("full model's peak\n")[1].split()[1] == "beta->alpha"
    assert pd.read_csv(tmp_path / "f.csv")["response"].min() == pytest.approx(-0.4065, rel=0.005)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_default_grid_resolves_a_gap_junction_at_any_probe_time(command, tmp_path):
    (tmp_path / "gap.csv").write_text("pre,post,weight,type\nA,B,60,gap\n")
    result = command("response gap.csv --from A --to B --at 123.4ms --duration 1s --json")
    lag = np.array(result["lag"])
    np.testing.assert_allclose(result["response"], 6000 * np.exp(-6010 * lag), atol=0.5)
    assert np.trapezoid(result["response"], lag) == pytest.approx(6000 / 6010, rel=0.01)


def test_the_gaussian_model_takes_delays(command):
    result = command(
        "response A->B --from A --to B --model gaussian --delay 2ms --duration 20ms --json"
    )
    since = np.round(np.array(result["lag"]) - 0.002, 12)
    np.testing.assert_allclose(result["response"], (since >= 0) * 50 * np.exp(-100 * since), 1e-4)


def test_the_graded_model_takes_delays_at_rest_only(command):
    line = "response A->B --from A --to B --step 1ms --duration 0.2s"
    prompt, late = (command(f"{line} --delay {delay} --json") for delay in ("0ms", "20ms"))
    np.testing.assert_allclose(late["response"], [0] * 20 + prompt["response"][:-20], atol=1e-6)
    assert late.keys() == prompt.keys()
    assert "--delay 0" in command(f"{line} --delay 20ms --inject A:1pA:0s:1s", status=2)


def test_a_lif_kernel_has_the_area_of_its_weight(command):
    result = command("response A->B --from A --to B --model lif --duration 0.1s --json")
    assert np.trapezoid(result["response"], result["lag"]) == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--inject beta:0.5:0s:1s", "a number and a unit, as in '1pA'"),
        ("--inject beta:0.5pA", "expected NODE:CURRENT:START:LENGTH"),
        ("--inject bta:1pA:9s:1s", "Did you mean 'beta'"),
        ("--leak-reversal=-70", "as in '1mV'"),
        ("--nonlinear nu->mu", "no edge nu->mu"),
        ("--step 0.25s", "too coarse"),
        ("--duration 1e6s", "too large"),
        ("--at 1", "without a unit"),
    ],
)
def test_bad_input_exits_with_its_cause(command, text, message):
    assert message in command(f"response edges.csv --from mu --to nu {text}", status=2)


@pytest.mark.slow
def test_the_plots_draw_the_numbers_they_are_given(chain, model):
    green = clinc.greens.Equilibrium(chain, model).connected("mu")
    response = clinc.greens.Trajectory(chain, model, duration="0.5s", step="5ms").response("mu")
    with clinc.plot.figure(1, 3) as (_, (first, second, third)):
        clinc.plot.kernels(first, green)
        clinc.plot.two_time_response(second, response, "beta", at=["0.1s", "0.2s"])
        clinc.plot.two_time_response(third, response, "beta")
    assert [line.get_label() for line in first.lines] == ["mu → beta", "mu → alpha", "mu → nu"]
    np.testing.assert_allclose(second.lines[1].get_ydata(), first.lines[0].get_ydata()[:61], 1e-4)
    np.testing.assert_array_equal(third.collections[0].get_array().T, response.kernel[0])
