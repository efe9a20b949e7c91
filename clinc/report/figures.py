"""The report's pictures, as data URIs so that the page stands alone."""

import io
import math
from collections.abc import Mapping, Sequence

import pandas as pd

from clinc import plot
from clinc._base.units import Seconds
from clinc.circuit import Circuit
from clinc.identify.posterior import Posterior
from clinc.plot.style import color_of
from clinc.recording import Recording
from clinc.report.html import data_uri
from clinc.workflows.study import Outcome

MAX_HYPOTHESES_DRAWN = 7
_COLUMNS, _PANELS = 4, 6
_SHOWN_SECONDS, _SHOWN_SAMPLES = 1.0, 200


def wiring(circuit: Circuit, hypotheses: Mapping[str, Circuit]) -> str:
    """The simulated circuit, then the first hypotheses with their nodes in the same places."""
    drawn = list(hypotheses.items())[:MAX_HYPOTHESES_DRAWN]
    rows, image = math.ceil((len(drawn) + 1) / _COLUMNS), io.BytesIO()
    with plot.figure(rows, _COLUMNS, size=(10, 2.4 * rows), save=image) as (_, axes):
        plot.wiring(axes.flat[0], circuit, weights=True)
        axes.flat[0].set_title("simulated", fontweight="bold")
        for ax, (name, hypothesis) in zip(axes.flat[1:], drawn, strict=False):
            edges = hypothesis.edges[["pre", "post", "weight"]].itertuples(index=False)
            plot.wiring(ax, Circuit(edges, nodes=circuit.nodes))
            ax.set_title(name, parse_math=False)
        for ax in axes.flat[len(drawn) + 1 :]:
            ax.set_axis_off()
    return data_uri(image)


def ranking(table: pd.DataFrame) -> str:
    """The best interventions."""
    best, image = table.head(15), io.BytesIO()
    with plot.figure(size=(6, 0.7 + 0.24 * len(best)), save=image) as (_, ax):
        plot.ranking(ax, best)
    return data_uri(image)


def posteriors(given: Mapping[str, Posterior], hypotheses: Sequence[str]) -> list[str]:
    """A panel for each set of recordings, six to a picture, with the same rows in all."""
    pictures, titles = [], list(given)
    for row in (titles[k : k + _PANELS] for k in range(0, len(titles), _PANELS)):
        image, size = io.BytesIO(), (1.6 + 1.4 * len(row), 0.9 + 0.26 * len(hypotheses))
        with plot.figure(1, len(row), size=size, save=image, squeeze=False, sharey=True) as (
            _,
            axes,
        ):
            for ax, title in zip(axes.flat, row, strict=True):
                plot.posterior(ax, given[title], hypotheses)
                ax.set_title(title, parse_math=False)
        pictures.append(data_uri(image))
    return pictures


def conditions(outcomes: Sequence[Outcome], threshold: float) -> list[str]:
    """A column for each condition, four to a picture: traces, raster and correlations."""
    return [
        _columns(outcomes[k : k + _COLUMNS], threshold) for k in range(0, len(outcomes), _COLUMNS)
    ]


def _columns(outcomes: Sequence[Outcome], threshold: float) -> str:
    excerpts = [_excerpt(outcome) for outcome in outcomes]
    spiking, image = "spike_time" in excerpts[0].dataset, io.BytesIO()
    smooth = [_smoothed(excerpt) for excerpt in excerpts]
    spacing = float(f"{5 * max(part.activity.std('time').max().item() for part in smooth):.1g}")
    rows = 2 + spiking
    size = (1.2 + 2.2 * len(outcomes), 2.3 * rows)
    with plot.figure(rows, len(outcomes), size=size, save=image, squeeze=False, sharey="row") as (
        _,
        axes,
    ):
        for column, outcome, excerpt, part in zip(axes.T, outcomes, excerpts, smooth, strict=True):
            plot.traces(column[0], part, spacing=spacing)
            column[0].set_title(
                outcome.condition,
                color=color_of(outcome.recording),
                fontweight="bold",
                parse_math=False,
            )
            if spiking:
                plot.raster(column[1], excerpt)
            plot.correlations(column[-1], outcome.analysed, outcome.predicted, threshold=threshold)
        for ax in axes[:, 1:].flat:
            ax.set_ylabel("")
    return data_uri(image)


def _excerpt(outcome: Outcome) -> Recording:
    """The first second in which the interventions are on."""
    recording, time = outcome.recording, outcome.analysed.time
    if time is None or recording.sample is None:
        return Recording(recording.dataset.isel(time=slice(_SHOWN_SAMPLES)))
    length = max(_SHOWN_SECONDS, _SHOWN_SAMPLES * recording.sample)
    return recording.between(Seconds(time[0]), Seconds(time[0] + length))


def _smoothed(excerpt: Recording) -> Recording:
    """Rates in bins of about 10 ms, in which the eye can follow them."""
    if excerpt.sample is None or excerpt.activity.attrs.get("units") != "Hz":
        return excerpt
    size = min(max(1, round(0.01 / excerpt.sample)), excerpt.dataset.sizes["time"])
    return excerpt.binned(Seconds(size * excerpt.sample))
