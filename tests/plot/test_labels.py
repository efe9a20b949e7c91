"""What a plot says, read back from the text elements of its SVG."""

import io
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import clinc
from clinc import plot
from clinc.plot.linear import participation

# The first is an error as mathematics, and the underscore would hide the second from a legend.
NAMES = FIRST, SECOND = r"$\no$ \$ <b>&amp;", '_="it\'s" $x^2$'
CIRCUIT = clinc.Circuit([(FIRST, SECOND, 0.5), (SECOND, FIRST, 0.2)])
HYPOTHESES = {FIRST: CIRCUIT, SECOND: clinc.Circuit([], nodes=NAMES)}


def said(draw):
    svg = io.BytesIO()
    with plot.figure() as (canvas, ax), mpl.rc_context({"svg.fonttype": "none"}):
        canvas.set_layout_engine("none")
        draw(ax)
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        canvas.savefig(svg, format="svg")
    return "\n".join(
        text.text or "" for text in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    )


def noise(sample="1ms"):
    values = np.random.default_rng(0).normal(size=(400, 2)) @ [[1, 0.5], [0, 1]]
    return clinc.Recording.from_array(values, NAMES, sample=sample)


def spikes():
    return clinc.Recording.from_spikes([0.1, 0.2], NAMES)


def posterior():
    return clinc.weigh_hypotheses(HYPOTHESES, noise(None))


def estimate():
    edges = pd.DataFrame({"pre": NAMES, "post": NAMES[::-1], "present": True, "determined": True})
    return clinc.Wiring("granger", NAMES, edges.assign(weight=0.5, low=0.4, high=0.6))


def responses(ax):
    path = clinc.greens.Trajectory(CIRCUIT, clinc.Graded(), duration="20ms", step="5ms")
    plot.two_time_response(ax, path.response(FIRST, SECOND, at=[0], check=False))


def screened():
    rates = {"change": 2.0, "low": 1.0, "high": 3.0, "predicted": 1.0, "changed": True}
    table = pd.DataFrame([{"cell": FIRST, "readout": SECOND} | rates])
    return clinc.Screen(table, "silence", 1.0)


DRAWINGS = {
    "coherence": lambda ax: plot.coherence(ax, dict.fromkeys(NAMES, noise())),
    "correlations": lambda ax: plot.correlations(ax, noise()),
    "inferred_wiring": lambda ax: plot.inferred_wiring(ax, estimate()),
    "kernels": lambda ax: plot.kernels(ax, clinc.greens.Equilibrium(CIRCUIT).direct(SECOND)),
    "matrix": lambda ax: plot.matrix(ax, CIRCUIT),
    "mean_fields": lambda ax: plot.mean_fields(ax, {SECOND: noise()}, node=FIRST),
    "participation": lambda ax: participation(ax, clinc.linear.Dynamics(CIRCUIT).modes()),
    "phase_plane": lambda ax: plot.phase_plane(ax, clinc.linear.Dynamics(CIRCUIT)),
    "posterior": lambda ax: plot.posterior(ax, posterior()),
    "ranking": lambda ax: plot.ranking(ax, clinc.rank_interventions(HYPOTHESES)),
    "raster": lambda ax: plot.raster(ax, spikes()),
    "screen_effects": lambda ax: plot.screen_effects(ax, screened()),
    "traces": lambda ax: plot.traces(ax, noise()),
    "two_time_response": responses,
    "wiring": lambda ax: plot.wiring(ax, CIRCUIT, weights=True),
}
NAMELESS = {"COLORS", "figure", "modes", "screen_predictions", "thresholds"}


@pytest.mark.parametrize("function", DRAWINGS)
def test_names_stay_text(function):
    text = said(DRAWINGS[function])
    assert FIRST in text
    assert SECOND in text


def test_every_plot_that_shows_names_is_tried():
    assert set(plot.__all__) - NAMELESS <= set(DRAWINGS)


def test_advice_is_labelled_as_information_and_by_variance():
    text = said(lambda ax: plot.ranking(ax, clinc.advise(posterior(), variances=[0.5, 2])))
    assert "expected information (bits)" in text
    assert "entropy" not in text
    assert f"open loop at {FIRST}, variance 0.5" in text
    assert f"open loop at {FIRST}, variance 2" in text
    assert "entropy of the predicted patterns (bits)" in said(DRAWINGS["ranking"])


def test_a_gap_junction_is_a_dotted_line_between_its_nodes():
    with plot.figure() as (_, ax):
        plot.wiring(ax, clinc.Circuit([("A", "B", 1)], gaps=[("B", "C", 1)]))
    (line,) = ax.lines
    places = {text.get_text(): text.get_position() for text in ax.texts}
    assert line.get_linestyle() == ":"
    assert set(map(tuple, line.get_xydata())) == {places["B"], places["C"]}


def test_a_notebook_gets_the_picture_in_the_colours_of_the_theme():
    with plot.figure(size=(2, 1)) as (canvas, ax):
        ax.plot([0, 1], color="C0", linewidth=10)
    image = Image.open(io.BytesIO(canvas._repr_png_())).convert("RGB")
    assert image.size == (200, 100)
    assert (2, 158, 115) in {color for _, color in image.getcolors(200 * 100)}


def test_a_trial_that_was_not_recorded_is_refused():
    with plot.figure() as (_, ax), pytest.raises(clinc.ClincError, match="expected 0 to 0"):
        plot.traces(ax, noise(), trial=1)
