import numpy as np
import pytest
from scipy import special, stats

import clinc
from clinc import Circuit, ClincError, ClincWarning, ClosedLoop, Gaussian, Recording

CHAINS = {"chain": "A->B->C", "fork": "A<-B->C", "back": "C->B->A"}


def rig(arrows, samples=2000, seed=1, weight=0.5):
    circuit = Circuit.parse(arrows, weight)
    return clinc.SimulatedRig(circuit, clinc.Contemporaneous(), samples=samples, seed=seed)


@pytest.fixture(scope="module")
def tied():
    return clinc.weigh_hypotheses(CHAINS, rig("A->B->C")(), common_input=0)


def test_a_long_experiment_is_worth_the_entropy_of_the_groups_that_it_separates(tied):
    """The middle node shows both of its edges, and an end node only its own."""
    table = clinc.advise(tied, samples=20_000)
    bits = table.fillna({"node": ""}).groupby("node")["bits"].max()
    one_of_three = stats.entropy([1, 2], base=2)
    expected = {"": 0, "A": one_of_three, "B": np.log2(3), "C": one_of_three}
    assert bits.to_dict() == pytest.approx(expected, abs=0.01)
    assert table["node"][0] == "B"


@pytest.mark.slow
def test_expected_information_is_what_the_posterior_then_gains():
    """Against 60 real repeats of a short experiment under each of two tied hypotheses."""
    hypotheses = {"forward": "A->B", "back": "B->A"}
    passive = rig("A->B", samples=20_000)()
    r = passive.correlation().loc["A", "B"]
    posterior = clinc.weigh_hypotheses(hypotheses, passive, common_input=0)
    row = clinc.advise(posterior, sites="B", kinds="closed-loop", variances=0.5, samples=40).iloc[0]
    mirrored = clinc.Contemporaneous(sigma={"A": np.sqrt(1 - r**2), "B": np.sqrt(1.25)})
    back = clinc.SimulatedRig(
        Circuit.parse("B->A", r / np.sqrt(1.25)), mirrored, samples=40, seed=2
    )
    left = []
    for source in [rig("A->B", samples=40, seed=3), back] * 60:
        both = [passive, source(row["interventions"])]
        found = clinc.weigh_hypotheses(hypotheses, both, common_input=0)
        left.append(special.entr(found.probabilities).sum() / np.log(2))
    assert 0.2 < row["bits"] < 0.8
    assert row["bits"] == pytest.approx(1 - np.mean(left), abs=3 * stats.sem(left))


def test_stronger_and_longer_experiments_tell_more(tied):
    def bits(samples):
        options = {"sites": "B", "kinds": "open-loop", "variances": [0.01, 0.1, 1]}
        return clinc.advise(tied, samples=samples, **options).sort_values("variance")["bits"]

    assert (np.diff(bits(50)) > 0).all()
    assert (bits(50).to_numpy() < bits(500).to_numpy()).all()


def test_two_sites_together_do_what_neither_of_them_can(tied):
    table = clinc.advise(tied, sites=["A", "C"], pairs=True, variances=[4])
    assert set(table["node"]) == {None, "A", "C", "A, C"}
    assert [item.node for item in table["interventions"][0]] == ["A", "C"]
    assert table["bits"][0] == pytest.approx(np.log2(3), abs=0.02)


def test_rates_get_open_loop_advice_only_in_known_units():
    dataset = rig("A->B->C")().dataset
    dataset["activity"].attrs["units"] = "Hz"
    posterior = clinc.weigh_hypotheses(CHAINS, Recording(dataset))
    with pytest.warns(ClincWarning, match="Give the gain"):
        assert "open-loop" not in set(clinc.advise(posterior)["kind"])
    plain, scaled = (clinc.advise(posterior, kinds="open-loop", gain=gain) for gain in (1, 10))
    assert scaled["variance"].tolist() == pytest.approx((plain["variance"] / 100).tolist())
    assert scaled["bits"].tolist() == pytest.approx(plain["bits"].tolist(), abs=0.002)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": ["D"]}, "No node 'D'"),
        ({"kinds": ["closed"]}, "Did you mean 'closed-loop'"),
        ({"variances": [0]}, "A variance is 0"),
        ({"duration": "1s"}, "Independent samples have no duration"),
        ({"controller": clinc.PID(kp=4)}, "needs time"),
        ({"samples": 3}, "20 or more"),
    ],
)
def test_an_impossible_rig_is_named(tied, options, message):
    with pytest.raises(ClincError, match=message):
        clinc.advise(tied, **options)


