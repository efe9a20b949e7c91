"""Names that look like markup, formulas or Brian's keywords stay text in every command."""

import csv
import json
import shlex
import subprocess
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import clinc
from clinc.circuit.arrows import quoted

NAMES = (
    *("<b>&amp;", 'it\'s "x", y', "$x^$", "{{0}}%s", "[red]", "=1+1", "Zoë神", "a=b\\"),
    *("t", "dt", "i", "N", "xi", "v", "lambda"),
)
TAG, QUOTES, DOLLARS, BRACES, MARKUP, FORMULA, *_ = NAMES
FEW = NAMES[:6]
CHAIN = "->".join(map(quoted, NAMES))
SHORT = "->".join(map(quoted, FEW))
STATIC = ["--model", "contemporaneous", "--samples", "2000"]


@pytest.fixture
def run(command):
    Path("h.txt").write_text(
        f"[blue]<i>: {SHORT}\n=$y^$: {'<-'.join(map(quoted, FEW))}\n", encoding="utf-8"
    )
    return lambda *words: command(shlex.join(words))


def cells(path, column):
    """A column of a table that clinc wrote, in which no name may start a formula."""
    with Path(path).open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert not any(cell.startswith("=") for row in rows for cell in (*row, *row.values()))
    return [row[column].replace("'=", "=") for row in rows]


def labels(path):
    """Matplotlib's SVG has each label as text, or else in a comment beside its outline."""
    builder = ElementTree.TreeBuilder(insert_comments=True)
    root = ElementTree.parse(path, ElementTree.XMLParser(target=builder)).getroot()
    return "\n".join(element.text or "" for element in root.iter())


def test_commands_on_a_circuit(run):
    assert ", ".join(NAMES[:8]) in run("info", CHAIN, "-o", "edges.csv")
    assert cells("edges.csv", "pre") == list(NAMES[:-1])
    assert clinc.read_circuit("edges.csv") == clinc.read_circuit(CHAIN)

    text = run("reorder", "edges.csv", "--method", "tarjan", "-o", "order.csv")
    assert ", ".join(NAMES) in text
    assert cells("order.csv", "node") == list(NAMES)

    assert run("predict", "edges.csv", "--json")["nodes"] == list(NAMES)
    text = run("predict", "edges.csv", "--nodes", ",".join(map(quoted, FEW)), "--max-lag", "1ms")
    assert all(f"{pre}->{post}" in text for pre, post in pairwise(FEW))


def test_options_give_values_to_any_name(run):
    def each(values):
        return ",".join(f"{in_quotes(name)}={v}" for name, v in zip(NAMES, values, strict=True))

    def in_quotes(name):
        return '"{}"'.format(name.replace('"', '""'))

    sizes, apart = np.arange(1, len(NAMES) + 1), (CHAIN, "--threshold", "1")
    found = run("predict", *apart, *STATIC[:2], "--sigma", each(sizes), "--json")
    np.testing.assert_allclose(np.diag(found["covariance"]), sizes**2)
    options = "--tau", each(f"{size}s" for size in sizes), "--current", f"{FORMULA}=2"
    found = run("linear", *apart, *options, "-o", "modes.csv", "--json")
    assert found["carriers"] == [[name] for name in NAMES[::-1]]
    assert found["steady_state"][FORMULA] == 2
    assert cells("modes.csv", "carriers") == list(NAMES[::-1])


@pytest.mark.parametrize(
    "model", ["gaussian", *(pytest.param(m, marks=pytest.mark.slow) for m in ("lif", "rate"))]
)
def test_recordings_read_back(run, model):
    options = "--model", model, "--closed-loop", "t", "--open-loop", FORMULA, "--seed", "1"
    for file in ("run.nc", "run.csv"):
        run("simulate", CHAIN, *options, "--samples", "5", "--backend", "numpy", "-o", file)
    whole, table = clinc.read_recording("run.nc"), clinc.read_recording("run.csv")
    assert whole.nodes == table.nodes == NAMES
    assert whole.circuit == clinc.read_circuit(CHAIN)
    assert [item.node for item in whole.interventions] == [FORMULA, "t"]
    np.testing.assert_array_equal(table.activity, whole.activity)
    assert len(cells("run.csv", "'=1+1")) == 5


@pytest.mark.parametrize("name", ["t", "i", "ms", "cell", "frame", "trials"])
def test_a_saved_node_is_no_axis_even_if_it_is_flat_rises_or_counts_spikes(tmp_path, name):
    steps = np.arange(20)
    cases = [(0 * steps, None), (0 * steps, "1ms"), (steps / 7, "1ms"), (steps % 3 * 10, "1ms")]
    for k, (values, sample) in enumerate(cases):
        activity = np.column_stack([values, np.sin(steps)])
        saved = clinc.Recording.from_array(activity, [name, "v"], sample=sample)
        clinc.write_recording(saved, tmp_path / f"{k}.csv")
        assert clinc.read_recording(tmp_path / f"{k}.csv") == saved


