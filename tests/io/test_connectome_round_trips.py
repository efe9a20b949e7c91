"""A random circuit, as common programs write it, reads back equal or is refused."""

import re
import shlex

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

from clinc import ClincError, read_circuit

pytestmark = pytest.mark.filterwarnings("ignore::clinc.ClincWarning")

NAMES = {
    "words": ["Oak", "NA", "Fir", "5-HT", "Yew", "Ash", "Box"],
    "ids": ["5101", "5207", "5333", "5480", "4002", "9001", "7310"],
    "long ids": [str(720575940621039145 + k) for k in (3, 1, 9, 4, 0, 7, 5)],
    "from 0": list("0123456"),
    "from 1": list("1234567"),
    "small ids": ["12", "7", "30", "9", "21", "15", "8"],
}


@st.composite
def matrices(draw):
    """Labelled [pre, post] weights without self-loops, in which every node has an edge."""
    size = draw(st.integers(3, 7))
    names = NAMES[draw(st.sampled_from(list(NAMES)))][:size]
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    weights = rng.integers(1, 10, (size, size)) * draw(st.sampled_from([1, 1, 0.25, -1]))
    kept = rng.random((size, size)) < draw(st.sampled_from([0.2, 0.6, 1]))
    weights = weights * (kept | np.eye(size, k=1, dtype=bool))
    if draw(st.booleans()):
        weights = np.triu(weights) + np.triu(weights).T
    np.fill_diagonal(weights, 0)
    return pd.DataFrame(weights + 0, names, names)


def blanked(matrix):
    return matrix.mask(np.eye(len(matrix), dtype=bool))


def edges_of(matrix):
    rows = [(a, b, w) for (a, b), w in matrix.stack().items() if w]
    return pd.DataFrame(rows, columns=["pre", "post", "weight"])


def r_name(name):
    return re.sub(r"^(?=\d)", "X", name.replace("-", ".")) + "." * (name == "NA")


def write_as_r(path, table, *, separator, row_names=True):
    """write.csv has a corner cell, and write.table none. Both quote text."""

    def cell(value):
        if isinstance(value, str):
            return f'"{value}"'
        return "NA" if np.isnan(value) else f"{value:.15g}"

    corner = [""] * (row_names and separator == ",")
    rows = [[*corner, *map(str, table.columns)]]
    for label, *values in table.itertuples():
        rows.append([str(label)] * row_names + values)
    path.write_text("".join(separator.join(map(cell, row)) + "\n" for row in rows))


def as_r_frame(matrix):
    return matrix.rename(columns=r_name)


def as_r_bare(matrix):
    numbers = range(1, len(matrix) + 1)
    return pd.DataFrame(matrix.to_numpy(), numbers, [f"V{k}" for k in numbers])


def write_as_matlab(path, matrix, header=None):
    """writematrix, or writetable if there is a header."""
    np.savetxt(path, matrix, "%.15g", ",", header=",".join(header or ()), comments="")
    path.write_text(path.read_text().replace("nan", "NaN"))


def graph_of(matrix):
    return nx.from_pandas_adjacency(matrix.astype(float), nx.DiGraph)


def plain(matrix):
    return pd.DataFrame(matrix.to_numpy())


# The nodes keep their names.
NAMED_MATRICES = {
    "pandas": lambda m, path: m.to_csv(path),
    "pandas, no index": lambda m, path: m.to_csv(path, index=False),
    "pandas, no header": lambda m, path: m.to_csv(path, header=False),
    "pandas, row names": lambda m, path: plain(m).set_axis(m.index).to_csv(path),
    "pandas, column names": lambda m, path: m.reset_index(drop=True).to_csv(path),
    "pandas, named index": lambda m, path: m.to_csv(path, index_label="cell"),
    "Parquet": lambda m, path: m.to_parquet(path),
    "Parquet, no index": lambda m, path: m.to_parquet(path, index=False),
    "R, write.csv": lambda m, path: write_as_r(path, m, separator=","),
    "R, write.table": lambda m, path: write_as_r(path, m, separator=" "),
    "R, frame": lambda m, path: write_as_r(path, as_r_frame(m), separator=","),
    "R, frame as table": lambda m, path: write_as_r(path, as_r_frame(m), separator=" "),
    "MATLAB, writetable": lambda m, path: write_as_matlab(path, m, list(m)),
    "MATLAB, save": lambda m, path: io.savemat(
        path, {"net": {"W": m.to_numpy(), "areas": m.index.to_numpy(object)}}, appendmat=False
    ),
}
# The nodes keep their order.
BARE_MATRICES = {
    "pandas, unnamed": lambda m, path: plain(m).to_csv(path),
    "pandas, unnamed, no index": lambda m, path: plain(m).to_csv(path, index=False),
    "pandas, unnamed, no header": lambda m, path: plain(m).to_csv(path, header=False),
    "pandas, bare": lambda m, path: m.to_csv(path, header=False, index=False),
    "R, unnamed": lambda m, path: write_as_r(path, as_r_bare(m), separator=","),
    "R, unnamed table": lambda m, path: write_as_r(path, as_r_bare(m), separator=" "),
    "R, no row names": lambda m, path: write_as_r(
        path, as_r_frame(m), separator=",", row_names=False
    ),
    "MATLAB, writematrix": lambda m, path: write_as_matlab(path, m),
    "MATLAB, -ascii": lambda m, path: np.savetxt(path, m, "%16.7e", ""),
    "NumPy": lambda m, path: np.savetxt(path, m),
    "NumPy, comments": lambda m, path: np.savetxt(path, m, header="made in May", footer="end"),
    "NumPy, header": lambda m, path: np.savetxt(path, m, "%g", ",", header=",".join(m)),
}
LISTS = {
    "pandas": lambda e, path: e.to_csv(path),
    "pandas, no index": lambda e, path: e.to_csv(path, index=False),
    "pandas, filtered": lambda e, path: e.set_axis(e.index * 3 + 2).to_csv(path),
    "pandas, no header": lambda e, path: e.to_csv(path, header=False),
    "pandas, bare": lambda e, path: e.to_csv(path, header=False, index=False),
    "pandas, unnamed": lambda e, path: plain(e).to_csv(path),
    "pandas, unnamed, no index": lambda e, path: plain(e).to_csv(path, index=False),
    "pandas, unnamed, filtered": lambda e, path: plain(e).set_axis(e.index * 3 + 2).to_csv(path),
    "pandas, other names": lambda e, path: e.set_axis(["i", "j", "x"], axis=1).to_csv(path),
    "R, write.csv": lambda e, path: write_as_r(path, e.set_axis(e.index + 1), separator=","),
    "R, write.table": lambda e, path: write_as_r(path, e.set_axis(e.index + 1), separator=" "),
    "R, unnamed": lambda e, path: write_as_r(
        path, e.set_axis(e.index + 1).set_axis(["V1", "V2", "V3"], axis=1), separator=" "
    ),
    "NumPy": lambda e, path: np.savetxt(path, e, "%s", header="three more columns"),
    "NumPy, header": lambda e, path: np.savetxt(path, e, "%s", header="pre post weight"),
}
GRAPHS = {
    "edge list": nx.write_edgelist,
    "weighted edge list": nx.write_weighted_edgelist,
    "GraphML": nx.write_graphml,
    "GML": nx.write_gml,
    "GEXF": nx.write_gexf,
    "Pajek": nx.write_pajek,
}


