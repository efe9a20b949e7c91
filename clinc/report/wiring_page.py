"""What `infer` found, as one HTML page."""

import io
from collections.abc import Sequence
from typing import Any

import pandas as pd

from clinc import plot
from clinc.identify.estimators.next_sites import next_sites
from clinc.identify.estimators.wiring import Wiring
from clinc.plot.inference import edge_intervals, evoked_responses
from clinc.report.html import data_uri, template

_MOST_DRAWN, _MOST_LISTED, _MOST_ADVISED = 30, 200, 8


def render_wiring(wiring: Wiring, sources: Sequence[str], notes: Sequence[str]) -> str:
    """The page. `sources` names the recordings, and `notes` is all that was said on the way."""
    edges = wiring.edges
    has_effect = edges["effect_low"] * edges["effect_high"] > 0
    # Among many pairs, one interval in twenty misses zero by chance.
    clear = (edges["effect"] / (edges["effect_high"] - edges["effect_low"])).abs() > 0.8
    likely = (edges["probability"] > 0.5) & edges["effect"].notna()
    shown = edges[edges["present"] | likely | (has_effect & clear)]
    shown = shown.sort_values(["present", "probability", "score"], ascending=False)
    return template("wiring.html.j2").render(
        title="Wiring from " + ", ".join(sources[:3]) + ", …" * (len(sources) > 3),
        wiring=wiring,
        present=int(edges["present"].sum()),
        likely=int((likely & ~edges["present"]).sum()),
        undetermined=wiring.undetermined["reason"].value_counts(),
        checks=wiring.checks.to_dict("records"),
        notes=[text for text in notes if not text.startswith("The check of")],
        responses=_responses(wiring),
        matrix=_matrix(wiring),
        intervals=_intervals(shown.head(_MOST_DRAWN)),
        rows=_rows(shown.head(_MOST_LISTED)),
        unlisted=max(len(shown) - _MOST_LISTED, 0),
        groups=_rows(wiring.groups[wiring.groups["present"].astype(bool)].head(_MOST_LISTED)),
        advice=next_sites(wiring).head(_MOST_ADVISED).to_dict("records"),
    )


def _rows(table: pd.DataFrame) -> list[dict[str, object]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _responses(wiring: Wiring) -> str | None:
    if (responses := wiring._responses) is None:
        return None
    (rows, columns, _), image = responses.shape, io.BytesIO()
    size = max(1 + 0.9 * columns, 4.5), 1.2 + 0.5 * rows
    options: dict[str, Any] = {"squeeze": False, "sharex": True, "sharey": "row"}
    with plot.figure(rows, columns, size=size, save=image, **options) as (_, axes):
        evoked_responses(axes, responses, wiring.matrix("present"))
    return data_uri(image)


def _matrix(wiring: Wiring) -> str:
    with plot.figure(size=(6.5, 5.1), save=(image := io.BytesIO())) as (_, ax):
        plot.inferred_wiring(ax, wiring)
    return data_uri(image)


def _intervals(edges: pd.DataFrame) -> str | None:
    if edges.empty:
        return None
    with plot.figure(size=(6, 1.1 + 0.27 * len(edges)), save=(image := io.BytesIO())) as (_, ax):
        edge_intervals(ax, edges)
    return data_uri(image)
