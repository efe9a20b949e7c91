"""Knockouts in linear networks solved by matrix algebra, and in the DREAM4 gene networks."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from clinc import ClincError, ClincWarning, ClosedLoop, OpenLoop, Recording, infer
from clinc.identify.estimators.steady import steady_applies

any_note = pytest.mark.filterwarnings("ignore::clinc.ClincWarning")
THROUGHOUT = {"start": 0, "duration": np.inf}


class Dish:
    """A -> B -| C -> D -> B, and bystanders. Each file has its own offsets, of size `scatter`."""

    def __init__(self, seed=0, size=5, scatter=0.0, rows=2000):
        self.rng, self.scatter, self.rows = np.random.default_rng(seed), scatter, rows
        self.nodes, self.weights = list("ABCDEFGHIJ"[:size]), np.zeros((size, size))
        self.weights[[1, 2, 3, 1], [0, 1, 2, 3]] = 0.6, -0.5, 0.7, 0.4

    def file(self, held="", pushed="", drug=0.0):
        size, free = len(self.nodes), ~np.isin(self.nodes, list(held))
        noise = signal.lfilter([0.2], [1, -0.9], self.rng.normal(size=(self.rows + 50, size)), 0)
        inputs = 3 - 3 * self.weights.sum(axis=1) + 2 * np.isin(self.nodes, list(pushed)) + drug
        inputs = free * (inputs + noise[50:] * (self.rows > 1))
        values = np.linalg.solve(np.eye(size) - free[:, None] * self.weights, inputs.T).T
        values += free * self.scatter * self.rng.normal(size=size)
        return Recording.from_array(values, self.nodes, sample="10ms" if self.rows > 1 else None)

    def knockout(self, nodes, **options):
        return self.file(nodes, **options).under(*(ClosedLoop(node, 0) for node in nodes))

    def screen(self, controls=1):
        return [*(self.file() for _ in range(controls)), *map(self.knockout, self.nodes)]

    def covered(self, wiring, truth, low="low", high="high"):
        low, high = (wiring.matrix(end).to_numpy(float) for end in (low, high))
        return ((low <= truth) & (truth <= high))[np.isfinite(low)]


def edges(wiring):
    found = wiring.edges[wiring.edges["present"]]
    return sorted(found["pre"] + found["post"])


def failed(wiring):
    return wiring.checks["check"][~wiring.checks["passed"]].tolist()


@pytest.mark.parametrize(
    "stated",
    [
        lambda dish, node: dish.knockout(node),
        lambda dish, node: dish.file(node).under(ClosedLoop(node)),
        lambda dish, node: dish.file(pushed=node).under(OpenLoop(node, 2)),
        lambda dish, node: dish.file(node).with_events({**THROUGHOUT, "node": node}),
        lambda dish, node: dish.file(pushed=node).with_events({"t": 0, "end": 19.99, "cell": node}),
    ],
)
def test_lasting_conditions_give_direct_weights_and_total_effects(stated):
    dish = Dish()
    found = infer([dish.file(), *(stated(dish, node) for node in dish.nodes)])
    assert (found.method, edges(found)) == ("steady", ["AB", "BC", "CD", "DB"])
    # A mean has the error 2/√2000, a difference √2 times that, and nodes shift by 1.7 or more.
    assert np.nanmax(np.abs(found.matrix().to_numpy() - dish.weights)) < 4 * 0.04
    loop = 1 + 0.5 * 0.7 * 0.4
    assert found.matrix("effect").loc["C", "A"] == pytest.approx(0.6 * -0.5 / loop, abs=0.12)
    assert ((found.edges["p"] < 0.05) == (found.edges["low"] * found.edges["high"] > 0)).all()
    assert found.edges["probability"][found.edges["present"]].min() > 0.9


@any_note
@pytest.mark.parametrize(
    ("options", "controls"),
    [({"scatter": 0.2, "rows": 500}, 1), ({"scatter": 0.03, "rows": 1, "size": 8}, 0)],
)
def test_offsets_between_files_make_no_false_edges(options, controls):
    false, weights, effects = 0, [], []
    for seed in range(15):
        dish = Dish(seed, **options)
        found = infer(dish.screen(controls))
        false += bool(set(edges(found)) - {"AB", "BC", "CD", "DB"})
        paths = np.linalg.inv(np.eye(len(dish.nodes)) - dish.weights)
        weights.extend(dish.covered(found, dish.weights))
        effects.extend(dish.covered(found, paths / np.diag(paths), "effect_low", "effect_high"))
    assert false <= stats.binom.ppf(0.99, 15, 0.05)
    assert np.mean(weights) > 0.9 and np.mean(effects) > 0.9


def test_single_rows_need_no_control_and_may_be_the_trials_of_one_recording(command):
    dish = Dish(size=10, scatter=0.01, rows=1)
    files = dish.screen(controls=0)
    expected = infer(files)
    assert edges(expected) == ["AB", "BC", "CD", "DB"]
    stacked = Recording.from_array([file.activity[0] for file in files], dish.nodes)
    found = infer(stacked.with_events({**THROUGHOUT, "node": dish.nodes, "trial": range(10)}))
    pd.testing.assert_frame_equal(found.edges, expected.edges)
    for node, file in zip(dish.nodes, files, strict=True):
        file.to_pandas().to_csv(f"{node}.csv", index=False)
    options = " ".join(f"--closed-loop {node}={node}.csv" for node in dish.nodes)
    scores = [edge["score"] for edge in command(f"infer {options} --json")["edges"]]
    np.testing.assert_allclose(scores, expected.edges["score"], rtol=1e-5)


def test_exact_means_give_exact_weights():
    dish = Dish(rows=1)
    found = infer([dish.file(), *map(dish.knockout, dish.nodes)])
    assert edges(found) == ["AB", "BC", "CD", "DB"]
    np.testing.assert_allclose(found.matrix().fillna(0), dish.weights, atol=1e-9)


def test_two_files_cannot_show_how_files_vary_but_repeats_can():
    dish = Dish()
    files = [dish.file().select(["A", "B"]), dish.knockout("A").select(["A", "B"])]
    with pytest.warns(ClincWarning, match="any other difference between them"):
        assert edges(infer(files)) == ["AB"]
    for _ in range(2):
        files += [dish.file().select(["A", "B"]), dish.knockout("A").select(["A", "B"])]
    assert edges(infer(files)) == ["AB"]


def test_what_the_conditions_leave_open_is_undetermined():
    dish = Dish()
    files = [dish.file(), dish.file(), dish.file(), dish.knockout("A"), dish.knockout("CD")]
    files.append(dish.file().under(OpenLoop("E", 0.001)))
    found = infer([*files, dish.knockout("A")])
    reasons = found.matrix("reason")
    assert "was not stimulated" in reasons.loc["C", "B"]
    assert "may pass through 'B'" in reasons.loc["C", "A"]
    assert "alone" in reasons.loc["B", "D"] and "only while" in reasons.loc["C", "D"]
    assert "too little" in reasons.loc["A", "E"]
    assert found.matrix("effect_high").loc["C", "A"] < 0


def test_a_drug_shifts_the_baseline_and_makes_no_edge():
    dish = Dish()
    files = [dish.file(), *map(dish.knockout, "ABC")]
    dosed = [dish.file(drug=1.5), *(dish.knockout(node, drug=1.5) for node in "DE")]
    with pytest.warns(ClincWarning, match="under the same drug"):
        found = infer([*files, *(file.with_events(THROUGHOUT) for file in dosed)])
    assert (edges(found), failed(found)) == (["AB", "BC", "CD", "DB"], ["one background"])


@any_note
def test_a_channel_that_is_dead_in_one_file_is_no_effect():
    files = Dish().screen(controls=2)
    files[2].dataset["activity"][..., 4] = 0.0
    with pytest.warns(ClincWarning, match="'E' is flat in some file"):
        assert edges(infer(files)) == ["AB", "BC", "CD", "DB"]


def test_stimuli_that_change_are_left_to_other_methods():
    dish = Dish(rows=100)
    control, held = dish.file(), dish.file("A")
    assert steady_applies([control, held.under(ClosedLoop("A", 0))])
    for other in (
        held,
        held.under(ClosedLoop("A", 0, start="0.5s")),
        held.under(ClosedLoop("B")),
        held.with_events({"start": 0, "duration": 0.5, "node": "A"}),
        held.with_events(THROUGHOUT),
    ):
        assert not steady_applies([control, other])
    with pytest.raises(ClincError, match="at a constant throughout"):
        infer(control, "steady")


@any_note
@pytest.mark.parametrize("stated", [lambda gene: ClosedLoop(gene, 0), lambda g: OpenLoop(g, -1)])
def test_dream4_knockouts_rank_edges_as_well_as_z_scores_do(reference_data, stated):
    areas = []
    for k in range(1, 6):
        stem = reference_data / "dream4" / f"insilico_size10_{k}"
        levels = pd.read_csv(f"{stem}_knockouts.tsv", sep="\t")
        gold = pd.read_csv(f"{stem}_goldstandard.tsv", sep="\t", names=["pre", "post", "linked"])
        rows = (Recording.from_pandas(levels.iloc[[row]]) for row in range(10))
        found = infer(map(Recording.under, rows, map(stated, levels))).edges.merge(gold)
        absent, linked = (scores for _, scores in found.groupby("linked")["score"])
        areas.append(stats.mannwhitneyu(linked, absent).statistic / len(linked) / len(absent))
    assert np.mean(areas) >= 0.781
