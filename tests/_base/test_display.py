"""What objects show in a terminal and in a notebook."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import Circuit, ClosedLoop, Gaussian, OpenLoop, Pulse, Recording, greens, reduction
from clinc._base.display import html_summary

NAME = '<img src="x">&amp; $a$'
TAGS = {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}
LOOP = Circuit([(NAME, "B", 0.5), ("B", NAME, 0.25)])
NOISE = np.random.default_rng(0).normal(size=(500, 2)).cumsum(axis=0)


def parsed(page):
    root = ElementTree.fromstring(page)
    assert {element.tag for element in root.iter()} <= TAGS
    return root


def rows(thing):
    return [[cell.text for cell in row] for row in parsed(thing._repr_html_()).iter("tr")]


def recovery():
    return greens.recover_direct(greens.Equilibrium(LOOP, clinc.LinearGaussian()).connected())


@pytest.mark.parametrize(
    "make",
    [
        lambda: LOOP,
        lambda: Recording.from_array(NOISE, LOOP.nodes).under(ClosedLoop(NAME)),
        lambda: clinc.reorder.assess_order(LOOP),
        lambda: clinc.linear.Dynamics(LOOP).modes(),
        lambda: clinc.linear.Dynamics(LOOP).schur(),
        lambda: clinc.linear.fit(Recording.from_array(NOISE, LOOP.nodes, sample="1ms")),
        recovery,
    ],
)
def test_a_name_that_holds_html_stays_text(make):
    assert NAME in "".join(parsed(make()._repr_html_()).itertext())


def test_a_large_circuit_shows_its_ten_strongest_edges():
    chain = Circuit([(k, k + 1, (-1) ** k * (k % 1000)) for k in range(1200)])
    assert [row[2] for row in rows(chain)[1:]] == [str((-1) ** k * k) for k in range(999, 989, -1)]
    assert len(chain._repr_html_()) < 2000


def test_a_long_recording_says_which_part_it_summarises():
    ramp = np.broadcast_to(np.arange(200_000.0)[:, None], (200_000, 12))
    recording = Recording.from_array(ramp, range(12))
    assert "first 10 nodes, over the first 100,000 samples" in recording._repr_html_()
    assert rows(recording)[1] == ["0", "5e+04", "2.887e+04", "0", "1e+05"]  # uniform: n/√12


def test_a_large_table_is_cut_and_says_so():
    page = html_summary("x" * 10_000, {"Zeros": pd.DataFrame(np.zeros((2000, 30))), "None": None})
    assert "Zeros (first 10 of 2,000 rows, first 10 of 30 columns)" in page
    assert len(list(parsed(page).iter("td"))) == 100
    assert len(page) < 3000


def test_printing_a_large_order_does_not_wait_for_its_bound():
    weights = np.random.default_rng(0).random((150, 150))
    ordering = clinc.reorder.assess_order(Circuit.from_matrix(weights))
    assert f"({np.triu(weights, 1).sum() / (weights.sum() - weights.trace()):.2%})>" in repr(
        ordering
    )
    assert "lower_bound" not in vars(ordering)


@pytest.mark.slow
def test_a_response_shows_its_peaks_with_their_signs():
    joined = Circuit([("A", "C", -1)], gaps=[("A", NAME, 1)])
    response = greens.Trajectory(joined, duration="0.2s").response("A", at=["0s", "0.1s"])
    header, *body = rows(response)
    assert header == ["at", "C", NAME]
    assert [(at, peak[0], jump) for at, peak, jump in body] == [
        ("0", "-", "100"),
        ("0.1", "-", "100"),
    ]


@pytest.mark.slow
def test_reductions_show_their_errors():
    network = reduction.preset("fig3e", units=8)
    choice = reduction.choose(network, 0.01, duration="2ms")
    assert rows(choice)[1][0] == str(choice.reduced.modes)
    comparison = reduction.compare(network, choice.reduced, duration="2ms")
    assert rows(comparison)[0][:4] == ["modes", "basis", "coupling", "trace_error"]
    assert rows(reduction.modes_of([1, 2, 3, 4], 2))[1][:3] == ["0", "1.5", "0.5"]


@pytest.mark.parametrize(
    ("thing", "expected"),
    [
        (OpenLoop("A"), "OpenLoop('A')"),
        (
            OpenLoop("A", Pulse(1, "2ms"), stop="1s"),
            "OpenLoop('A', current=Pulse(1.0, '2ms'), stop='1s')",
        ),
        (ClosedLoop("B", Gaussian(hold="5ms")), "ClosedLoop('B', target=Gaussian(hold='5ms'))"),
        (clinc.Waveform(np.zeros((2, 30)), "1ms"), "Waveform(<2 × 30 values>, '1ms')"),
    ],
)
def test_a_repr_leaves_out_the_defaults(thing, expected):
    assert repr(thing) == expected


@pytest.mark.slow
def test_showing_loads_neither_matplotlib_nor_brian():
    script = """
import sys, clinc
dynamics = clinc.linear.Dynamics(clinc.Circuit.parse("A<->B"))
for thing in dynamics.circuit, dynamics.modes(), dynamics.step_response("A", duration="5ms"):
    thing._repr_html_()
assert not {"matplotlib", "brian2"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