def by_name(circuit):
    return {(edge.pre, edge.post): edge.weight for edge in circuit.edges.itertuples()}


def by_place(circuit):
    return circuit.weights.toarray().T.tolist()


def advised(path, options, depth=3):
    """The circuits that come of following each piece of a refusal's advice."""
    try:
        return [read_circuit(path, **options)]
    except ClincError as error:
        message = str(error)
    found = []
    phrases = r"(?:--(?:rows pre|labels \w+|\w+-column (?:\d|none)) ?)+"
    for phrase in re.findall(phrases, message) if depth else ():
        words = shlex.split(phrase)
        more = {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=True)}
        found += advised(path, options | more, depth - 1)
    if "name yours with" in message and depth:
        pre, post, weight = re.findall(r"'([^']+)'", message.partition("An edge")[0])[-3:]
        more = {"pre_column": pre, "post_column": post, "weight_column": weight}
        found += advised(path, options | more, depth - 1)
    return found


def check(path, view, expected):
    """Read as it is, the file is right. If it is refused, some of the advice gives it."""
    assert expected in map(view, advised(path, {})), path.read_bytes()[:600]


@pytest.mark.parametrize("writer", [*NAMED_MATRICES, *BARE_MATRICES])
@settings(max_examples=8)
@given(matrix=matrices(), blank=st.booleans())
def test_a_matrix_never_reads_as_something_else(tmp_path_factory, writer, matrix, blank):
    path = tmp_path_factory.mktemp("matrix") / "w"
    (NAMED_MATRICES | BARE_MATRICES)[writer](blanked(matrix) if blank else matrix, path)
    if writer in BARE_MATRICES:
        check(path, by_place, matrix.to_numpy().tolist())
    else:
        check(path, by_name, {(a, b): w for a, b, w in edges_of(matrix).to_numpy()})


@pytest.mark.parametrize("writer", LISTS)
@settings(max_examples=8)
@given(matrix=matrices())
def test_a_list_never_reads_as_something_else(tmp_path_factory, writer, matrix):
    path, edges = tmp_path_factory.mktemp("list") / "w", edges_of(matrix)
    LISTS[writer](edges, path)
    check(path, by_name, {(a, b): w for a, b, w in edges.to_numpy()})


@pytest.mark.parametrize("writer", GRAPHS)
@settings(max_examples=5)
@given(matrix=matrices())
def test_a_graph_never_reads_as_something_else(tmp_path_factory, writer, matrix):
    path = tmp_path_factory.mktemp("graph") / "w"
    GRAPHS[writer](graph_of(matrix), path)
    check(path, by_name, {(a, b): w for a, b, w in edges_of(matrix).to_numpy()})


@settings(max_examples=20)
@given(matrix=matrices(), form=st.sampled_from([np.array, sparse.csc_array]))
def test_arrays_read_back_equal(tmp_path_factory, matrix, form):
    folder, weights = tmp_path_factory.mktemp("arrays"), form(matrix.to_numpy())
    io.mmwrite(folder / "w.mtx", weights)
    io.savemat(folder / "w.mat", {"W": weights.astype(float), "n": len(matrix)})
    (sparse.save_npz if sparse.issparse(weights) else np.save)(folder / "w", weights)
    for path in folder.iterdir():
        assert by_place(read_circuit(path)) == matrix.to_numpy().tolist()
