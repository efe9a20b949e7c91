import bz2
import gzip
import pickle
import time
import tracemalloc
import zipfile

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from scipy import io, sparse

from clinc import Circuit, ClincError, read_circuit
from clinc.io import columnar, text

pytestmark = pytest.mark.filterwarnings("ignore::clinc.ClincWarning")

NAMES = ["Oak", "Elm tree", "Fir"]
W = np.array([[0, 4, 0], [0, 0, 7.5], [-2, 0, 1]])  # [pre, post]
CIRCUIT = Circuit.from_matrix(W.T, NAMES)
MIXED = Circuit([("Oak", "Elm", 3)], gaps=[("Elm", "Fir", 2)])
ROWS = CIRCUIT.edges[["pre", "post", "weight"]]


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("synapses")
    for (row, column), value in np.ndenumerate(np.vstack([ROWS.columns, ROWS.to_numpy()])):
        sheet.write(row, column, value)
    book.save(path)


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def write_tvb(path, folder="", packed=False):
    files = {
        "weights.txt": "\n".join(" ".join(map(str, row)) for row in W.T),
        "centres.txt": "".join(f"{name.replace(' ', '_')} 1.0 2.0 3.0\n" for name in NAMES),
        "tract_lengths.txt": "0 1 1\n1 0 1\n1 1 0",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            data = bz2.compress(content.encode()) if packed else content
            archive.writestr(folder + name + ".bz2" * packed, data)


def matlab_edges(path):
    pre, post = np.nonzero(W)
    arrays = {"source": pre + 1.0, "target": post + 1.0, "weight": W[pre, post], "n": 3}
    io.savemat(path, arrays | {"names": np.array(NAMES, object)})


WRITERS = {
    "w.xls": write_xls,
    "w.mat": lambda path: io.savemat(
        path, {"W": sparse.csc_array(W), "xyz": np.ones((3, 2)), "areas": np.array(NAMES)}
    ),
    "edges.mat": matlab_edges,
    "w.h5": lambda path: write_hdf5(path, **{"brain/W": W, "brain/names": NAMES}),
    "tvb.h5": lambda path: write_hdf5(path, weights=W.T, tract_lengths=W, region_labels=NAMES),
    "w.npz": lambda path: np.savez(path, W=W, nodes=NAMES),
    "w.parquet": ROWS.to_parquet,
    "w.feather": ROWS.to_feather,
    "w.xlsx": ROWS.to_excel,
    "w.csv": pd.DataFrame(W, NAMES, NAMES).to_csv,
    "list.txt": lambda path: ROWS.to_csv(path, sep="\t", header=False, index=False),
    "w.gml": lambda path: nx.write_gml(CIRCUIT.to_networkx(), path),
    "w.gexf": lambda path: nx.write_gexf(CIRCUIT.to_networkx(), path),
    "w.graphml.gz": lambda path: nx.write_graphml(CIRCUIT.to_networkx(), path),
    "w.net": lambda path: nx.write_pajek(
        nx.from_pandas_adjacency(pd.DataFrame(W, NAMES, NAMES), nx.DiGraph), path
    ),
    "w.edgelist": lambda path: nx.write_edgelist(CIRCUIT.to_networkx(), path, delimiter="\t"),
}
UNNAMED = {
    "tvb.zip": write_tvb,
    "w.mtx": lambda path: io.mmwrite(path, sparse.coo_array(W)),
    "dense.mtx": lambda path: io.mmwrite(path, W),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_array(W), compressed=False),
    "w.npy": lambda path: np.save(path, W),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_circuit_whatever_the_file_is_called(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert read_circuit((tmp_path / name).rename(tmp_path / "download")) == CIRCUIT


def test_a_long_parquet_file_is_read_column_by_column_to_the_same_circuit(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "_FEW_ROWS", 0)
    ROWS.set_axis([9, 5, 7, 8]).to_parquet(tmp_path / "w.parquet", row_group_size=2)
    assert read_circuit(tmp_path / "w.parquet") == CIRCUIT


@pytest.mark.parametrize(("folder", "packed"), [("", False), ("brain/", True)])
def test_tvb_has_its_names_and_the_receivers_in_its_rows(tmp_path, folder, packed):
    write_tvb(tmp_path / "c.zip", folder, packed)
    expected = Circuit.from_matrix(W.T, ["Oak", "Elm_tree", "Fir"])
    assert read_circuit(tmp_path / "c.zip") == expected
    zipfile.ZipFile(tmp_path / "c.zip").extractall(tmp_path / "c")
    assert read_circuit(tmp_path / "c" / folder) == expected


def test_one_of_several_matrices_is_chosen_and_gets_its_own_names(tmp_path):
    names = {"names_full": np.array(NAMES, object), "names_part": np.array(["A", "B"], object)}
    io.savemat(tmp_path / "w.mat", {"full": W, "part": np.eye(2), **names})
    with pytest.raises(ClincError, match="'full' and 'part'. Choose one with --sheet"):
        read_circuit(tmp_path / "w.mat")
    assert read_circuit(tmp_path / "w.mat", sheet="full") == CIRCUIT
    assert read_circuit(tmp_path / "w.mat", sheet="part").nodes == ("A", "B")


def test_a_symmetric_matrix_market_file_has_both_triangles(tmp_path):
    header = "%%MatrixMarket matrix coordinate pattern symmetric\n% two edges\n3 3 2\n"
    (tmp_path / "w.mtx").write_text(f"{header}2 1\n3 2\n")
    assert read_circuit(tmp_path / "w.mtx") == Circuit.parse("0<->1<->2", weight=1)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_gexf, nx.write_pajek])
