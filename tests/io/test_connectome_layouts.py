import gzip
import warnings

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from clinc import Circuit, ClincError, ClincWarning, read_circuit
from clinc.experiment.stored import from_json, to_json
from clinc.io import sheets

pytestmark = pytest.mark.filterwarnings("ignore::clinc.ClincWarning")

EDGES = {("NA", "007"): 2.5, ("007", "Aé"): -1.0, ("Aé", "NA"): 3.0, ("Aé", "Aé"): 4.0}
LIST = pd.DataFrame([(*pair, w) for pair, w in EDGES.items()], columns=["pre", "post", "weight"])
MATRIX = LIST.pivot(index="pre", columns="post", values="weight").fillna(0)
MATRIX = MATRIX.rename_axis(index=None, columns=None)
NAMES = np.array(MATRIX.index, dtype=str)
ID = 720575940621039145
CODEX = f"""pre_root_id,post_root_id,neuropil,syn_count,nt_type
{ID},{ID + 1},ME_R,3,ACH
{ID},{ID + 1},LO_R,4,ACH
{ID + 1},{ID + 2},ME_R,6,GABA
{ID + 2},{ID},ME_R,2,GLUT
"""


def weights(table):
    return {(edge.pre, edge.post): edge.weight for edge in table.itertuples()}


def read(tmp_path, text, **options):
    (tmp_path / "wiring.csv").write_text(text)
    return read_circuit(tmp_path / "wiring.csv", **options)


def workbook(path, **rows_by_sheet):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in rows_by_sheet.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


