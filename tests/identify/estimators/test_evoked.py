"""Pulses and sensors, on the benchmark's rigs, which share no code with the estimator."""

import runpy
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clinc
from clinc import Circuit, ClincError, ClincWarning, Recording
from clinc.identify.estimators.next_sites import next_sites

rigs = SimpleNamespace(**runpy.run_path(Path(__file__).parents[3] / "benchmarks/_rigs.py"))
PULSES = replace(rigs.RIGS["calcium, pulses"], amplitude=3)
FAST = rigs.Rig(order="random", duration=120, hold=0.1, period=0.3, sample=0.01, amplitude=4)
NODES = [f"c{k}" for k in range(5)]

pytestmark = pytest.mark.filterwarnings("ignore:These channels look as if seen through a sensor")


def quietly(recordings, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClincWarning)
        return clinc.infer(recordings, **options)


def matrix(wiring, column):
    return wiring.matrix(column).to_numpy(float)


def failed(wiring):
    return set(wiring.checks.loc[~wiring.checks["passed"], "check"])


def scores(rig, seeds):
    """Runs with a false edge, recall, and the coverage of true weights and of all effects."""
    rows = []
    for seed in seeds:
        made = rigs.experiment(rig, seed)
        wiring, true, weights = quietly(made.recordings), made.weights != 0, made.weights
        paths = np.linalg.inv(np.eye(len(weights)) - weights)
        effects, present = paths / np.diag(paths), matrix(wiring, "present") == 1
        direct = (matrix(wiring, "low") < weights) & (weights < matrix(wiring, "high"))
        total = (matrix(wiring, "effect_low") < effects) & (effects < matrix(wiring, "effect_high"))
        off = ~np.eye(len(weights), dtype=bool)
        rows.append(
            [present[~true].any(), present[true].mean(), direct[true].mean(), total[off].mean()]
        )
    return np.mean(rows, axis=0)


@pytest.mark.parametrize(
    "rig",
    [
        "calcium, held noise",
        "bleaching and drift",
        "calcium, pulses",
        "artefact, calcium",
        "gains differ, calcium",
        "fixed rotation",
        "blanked frames",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("artefact", "gains differ by file")
        ),
    ],
)
def test_a_rigs_habits_make_no_false_edges(rig):
    false, recall, coverage, effects = scores(rigs.RIGS[rig], range(4))
    # At 5% a run, two of four runs would have one in 1.4% of tries; 40 intervals miss 7 in 0.3%.
    assert false <= 1 / 4
    assert recall >= 0.85
    assert min(coverage, effects) >= 0.85


def test_the_test_and_the_interval_never_disagree():
    recordings = rigs.experiment(replace(PULSES, amplitude=1), 0).recordings
    for least in (0, 0.15):
        edges = quietly(recordings, correction="none", min_weight=least).edges
        beyond = (edges["low"] > least) | (edges["high"] < -least)
        assert 0 < beyond.sum() < len(edges)
        assert edges["present"].tolist() == (edges["p"] < 0.05).tolist() == beyond.tolist()


def test_unknown_gains_are_said_and_plain_recordings_get_no_note():
    with pytest.warns(ClincWarning, match="W·g_post/g_pre"):
        clinc.infer(rigs.experiment(PULSES, 0).recordings)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ClincWarning)
        wiring = clinc.infer(rigs.experiment(FAST, 0).recordings)
    assert list(wiring.checks) == ["check", "passed", "detail"]
    assert {"design", "residuals", "stationarity", "mixing"} <= set(wiring.checks["check"])


def test_units_of_channels_and_stimuli_change_no_score():
    (recording,) = rigs.experiment(PULSES, 1).recordings
    units = np.array([1e-12, 1, 1e9, 5, 0.1])
    scaled = Recording(recording.dataset.assign(activity=recording.activity * units))
    scaled = scaled.with_events(recording.events.assign(amplitude=1e-9))
    plain, other = quietly(recording), quietly(scaled)
    np.testing.assert_allclose(other.edges["score"], plain.edges["score"], rtol=1e-3, atol=1e-3)


