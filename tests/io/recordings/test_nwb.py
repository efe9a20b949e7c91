from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from clinc import ClincError, OpenLoop, read_recording

pytestmark = pytest.mark.slow
VALUES = np.random.default_rng(0).normal(size=(100, 3))


@pytest.fixture
def pynwb():
    return pytest.importorskip("pynwb")


@pytest.fixture
def file(pynwb):
    return pynwb.NWBFile("A test", "1", datetime(2024, 1, 1, tzinfo=UTC))


@pytest.fixture
def read(pynwb, file, noted):
    def read(**options):
        if not Path("a.nwb").exists():
            with pynwb.NWBHDF5IO("a.nwb", "w") as stream:
                stream.write(file)
        return noted("a.nwb", **options)[0]

    return read


@pytest.fixture
def rois(pynwb, file):
    """Ten seconds of the ROIs 10, 11 and 12, of which the second is no cell."""
    channel = pynwb.ophys.OpticalChannel(name="green", description="green", emission_lambda=510.0)
    plane = file.create_imaging_plane(
        name="plane",
        optical_channel=channel,
        description="V1",
        device=file.create_device("scope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="V1",
    )
    module, found = (
        file.create_processing_module("ophys", "Traces"),
        pynwb.ophys.ImageSegmentation(),
    )
    module.add(found)
    table = found.create_plane_segmentation(name="rois", description="ROIs", imaging_plane=plane)
    table.add_column("iscell", "The verdict and its probability")
    for k, flag in enumerate((1.0, 0.0, 1.0)):
        table.add_roi(id=10 + k, pixel_mask=[(k, k, 1.0)], iscell=[flag, 0.5])
    region = table.create_roi_table_region("All", region=[0, 1, 2])
    module.add(
        pynwb.ophys.RoiResponseSeries(name="F", data=VALUES, rois=region, unit="au", rate=10.0)
    )
    return table


def add_light(pynwb, file, data, **timing):
    site = file.create_ogen_site(
        name="fibre",
        device=file.create_device("laser"),
        description="A fibre",
        excitation_lambda=470.0,
        location="V1",
    )
    file.add_stimulus(pynwb.ogen.OptogeneticSeries(name="light", data=data, site=site, **timing))


def rows(recording, *columns):
    return recording.events[list(columns or ("start", "duration", "node"))].values.tolist()


@pytest.mark.parametrize("as_region", [False, True])
def test_trials_that_name_their_rois_are_stimuli(file, rois, read, as_region):
    file.add_trial_column("target_rois", "Aimed at", index=True, table=as_region and rois)
    for start, targets in ((1.0, [0, 2]), (3.0, []), (5.0, [1])):
        file.add_trial(start, start + 0.5, target_rois=[k + 10 * (not as_region) for k in targets])
    found = read()
    assert found.nodes == ("10", "12")
    assert rows(found) == [[1, 0.5, "10"], [1, 0.5, "12"], [5, 0.5, "11"]]
    cut = read(by_trial=True, quality="all")
    np.testing.assert_array_equal(cut.activity, [VALUES[10:15], VALUES[30:35], VALUES[50:55]])
    assert rows(cut, "start", "node", "trial") == [[0, "10", 0], [0, "12", 0], [0, "11", 2]]


def test_the_target_of_a_reach_is_no_stimulus_unless_stated(file, rois, read):
    file.add_trial_column("target", "Where to reach")
    file.add_trial(1.0, 2.0, target=10)
    assert read().events is None
    assert rows(read(events="trials")) == [[1, 1, "10"]]


@pytest.mark.parametrize("origin", [0, 1], ids=["from the trial", "from the session"])
def test_light_within_a_trial_keeps_its_own_times(file, rois, read, origin):
    for name in ("photostim_onset", "photostim_duration", "photostim_power"):
        file.add_trial_column(name, name)
    for start, power in ((2.0, 3.0), (4.0, 0.0), (6.0, 1.5)):
        onset = origin * start + 0.5 if power else np.nan
        file.add_trial(
            start, start + 2, photostim_onset=onset, photostim_duration=0.25, photostim_power=power
        )
    assert rows(read(), "start", "duration", "amplitude") == [[2.5, 0.25, 3], [6.5, 0.25, 1.5]]


@pytest.mark.parametrize("form", ["fast", "switched", "measured", "intervals"])
def test_light_is_timed_by_its_own_clock(pynwb, file, rois, read, form):
    switches, trace = [1.02, 1.03, 4.0, 4.05], np.zeros(10_000)
    trace[1020:1030] = trace[4000:4050] = 1
    if form == "intervals":
        marks = pynwb.misc.IntervalSeries(name="laser", data=[1, -1, 1, -1], timestamps=switches)
        file.add_stimulus(marks)
    elif form == "switched":
        add_light(pynwb, file, [1.0, 0, 1, 0], timestamps=switches)
    else:
        noise = np.random.default_rng(0).normal(0, 0.005, 10_000) * (form == "measured")
        add_light(pynwb, file, trace + noise, rate=1000.0)
    expected = [[1.02, 0.01, 1], [4, 0.05, 1]]
    np.testing.assert_allclose(rows(read(), "start", "duration", "amplitude"), expected, rtol=0.02)
    aimed = read(stimulus={"12": "laser" if form == "intervals" else "light"})
    assert aimed.events["node"].tolist() == ["12", "12"]


def test_light_may_have_a_column_for_each_roi(pynwb, file, rois, read):
    power = np.zeros((200, 3))
    power[20:24, 2], power[100:102, 0] = 2, 1
    add_light(pynwb, file, power, rate=20.0)
    assert rows(read(), "start", "duration", "node", "amplitude") == [
        [1, 0.2, "12", 2],
        [5, 0.1, "10", 1],
    ]


def test_invalid_times_are_missing(file, rois, read):
    file.add_invalid_time_interval(4.0, 5.0)
    with pytest.raises(ClincError, match="10 samples as invalid.*--missing keep"):
        read()
    lost = np.isnan(read(missing="keep").activity[0]).all("node")
    assert np.flatnonzero(lost).tolist() == list(range(40, 50))


def test_units_with_quality_pauses_and_trials(file, read):
    file.add_unit_column("quality", "The curator's")
    spans = [[0.0, 2.0], [4.0, 6.0]]
    file.add_unit(spike_times=[0.5, 1.5, 4.5, 5.5], obs_intervals=spans, quality="good")
    file.add_unit(spike_times=[0.5, 2.5, 4.25], obs_intervals=[[0.0, 6.0]], quality="mua")
    file.add_unit(spike_times=[0.1], obs_intervals=[[0.0, 1.0]], quality="noise")
    file.add_trial_column("opto", "Whether the light was on")
    for span, opto in zip(spans, (False, True), strict=True):
        file.add_trial(*span, opto=opto)
    with pytest.raises(ClincError, match="'0' was not observed from 2 to 4 s"):
        read()
    found = read(missing="keep", sample="2s")
    np.testing.assert_array_equal(found.activity[0].T, [[1, np.nan, 1], [0.5, 0.5, 0.5]])
    assert rows(found) == [[4, 2, None]]
    cut = read(by_trial=True, quality="good")
    assert cut.spikes[["trial", "time"]].values.tolist() == [[0, 0.5], [0, 1.5], [1, 0.5], [1, 1.5]]
    assert rows(cut, "start", "trial") == [[0, 1]]
    with pytest.raises(ClincError, match="--time-unit .* does not apply"):
        read(by_trial=True, time_unit="ms")


def test_patch_clamp_sweeps_are_trials_with_their_commands(pynwb, file, read):
    device, ic = file.create_device("amplifier"), pynwb.icephys
    cells = [file.create_icephys_electrode(name=n, description=n, device=device) for n in "AB"]
    step = np.repeat([0.0, 1, 0, 0], 25)
    for sweep in (10, 9, 2):
        timing = {
            "rate": 1e4,
            "starting_time": 5.0 * sweep,
            "sweep_number": np.uint32(sweep),
            "gain": 1.0,
        }
        for k, electrode in enumerate(cells):
            kind = ic.VoltageClampSeries if sweep == 2 else ic.CurrentClampSeries
            data = VALUES[:, k] + sweep
            file.add_acquisition(
                kind(name=f"data_{sweep}_{k}", data=data, electrode=electrode, **timing)
            )
        if sweep != 2:
            file.add_stimulus(
                ic.CurrentClampStimulusSeries(
                    name=f"cmd_{sweep}", data=sweep * step, electrode=cells[0], **timing
                )
            )
    with pytest.raises(ClincError, match="'voltage-clamp' and 'current-clamp'"):
        read()
    found = read(series="current-clamp")
    assert (found.nodes, found.sample, found.interventions) == (("A", "B"), 1e-4, (OpenLoop("A"),))
    np.testing.assert_array_equal(found.activity, [VALUES[:, :2] + 9, VALUES[:, :2] + 10])
    np.testing.assert_array_equal(found.stimulus[..., 0], [9 * step, 10 * step])
    assert read_recording("a.nwb", series="voltage-clamp").trials == 1