WRITERS = {
    "list.tsv.gz": lambda path: LIST.to_csv(path, sep="\t"),
    "bare list.txt": lambda path: LIST.to_csv(path, sep=" ", index=False, header=False),
    "list.xlsx": lambda path: LIST.to_excel(path, startrow=3, startcol=2, index=False),
    "list.parquet": lambda path: LIST.astype({"pre": "category"}).to_parquet(path),
    "list.feather": LIST.to_feather,
    "list.npz": lambda path: np.savez(path, **{k: np.array(v.tolist()) for k, v in LIST.items()}),
    "indices.npz": lambda path: np.savez(
        path, nodes=NAMES, pre=[2, 0, 1, 1], post=[0, 1, 2, 1], weight=LIST["weight"]
    ),
    "matrix.csv": MATRIX.to_csv,
    "blanks.csv": lambda path: MATRIX.replace(0, np.nan).to_csv(path, sep=";", decimal=","),
    "corner.csv": lambda path: MATRIX.to_csv(path, index_label="neuron"),
    "turned.csv": lambda path: MATRIX.T.to_csv(path, index_label="post\\pre"),
    "from R.txt": lambda path: MATRIX.to_csv(path, sep=" ", index_label=False),
    "pivoted.csv": lambda path: MATRIX.T.to_csv(path, index_label="post"),
    "shuffled.csv": lambda path: MATRIX.iloc[::-1].to_csv(path),
    "totals.csv": lambda path: MATRIX.assign(Total=MATRIX.sum(axis=1)).to_csv(path),
    "remarks.csv": lambda path: (
        MATRIX.assign(Remarks="seen").rename(columns=str.upper).to_csv(path)
    ),
    "matrix.xlsx": lambda path: MATRIX.to_excel(path, startrow=2, startcol=1),
    "matrix.parquet": MATRIX.to_parquet,
    "matrix.feather": lambda path: MATRIX.reset_index().to_feather(path),
    "matrix.npz": lambda path: np.savez(path, W=MATRIX, names=NAMES),
    "graph.graphml": lambda path: nx.write_graphml(Circuit.from_pandas(LIST).to_networkx(), path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_edges(tmp_path, name):
    WRITERS[name](tmp_path / name)
    circuit = read_circuit(tmp_path / name)
    assert (weights(circuit.edges), len(circuit)) == (EDGES, 3)


@given(
    matrix=st.lists(st.tuples(*[st.sampled_from([0, 0, 1, 12, -0.5])] * 4), min_size=2, max_size=4),
    names=st.sampled_from([["A", "B", "NA", "C d"], list("1239"), ["pre", "post", "x", "y"]]),
    separator=st.sampled_from([",", ";", "\t", " ; "]),
    title=st.sampled_from(["", "Synapses, by cell\n\n"]),
    zero=st.sampled_from(["0", ""]),
)
def test_a_matrix_reads_the_same_however_it_was_saved(
    tmp_path_factory, matrix, names, separator, title, zero
):
    mark = "," if ";" in separator else "."
    cells = [[str(w).replace(".", mark) if w else zero for w in row] for row in matrix]
    rows = [["", *names]] + [[name, *row] for name, row in zip(names, cells, strict=False)]
    text = title + "\n".join(map(separator.join, rows))
    expected = {(names[i], names[j]): w for (i, j), w in np.ndenumerate(matrix) if w}
    assert weights(read(tmp_path_factory.mktemp("matrix"), text).edges) == expected


@given(
    rows=st.lists(
        st.sampled_from(
            [
                "A,B,1",
                " A , C ,2.5",
                '"x,y",B,1e1',
                ",,",
                "",
                "pre,post,weight",
                "A,B,1,",
                "A,B",
                "A,B,n/a",
                '"two\nlines",A,+3',
                "A,B,1,9",
                "A,,1",
                ' "q",A,1',
                "A,B,inf",
                "A,B,1_0",
            ]
        ),
        max_size=6,
    )
)
def test_the_bulk_parser_agrees_with_the_careful_one(tmp_path_factory, rows):
    folder, outcomes = tmp_path_factory.mktemp("bulk"), []
    for size in (0, 2**30):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sheets, "_BULK_CHARACTERS", size)
            try:
                outcomes.append(read(folder, "\n".join(["Title", "pre,post,weight", *rows])))
            except ClincError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


def test_a_matrix_says_which_way_it_was_read(tmp_path):
    with pytest.warns(ClincWarning, match="took the rows to be presynaptic"):
        assert weights(read(tmp_path, ",X,Y\nA,1,0\nB,0,2").edges) == {("A", "X"): 1, ("B", "Y"): 2}
    with warnings.catch_warnings(action="error"):
        assert weights(read(tmp_path, ",A,B\nA,0,1\nB,0,0", rows="post").edges) == {("B", "A"): 1}


def test_weights_are_not_taken_for_labels_in_a_rectangular_matrix(tmp_path):
    circuit = read(tmp_path, ",X,Y,Z\nA,,1,2\nB,1,,3\nC,2,4,")
    assert (circuit.nodes, circuit.edges["weight"].sum()) == (tuple("ABCXYZ"), 13)


def test_matrices_without_labels_are_numbered_and_keep_lone_nodes(tmp_path):
    matrix = np.diag([1.0, 2, 0], 1)
    np.savetxt(tmp_path / "dense.csv", matrix, delimiter=",")
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csr_array(matrix))
    pd.DataFrame(matrix).to_csv(tmp_path / "headed.csv", index=False)
    for name in ("dense.csv", "sparse.npz", "headed.csv"):
        assert read_circuit(tmp_path / name) == Circuit.from_matrix(matrix.T)


def test_flywire_rows_are_summed_and_ids_stay_exact(tmp_path):
    (tmp_path / "connections.csv.gz").write_bytes(gzip.compress(CODEX.encode()))
    pd.read_csv(tmp_path / "connections.csv.gz").to_parquet(tmp_path / "connections.parquet")
    a, b, c = (str(ID + k) for k in range(3))
    for path in tmp_path.iterdir():
        assert read_circuit(path, threshold=5) == Circuit([(a, b, 7), (b, c, 6)])
        assert read_circuit(path, sign=True) == Circuit([(a, b, 7), (b, c, -6), (c, a, -2)])
        assert read_circuit(path, inhibitory=["gaba"]).edges["weight"].tolist() == [7, -6, 2]


def test_ids_that_passed_through_floats_are_the_same_cells(tmp_path):
    assert read(tmp_path, "pre,post,weight\n1,2.0,3\n2,1.0,4") == Circuit([(1, 2, 3), (2, 1, 4)])


