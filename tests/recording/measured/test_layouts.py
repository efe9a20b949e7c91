import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clinc import ClincError, ClincWarning, ClosedLoop, OpenLoop, Recording, read_recording
from clinc import write_recording as write

NAN = np.nan
VALUES = np.array([[1.5, 2], [3, -4.25], [5, 6], [0.5, 7], [8, 1]])
SMALL = Recording.from_array(VALUES, ["A", "B"], sample="2ms")
WIDE = pd.DataFrame({"time": SMALL.time, "A": VALUES[:, 0], "B": VALUES[:, 1]})
LONG = WIDE.melt("time", var_name="node")


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "run.csv").write_text(text, encoding="utf-8")
        return read_recording(tmp_path / "run.csv", **options)

    return read


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("suffix", ["csv", "excel", "parquet"])
def test_layout_and_format_change_nothing(tmp_path, table, suffix):
    path = tmp_path / f"run.{suffix.replace('excel', 'xlsx')}"
    getattr(table, f"to_{suffix}")(path, index=False)
    assert read_recording(path) == Recording.from_pandas(table) == SMALL


@pytest.mark.parametrize(
    "names", [("t", "Neuron ID", "dF/F"), ("Time (s)", "ROI", "green"), ("times", "channel", "Vm")]
)
def test_a_long_table_may_use_a_labs_own_words(read, names):
    assert read(LONG.set_axis(names, axis=1)) == SMALL


@settings(max_examples=15)
@given(st.permutations(range(20)))
def test_the_order_of_a_long_tables_rows_is_immaterial(order):
    both = pd.concat([LONG.assign(trial=0), LONG.assign(trial=1, value=-LONG["value"])])
    found = Recording.from_pandas(both.iloc[list(order)]).activity
    np.testing.assert_array_equal(found.sel(trial=[0, 1], node=["A", "B"]), [VALUES, -VALUES])


def test_a_long_table_without_time_holds_independent_samples(read):
    assert read(LONG.drop(columns="time")) == Recording.from_array(VALUES, ["A", "B"])
    with pytest.raises(ClincError, match="unequal numbers of rows"):
        read(LONG.drop(columns="time", index=2))


@pytest.mark.parametrize(
    ("name", "per_second", "options"),
    [
        ("Time [ms]", 1e3, {}),
        ("t (µs)", 1e6, {}),
        ("time_min", 1 / 60, {}),
        ("milliseconds", 1e3, {}),
        ("timestamp", 1, {}),
        ("time", 1e3, {"time_unit": "ms"}),
        ("time (ticks)", 3e4, {"time_unit": "30kHz"}),
        ("frame", 500, {"sample": "500Hz"}),
    ],
)
def test_times_become_seconds(read, name, per_second, options):
    table = WIDE.assign(time=(WIDE["time"] * per_second).round(15)).rename(columns={"time": name})
    found = read(table, **options)
    np.testing.assert_allclose(found.time, SMALL.time)
    assert (found.nodes, found.sample) == (("A", "B"), 0.002)


@pytest.mark.parametrize(
    "form", ["2024-03-01T23:59:59.{:03}Z", "10:02:03.{:03}", "1700000000.{:03}"]
)
def test_a_wall_clock_gives_the_same_step(read, form):
    assert read(WIDE.assign(time=[form.format(2 * k) for k in range(5)])).sample == 0.002


def test_nodes_may_have_names_that_other_layouts_use(tmp_path):
    nodes = ["T", "unit", "value", "cell", "frame", "sweep", "N", "I"]
    for sample in (None, "1ms"):
        values = np.random.default_rng(0).normal(size=(2, 30, len(nodes)))
        recording = Recording.from_array(values, nodes, sample=sample)
        write(recording, tmp_path / "run.csv", overwrite=True)
        assert read_recording(tmp_path / "run.csv") == recording


@pytest.mark.parametrize(
    "table",
    [
        WIDE.drop(index=2),
        LONG.drop(index=[2, 7]),
        WIDE.assign(A=WIDE["A"].drop(2), B=WIDE["B"].drop(2)),
    ],
    ids=["dropped row", "long", "empty cells"],
)
def test_a_missing_sample_is_refused_kept_or_interpolated(read, table):
    with pytest.raises(ClincError, match="--missing keep"):
        read(table)
    expected = VALUES.copy()
    expected[2] = NAN
    assert read(table, missing="keep") == Recording.from_array(
        expected, ["A", "B"], sample="2ms", missing="keep"
    )
    expected[2] = (VALUES[1] + VALUES[3]) / 2
    np.testing.assert_allclose(read(table, missing="interpolate").activity[0], expected)


def test_a_long_gap_in_rounded_times_keeps_its_length():
    frames = np.r_[0:300, 400:700]
    table = pd.DataFrame({"time": np.round(frames / 30, 3), "A": frames})
    found = Recording.from_pandas(table, missing="keep").activity.values.ravel()
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(found)), frames)


def test_shorter_trials_are_padded_or_set_the_length(read):
    text = "trial,time,A\na,0,1\na,1,2\na,2,3\nb,10,4\nb,11,5"
    np.testing.assert_array_equal(
        read(text, missing="keep").activity[..., 0], [[1, 2, 3], [4, 5, NAN]]
    )
    with pytest.warns(ClincWarning, match="kept the 2 of 3 samples"):
        assert read(text, missing="interpolate").activity[..., 0].values.tolist() == [
            [1, 2],
            [4, 5],
        ]


