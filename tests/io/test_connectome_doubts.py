"""Files that look like something else, and the options that settle them."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from clinc import Circuit, ClincError, ClincWarning, read_circuit

pytestmark = pytest.mark.filterwarnings("ignore::clinc.ClincWarning")

RING = {"A>B": 4, "B>C": 7, "C>A": 2}
NUMBERS = {"11>12": 4, "12>13": 7, "13>11": 2, "13>14": 5}
NUMBER_ROWS = "11,12,4\n12,13,7\n13,11,2\n13,14,5"
ID = "86469110000000000"


@pytest.fixture
def read(tmp_path):
    def call(text, cells=None, **options):
        (tmp_path / "w.csv").write_text(text)
        if cells is not None:
            (tmp_path / "cells.csv").write_text(cells)
            options["cells"] = tmp_path / "cells.csv"
        return read_circuit(tmp_path / "w.csv", **options)

    return call


def weights(table):
    return {f"{edge.pre}>{edge.post}": edge.weight for edge in table.itertuples()}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (",a,X5\na,0,4\n5,2,0", {}, {"a>5": 4, "5>a": 2}),
        (",dd1,DD2\nDD02,2,0\nDD01,0,4", {}, {"DD01>DD02": 4, "DD02>DD01": 2}),
        (",5101.0,5207.0\n5101,0,4\n5207,2,0", {}, {"5101>5207": 4, "5207>5101": 2}),
        (",0,1,2\nA,0,4,0\nB,0,0,7\nC,2,0,0", {}, RING),
        (",,A,B,C\n,,1,2,3\nA,1,0,4,0\nB,2,0,0,7\nC,3,2,0,0", {}, RING),
        (",,1,2,3\n,,A,B,C\n1,A,0,4,0\n2,B,0,0,7\n3,C,2,0,0", {}, RING),
        (",A,B,C\nA,-,4,0\nB,0,-,7\nC,2,0,-", {}, RING),
        ("A,B,C\n0,4,0\n0,0,7\n2,0,0", {"rows": "pre"}, RING),
        (",p,q,r\nA,0,4,0\nB,0,0,7\nC,2,0,0", {"labels": "rows"}, RING),
        (",A,B,C\np,0,4,0\nq,0,0,7\nr,2,0,0", {"labels": "columns"}, RING),
        (",0,1\nA,0,4\nB,2,0", {"labels": "both"}, {"A>1": 4, "B>0": 2}),
        (",0.5\n0.25,", {}, {"0>1": 0.5, "1>0": 0.25}),
        (",upstream_id,downstream_id,weight\n3,11,12,4\n7,12,13,7", {}, {"11>12": 4, "12>13": 7}),
        (",A,B,C\nA,NA,4,1\nB,NA,NA,7\nC,NA,NA,NA", {}, {"A>B": 4, "A>C": 1, "B>C": 7}),
        ("pre,post,weight,is_gap\nA,B,4,False\nB,C,2,True", {}, {"A>B": 4}),
        ("Worm\n0,4,0,0\n0,0,0,0\n0,0,0,0\n2,0,0,0", {}, {"0>1": 4, "3>0": 2}),
        (",V1,V2,V3\nLGN,5,4,0\nPul,2,0,0", {}, {"LGN>V1": 5, "LGN>V2": 4, "Pul>V1": 2}),
        ("post,A,B\npre,,\nA,0,1\nB,2,0", {}, {"A>B": 1, "B>A": 2}),
        (f"0,1,2\n{NUMBER_ROWS}", {"labels": "columns"}, NUMBERS),
        (f"0,1,2\n{NUMBER_ROWS}", {"labels": "none"}, NUMBERS | {"0>1": 2}),
        (f"% a b c\n{NUMBER_ROWS.replace(',', ' ')}", {}, NUMBERS),
        ("A,B,amine,r1\nB,C,amine,r2\nC,A,amine,r1", {}, dict.fromkeys(RING, 1)),
        (
            "4,A,B,1\n7,B,C,1\n2,C,A,1",
            {"pre_column": "2", "post_column": "3", "weight_column": "1"},
            RING,
        ),
        ("pre,post,weight,layer,delta,day\nA,B,4,L4,1,3", {}, {"A>B": 4}),
        ("pre,post,weight,synapse_type\nA,B,4,chemical\nB,C,2,electrical", {}, {"A>B": 4}),
        ("pre,post,weight,how\nA,B,4,Chemical\nB,C,2,Gap junction", {}, {"A>B": 4}),
        ("pre,post,weight,type\nA,B,4,ach\nB,C,2,gaba", {"only": {"type": "ach"}}, {"A>B": 4}),
        ("pre,post,weight,sex\nA,B,4,f\nA,B,2,m", {"only": {"Sex": "M"}}, {"A>B": 2}),
        ("pre,post,weight,sex\nA,B,4,f\nA,B,2,m", {"only": {"sex": "*"}}, {"A>B": 6}),
        (f"pre,post\n{ID}1,{ID}2\n0,{ID}1\n{ID}2,0", {}, {f"{ID}1>{ID}2": 1}),
        ("pre_root_id,post_root_id\n0,1\n1,2", {}, {"0>1": 1, "1>2": 1}),
        ("pre,pre_side,post,post_side\nA,L,A,R\nA,R,B,L", {}, {"A L>A R": 1, "A R>B L": 1}),
        ("pre,pre_x,post,post_x\nA,1,B,2\nA,3,B,4", {}, {"A>B": 2}),
        (
            "pre,post,weight\nA,B,4\nB,A,4\nB,C,2\nC,C,3",
            {"undirected": True},
            {"A>B": 4, "B>A": 4, "B>C": 2, "C>B": 2, "C>C": 3},
        ),
    ],
)
def test_the_evidence_or_an_option_settles_it(read, text, options, expected):
    assert weights(read(text, **options).edges) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"0,1,2\n{NUMBER_ROWS}", {}, "could be a header or an edge. Pass --labels columns"),
        (",4,2,7\n4,,7,1\n2,7,,5\n7,1,5,", {}, "could be labels or weights"),
        (",0,1,2,3\n1,0,4,0,1\n2,0,0,7,0\n3,2,0,0,5\n4,6,0,0,0", {}, "--labels rows or"),
        (",0.3,#DIV/0!,0.1\n0.3,,0.2,0.6\n0.5,0.2,,0.4\n0.1,0.6,0.4,", {}, "If it is a matrix"),
        (",4,2,7\n4,,7,1\n2,7,,5\n7,1,5,\nSource: our lab", {}, "If it is a matrix"),
        (",A,B\nA,0,NA\nB,1,0", {}, "from 'A' to 'B' is missing"),
        ("A,B,x,y\nB,C,x,z", {"pre_column": "A", "post_column": "B"}, "columns by number"),
        ("A,B,4,2\nB,C,7,1", {}, "--pre-column 1 --post-column 2 --weight-column 3"),
        ("pre,post,weight,dealy\nA,B,1,2", {}, "'delay_ms', not 'dealy'"),
        ("pre,post,weight,animal\nA,B,4,1\nA,B,2,2", {}, "Keep one with --only animal=1"),
        ("pre,post,weight,sex\nA,B,4,f", {"only": {"sex": "m"}}, "no row has 'm'"),
        ("pre,post,weight\nA,B,4\nB,A,5", {"undirected": True}, "listed both ways, as 4 and 5"),
        ("pre,post,weight\nA,B,1", {"rows": "post"}, "Leave out --rows"),
        ("pre,post,weight\nA,B,1", {"sheet": "one"}, "Leave out --sheet"),
        ("pre,post,weight\nA,B,1", {"labels": "rows"}, "Leave out --labels"),
        (",A,B\nA,0,1\nB,1,0", {"rows": "pre", "weight_column": "A"}, "Leave out --weight-column"),
        ("pre,post\nA,B", {"cells": "A,GABA\nB,ACh", "sign": True}, "has no header"),
    ],
)
def test_what_is_left_over_is_refused_with_the_option(read, text, options, message):
    with pytest.raises(ClincError, match=message):
        read(text, **options)


@pytest.mark.parametrize("option", ["sheet", "rows", "pre_column"])
def test_arrows_take_no_options_for_files(option):
    with pytest.raises(ClincError, match=f"Leave out .*{option}="):
        read_circuit("A->B", **{option: "pre"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pre,post,weight\nHub,Mo01,4\nMo1,Hub,2", "'Mo01' and 'Mo1' differ only"),
        ("0,4,2,7\n0,0,7,0\n0,0,0,5\n0,0,0,0", "is triangular.*--undirected"),
        (",A,B\nA,0,1\nB,1,0", "is symmetric"),
        ("cell_1,cell_2,weight\nB,A,1\nB,C,1\nC,A,2", "no pair in both directions"),
        ("pre,post\n" + "\n".join(f"{a},{b}" for b in range(12) for a in range(b)), "no pair in"),
        ("pre,post,weight,roi\nA,B,4,EB\nA,B,2,FB", "differ in 'roi'; .* --only roi=EB"),
        ("pre,post,weight\nA,B,1\n# B,C,2\nC,A,3", "comments among the rows"),
    ],
)
def test_what_may_be_a_slip_is_noted(read, text, message):
    with pytest.warns(ClincWarning) as notes:
        read(text)
    assert any(re.search(message, str(item.message)) for item in notes)


def test_a_triangle_can_be_stated_to_be_directed_or_not(read):
    upper = np.triu(np.arange(1.0, 17).reshape(4, 4))
    text = pd.DataFrame(upper, list("ABCD"), list("ABCD")).to_csv()
    with warnings.catch_warnings(action="error"):
        both, one = read(text, undirected=True), read(text, undirected=False, rows="post")
    assert np.array_equal(both.weights.toarray(), upper + np.triu(upper, 1).T)
    assert np.array_equal(one.weights.toarray(), upper)


def test_regions_called_pre_and_post_leave_a_wide_matrix_a_matrix(read):
    names, matrix = ["PRE", "POST", *"ABCDEFGHIJKL"], np.eye(14, k=1)
    circuit = read(pd.DataFrame(matrix, columns=names).to_csv(index=False))
    assert circuit == Circuit.from_matrix(matrix.T, names)


def test_a_table_without_types_holds_gap_junctions_if_so_stated(read):
    assert read("pre,post,weight\nA,B,2\nB,A,2", type="gap") == Circuit(gaps=[("A", "B", 2)])
    assert read_circuit("flyvis", type="gap").gaps.empty


def test_cells_are_matched_where_their_names_nearly_are_and_the_rest_are_named(read):
    cells = "Abbreviation,kind,nt\nDD1,neuron,GABA\nvd2,neuron,GABA\nRME,neuron,GABA,or not"
    with pytest.warns(ClincWarning) as notes:
        circuit = read("pre,post\nDD01,VD02\nVD02,RMEL\nRMEL,DD01", cells, sign=True)
    assert weights(circuit.edges) == {"DD01>VD02": -1, "VD02>RMEL": -1, "RMEL>DD01": 1}
    said = " ".join(str(item.message) for item in notes)
    assert "took 'DD1' for 'DD01'" in said and "no node matches 'RME'" in said


@pytest.mark.parametrize(
    "cells",
    [
        "left A\nB\nC\nD",
        "left A,B,C,D",
        "label\nleft A\nB\nC\nD",
        "1 left A\n2 B\n3 C\n4 D",
        "index,name,volume\n2,B,7\n1,left A,9\n3,C,7\n4,D,8",
        ",region\n0,left A\n1,B\n2,C\n3,D",
    ],
)
def test_a_list_of_cells_names_a_matrix_without_labels(read, cells):
    circuit = read("0,4,0,0\n0,0,0,0\n0,0,0,0\n0,0,2,0", cells)
    assert circuit == Circuit([("left A", "B", 4), ("D", "C", 2)], nodes=["left A", *"BCD"])


def test_a_list_of_another_length_names_nothing(read):
    with pytest.raises(ClincError, match="give 4 cells, in the matrix's order"):
        read("0,4,0,0\n0,0,0,0\n0,0,0,0\n0,0,2,0", "A\nB\nC")


def test_the_virtual_brain_reads_with_its_list_of_names(reference_data):
    folder = reference_data / "tvb76"
    circuit = read_circuit(
        folder / "tvb76_weights.csv", rows="post", cells=folder / "tvb76_labels.csv"
    )
    names = (folder / "tvb76_labels.csv").read_text().split()
    assert circuit == Circuit.from_matrix(
        np.loadtxt(folder / "tvb76_weights.csv", delimiter=","), names
    )