def test_ids_that_were_rounded_are_refused(tmp_path):
    table = pd.DataFrame({"pre": [float(ID)], "post": [float(ID + 1)], "weight": [1]})
    table.to_parquet(tmp_path / "a.parquet")
    table.to_excel(tmp_path / "a.xlsx", index=False)
    (tmp_path / "a.csv").write_text("pre,post,weight\n7.20576E+17,7.20576E+17,1")
    for path in tmp_path.iterdir():
        with pytest.raises(ClincError, match="lost its last digits"):
            read_circuit(path)


def test_cells_are_signed_and_grouped_after_the_threshold(tmp_path):
    cells = tmp_path / "cells.csv"
    cells.write_text(f"root_id,Cell Type,nt_type\n{ID},Mi,GABA\n{ID + 1},Tm,ACH\n{ID + 2},Tm,")
    circuit = read(tmp_path, CODEX, cells=cells, sign=True, group="cell_type", threshold=5)
    assert circuit == Circuit([("Mi", "Tm", -7), ("Tm", "Tm", 6)])


@pytest.mark.parametrize(
    "header",
    [
        "bodyId_pre,bodyId_post,weight",
        "Source Node  ID,Target Node ID,Edge Weight",
        "ORIGIN,TARGET,Number of Connections",
        "pre_pt_root_id,post_pt_root_id,n_syn",
    ],
)
def test_published_headers_need_no_options(tmp_path, header):
    assert read(tmp_path, f"{header}\n10,20,3\n10,20,4") == Circuit([(10, 20, 7)])


def test_the_plain_columns_win_over_others_that_could_stand_in(tmp_path):
    text = "pre_id,post_id,edge_weight,synapse_type,pre,post,weight\n1,2,9,fast,A,B,3"
    assert read(tmp_path, text) == Circuit([("A", "B", 3)])


def test_neuprint_is_read_by_body_and_can_be_grouped_by_its_own_types(tmp_path):
    text = "type_pre,type_post,bodyId_pre,bodyId_post,roi,weight\nK,M,1,3,a,2\nK,,2,4,b,5"
    assert read(tmp_path, text) == Circuit([(1, 3, 2), (2, 4, 5)])
    with pytest.warns(ClincWarning, match="no group, and keep their names: '4'"):
        assert read(tmp_path, text, group="type") == Circuit([("K", "M", 2), ("K", 4, 5)])


def test_a_workbook_lists_its_sheets_and_knows_gap_junctions_by_name(tmp_path):
    matrix = [[None, "A", "B"], ["A", None, 2], ["B", 2, None]]
    path = workbook(tmp_path / "w.xlsx", legend=[["Read me"]], chem=matrix, gap_jn=matrix)
    with pytest.raises(ClincError, match="sheets 'chem' and 'gap_jn'. Choose one with --sheet"):
        read_circuit(path)
    assert read_circuit(path, sheet="CHEM") == Circuit([("A", "B", 2), ("B", "A", 2)])
    assert read_circuit(path, sheet="gap_jn") == Circuit(gaps=[("A", "B", 2)])
    broken = workbook(tmp_path / "b.xlsx", legend=[["Read me"]], w=[*matrix, ["C", 1, "#REF!"]])
    with pytest.raises(ClincError, match="sheet 'w', row 4: under 'B', the weight is '#REF!'"):
        read_circuit(broken)


