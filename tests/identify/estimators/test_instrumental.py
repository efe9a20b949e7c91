import numpy as np
import pytest

import clinc
from clinc import Circuit, ClincWarning, ClosedLoop, Gaussian, OpenLoop, Recording, infer


def reasons(wiring):
    return {pre + post: reason for pre, post, reason in wiring.undetermined.to_numpy()}


@pytest.mark.parametrize(
    "conditions",
    [
        [{"held": node} for node in "ABC"],
        [{"held": node, "gamma": 0.6} for node in "ABC"],
        [{"driven": node} for node in "ABC"],
        [{"driven": "ABC"}],
        [{"held": "ABC", "gamma": 0.6}],
        [{"held": pair} for pair in ("AB", "AC", "BC")],
        [{}, {"held": "A", "driven": "C"}, {"held": "B", "gamma": 0.6}, {"driven": "C"}],
    ],
    ids=["ideal", "partial", "open", "all open", "all partial", "pairs", "mixed"],
)
def test_weights_are_found_despite_a_cycle_and_hidden_input(bench, conditions):
    bench.check(infer([bench.samples(**given) for given in conditions]))


@pytest.mark.parametrize(
    "conditions",
    [[{"held": node} for node in "ABC"], [{"driven": "ABC"}], [{"held": "ABC"}]],
    ids=["feedback", "all open", "all under feedback"],
)
def test_time_series_give_the_steady_weights(bench, conditions):
    bench.check(infer([bench.series(**given) for given in conditions]), widest=0.2)


def test_a_long_delay_does_not_shrink_the_weights(bench):
    bench.check(infer(bench.series(driven="ABC", delay=30, steps=4000, trials=20)), widest=0.1)


def test_series_and_samples_can_be_mixed(bench):
    mixed = [
        bench.series(driven="A"),
        bench.samples(held="B"),
        bench.series(held="C").binned("2ms"),
    ]
    bench.check(infer(mixed))


def test_one_site_gives_the_textbook_regression():
    from scipy.stats import linregress, t

    x, noise = np.random.default_rng(0).normal(size=(2, 40))
    values = np.column_stack([x, 0.5 * x + noise])
    held = Recording.from_array(values, ["A", "B"], target=np.where([1, 0], values, np.nan))
    edge, line = infer(held).edges.iloc[0], linregress(*values.T)
    expected = line.slope, line.slope + t.isf(0.025, 38) * line.stderr, line.pvalue
    assert (edge["weight"], edge["high"], edge["p"]) == pytest.approx(expected)


@pytest.mark.slow
def test_intervals_cover_at_their_level(bench):
    inside = []
    for _ in range(60):
        found = infer(bench.samples(driven="ABC", size=300)).edges
        truth = bench.weights.T[~np.eye(3, dtype=bool)]
        inside += found["low"].le(truth).mul(found["high"].ge(truth)).tolist()
    assert np.mean(inside) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(inside)))


def test_activity_alone_does_under_ideal_control(bench):
    with pytest.warns(ClincWarning, match="No target was recorded .* taken as ideal"):
        bench.check(infer([bench.samples(held=node, bare=True) for node in "ABC"]))


@pytest.mark.parametrize("passive", [0, 1])
def test_an_unrecorded_current_is_read_from_the_covariance_that_it_adds(bench, passive):
    driven = [bench.samples(driven=node, size=10_000, bare=True) for node in "ABC"]
    with pytest.warns(ClincWarning, match="No stimulus was recorded"):
        bench.check(infer(driven + [bench.samples(size=3000)] * passive))


def test_an_unrecorded_current_needs_something_to_compare_with(bench):
    alone = infer(bench.samples(driven="B", bare=True), "instrumental")
    assert "add a passive recording" in reasons(alone)["BC"]
    assert not alone.edges["determined"].any()


def test_an_effect_that_may_be_indirect_is_undetermined(bench):
    found = infer(bench.samples(held="A"))
    assert "may pass through 'B'" in reasons(found)["AC"]
    assert "may pass through 'C'" in reasons(found)["AB"]
    assert reasons(found)["BC"] == "'B' was not stimulated"
    assert reasons(found)["BA"] == "'A' was under control in every recording"
    assert not found.edges["present"].any()
    assert found.edges["weight"].isna().all()