def test_the_loop_goes_straight_to_the_middle_of_a_chain():
    campaign = clinc.identify_adaptively(CHAINS, rig("A<-B->C"))
    assert (campaign.estimate, campaign.outcome) == ("fork", "identified")
    assert campaign.steps["node"].tolist() == [None, "B"]


def test_a_users_function_can_be_the_rig_and_is_asked_only_for_what_it_reaches():
    rng, asked = np.random.default_rng(0), []

    def record(interventions):
        asked.extend(interventions)
        held = {item.node: item.target.variance**0.5 for item in interventions}
        a, b, c = rng.normal(size=(3, 2000))
        a = held.get("A", 1) * a
        b = b + 0.5 * a
        c = held["C"] * c if "C" in held else c + 0.5 * b
        return Recording.from_array(np.c_[a, b, c], ["A", "B", "C"])

    campaign = clinc.identify_adaptively(CHAINS, record, sites=["A", "C"], kinds=["closed-loop"])
    assert campaign.estimate == "chain"
    assert {item.node for item in asked} <= {"A", "C"}
    assert all(isinstance(item, ClosedLoop) for item in asked)


def test_the_loop_says_why_it_stops_short():
    stuck = clinc.identify_adaptively(CHAINS, rig("A<-B->C"), sites=["A"])
    assert (stuck.outcome, stuck.estimate) == ("inseparable", None)
    assert sorted(stuck.posterior.leaders) == ["back", "fork"]
    assert (
        clinc.identify_adaptively(CHAINS, rig("A->B->C"), max_experiments=1).outcome == "undecided"
    )
    with pytest.warns(ClincWarning, match="No hypothesis fits"):
        assert clinc.identify_adaptively(CHAINS, rig("A->B<-C")).outcome == "none fits"
    with pytest.raises(ClincError, match="No option 'site'. Did you mean 'sites'"):
        clinc.identify_adaptively(CHAINS, rig("A->B->C"), site="A")
    with pytest.raises(ClincError, match="returned NoneType, expected a Recording"):
        clinc.identify_adaptively(CHAINS, lambda _: None)


def test_earlier_recordings_spare_experiments():
    source = rig("A->B->C")
    campaign = clinc.identify_adaptively(CHAINS, source, recordings=source(ClosedLoop("B")))
    assert (campaign.estimate, len(campaign.steps)) == ("chain", 0)


def test_a_rig_draws_fresh_noise_and_its_seed_repeats_the_series():
    first, second = rig("A->B"), rig("A->B")
    assert first() == second() != first()


@pytest.mark.slow
def test_power_follows_the_normal_theory_of_a_correlation():
    """Odds of 19 need |r|·√n near 3.5, and r·√n is normal about ρ·√n with unit variance."""
    hypotheses, source = {"edge": "A->B", "none": "A, B"}, rig("A->B", samples=1000, weight=0.2)
    found = clinc.power_analysis(hypotheses, source, [ClosedLoop("A")], truth="edge", repeats=20)
    table = found.table.set_index("samples").loc[100:]
    theory = stats.norm.cdf(0.196 * np.sqrt(table.index) - 3.5)
    assert ((table["low"] <= theory) & (theory <= table["high"])).all()
    assert found.samples in (500, 700)


def test_no_length_is_enough_where_hypotheses_are_tied():
    found = clinc.power_analysis(CHAINS, rig("A->B->C", samples=500), truth="chain", repeats=2)
    assert (found.samples, found.tied) == (None, ["fork", "back"])
    assert "No length is enough" in found.verdict