def test_uneven_samples_are_averaged_on_the_grid_that_is_asked_for(read):
    text = "time,A\n0,1\n1.3,3\n1.9,5\n3.2,7\n3.9,9\n5.1,11"
    with pytest.raises(ClincError, match="--sample"):
        read(text)
    assert read(text, sample="2s").activity.values.ravel().tolist() == [2, 6, 10]


def test_a_clock_that_changes_its_rate_is_named():
    time = np.cumsum(np.repeat([0.010, 0.012], 100))
    with pytest.warns(ClincWarning, match="stray from an even step"):
        Recording.from_pandas(pd.DataFrame({"time": time, "A": time}))


@pytest.mark.parametrize("names", [("B_stimulus", "B_target"), ("Stim B (pA)", "setpoint (B)")])
def test_a_rigs_own_columns_make_a_closed_loop(read, names):
    found = read(WIDE.assign(**{names[0]: [1, 2, 3, 4, 0], names[1]: [NAN, 9, 8, 7, NAN]}))
    assert found.nodes == ("A", "B")
    (loop,) = found.interventions
    assert loop == ClosedLoop("B", controller=loop.controller, start="2ms", stop="8ms")
    np.testing.assert_array_equal(found.stimulus[0].T, [[0] * 5, [1, 2, 3, 4, 0]])
    np.testing.assert_array_equal(found.target[0].T, [[NAN] * 5, [NAN, 9, 8, 7, NAN]])


def test_control_counts_as_ideal_only_if_the_activity_is_the_target(read):
    assert read(WIDE.assign(B_target=WIDE["B"])).interventions == (ClosedLoop("B"),)
    assert read(WIDE.assign(B_target=WIDE["B"] * 1.2)).interventions[0].controller is not None


def test_a_stimulus_alone_makes_an_open_loop_in_either_layout(read):
    wide = read(WIDE.assign(laser=[1, 0, 1, 1, 0]), stimulus={"A": "laser"})
    assert wide.interventions == (OpenLoop("A"),)
    assert read(LONG.assign(stimulus=[1, 0, 1, 1, 0] + [NAN] * 5)) == wide


def test_a_sample_under_an_unknown_target_is_missing(read):
    table = WIDE.assign(B_target=[1, 2, NAN, 4, 5])
    with pytest.raises(ClincError, match="target of 'B' is missing at 0.004 s"):
        read(table)
    with pytest.warns(ClincWarning, match="1 of 5 samples"):
        assert np.isnan(read(table, missing="keep").activity[0, 2]).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.assign(stimulus=0.5), "read 'stimulus' as a node"),
        (WIDE.assign(C=NAN), "left out the column 'C'"),
        (WIDE.drop(columns="time").assign(frame=range(5)), "independent samples"),
        (LONG.assign(remark="fine"), "left out the column 'remark'"),
    ],
)
def test_a_guess_is_noted_with_the_files_name(read, table, message):
    with pytest.warns(ClincWarning, match=f"run.csv: .*{message}"):
        read(table)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([LONG, LONG]), {}, "line 12: 'A' already has a value"),
        (LONG.rename(columns={"value": "x"}).assign(y=1.5), {}, "could be 'x' or 'y'"),
        (LONG.drop(index=7), {}, "'B' is missing at 0.004 s"),
        (WIDE.rename(columns={"time": "time (frames)"}), {}, "--time-unit"),
        (WIDE.assign(time_ms=range(5)), {}, "all give the time"),
        (WIDE.set_index("time").T.rename_axis("cell").reset_index(), {}, "Transpose"),
        (WIDE, {"target": {"B": "goal"}}, "No column 'goal'"),
        (WIDE, {"target": {"C": "A"}}, "No node 'C'"),
        (WIDE, {"missing": "kep"}, "Did you mean 'keep'"),
        (WIDE, {"time_unit": "ticks"}, "expected s, ms"),
        (WIDE, {"layout": "long"}, "Name it 'node'"),
        ("time,A\n0,1\n1,2\n2,3\n1e12,4", {"missing": "keep"}, "stray time"),
        ("A,B\n1,2\n3,\n4,5", {"missing": "interpolate"}, "no neighbours"),
        ("A,B\n1,2\n3,1x\n4,5", {"missing": "keep"}, "line 3: B is '1x'"),
    ],
)
def test_what_is_unclear_is_refused(read, table, options, message):
    with pytest.raises(ClincError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    "arrays",
    [
        {"activity": VALUES, "nodes": ["A", "B"], "time": SMALL.time},
        {"traces": VALUES.T, "names": [b"A", b"B"], "fs": 500},
        {"dff": VALUES[None], "labels": ["A", "B"], "time_ms": SMALL.time * 1000},
        {"x": VALUES[None], "nodes": ["A", "B"], "t": SMALL.time[None]},
        {"A": VALUES[:, 0], "B": VALUES[:, 1], "dt": 0.002},
        dict(LONG.items()) | {"node": LONG["node"].to_numpy(str)},
    ],
)
def test_arrays_are_known_by_name_and_shape(tmp_path, arrays):
    np.savez(tmp_path / "run.npz", **arrays)
    assert read_recording(tmp_path / "run.npz") == SMALL


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": VALUES, "y": VALUES}, "could be 'x' or 'y'"),
        ({"data": VALUES, "nodes": list("ABC")}, "there are 3 nodes"),
        ({"data": VALUES, "stimulus": VALUES[:, 0]}, "name its node"),
        ({"data": VALUES * 1j}, "real numbers"),
        ({"version": 2}, "no array of activity"),
    ],
)
def test_unclear_arrays_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "run.npz", **arrays)
    with pytest.raises(ClincError, match=message):
        read_recording(tmp_path / "run.npz")
