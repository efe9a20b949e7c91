import h5py
import numpy as np
import pytest
from scipy import io, sparse


@pytest.fixture(scope="session")
def save_matlab():
    """Save as MATLAB's version 5, 7 or 7.3. A dict is a struct, and a list of them an array."""

    def save(path, content, version="7"):
        if version != "7.3":
            io.savemat(path, _for_scipy(content), do_compression=version == "7")
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in content.items():
                _store(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return path

    return save


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(item) for name, item in value.items()}
    if isinstance(value, list):
        rows = [tuple(item.values()) for item in value]
        return np.array(rows, [(name, object) for name in value[0]])
    return value


def _store(group, name, value):
    kind = "double"
    if isinstance(value, dict | list):
        item, kind = group.create_group(name), "struct"
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                _store(item, field, value[field])
            else:
                item[field] = _references(item, [element[field] for element in value])[:, None]
    elif sparse.issparse(value):
        item = group.create_group(name)
        item["data"], item["ir"], item["jc"] = value.data, value.indices, value.indptr
        item.attrs["MATLAB_sparse"] = value.shape[0]
    else:
        if isinstance(value, str):
            value, kind = np.frombuffer(value.encode("utf-16-le"), "u2"), "char"
        value = np.atleast_2d(value)
        if value.dtype == object:
            value, kind = _references(group, value.flat).reshape(value.shape), "cell"
        item = group.create_dataset(name, data=value.T if value.size else value.shape)
        if not value.size:
            item.attrs["MATLAB_empty"] = 1
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def _references(group, values):
    store = group.file.require_group("#refs#")
    return np.array([_store(store, str(len(store)), v).ref for v in values], h5py.ref_dtype)
