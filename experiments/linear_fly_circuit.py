"""Borst and Leibold's figure 1: the fly's motion circuit as a graph, a matrix and its modes."""

import networkx as nx
from _linear_fly import OFF, ON, TAU, circuit, synapses
from _shared import figure_for

import clinc

LAYERS = {  # height, and the place of each cell along it
    3.0: {"R1": 2.7},
    2.0: {"L5": 0.1, "L1": 1.4, "L3": 2.9, "L2": 5.1, "L4": 6.6},
    1.0: {"Tm3": -0.5, "Mi1": 0.7, "Mi9": 2.7, "Tm1": 4.6, "Tm2": 5.7, "Tm4": 6.7},
    0.5: {"Mi4": 1.7, "Tm9": 3.7},
    -0.2: {"T4a": 0.4, "T5a": 5.2},
}
PLACES = {cell: (x, y) for y, layer in LAYERS.items() for cell, x in layer.items()}
SHADES = dict.fromkeys(ON, "#fbe3b8") | dict.fromkeys(OFF, "#d9cbe8")

edges = synapses.edges
size = edges["weight"].abs()
strong = edges[(size >= 3) & (size >= 0.12 * size.groupby(edges["post"]).transform("sum"))]
graph = nx.from_pandas_edgelist(strong, "pre", "post", "weight", nx.DiGraph)
weights = [weight for _, _, weight in graph.edges(data="weight")]
dynamics = clinc.linear.Dynamics(circuit, TAU)
modes = dynamics.modes()

with figure_for(__file__, 1, 3, size=(13, 4.1), width_ratios=(1.25, 1.1, 1)) as (_, axes):
    nx.draw(
        graph,
        PLACES,
        axes[0],
        with_labels=True,
        font_size=8,
        node_size=520,
        node_color=[SHADES.get(node, "#e6e6e6") for node in graph],
        edge_color=["#b2182b" if weight > 0 else "#2166ac" for weight in weights],
        width=[abs(weight) ** 0.5 / 4 for weight in weights],
        connectionstyle="arc3,rad=0.1",
    )
    axes[0].annotate(
        "light",
        (2.7, 3.18),
        (2.7, 3.65),
        ha="center",
        arrowprops={"arrowstyle": "->", "color": "#222222"},
    )
    axes[0].set(title="Main connections: ON pathway left, OFF right", ylim=(-0.5, 3.9))
    clinc.plot.matrix(axes[1], synapses)
    axes[1].set_title("Synapses: excitatory red, inhibitory blue")
    clinc.plot.modes(axes[2], modes)

print(modes.table.head(3).to_string(), modes.sensitivity(0).head(3).to_string(), sep="\n")
print(f"{len(edges)} edges; stability is lost at {dynamics.critical_scale:.3g} times these weights")