@pytest.mark.slow
def test_the_loop_names_a_delayed_spiking_circuit_under_feedback_control():
    circuit = Circuit.parse("A->B->C, C-|B", delay="2ms")
    source = clinc.SimulatedRig(circuit, clinc.LIF(neurons=50), seed=5, backend="cpp")
    campaign = clinc.identify_adaptively(
        clinc.all_circuits(["A", "B", "C"]),
        source,
        recordings=source().between(0, "2s"),
        kinds=["closed-loop"],
        controller=clinc.PID(kp=10, ki=100),
        max_experiments=3,
    )
    assert campaign.estimate == "A->B, B->C, C->B"
    assert isinstance(campaign.recordings[1].interventions[0].target, Gaussian)


def test_each_experiment_is_as_strong_as_the_budget_allows():
    """A has no inputs and a variance of 1, so a stimulus adds its own, and control replaces it."""
    posterior = clinc.weigh_hypotheses(CHAINS, rig("A->B->C", samples=20_000)())

    def variances(**budget):
        return clinc.advise(posterior, sites="A", **budget).set_index("kind")["variance"]

    kinds = ["open-loop", "closed-loop"]
    assert variances(excursion=2)[kinds].tolist() == pytest.approx([4 - 1, 4], rel=0.2)
    assert variances(current=2)[kinds].tolist() == pytest.approx([4, 4 - 1], rel=0.2)
    with pytest.warns(ClincWarning, match="No closed-loop experiment keeps within the budget"):
        assert variances(current=0.5, variances=[0.1, 1]).dropna().to_dict() == {"open-loop": 0.1}


def test_a_rehearsal_measures_the_gain_of_a_rig_whose_wiring_is_a_guess(tied):
    rng = np.random.default_rng(0)

    def unwired(interventions):
        current = np.zeros((5000, 3))
        for item in interventions:
            current[:, "ABC".index(item.node)] = rng.normal(0, item.current.variance**0.5, 5000)
        activity = 0.1 * current + rng.normal(size=current.shape)
        return Recording.from_array(activity, ["A", "B", "C"], stimulus=current)

    best = clinc.advise(tied, kinds="open-loop", rig=unwired, excursion=2).iloc[0]
    assert best["node"] == "B" and 1.8 < best["excursion"] <= 2
    assert best["variance"] == pytest.approx((4 - 1) / 0.1**2, rel=0.25)


@pytest.mark.slow
def test_the_cost_of_feedback_is_forecast_and_a_weak_controller_is_worth_less():
    source = clinc.SimulatedRig(Circuit.parse("A->B", 0.2), duration="20s", seed=1)
    posterior = clinc.weigh_hypotheses({"edge": "A->B", "none": "A, B"}, source().between(0, "2s"))
    rows = []
    for kp in (0.1, 5):
        options = {"sites": "A", "kinds": "closed-loop", "variances": 1, "hold": "100ms"}
        rows.append(row := clinc.advise(posterior, controller=clinc.PID(kp=kp), **options).iloc[0])
        done = source(row["interventions"])
        assert row["current"] == pytest.approx(done.stimulus.sel(node="A").std().item(), rel=0.3)
        assert row["excursion"] == pytest.approx(done.activity.sel(node="A").std().item(), rel=0.3)
    assert rows[0]["bits"] < rows[1]["bits"]


def test_a_wiring_is_advised_to_stimulate_the_cells_whose_outputs_are_unknown():
    source = rig("A->B->C, D->E->F")
    wiring = clinc.infer([source(clinc.OpenLoop(node)) for node in "ABC"])
    assert set(clinc.advise(wiring)["node"]) == set("DEF")
    plan = clinc.advise(wiring, ensemble=2, trials=60)
    assert len(plan) == 60 and all(len(set(cells)) == 2 for cells in plan["cells"])
    counts = plan["cells"].explode().value_counts()
    assert counts[list("DEF")].min() >= 25 and counts.max() <= 32
    assert [item.node for item in plan["interventions"][0]] == list(plan["cells"][0])
    with pytest.raises(ClincError, match="takes no 'pairs'"):
        clinc.advise(wiring, pairs=True)
    with pytest.raises(ClincError, match="at most half of the 6 sites"):
        clinc.advise(wiring, ensemble=4)