def test_edge_parameters_survive_reading_storage_and_networkx(tmp_path):
    circuit = read(tmp_path, "pre,post,weight,Reversal (mV)\nA,B,1,-80\nB,A,1,\nB,A,2,")
    assert circuit.edges["reversal_mV"].tolist() == pytest.approx([-80, np.nan], nan_ok=True)
    assert from_json(to_json(circuit)) == circuit == Circuit.from_networkx(circuit.to_networkx())
    assert circuit.thresholded(2) == Circuit([("B", "A", 3)], nodes=["A", "B"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from,to,left,right\nA,B,1,2", {}, "'left' and 'right' could each be .* --weight-column"),
        ("pre;post;weight\nA;B;3\nB;A;1.200", {}, "the dot could mark decimals or thousands"),
        (",u,v,w\n0,7,8,1\n1,8,9,2", {}, "name yours with --pre-column"),
        ("0,5,6,7\n5,0,1,0\n6,0,0,1\n7,1,0,0", {}, "could be labels or weights"),
        ("u,v,w\nA,B,1", {}, "name yours with --pre-column"),
        ("pre,post,w\nA,B,1", {"weight_column": "ww"}, "no column 'ww'"),
        (",A,B\nA,1,2\nB,3,x", {}, "line 3: under 'B', the weight is 'x'"),
        (",A,B\nA,1,2\nB,3,4,5", {}, "line 3: '5' stands in a column with no label"),
        (",A,B\nA,1,2\n,3,4", {}, "line 3: this row of numbers has no label"),
        (",A,A\nA,1,2\nB,3,4", {}, "the label 'A' repeats"),
        (",A,B\nA,1,2\nB,3,4", {"type": "gap"}, "listed both ways, as 2 and 3"),
        ("0,1,0\n0,0,1\n1,0,0", {}, "pass --rows pre or --rows post"),
        ("pre,post,weight\nA,B,1", {"sign": True}, "no column such as 'transmitter'"),
        ("pre,post,weight\nA,B,1", {"group": "type"}, "with --cells"),
        (CODEX, {"inhibitory": ["gabba"]}, "Did you mean 'gaba'"),
    ],
)
def test_what_is_ambiguous_or_bad_is_named(tmp_path, text, options, message):
    with pytest.raises(ClincError, match=message):
        read(tmp_path, text, **options)


@pytest.mark.parametrize("name", ["list.xlsx", "list.parquet", "list.npz", "graph.graphml"])
def test_a_file_that_was_cut_short_is_named(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(ClincError, match=name):
        read_circuit(path)


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.savez(tmp_path / "w.npz", W=np.eye(2), names=np.array(["A", "B"], dtype=object))
    with pytest.raises(ClincError, match="unsafe to load"):
        read_circuit(tmp_path / "w.npz")


COOK = "SI 5 Connectome adjacency matrices, corrected July 2020.xlsx"
TYPES = "type_to_type_connection_and_synapse_counts.csv"


@pytest.mark.parametrize(
    ("published", "options", "clean"),
    [
        ("NeuronConnectFormatted.xlsx", {}, "varshney_chem"),
        pytest.param(
            COOK, {"sheet": "hermaphrodite chemical"}, "cook_herm_chem", marks=pytest.mark.slow
        ),
        (TYPES, {"weight_column": "synapses total"}, "flywire_types"),
    ],
)
def test_published_files_give_the_clean_lists(reference_data, published, options, clean):
    circuit = read_circuit(reference_data / "as_published" / published, **options)
    expected = pd.read_csv(reference_data / f"connectomes/{clean}.csv", keep_default_na=False)
    assert weights(circuit.edges) == weights(expected)
    assert set(circuit.nodes) == {*expected["pre"], *expected["post"]}


def test_gap_junctions_of_published_lists_count_once(reference_data):
    atlas = read_circuit(reference_data / "as_published/NeuronConnectFormatted.xlsx").gaps
    assert atlas.loc[atlas["pre"] != atlas["post"], "weight"].agg(["size", "sum"]).tolist() == [
        514,
        887,
    ]
    path = reference_data / "as_published/herm_full_edgelist.csv"
    rows = pd.read_csv(path).query("Type == 'electrical'")
    pairs = {
        frozenset([a.strip(), b.strip()]) for a, b in zip(rows.Source, rows.Target, strict=True)
    }
    with pytest.warns(ClincWarning, match="Took the mean for the 13 such pairs"):
        circuit = read_circuit(path)
    assert (len(circuit.edges), len(circuit.gaps)) == (4681, len(pairs))


def test_the_bundled_cook_equals_the_reference_list(reference_data):
    expected = pd.read_csv(reference_data / "connectomes/cook_herm_chem.csv")
    assert weights(read_circuit("cook").edges) == weights(expected)
