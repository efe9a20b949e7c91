import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import clinc
from clinc.datasets import DEMO

FIRST_DEMO = Path(__file__).with_name("first_demo.toml")
SMALL = """
title = "<script>alert(1)</script>"
[circuit]
source = "edges.csv"
[hypotheses]
'<b>$\\frac$' = '"<i>$x^$"->v->I'
fork = 'v<-"<i>$x^$"->I'
back = 'I->v->"<i>$x^$"'
[simulation]
samples = 5000
[analysis]
pilot = 500
[models.static]
kind = "contemporaneous"
[conditions.passive]
[conditions."<u>held"]
closed_loop = { node = "v", target = { variance = { static = 2 } } }
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_an_experiment_leaves_a_self_contained_report_in_which_names_stay_text(tmp_path):
    (tmp_path / "edges.csv").write_text("pre,post,weight\n<i>$x^$,v,0.8\nv,I,0.8")
    (tmp_path / "small.toml").write_text(SMALL)
    out = tmp_path / "out"

    results = clinc.run_experiment(tmp_path / "small.toml", out)

    assert results == json.loads((out / "results.json").read_text())
    assert repr(results) == f"<Results for 'static', reported in {out / 'report.html'}>"
    assert "Most probable for static: &lt;b&gt;" in results._repr_html_()
    assert results["models"]["static"]["plausible"] == ["<b>$\\frac$"]
    assert results["models"]["static"]["posterior"]["<b>$\\frac$"] > 0.99
    pilot = results["models"]["static"]["pilot"]
    assert list(pilot["posterior"].values()) == pytest.approx([0.5, 0.5, 0], abs=0.03)
    assert pilot["advice"][0]["bits"] == pytest.approx(1, abs=0.1)
    held = results["models"]["static"]["conditions"]["<u>held"]
    assert held["predicted"][1][2] ** 2 == pytest.approx(0.64 * 2 / (1 + 0.64 * 2))
    assert clinc.read_recording(out / held["recording"]).interventions[0].node == "v"
    page = Page(out / "report.html")
    assert not {"script", "i", "u"} & set(page.tags)
    assert "<script>alert(1)</script>" in page.text
    assert "Advised next experiment" in page.text
    assert page.tags.count("img") == 4
    assert all(link.startswith("data:") for link in page.links)
    with pytest.raises(clinc.ClincError, match="report.html exists"):
        clinc.run_experiment(tmp_path / "small.toml", out)


@pytest.mark.slow
def test_the_demo_answers_by_equal_budgets_of_light_what_watching_cannot(tmp_path):
    found = clinc.run_experiment(DEMO, tmp_path)["models"]["gaussian"]
    assert found["named"] == "RIM excites AIB"
    assert found["pilot"]["advice"][0]["node"] == "RIMR"
    passive, *lit = found["conditions"].values()
    assert max(passive["posterior"].values()) < 0.9
    assert [each["current"] for each in lit] == pytest.approx([lit[0]["current"]] * 3, rel=0.1)
    page = " ".join(Page(tmp_path / "report.html").text.split())
    assert "AIB? The answer is “RIM excites AIB”. Its probability is" in page
    assert (tmp_path / "experiment.toml").read_text("utf-8") == DEMO.read_text("utf-8")


@pytest.mark.slow
def test_the_first_demo_identifies_the_worms_wiring_by_closed_loop_alone(tmp_path):
    results = clinc.run_experiment(FIRST_DEMO, tmp_path)
    best = results["interventions"][0]
    assert (best["kind"], best["node"]) == ("closed-loop", "AIZL")
    assert list(results["models"]) == ["gaussian", "lif"]
    for model in results["models"].values():
        found = {condition["kind"]: condition for condition in model["conditions"].values()}
        assert {kind: len(c["plausible"]) for kind, c in found.items()} == {
            "passive": 3, "open-loop": 3, "closed-loop": 1, "replay": 3
        }  # fmt: skip
        assert model["plausible"] == ["both"]
        assert model["posterior"]["both"] > 0.99
        assert model["pilot"]["advice"][0]["node"] == "AIZL"
        for condition in found.values():
            assert condition["backend"] == "cpp"
            # 1,200 bins, some correlated: a standard error of about 0.03.
            np.testing.assert_allclose(condition["measured"], condition["predicted"], atol=0.1)
    assert "only “both” fits" in Page(tmp_path / "report.html").text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "duration =",
            "duraton =",
            r"\[simulation\]: Unknown key 'duraton'. Did you mean 'duration'",
        ),
        ("[analysis]", "[analyses]", "Unknown key 'analyses'. Did you mean 'analysis'"),
        ("ki =", "kii =", r"\[conditions.closed loop\]: Unknown key 'kii'. Did you mean 'ki'"),
        ("neurons =", "nuerons =", r"\[models.lif\].*Did you mean 'neurons'"),
        ('"10s"', "10", r"\[simulation\]: duration is 10, a time without a unit"),
        ('"10s"', "10s", "not valid TOML"),
        ("trials = 6", 'trials = "six"', "simulation.trials is 'six', expected a valid integer"),
        ("trials = 6", "trials = 6000000", "GB of memory"),
        ('source = "varshney"', "", "'circuit.source' is missing"),
        ('node = "AIZL"', 'node = "AIZ"', r"\[conditions.open loop\]: No node 'AIZ'"),
        ('node = "AIZL"', "", "open_loop needs the key 'node'"),
        ('direct = "ASEL', 'direct = "ASE', r"\[hypotheses\]: No node 'ASE'"),
        ("kp = 20", "kp = 2000", "controller at 'AIZL' is unstable"),
        (", lif = 64", "", "no value for the model 'lif'"),
        ('replay = "closed loop"', 'replay = "closed"', "Did you mean 'closed loop'"),
        ('replay = "closed loop"', 'replay = "passive"', "injects no current"),
        ('bin = "50ms"', 'bin = "5ms"', r"\[analysis\]: bin is 5ms"),
        ("pilot = 1000", "pilot = 9000", r"\[analysis\]: pilot is 9000 samples"),
        ("format_version = 1", "format_version = 2", "Upgrade clinc"),
    ],
)
def test_a_mistake_in_the_file_is_located_before_anything_runs(
    tmp_path, monkeypatch, old, new, message
):
    monkeypatch.setattr(
        "clinc.workflows.study.run_ahead", lambda *_: pytest.fail("started to simulate")
    )
    (tmp_path / "mine.toml").write_text(FIRST_DEMO.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(clinc.ClincError, match=f"mine.toml.*{message}"):
        clinc.run_experiment(tmp_path / "mine.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