@pytest.mark.slow
def test_commands_on_recordings(run):
    run("simulate", SHORT, *STATIC, "--closed-loop", QUOTES, "--seed", "1", "-o", "held.csv")
    held = "--closed-loop", f"{QUOTES}=held.csv"

    assert "1.000  [blue]<i>" in run("identify", "h.txt", *held, "-o", "posterior.csv")
    assert cells("posterior.csv", "hypothesis") == ["[blue]<i>", "=$y^$"]
    assert {row["node"] for row in run("design", "h.txt", "--json")["interventions"]} >= {*FEW}
    assert f"closed loop at {MARKUP}," in run("design", "h.txt", *held, "--site", MARKUP)

    text = run("infer", *held, "--method", "partial-correlation", "-o", "edges.csv")
    assert all(name in text for name in FEW[1:])
    assert set(cells("edges.csv", "pre")) == set(FEW)
    assert run("infer", *held, "--json")["nodes"] == list(FEW)

    setup = "h.txt", SHORT, *STATIC, "--seed", "1"
    assert f"loop {BRACES}, variance" in run("adapt", *setup, "--site", BRACES)
    assert "'=$y^$' stays tied" in run("power", *setup, "--repeats", "1")


@pytest.mark.parametrize("name", FEW)
def test_messages_quote_a_name_as_it_is(command, name):
    said = command(shlex.join(["predict", "A->B", "--open-loop", name]), status=2)
    assert f"No node '{name}'" in said


@pytest.mark.slow
def test_responses_and_plots(run):
    pair = "--from", DOLLARS, "--to", FORMULA, "--inject", f"{BRACES}:0.5pA:0s:0.1s"
    text = run("response", CHAIN, *pair, "--duration", "0.2s", "--rank", "--plot", "response.svg")
    assert f"{DOLLARS} -> {FORMULA}, probed" in text
    assert f"{DOLLARS}->{BRACES}" in text
    run("simulate", CHAIN, *STATIC, "--seed", "1", "-o", "run.nc")
    for name, given in [("info", CHAIN), ("reorder", CHAIN), ("infer", "run.nc")]:
        run(name, given, "--plot", f"{name}.svg")
        assert all(label in labels(f"{name}.svg") for label in (MARKUP, FORMULA, BRACES, "Zoë神"))
    run("linear", f"{DOLLARS}<->{MARKUP}", "--plot", "linear.svg")
    assert MARKUP in labels("linear.svg")


@pytest.mark.slow
def test_an_export_builds_and_writes_the_names(run):
    options = "--closed-loop", QUOTES, "--pid", "2", "--samples", "20", "--seed", "1"
    run("export", CHAIN, *options, "-o", "project")
    subprocess.run(["make", "run"], cwd="project", check=True, capture_output=True)
    run("simulate", CHAIN, *options, "--backend", "numpy", "-o", "run.nc")
    exported = clinc.read_recording("project/results/recording.csv")
    assert exported.nodes == NAMES
    np.testing.assert_allclose(exported.activity, clinc.read_recording("run.nc").activity, 1e-9)


@pytest.mark.slow
def test_an_experiment_file_is_run_and_swept(run):
    Path("odd.toml").write_text(
        f"""
        hypotheses = "h.txt"
        circuit.source = {json.dumps(SHORT)}
        circuit.weight = 1
        models."=static".kind = "contemporaneous"
        conditions."=<u>".closed_loop.node = {json.dumps(QUOTES)}
        """,
        encoding="utf-8",
    )
    assert "=static, =<u>: [blue]<i>" in run("run", "odd.toml", "-o", "out")
    assert json.loads(Path("out/results.json").read_text("utf-8"))["nodes"] == list(FEW)
    page = Text(Path("out/report.html").read_text("utf-8"))
    assert "only “[blue]<i>” fits" in page.text
    assert not {"i", "u"} & page.tags

    run("sweep", "odd.toml", "-o", "swept", "--workers", "1")
    assert set(cells("swept/sweep.csv", "node")) == set(FEW)
    assert set(cells("swept/sweep.csv", "condition")) == {"=<u>"}


class Text(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_notebook_displays():
    circuit, static = clinc.Circuit.parse(f"{quoted(TAG)}->{DOLLARS}"), clinc.Contemporaneous()
    hypotheses = {TAG: circuit, "back": f"{quoted(TAG)}<-{DOLLARS}"}
    rig = clinc.SimulatedRig(circuit, static, samples=500, seed=1)
    held = rig(clinc.ClosedLoop(TAG))
    shown = {
        "0.4472": clinc.predict(circuit, static),  # r = w/√(1 + w²)
        "Undetermined": clinc.infer(held),
        "log_evidence": clinc.weigh_hypotheses(hypotheses, held),
        "pairs against": clinc.match_hypotheses(hypotheses, held),
        "identified": clinc.identify_adaptively(hypotheses, rig),
        "stays tied": clinc.power_analysis(hypotheses, rig, truth="back", repeats=1),
    }
    for expected, result in shown.items():
        page = Text(result._repr_html_())
        assert expected in page.text
        assert TAG in page.text
        assert "b" not in page.tags
        assert len(repr(result)) < 100
