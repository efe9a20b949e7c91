import struct

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from clinc import ClincError
from clinc.io.variables import container_of, read_variables

MATRIX = np.arange(6.0).reshape(2, 3)


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        cells[0, k] = item
    return cells


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_every_matlab_version_gives_the_same_names_and_shapes(tmp_path, save_matlab, version):
    content = {
        "s": {"w": MATRIX, "inner": {"fs": 30.0}, "names": cell("AVAL", "é", "")},
        "thin": sparse.csc_array(MATRIX),
        "trains": cell(np.array([[0.5, 0.7]]), np.empty((0, 0))),
        "units": [{"t": MATRIX}, {"t": 2 * MATRIX}],
        "large": np.arange(3000.0).reshape(3, 1000),
    }
    found = read_variables(save_matlab(tmp_path / "a.mat", content, version))
    assert container_of(tmp_path / "a.mat") == "MATLAB"
    assert found["s/w"].read().tolist() == MATRIX.tolist()
    assert found["s/inner/fs"].read().item() == 30
    assert found["s/names"].read().tolist() == [["AVAL", "é", ""]]
    assert found["thin"].read().nnz == 5
    assert found["thin"].dense().tolist() == MATRIX.tolist()
    assert (found["trains/1"].shape, found["trains/2"].size) == ((1, 2), 0)
    assert found["units/2/t"].read().tolist() == (2 * MATRIX).tolist()
    assert found["large"].read()[1, 0] == 1000


def test_hdf5_gives_datasets_columns_and_attributes_but_follows_no_link(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = MATRIX
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["g/w"], file["names"] = MATRIX, ["A", "B"]
        file["g/w"].attrs["fs"] = 30
        file["rows"] = np.array([(0.5, b"A")], [("time", "f8"), ("unit", "S4")])
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "x")
    found = read_variables(tmp_path / "a.h5")
    assert {name: array.read().tolist() for name, array in found.items()} == {
        "g/w": MATRIX.tolist(),
        "g/w/fs": 30,
        "names": ["A", "B"],
        "rows/time": [0.5],
        "rows/unit": ["A"],
    }


def test_a_dataset_past_the_limit_is_refused_only_when_it_is_wanted(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("movie", (2**20, 2**20), "u1", chunks=(64, 64))
    with pytest.raises(ClincError, match="'movie' is too large"):
        read_variables(tmp_path / "a.h5")["movie"].read()


@pytest.mark.parametrize("value", [MATRIX, cell(1.0, 2.0), {"a": 1.0}])
def test_sizes_that_a_matlab_file_claims_are_checked_before_loading(tmp_path, value):
    io.savemat(tmp_path / "a.mat", {"a": value})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[160:168] = struct.pack("<ii", 2**20, 2**20)
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(ClincError, match="limit"):
        read_variables(tmp_path / "a.mat")