def test_short_trials_give_what_one_long_recording_does():
    made = rigs.experiment(PULSES, 2)
    (recording,), length = made.recordings, 60  # two pulses a trial
    values = recording.activity.values[0, 25:]
    trials = values[: len(values) // length * length].reshape(-1, length, 5)
    trial, start = np.divmod(np.round(recording.events["start"] / 0.066).astype(int) - 25, length)
    events = recording.events.assign(trial=trial, start=0.066 * start)[trial < len(trials)]
    cut = Recording.from_array(trials, NODES, sample="66ms").with_events(events)
    np.testing.assert_array_equal(matrix(quietly(cut), "present") == 1, made.weights != 0)


def test_wide_field_light_and_a_hidden_target_make_no_edges():
    made = rigs.experiment(replace(PULSES, cells=6), 3)
    (recording,) = made.recordings
    flashes = pd.DataFrame({"start": np.arange(5, 590, 7.3), "duration": 0.2, "amplitude": 1.0})
    glow = sum(
        np.exp(-np.where(recording.time < t, np.inf, recording.time - t)) for t in flashes["start"]
    )
    lit = Recording(recording.dataset.assign(activity=recording.activity + glow[:, None]))
    seen = lit.with_events(pd.concat([recording.events, flashes.assign(trial=0)])).select(NODES)
    through_hidden = np.outer(made.weights[:5, 5], made.weights[5, :5])
    possible = (made.weights[:5, :5] != 0) | (through_hidden != 0)
    present = matrix(quietly(seen), "present") == 1
    assert present.sum() >= 6
    assert not (present & ~possible).any()


def test_after_stimulation_no_passive_method_steps_in():
    (recording,) = rigs.experiment(PULSES, 0).recordings
    with pytest.warns(ClincWarning, match="No stimulus was aimed at a recorded cell"):
        wiring = clinc.infer(recording.with_events(recording.events.drop(columns="node")))
    assert (wiring.method, wiring.edges["determined"].any()) == ("instrumental", False)


def test_spill_fails_a_check_until_it_is_stated():
    made = rigs.experiment(replace(FAST, spill=0.3, sample=0.002, duration=60), 0)
    with pytest.warns(ClincWarning) as notes:
        unaware = clinc.infer(made.recordings)
    assert "spill" in failed(unaware)
    assert any("State the share" in str(each.message) for each in notes)
    assert (matrix(unaware, "present") == 1)[made.weights == 0].any()
    spill = pd.DataFrame(0.3 * np.roll(np.eye(5), 1, axis=0), NODES, NODES)
    aware = clinc.infer(made.recordings, spill=spill)
    np.testing.assert_array_equal(matrix(aware, "present") == 1, made.weights != 0)


def test_spill_onto_a_cell_that_was_never_aimed_at_is_no_edge():
    made = rigs.experiment(replace(FAST, spill=0.4, targets=3), 0)
    spill = pd.DataFrame(0.4 * np.roll(np.eye(5), 1, axis=0), NODES, NODES)
    wiring = quietly(made.recordings, spill=spill)
    assert "spills" in wiring.matrix("reason").loc["c3", "c2"]
    assert not (matrix(wiring, "present") == 1)[made.weights == 0].any()


def test_spill_follows_from_positions():
    cells = pd.DataFrame({"x": [0, 3, 0], "z": [0, 0, 40]}, index=[7, 8, 9])
    found = clinc.spill_from_positions(cells, width=[3, 20])
    np.testing.assert_allclose(found.loc["7"], stats.norm.pdf([0, 1, 2]) / stats.norm.pdf(0))


def test_neuropil_fails_a_check_and_a_least_size_resists_it():
    made = rigs.experiment(replace(PULSES, neuropil=0.25, amplitude=12, gains=(1, 1)), 0)
    plain, bounded = (quietly(made.recordings, min_weight=least) for least in (0, 0.15))
    assert "mixing" in failed(plain)
    assert (matrix(plain, "present") == 1)[made.weights == 0].any()
    assert not (matrix(bounded, "present") == 1)[made.weights == 0].any()
    assert bounded.edges["present"].sum() >= 7


def test_wiring_that_changes_halfway_fails_a_check():
    first, second = (rigs.experiment(FAST, seed).recordings[0] for seed in (0, 1))
    values = np.concatenate([first.activity[0], second.activity[0]])
    events = pd.concat([first.events, second.events.assign(start=second.events["start"] + 120)])
    joined = Recording.from_array(values, NODES, sample="10ms").with_events(events)
    assert "stationarity" in failed(quietly(joined))


def test_events_on_a_late_clock_fail_a_check():
    (recording,) = rigs.experiment(PULSES, 0).recordings
    late = recording.events.assign(start=recording.events["start"] + 0.132)
    checks = quietly(recording.with_events(late)).checks
    assert checks.loc[~checks["passed"], "detail"].str.contains("events").any()


def test_cells_only_stimulated_together_are_a_group():
    made = rigs.experiment(replace(FAST, cells=12, ensemble=3, fixed_groups=True), 0)
    wiring = quietly(made.recordings)
    assert failed(wiring) == {"design"}
    assert not wiring.edges["determined"].any()
    assert "only stimulated together with 'c1' and 'c2'" in wiring.matrix("reason").loc["c5", "c0"]
    first = wiring.groups[wiring.groups["group"] == ("c0", "c1", "c2")]
    response = np.linalg.inv(np.eye(12) - made.weights)[:, :3].sum(axis=1)
    errors = (first["effect_high"] - first["effect"]) / 1.96
    assert errors.max() < 0.06
    assert np.all(np.abs(first["effect"] - response[3:] / response[:3].mean()) < 3.3 * errors)


def f1(found, true):
    return 2 * np.sum(found & true) / (found.sum() + true.sum())


def test_many_cells_are_mapped_in_ensembles():
    made = rigs.experiment(replace(FAST, cells=60, ensemble=8, period=0.2), 0)
    wiring = quietly(made.recordings)
    assert f1(matrix(wiring, "present") == 1, made.weights != 0) > 0.95
    assert f1(matrix(wiring, "probability") > 0.5, made.weights != 0) > 0.95


def test_a_hundred_cells_are_mapped_from_fifteen_pulses_each():
    made = rigs.experiment(rigs.LARGE_RIGS["100 singly"], 1)
    wiring = quietly(made.recordings)
    assert f1(matrix(wiring, "probability") > 0.5, made.weights != 0) > 0.95
    # Pulses on a regular grid share their errors, which must not pass for a lasting response.
    assert "residuals" not in failed(wiring)


def test_paths_through_unstimulated_cells_are_told_from_edges():
    made = rigs.experiment(replace(FAST, cells=50, targets=10, period=0.2), 0)
    wiring, true = quietly(made.recordings), made.weights[:, :10] != 0
    moved = matrix(wiring, "effect_low")[:, :10] * matrix(wiring, "effect_high")[:, :10] > 0
    assert f1(moved, true) < 0.6
    assert f1(matrix(wiring, "probability")[:, :10] > 0.5, true) > 0.85
    assert not (matrix(wiring, "present") == 1)[made.weights == 0].any()
    assert wiring.edges["probability"].between(0, 1).all()


def test_a_connectome_helps_and_its_scale_and_omissions_are_learnt():
    made = rigs.experiment(replace(FAST, cells=30, amplitude=2, duration=100, period=0.2), 0)
    random, true, nodes = np.random.default_rng(0), made.weights != 0, [f"c{k}" for k in range(30)]
    listed = true & (random.random(true.shape) > 0.2)
    counts = Circuit.from_matrix(np.round(50 * made.weights * listed), nodes)
    alone, informed = (quietly(made.recordings, prior=prior) for prior in (None, counts))
    misses = [np.nansum((matrix(each, "probability") - true) ** 2) for each in (alone, informed)]
    assert misses[1] < 0.6 * misses[0]
    pd.testing.assert_series_equal(alone.edges["present"], informed.edges["present"])
    detail = informed.checks.set_index("check").loc["prior", "detail"]
    assert float(detail.split("worth ")[1].split(". ")[0]) == pytest.approx(1 / 50, rel=0.15)
    backwards = Circuit.from_matrix(counts.weights.T, nodes)
    assert "prior" in failed(quietly(made.recordings, prior=backwards))
    ample = rigs.experiment(replace(FAST, cells=30, amplitude=5, period=0.2), 0).recordings
    assert np.mean(matrix(quietly(ample, prior=counts), "probability")[true & ~listed] > 0.5) > 0.9


def test_a_prior_and_spill_may_spell_the_cells_otherwise():
    made, spelt = rigs.experiment(PULSES, 0), [f"C0{k}" for k in range(5)]
    spill = np.eye(5) + 0.05 * np.eye(5, k=1)

    def given(names):
        prior = Circuit.from_matrix(made.weights, names)
        return {"prior": prior, "spill": pd.DataFrame(spill, names, names)}

    with pytest.warns(ClincWarning, match="took"):
        wiring = clinc.infer(made.recordings, **given(spelt))
    pd.testing.assert_frame_equal(wiring.edges, quietly(made.recordings, **given(NODES)).edges)
    assert "prior" not in failed(wiring)


def test_a_target_under_feedback_is_a_stimulus_through_an_indicator():
    made = rigs.experiment(rigs.RIGS["calcium, held noise"], 0)
    as_targets = [
        Recording.from_array(
            each.activity,
            NODES,
            sample="66ms",
            target=each.stimulus.where(each.stimulus.any("time")),
        ).under(clinc.ClosedLoop(node, controller=clinc.PID(1)))
        for node, each in zip(NODES, made.recordings, strict=True)
    ]
    np.testing.assert_array_equal(matrix(quietly(as_targets), "present") == 1, made.weights != 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spill": [[0.1]]}, "must be a DataFrame"),
        ({"spill": pd.DataFrame({"c0x": [0.1]}, ["c1"])}, "Did you mean 'c0'"),
        ({"spill": pd.DataFrame({"c0": [30]}, ["c1"])}, "shares from 0 to 1"),
        ({"prior": Circuit.parse("X->Y")}, "share at least two nodes"),
        ({"prior": "c0->c1"}, "expected a Circuit"),
        ({"min_weight": -1}, "0 or more"),
        ({"min_weight": 0.1, "method": "granger"}, "min_weight is for the method"),
    ],
)
def test_an_option_is_obeyed_or_refused(options, message):
    with pytest.raises(ClincError, match=message):
        quietly(rigs.experiment(replace(FAST, duration=20), 0).recordings, **options)


