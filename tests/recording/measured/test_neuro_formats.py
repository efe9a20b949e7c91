import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from clinc import PID, ClincError, ClincWarning, ClosedLoop, OpenLoop, Recording, read_recording

VALUES = np.random.default_rng(0).normal(size=(2, 50, 2))


@pytest.fixture
def neo():
    return pytest.importorskip("neo")


@pytest.fixture
def units():
    return pytest.importorskip("quantities")


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    (tmp_path / "run.nwb").touch()
    with pytest.raises(ClincError, match="pip install pynwb"):
        read_recording(tmp_path / "run.nwb")


def test_neo_keeps_signals_and_interventions(neo):
    recording = Recording.from_array(
        VALUES, ["A", "B"], sample="2ms", stimulus=VALUES * [0, 2], target=VALUES * [np.nan, 3]
    ).under(ClosedLoop("B", controller=PID(2)))
    block = recording.to_neo()
    signal = block.segments[1].analogsignals[0]
    np.testing.assert_array_equal(signal.magnitude, VALUES[1])
    assert float(signal.sampling_rate.rescale("Hz")) == 500
    assert Recording.from_neo(block) == recording


def test_neo_keeps_spikes_and_silent_units(neo):
    recording = Recording.from_spikes(
        [0.1, 0.25, 0.05], list("ABB"), trials=[0, 0, 1], nodes=list("ABC"), sample="20ms"
    )
    block = recording.to_neo()
    trains = [[train.magnitude.tolist() for train in s.spiketrains] for s in block.segments]
    assert trains == [[[0.1], [0.25], []], [[], [0.05], []]]
    assert Recording.from_neo(block) == recording


def test_segments_are_put_in_one_unit_and_on_one_clock(neo, units):
    segments = [neo.Segment(), neo.Segment()]
    for segment, unit, start in zip(segments, ("mV", "V"), (0, 5000) * units.ms, strict=True):
        signal = neo.AnalogSignal([[1.0], [2]], unit, sampling_rate=1 * units.kHz, t_start=start)
        segment.analogsignals.append(signal)
        times = start + [10.0] * units.ms
        segment.spiketrains.append(
            neo.SpikeTrain(times, start + 20 * units.ms, t_start=start, name="u")
        )
    with pytest.warns(ClincWarning, match="Read the spike trains"):
        assert Recording.from_neo(segments).spikes["time"].tolist() == pytest.approx([0.01, 0.01])
    found = Recording.from_neo([segment.analogsignals[0] for segment in segments][:1])
    assert (found.sample, found.activity.attrs["units"]) == (0.001, "mV")
    for segment in segments:
        segment.spiketrains = []
    assert Recording.from_neo(segments).activity.values.ravel().tolist() == [1, 2, 1000, 2000]


@pytest.mark.slow
class TestFilesThatPynwbWrote:
    @pytest.fixture(autouse=True)
    def _file(self, tmp_path):
        self.pynwb, self.path = pytest.importorskip("pynwb"), tmp_path / "run.nwb"
        self.file = self.pynwb.NWBFile("A test", "1", datetime(2024, 1, 1, tzinfo=UTC))

    def series(self, name, data, **timing):
        return self.pynwb.TimeSeries(name=name, data=data, unit="V", **timing or {"rate": 500.0})

    def read(self, **options):
        if not self.path.exists():
            with self.pynwb.NWBHDF5IO(self.path, "w") as stream:
                stream.write(self.file)
        return read_recording(self.path, **options)

    def test_units_come_first(self):
        self.file.add_unit(id=4, spike_times=[0.1, 0.5, 1.5], obs_intervals=[[0.0, 2.0]])
        self.file.add_unit(id=9, spike_times=[0.3], obs_intervals=[[0.0, 1.0]])
        self.file.add_acquisition(self.series("speed", VALUES[0, :, 0]))
        with pytest.warns(ClincWarning) as notes:
            found = self.read()
        assert "--series" in str(notes[0].message)
        assert "leaves out 1 of 4 spikes" in str(notes[1].message)
        assert found.spikes[["time", "node"]].values.tolist() == [
            [0.1, "4"],
            [0.3, "9"],
            [0.5, "4"],
        ]
        assert self.read(series="speed").nodes == ("speed",)

    def test_electrodes_are_named_and_scaled(self):
        probe = self.file.create_electrode_group("g", "g", "V1", self.file.create_device("probe"))
        self.file.add_electrode_column("label", "The site")
        for label in "ABC":
            self.file.add_electrode(group=probe, location="V1", label=label)
        lfp = self.pynwb.ecephys.ElectricalSeries(
            name="lfp",
            data=np.array([[1, 2], [3, 4]], dtype=np.int16),
            electrodes=self.file.create_electrode_table_region([2, 0], "Two sites"),
            conversion=0.5,
            channel_conversion=[1.0, 10.0],
            starting_time=3.0,
            rate=100.0,
        )
        self.file.create_processing_module("ecephys", "Filtered").add(lfp)
        self.file.add_acquisition(self.series("raw", VALUES[0]))
        with pytest.raises(ClincError, match="could be 'raw' or 'lfp'"):
            self.read()
        found = self.read(series="lfp")
        assert (found.nodes, found.time.tolist()) == (("C", "A"), [3, 3.01])
        assert found.activity.values.tolist() == [[[0.5, 10], [1.5, 20]]]

    def test_a_stimulus_is_held_between_its_own_samples(self):
        for k, node in enumerate("AB"):
            self.file.add_acquisition(self.series(node, VALUES[0, :, k]))
        self.file.add_stimulus(self.series("laser", [1.0, 2, 3, 4, 5], rate=50.0))
        with pytest.warns(ClincWarning, match="assigned to no node"):
            assert self.read().interventions == ()
        found = self.read(stimulus={"B": "laser"})
        assert found.interventions == (OpenLoop("B"),)
        np.testing.assert_array_equal(found.activity[0], VALUES[0])
        np.testing.assert_array_equal(found.stimulus[0, :, 1], np.repeat([1, 2, 3, 4, 5], 10))

    def test_a_dropped_frame_is_missing(self):
        self.file.add_acquisition(self.series("A", [1.0, 2, 3, 4], timestamps=[0.0, 0.1, 0.2, 0.4]))
        with pytest.raises(ClincError, match="from 0.2 to 0.4 s"):
            self.read()
        np.testing.assert_array_equal(
            self.read(missing="keep").activity[0, :, 0], [1, 2, 3, np.nan, 4]
        )

    def test_another_file_is_refused(self):
        self.path.write_text("time,A")
        with pytest.raises(ClincError, match="not NWB"):
            self.read()
