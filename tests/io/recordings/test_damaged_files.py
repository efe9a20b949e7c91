"""Whatever is done to a file, only a `ClincError` comes out; and sizes are checked first."""

import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest

from clinc import ClincError, Recording, read_recording, write_recording

RNG = np.random.default_rng(0)
VALUES, TIMES = RNG.normal(size=(16, 2)).round(3), np.sort(RNG.uniform(0, 2, 16)).round(4)
ROWS = [f"{k / 10},{a},{b}" for k, (a, b) in enumerate(VALUES)]
TEXTS = {
    "wide.csv": ["time,A,B,B_stim", *(f"{row},{k % 3 == 0}" for k, row in enumerate(ROWS))],
    "bare.csv": ROWS,
    "long.csv": [
        "t,roi,plane,dff",
        *(f"{k // 2},1,{k % 2},{v}" for k, v in enumerate(VALUES[:, 0])),
    ],
    "spikes.csv": [
        "time,channel,unit,quality,trial",
        *(f"{t},{k % 2},{k % 3},good,{k % 2}" for k, t in enumerate(TIMES)),
    ],
    "inscopix.csv": [" , C0, C1", "Time(s)/Cell Status, accepted, rejected", *ROWS],
    "imagej.csv": [" ,Label,Area,Mean", *(f"{k + 1},a:r{k % 2}:1,8,{k}.5" for k in range(8))],
    "events.csv": ["onset_ms,stop_ms,cell,power", "100,150,A,1", "500,inf,,2"],
    "phy/params.py": ["dtype = 'int16'", "sample_rate = 30000."],
    "phy/cluster_group.tsv": ["cluster_id\tgroup", "0\tgood", "1\tnoise"],
}
CELLS = ["", "nan", "inf", "-1", "0", "1e308", "1e-320", "9" * 30, "A", "time", "trial", "²", '"']
OPTIONS = [
    *[{}] * 4,
    {"missing": "keep"},
    {"missing": "interpolate", "sample": "200ms"},
    {"axes": "node,time"},
    {"axes": "time,node"},
    {"layout": "spikes"},
    {"layout": "long"},
    {"time_unit": "ms"},
]


@pytest.fixture
def samples(save_matlab):
    Path("phy").mkdir()
    for name, lines in TEXTS.items():
        Path(name).write_text("\n".join(lines) + "\n")
    np.save("phy/spike_times.npy", (TIMES * 30000).astype(np.uint64))
    np.save("phy/spike_clusters.npy", np.arange(16) % 2)
    np.save("matrix.npy", VALUES)
    np.savez("spikes.npz", times=TIMES, ids=np.arange(16) % 2, nodes=["A", "B"])
    names = np.array(["A", "B"], dtype=object)
    content = {"s": {"F": VALUES, "fs": 30.0, "names": names}, "stim": {"on": 0.1, "off": 0.2}}
    for version in ("5", "7"):
        save_matlab(Path(f"v{version}.mat"), content, version)
    save_matlab(Path("units.mat"), {"units": [{"spikes": TIMES, "id": k} for k in (3, 4)]}, "5")


def damaged(data, is_text, rng):
    if is_text and rng.random() < 0.7:
        separator = "\t" if b"\t" in data else ","
        rows = [line.split(separator) for line in data.decode().splitlines()]
        row = rows[min(rng.geometric(0.3) - 1, len(rows) - 1)]
        column, cell = rng.integers(len(row)), rng.choice(CELLS)
        for changed in rows[1:] if rng.random() < 0.3 else [row]:
            changed[column % len(changed)] = cell
        return "\n".join(map(separator.join, rows[: rng.choice([2, 3, 99, 99])])).encode()
    data = bytearray(data)
    for place in rng.integers(len(data), size=rng.integers(1, 4)):
        data[place] = rng.choice([0, 1, 14, 127, 255, rng.integers(256)])
    return data[: rng.integers(len(data))] if rng.random() < 0.1 else data


@pytest.mark.parametrize(
    "name",
    [*TEXTS, "phy/spike_times.npy", "matrix.npy", "spikes.npz", "v5.mat", "v7.mat", "units.mat"],
)
@pytest.mark.parametrize("rounds", [12, pytest.param(300, marks=pytest.mark.slow)])
def test_a_damaged_file_is_read_or_refused(samples, name, rounds):
    original, rng = Path(name).read_bytes(), np.random.default_rng(1)
    source, fixed = ("wide.csv", {"events": name}) if "events" in name else (name.split("/")[0], {})
    refused = 0
    for _ in range(rounds):
        Path(name).write_bytes(damaged(original, name in TEXTS, rng))
        options = OPTIONS[rng.integers(len(OPTIONS))]
        try:
            with warnings.catch_warnings(action="ignore"):
                assert read_recording(source, **fixed or options).nodes
        except ClincError:
            refused += 1
    assert refused


def huge_netcdf(path):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"trial": 1, "time": 2**28, "node": 4}
        file.attrs["format_version"] = 1
        file.create_variable("activity", ("trial", "time", "node"), "f8", chunks=(1, 2**16, 4))


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("traces", (2**28, 4), "f4", chunks=(2**16, 4))


def huge_npy(path):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (2**28, 4)}
        np.lib.format.write_array_header_1_0(file, header)


def huge_npz(path):
    huge_npy(Path("member"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.write("member", "activity.npy")


@pytest.mark.parametrize(
    ("name", "write"),
    [("a.nc", huge_netcdf), ("a.h5", huge_hdf5), ("a.npy", huge_npy), ("a.npz", huge_npz)],
)
def test_the_limit_on_size_holds_before_memory_is_taken(name, write):
    write(Path(name))
    tracemalloc.start()
    try:
        with pytest.raises(ClincError, match="too large.*the limit is"):
            read_recording(name)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_netcdf_whose_spikes_belong_to_no_unit_is_damaged():
    write_recording(Recording.from_spikes([0.1, 0.2], ["A", "B"]), "a.nc")
    with h5py.File("a.nc", "r+") as file:
        file["spike_unit"][0] = 7
    with pytest.raises(ClincError, match="damaged"):
        read_recording("a.nc")


def test_no_pickle_is_opened():
    trap = b"cos\nmkdir\n(Vsprung\ntR."
    for name in ("run.pkl", "run.npy", "run.mat"):
        Path(name).write_bytes(trap)
        with pytest.raises(ClincError):
            read_recording(name)
    np.save("objects.npy", np.array([{"F": VALUES}]))
    with pytest.raises(ClincError, match="Python objects"):
        read_recording("objects.npy")
    assert not Path("sprung").exists()
