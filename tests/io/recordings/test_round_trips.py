"""What pandas, R, MATLAB and NumPy write by default reads back equal, or is refused."""

import csv
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clinc import ClincError, read_recording
from clinc._base.spelling import name_key

NAMES = {
    "words": ["AVAL", "AVAR", "RIM", "DD01", "PVC", "AIB"],
    "spaced": [f"cell {k}" for k in range(6)],
    "from 0": list("012345"),
    "from 1": list("123456"),
    "ids": [str(5101 + 7 * k) for k in range(6)],
}


class Traces(NamedTuple):
    table: pd.DataFrame
    values: np.ndarray
    names: list
    timed: bool


@st.composite
def traces(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    names = NAMES[draw(st.sampled_from(list(NAMES)))][: draw(st.integers(2, 6))]
    shape = draw(st.integers(13, 40)), len(names)
    values = rng.poisson(3, shape) if draw(st.booleans()) else rng.normal(size=shape).round(4)
    table = pd.DataFrame(values, columns=names)
    if timed := draw(st.booleans()):
        table.insert(0, "time", np.arange(shape[0]) / 20)
    return Traces(table, values, names, timed)


def as_r(table):
    """`data.frame` makes its names syntactic, and numbers its rows from 1."""
    names = [re.sub(r"^(?=\d)", "X", name).replace(" ", ".") for name in table]
    return table.set_axis(names, axis=1).set_axis([str(k + 1) for k in range(len(table))])


def commented(table, path):
    path.write_text("# Rig 2, 20 Hz\n# second try\n" + table.to_csv(index=False))


QUOTED = {"quoting": csv.QUOTE_NONNUMERIC}
NAMED = {
    "to_csv": lambda t, p: t.to_csv(p),
    "to_csv without index": lambda t, p: t.to_csv(p, index=False),
    "to_csv with tabs": lambda t, p: t.to_csv(p, sep="\t"),
    "to_csv, read and saved again": lambda t, p: t.reset_index(names="Unnamed: 0").to_csv(p),
    "to_csv with comments": commented,
    "to_parquet": lambda t, p: t.to_parquet(p),
    "write.csv": lambda t, p: as_r(t).to_csv(p, **QUOTED),
    "write.csv2": lambda t, p: as_r(t).to_csv(p, sep=";", decimal=",", **QUOTED),
    "write.table": lambda t, p: as_r(t).to_csv(p, sep=" ", index_label=False, **QUOTED),
    "savetxt with header": lambda t, p: np.savetxt(p, t, header=",".join(t), delimiter=","),
    "savetxt with spaced header": lambda t, p: np.savetxt(p, t, header=" ".join(as_r(t))),
}
BARE = {
    "to_csv without header": lambda t, p: t.to_csv(p, header=False, index=False),
    "to_csv with only the index": lambda t, p: t.to_csv(p, header=False),
    "savetxt": lambda t, p: np.savetxt(p, t),
    "writematrix": lambda t, p: np.savetxt(p, t, fmt="%.15g", delimiter=","),
    "save -ascii": lambda t, p: np.savetxt(p, t, fmt="%16.7e", delimiter=""),
}


def read_or_none(path, **options):
    try:
        with warnings.catch_warnings(action="ignore"):
            return read_recording(path, **options)
    except ClincError:
        return None


def assert_same(found, given, named):
    np.testing.assert_allclose(found.activity[0], given.values, atol=1e-6)
    assert found.sample == (pytest.approx(0.05) if given.timed else None)
    if named:
        assert list(map(name_key, found.nodes)) == list(map(name_key, given.names))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return Path(tmp_path_factory.mktemp("trips") / "run.txt")


@settings(max_examples=40)
@given(traces(), st.sampled_from([*NAMED, *BARE]))
def test_a_table_never_reads_as_something_else(path, given, writer):
    (NAMED | BARE)[writer](given.table, path)
    if (found := read_or_none(path)) is not None:
        assert_same(found, given, named=writer in NAMED and "savetxt" not in writer)


@pytest.mark.slow
@given(traces(), st.sampled_from([name for name in NAMED if "savetxt" not in name]))
def test_a_table_with_times_and_names_is_never_refused(path, given, writer):
    NAMED[writer](given.table, path)
    if given.timed:
        assert_same(read_or_none(path), given, named=True)


@pytest.mark.slow
@given(traces(), st.sampled_from(list(BARE)), st.booleans())
def test_bare_numbers_read_rightly_with_the_axes_that_the_refusal_asks_for(
    path, given, writer, turn
):
    turn = turn and "only the index" not in writer
    BARE[writer](given.table.T if turn else given.table, path)
    found = read_or_none(path, axes="node,time" if turn else "time,node")
    assert_same(found, given, named=False)


@pytest.mark.slow
@given(traces(), st.sampled_from(["npy", "npz", "5", "7.3"]), st.booleans())
def test_an_array_reads_rightly_either_way_round(path, save_matlab, given, form, turn):
    matrix = given.values.T if turn else given.values
    content = {"dff": matrix} | ({"t": given.table["time"].to_numpy()} if given.timed else {})
    with path.open("wb") as file:
        if form == "npy":
            np.save(file, given.table.T if turn else given.table)
        else:
            np.savez(file, **content)
    if form[0] != "n":
        save_matlab(path, content, form)
    found = read_or_none(path) or read_or_none(path, axes="node,time" if turn else "time,node")
    assert_same(found, given, named=False)


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.sampled_from([*NAMED, *BARE]),
    st.permutations(["time", "unit", "channel"]),
    st.booleans(),
)
def test_spikes_never_read_as_something_else(path, seed, writer, order, by_channel):
    rng = np.random.default_rng(seed)
    time, unit = np.sort(rng.uniform(0, 5, 60)).round(5), np.arange(60) % 2 + 1
    table = pd.DataFrame({"time": time, "unit": unit, "channel": rng.integers(1, 4, 60)})[order]
    (NAMED | BARE)[writer](table if by_channel else table.drop(columns="channel"), path)
    if (found := read_or_none(path)) is None:
        assert writer in BARE
        return
    expected = table.groupby(["channel", "unit"] if by_channel else ["unit"])["time"]
    trains = found.spikes.groupby("unit")["time"]
    for (_, ours), (_, theirs) in zip(trains, expected, strict=True):
        np.testing.assert_allclose(ours, theirs)