def test_one_command_gives_a_page(command, tmp_path):
    made = rigs.experiment(replace(PULSES, spill=0.3, amplitude=5), 0)
    (recording,), names = made.recordings, ["<b>", "$x$", "c2", "c3", "c4"]
    renamed = dict(zip(NODES, names, strict=True))
    recording.to_pandas().rename(columns=renamed).to_csv("traces.csv")
    recording.events.replace({"node": renamed}).to_csv("pulses.csv", index=False)
    pd.DataFrame(np.eye(5) + 0.3 * np.roll(np.eye(5), 1, axis=0), names, names).to_csv("spill.csv")
    line = "infer traces.csv --events pulses.csv --spill spill.csv --report out.html --json"
    found = command(line)
    edges = {(row["pre"], row["post"]) for row in found["edges"] if row["present"]}
    assert edges == {(names[j], names[i]) for i, j in np.argwhere(made.weights)}
    assert {"check", "passed", "detail"} == set(found["checks"][0])
    page = (tmp_path / "out.html").read_text("utf-8")
    for part in (
        "Evoked responses",
        "&lt;b&gt; →",
        'id="checks"',
        "stimulate next",
        "unknown gain",
    ):
        assert part in page
    assert "out.html exists" in command(line, status=2)

    (tmp_path / "cells.csv").write_text("Cell;X;Y\nc2;0;0\nc3;15,5;0\n")
    assert "add --spill-width" in command("infer traces.csv --spill cells.csv", status=2)
    assert command("infer traces.csv --events pulses.csv --spill cells.csv --spill-width 10")