def test_an_undirected_graph_keeps_its_kinds_of_connection(tmp_path, write):
    graph = nx.Graph([("Oak", "Elm", {"weight": 3, "type": "chemical"})])
    graph.add_edge("Elm", "Fir", weight=2, type="gap")
    write(graph, path := tmp_path / "g")
    with pytest.raises(ClincError, match="--undirected .* --type gap"):
        read_circuit(path)
    assert read_circuit(path, type="gap") == Circuit(gaps=[("Elm", "Fir", 2)], nodes=MIXED.nodes)
    both = Circuit([("Oak", "Elm", 3), ("Elm", "Oak", 3)], gaps=[("Elm", "Fir", 2)])
    assert read_circuit(path, undirected=True) == both


@pytest.mark.parametrize(
    "content",
    [
        '*Vertices 3\n1 "Oak"\n2 "Elm"\n3 Fir\n*Arcs\n1 2 3 c Blue\n*Edgeslist\n2 3',
        '<gexf><graph defaultedgetype="directed"><nodes><node id="0" label="Oak"/>'
        '<node id="1" label="Elm"/><node id="2" label="Fir"/></nodes><edges>'
        '<edge source="0" target="1" weight="3"/><edge source="1" target="2" type="undirected"/>'
        "</edges></graph></gexf>",
    ],
)
def test_arcs_stay_one_way_beside_undirected_edges(tmp_path, content):
    (tmp_path / "g").write_text(content)
    expected = Circuit([("Oak", "Elm", 3), ("Elm", "Fir", 1), ("Fir", "Elm", 1)])
    assert read_circuit(tmp_path / "g", undirected=True) == expected


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'<?xml version="1.0"?>\n<neuroml id="worm"/>', "NeuroML"),
        (b'{"manifest": {}, "networks": {}}', "SONATA"),
        (b'{"nodes": [], "links": []}', "JSON"),
        (b"digraph G {\n a -> b\n}", "DOT"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data"),
        (pickle.dumps(W), "pickle"),
        (b"<!DOCTYPE html><html>", "web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "w").write_bytes(content)
    with pytest.raises(ClincError, match=f"{name}.* does not read that"):
        read_circuit(tmp_path / "w")


def test_sonata_edges_are_named_and_not_taken_for_a_table(tmp_path):
    write_hdf5(
        tmp_path / "e.h5", **{f"edges/v1/{end}_node_id": [0, 1] for end in ("source", "target")}
    )
    with pytest.raises(ClincError, match="is SONATA"):
        read_circuit(tmp_path / "e.h5")


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("W", (10**5, 10**5), float, chunks=(100, 100))


def huge_npy(path):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(file, header)


BANNER = "%%MatrixMarket matrix coordinate real general\n"
HUGE = {
    "wide.mtx": lambda path: path.write_text(f"{BANNER}{10**9} {10**9} 1\n1 2 3"),
    "long.mtx": lambda path: path.write_text(f"{BANNER}3 3 {10**10}\n1 2 3"),
    "w.net": lambda path: path.write_text(f"*Vertices {10**9}\n*Arcs\n1 2"),
    "w.npz": lambda path: sparse.save_npz(path, sparse.coo_array((10**9, 10**9))),
    "w.npy": huge_npy,
    "w.h5": huge_hdf5,
    "w.feather": lambda path: pd.DataFrame(
        {"pre": pd.arrays.ArrowExtensionArray(pa.nulls(2 * 10**8))}
    ).to_feather(path),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_file_past_the_limits_is_refused_before_memory_is_taken(tmp_path, name):
    HUGE[name](tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(ClincError, match="limit"):
            read_circuit(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_gzip_is_measured_before_it_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 2**10)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 2**24)
    (tmp_path / "w.gz").write_bytes(gzip.compress(b"A,B,1\n" * 2**22, 1))
    tracemalloc.start()
    try:
        with pytest.raises(ClincError, match="holds more than"):
            read_circuit(tmp_path / "w.gz")
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


PIECES = [
    b"",
    b",",
    b"\n",
    b" ",
    b'"',
    b"0",
    b"-1",
    b"9" * 20,
    b"1e999",
    b"nan",
    b"# ",
    b"\xff",
    b"\0",
]
OPTIONS = [{}, {}, {}, {"rows": "post"}, {"type": "gap"}, {"undirected": True}, {"sign": True}]
OPTIONS += [{"labels": side} for side in ("both", "rows", "columns", "none")]
OPTIONS += [{"pre_column": "1", "post_column": "2"}]
# The HDF5 library itself can loop for ever on a damaged heap of strings.
FUZZED = [name for name in WRITERS | UNNAMED if not name.endswith(".h5")]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        start, other = rng.integers(len(data) + 1, size=2)
        length = int(rng.choice([0, 1, 1, 3, 12]))
        kinds = [PIECES[rng.integers(len(PIECES))], data[other : other + 9], rng.bytes(length)]
        data[start : start + length] = kinds[rng.integers(3)]
    return data


@pytest.mark.parametrize("rounds", [8, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FUZZED)
def test_a_damaged_file_gives_a_circuit_or_a_clinc_error(tmp_path, name, rounds):
    (WRITERS | UNNAMED)[name](path := tmp_path / name)
    sound, rng, deadline = path.read_bytes(), np.random.default_rng(0), time.process_time() + 2
    for _ in range(rounds):
        path.write_bytes(mutated(sound, rng))
        try:
            assert len(read_circuit(path, **OPTIONS[rng.integers(len(OPTIONS))])) > 0
        except ClincError as error:
            assert str(error).rstrip().endswith((".", "?"))
        if time.process_time() > deadline:
            break
