import gzip
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clinc import Circuit, ClincError, ClincWarning, read_circuit, read_hypotheses

ROWS = [["pre", "post", "weight", "delay_ms"], ["Aé", "NA", "0.5", "2"], ["NA", "007", "-1.25", ""]]
CLEAN = Circuit([("Aé", "NA", 0.5, "2ms"), ("NA", "007", -1.25)])


@given(
    separator=st.sampled_from([",", ";", "\t", "|", ", ", " ; "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["My circuit, as of May"], ["# a; b", ""]]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    decimal_comma=st.booleans(),
    zipped=st.booleans(),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, separator, encoding, newline, title, case, decimal_comma, zipped
):
    lines = [case(separator.join(ROWS[0]))] + [separator.join(row) for row in ROWS[1:]]
    if decimal_comma and "," not in separator:
        lines = [line.replace(".", ",") for line in lines]
    data = newline.join(title + lines).encode(encoding)
    path = tmp_path_factory.mktemp("table") / "edges.csv"
    path.write_bytes(gzip.compress(data) if zipped else data)
    with warnings.catch_warnings(action="ignore" if encoding == "cp1252" else "error"):
        assert read_circuit(path) == CLEAN


@given(
    st.binary(max_size=60) | st.text(max_size=40).map(lambda t: f"pre,post,weight\n{t}".encode())
)
def test_any_bytes_give_a_circuit_or_a_clear_error(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("fuzz") / "edges.csv"
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            assert len(read_circuit(path)) > 0
    except ClincError as error:
        assert "edges.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pre,post,weight\nA,B,1\n\nB,C,n/a", "line 4: weight is 'n/a', expected a number"),
        ("pre,post,weight\nA,,1", "line 2: post is empty"),
        ("pre,post,weight\nA,B,0,5", "line 2: 4 cells"),
        ('pre,post,weight\nA,B,"1,234"', "decimals or thousands"),
        ("pre;post;weight;delay_ms\nA;B;1.234;0,5", "the dot could mark decimals or thousands"),
        ("pre,post,wieght\nA,B,1", "needs pre, post and weight"),
        ("pre,post,weight,delay\nA,B,1,2", "in a column 'delay_ms', not 'delay'"),
        ("pre,post,weight,delay_ms\nA,B,1,-2", "expected 0 or more"),
        ("pre,post,weight,type\nA,B,1,ach", "expected 'chemical' or 'gap'"),
        ("pre,post,weight,type\nA,B,1,gap\nB,A,2,gap", "listed both ways"),
        ("pre,source,post,weight\nA,A,B,1", "could each be the column pre"),
        ("pre,post,weight\n", "has no data"),
    ],
)
def test_a_bad_table_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "edges.csv").write_text(text)
    with pytest.raises(ClincError, match=message):
        read_circuit(tmp_path / "edges.csv")


def test_a_stray_byte_does_not_turn_utf8_into_another_code_page(tmp_path):
    (tmp_path / "edges.csv").write_bytes(
        "pre,post,weight\nZürich,Genève,1\n".encode() + b"A\xe9,B,1"
    )
    with pytest.raises(ClincError, match="line 3: a stray byte"):
        read_circuit(tmp_path / "edges.csv")


def test_assumptions_are_stated(tmp_path):
    (tmp_path / "edges.csv").write_bytes("pre,post\nZürich,B\nZürich,B".encode("cp1252"))
    with pytest.warns(ClincWarning) as notes:
        assert read_circuit(tmp_path / "edges.csv") == Circuit([("Zürich", "B", 2)])
    assert "read as cp1252" in str(notes[0].message)
    assert "every row counts as 1" in str(notes[1].message)


@pytest.mark.parametrize(
    ("source", "message"), [("edges.csv", "No file edges.csv"), ("varshny", "mean 'varshney'")]
)
def test_a_missing_source_is_not_taken_for_one_node(source, message):
    with pytest.raises(ClincError, match=message):
        read_circuit(source)


def test_the_bundled_worm_has_the_counts_of_varshney_2011():
    worm = read_circuit("varshney")
    between_cells = worm.gaps[worm.gaps["pre"] != worm.gaps["post"]]
    assert (len(worm), len(worm.edges), len(between_cells)) == (279, 2194, 514)


def test_the_bundled_worm_equals_the_reference_list(reference_data):
    reference = pd.read_csv(reference_data / "connectomes/varshney_chem.csv")
    columns = ["pre", "post", "weight"]
    bundled = read_circuit("varshney").edges[columns]
    assert set(map(tuple, bundled.to_numpy())) == set(map(tuple, reference[columns].to_numpy()))


def test_the_threshold_applies_before_the_scale():
    nodes = ["ASEL", "AIYL", "AIZL", "RIAL"]
    circuit = read_circuit("varshney", nodes=nodes, type="chemical", threshold=7, scale=0.5)
    counts = [("ASEL", "AIYL", 13), ("AIYL", "AIZL", 13), ("AIYL", "RIAL", 7), ("AIZL", "RIAL", 8)]
    assert circuit == Circuit(counts).scaled(0.5)


def test_hypotheses_skip_comments_and_name_a_bad_line(tmp_path):
    path = tmp_path / "h.txt"
    path.write_text("# candidates\n\nchain: A->B->C  # the usual\r\n fork : A->B, A->C", "utf-16")
    assert read_hypotheses(path) == {
        "chain": Circuit.parse("A->B->C"),
        "fork": Circuit.parse("A->B, A->C"),
    }
    for text, message in [("a: A->B\na: B->A", "line 2: the name 'a'"), ("A->B", "line 1: found")]:
        path.write_text(text)
        with pytest.raises(ClincError, match=message):
            read_hypotheses(path)


def test_all_lists_every_graph_once_and_refuses_five_nodes():
    assert len(set(read_hypotheses("all:A,B,C").values())) == 64
    with pytest.raises(ClincError, match=r"2\^20 circuits"):
        read_hypotheses("all:A,B,C,D,E")