def test_response_functions_and_fits_take_events_too():
    circuit, run = Circuit.parse("A->B"), {"duration": "300ms", "backend": "numpy", "dt": "1ms"}
    probe = clinc.OpenLoop("A", clinc.Pulse(1, "50ms"), start="100ms")
    quiet = clinc.simulate(circuit, clinc.LinearGaussian(sigma=0), probe, **run)
    measured = Recording.from_array(quiet.activity, ["A", "B"], sample="1ms")
    probed = measured.with_events({"start": [0.1], "duration": 0.05, "node": "A"})
    kernel = clinc.greens.estimate_connected(probed).sel(target="B", source="A")
    assert kernel.integrate("lag") == pytest.approx(0.5, abs=0.02)
    assert clinc.linear.fit(probed).weights.loc["B", "A"] == pytest.approx(0.5, abs=0.05)


def test_the_cell_that_effects_may_pass_through_is_next():
    circuit, model = Circuit.parse("A->B->C, D"), clinc.Contemporaneous()
    wiring = clinc.infer(clinc.simulate(circuit, model, clinc.OpenLoop("A"), seed=1))
    advice = next_sites(wiring)
    assert advice["node"].tolist().index("B") < advice["node"].tolist().index("D")
    assert advice.set_index("node").loc["B", "why"] == "effects may pass through it"
    effects = wiring.matrix("effect")["A"]
    np.testing.assert_allclose(effects[["B", "C", "D"]], [0.5, 0.25, 0], atol=0.04)
