import warnings

import pytest

from clinc import Circuit, ClincError, ClincWarning
from clinc._base.nodes import match_names, names_alike


@pytest.mark.parametrize(
    ("name", "node"),
    [
        ("DD1", "DD01"),
        ("X5101", "5101"),
        ("5101.0", "5101"),
        ("7", "007"),
        ("aval", "AVAL"),
        ("X5.HT", "5-HT"),
        ("cell_3", "Cell 03"),
    ],
)
def test_a_name_that_nearly_matches_is_matched_and_said(name, node):
    with pytest.warns(ClincWarning, match=f"cells.csv: took '{name}' for '{node}'"):
        assert match_names([name, "B"], [node, "B"], "cells.csv") == {name: node, "B": "B"}


@pytest.mark.parametrize(
    ("names", "nodes"),
    [
        (["DD1"], ["DD10"]),
        (["1-12"], ["11-2"]),
        (["1.05"], ["1.5"]),
        (["-1"], ["1"]),
        (["PV+"], ["PV-"]),
        (["dd1"], ["DD1", "DD01"]),
        (["dd1", "DD1"], ["DD01"]),
        (["a", "A"], ["A", "B"]),
    ],
)
def test_a_match_in_doubt_is_not_made(names, nodes):
    with warnings.catch_warnings(action="error"):
        assert match_names(names, nodes, "") == {name: name for name in names if name in nodes}


def test_names_alike_are_grouped_and_suggested():
    assert names_alike(["Mo01", "Hub", "Mo1", "Mo10"]) == [["Mo01", "Mo1"]]
    with pytest.raises(ClincError, match=r"Did you mean 'VD01'\?"):
        Circuit.parse("VD01->VD10->VD11").subcircuit(["VD1"])