def test_stimulating_the_node_in_between_settles_it(bench):
    found = infer([bench.samples(held="A"), bench.samples(held="B")])
    assert "AC" not in reasons(found)
    assert found.matrix().loc["C", "A"] == pytest.approx(0, abs=0.08)
    assert found.matrix().loc["C", "B"] == pytest.approx(-0.5, abs=0.08)


@pytest.mark.parametrize("gains", [(1, 1, 0), (0.01, 0, 0)], ids=["one signal", "faint"])
def test_sites_that_are_not_moved_on_their_own_are_undetermined(gains):
    rng = np.random.default_rng(0)
    current = rng.normal(size=(2000, 1)) * gains
    activity = current + rng.normal(size=(2000, 3))
    activity[:, 2] += 0.5 * activity[:, 0]
    stated = Recording.from_array(activity, list("ABC"), stimulus=current)
    found = infer(stated.under(OpenLoop("A"), OpenLoop("B")), "instrumental")
    assert reasons(found)["AC"] == "'A' was moved too little on its own"


def test_units_scale_the_weights_and_nothing_else(bench):
    recording = bench.series(driven="ABC", trials=10)
    dataset = recording.dataset.assign(activity=recording.activity * [1e-9, 1, 1e6] + [0, 70, 0])
    plain, scaled = infer(recording), infer(Recording(dataset))
    assert scaled.edges["score"].to_numpy() == pytest.approx(plain.edges["score"], rel=1e-5)
    assert scaled.matrix().loc["B", "A"] == pytest.approx(1e9 * plain.matrix().loc["B", "A"])


def test_control_that_moves_from_node_to_node_is_cut_into_its_spans(bench):
    import xarray as xr

    parts = [bench.series(held=node).dataset for node in "ABC"]
    whole = xr.concat(parts, "time").assign_coords(time=np.arange(3000) / 1000)
    loops = [ClosedLoop(node, start=f"{k}s", stop=f"{k + 1}s") for k, node in enumerate("ABC")]
    bench.check(infer(Recording(whole).under(*loops)), widest=0.2)


def test_a_white_target_without_an_effect_is_not_taken_to_prove_absence(bench):
    values = bench.series(trials=10).activity.values.copy()
    values[..., 0] = bench.rng.normal(size=values.shape[:2])
    held = Recording.from_array(values, bench.nodes, sample="1ms").under(ClosedLoop("A"))
    assert "may change between samples" in reasons(infer(held, "instrumental"))["AB"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "variance"), [(clinc.LinearGaussian(), 1), (clinc.LIF(), 100)], ids=["linear", "LIF"]
)
def test_simulated_control_and_its_replay(bench, model, variance):
    circuit = Circuit.from_matrix(bench.weights, bench.nodes, delay="3ms")
    target, run = Gaussian(variance=variance, hold="50ms"), {"duration": "20s", "seed": 1}
    loops = [ClosedLoop(node, target, clinc.PID(kp=20, ki=200)) for node in "ABC"]
    closed = [clinc.simulate(circuit, model, loop, **run) for loop in loops]
    bench.check(infer(closed), widest=0.2)
    replays = [clinc.simulate(circuit, model, clinc.Replay(item), seed=2) for item in closed]
    bench.check(infer(replays), widest=0.2)


@pytest.mark.slow
def test_a_target_that_changes_between_samples_decides_nothing():
    held = clinc.simulate(Circuit.parse("A->B, C"), None, ClosedLoop("C"), duration="10s", seed=1)
    with pytest.warns(ClincWarning, match="decide no pair.*'granger'"):
        edges = infer(held).edges
    assert edges.query("pre == 'C'")["reason"].str.contains("changed between samples").all()
    assert not edges["present"].any()
    assert infer(held, "granger").circuit.edges[["pre", "post"]].to_numpy().tolist() == [["A", "B"]]
