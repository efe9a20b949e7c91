"""Borst and Leibold's figure 1: the fly's motion circuit as a graph, a matrix and its modes."""

import networkx as nx
from _linear_fly import LAMINA, OFF, ON, TAU, circuit, synapses
from _shared import INK, figure_for, key, letter

import clinc

LAYERS = {  # height, and the place of each cell along it
    3.0: {"R1": 2.7},
    2.3: {"L1": 0.1, "L2": 5.2, "L4": 6.9},
    1.75: {"L5": 1.7, "L3": 3.3},
    1.1: {"Tm1": 4.7},
    0.8: {"Tm3": -1.0, "Mi1": 0.5, "Mi9": 2.9, "Tm4": 6.9},
    0.45: {"Tm2": 5.7},
    0.1: {"Mi4": 1.7, "Tm9": 3.8},
    -0.5: {"T4a": 0.0, "T5a": 5.2},
}
PLACES = {cell: (x, y) for y, layer in LAYERS.items() for cell, x in layer.items()}
GROUPS = {"lamina": (LAMINA, "#e6e6e6"), "ON": (ON, "#bfe7dc"), "OFF": (OFF, "#f0d7eb")}
SHADES = {cell: shade for cells, shade in GROUPS.values() for cell in cells}
EXCITES, INHIBITS = "#b2182b", "#2166ac"

edges = synapses.edges
size = edges["weight"].abs()
strong = edges[(size >= 3) & (size >= 0.12 * size.groupby(edges["post"]).transform("sum"))]
graph = nx.from_pandas_edgelist(strong, "pre", "post", "weight", nx.DiGraph)
weights = [weight for _, _, weight in graph.edges(data="weight")]
dynamics = clinc.linear.Dynamics(circuit, TAU)
modes = dynamics.modes()

with figure_for(__file__, 1, 3, size=(13, 4.2), width_ratios=(1.25, 1.1, 1)) as (_, axes):
    nx.draw(
        graph,
        PLACES,
        axes[0],
        with_labels=True,
        font_size=8,
        node_size=520,
        node_color=[SHADES[node] for node in graph],
        edge_color=[EXCITES if weight > 0 else INHIBITS for weight in weights],
        width=[abs(weight) ** 0.5 / 4 for weight in weights],
        connectionstyle="arc3,rad=0.1",
    )
    axes[0].annotate(
        "light",
        (2.7, 3.18),
        (2.7, 3.65),
        ha="center",
        arrowprops={"arrowstyle": "->", "color": INK},
    )
    axes[0].set(title="main connections, wider when stronger", ylim=(-0.8, 3.9))
    cells = [key(name, shade, marker="o", ms=9) for name, (_, shade) in GROUPS.items()]
    keys = [*cells, key("excites", EXCITES), key("inhibits", INHIBITS)]
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    axes[0].legend(handles=keys, ncols=5, columnspacing=1, handlelength=1.2, **place)
    clinc.plot.matrix(axes[1], synapses)
    axes[1].set_title("synapse counts")
    clinc.plot.modes(axes[2], modes)
    letter(axes)

print(f"slowest mode: {1e3 * modes.time_constants[0]:.0f} ms, in {', '.join(modes.carriers(0))}")
print(f"{len(edges)} edges; stability is lost at {dynamics.critical_scale:.3g} times these weights")
