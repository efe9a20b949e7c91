"""A matrix's colour bar tells the weight of each square."""

import numpy as np
import pytest

import clinc


def drawn(circuit, **options):
    with clinc.plot.figure() as (_, ax):
        clinc.plot.matrix(ax, circuit, **options)
    return ax


def test_the_bar_has_each_squares_colour_at_its_weight():
    weights = np.array([[0, 1, -3], [10, 0, 0], [-30, 100, 0.0]])
    ax = drawn(clinc.Circuit.from_matrix(weights))
    (bar,) = ax.child_axes
    assert [label.get_text() for label in bar.get_xticklabels()] == ["positive", "negative"]
    (mesh,) = bar.collections
    lower = mesh.get_coordinates()[:-1, 0, 1]
    for post, pre in np.argwhere(weights):
        weight = weights[post, pre]
        level = np.searchsorted(lower, abs(weight) * (1 + 1e-9)) - 1
        in_bar = mesh.get_array()[level, int(weight < 0), :3].tolist()
        assert in_bar == pytest.approx(ax.images[0].get_array()[post, pre].tolist(), abs=0.02)


@pytest.mark.parametrize("arrows", ["A, B", "A->B-|C"])
def test_weights_of_one_size_need_no_bar(arrows):
    assert not drawn(clinc.Circuit.parse(arrows)).child_axes
