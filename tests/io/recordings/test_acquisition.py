"""Files that Neo parses, and the objects of Neo and pynapple."""

from pathlib import Path

import numpy as np
import pytest

from clinc import ClincError, ClincWarning, Recording, read_recording, write_recording

neo, pq = pytest.importorskip("neo"), pytest.importorskip("quantities")


def test_a_brainvision_file_opens_from_its_path():
    values = np.arange(20, dtype="<i2").reshape(10, 2)
    values.tofile("a.eeg")
    Path("a.vmrk").write_text("[Marker Infos]\n")
    Path("a.vhdr").write_text(
        "[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=2000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Fz,,0.5,uV\nCh2=Cz,,0.5,uV\n"
    )
    found = read_recording("a.vhdr")
    assert (found.nodes, found.sample, found.activity.attrs["units"]) == (("Fz", "Cz"), 0.002, "uV")
    np.testing.assert_array_equal(found.activity[0], values / 2)
    Path("b.abf").write_bytes(b"ABF2" + bytes(100))
    with pytest.raises(ClincError, match="damaged"):
        read_recording("b.abf")


def test_an_abf_file_gives_its_sweeps_and_its_commands(noted, reference_data):
    found, _ = noted(reference_data / "abf/18702001-pulseTrain.abf")
    assert (found.nodes, found.trials, found.sample) == (("IN 0", "IN 1"), 3, 5e-5)
    steps, pulses = found.stimulus.values.transpose(2, 0, 1)
    # The capacitive transient follows the first step within a millisecond.
    assert 0 <= found.activity[0, :, 0].argmin("time") - np.flatnonzero(steps[0])[0] < 20
    assert pulses.max(axis=1).tolist() == [35, 45, 55]
    assert np.sum(np.diff(pulses[0]) > 30) == 10
    stated, _ = noted(reference_data / "abf/pclamp11_4ch.abf", stimulus={"IN 3": "Cmd 0"})
    assert [item.node for item in stated.interventions] == ["IN 3"]
    assert (stated.activity.shape, stated.stimulus.max()) == ((10, 4000, 4), 20)


def test_spikes_and_light_move_with_the_signal_of_their_segment():
    segments = [neo.Segment(), neo.Segment()]
    for segment, start in zip(segments, (0, 10), strict=True):
        timing = {"sampling_rate": 10 * pq.Hz, "t_start": start * pq.s}
        segment.analogsignals.append(neo.AnalogSignal(np.arange(10.0), "mV", name="A", **timing))
        segment.spiketrains.append(neo.SpikeTrain([start + 0.5], start + 1, "s", name="A"))
        segment.epochs.append(neo.Epoch([start + 0.25] * pq.s, [50] * pq.ms, name="laser"))
    with pytest.warns(ClincWarning, match="2 stimulus events"):
        found = Recording.from_neo(segments)
    assert found.spikes["time"].tolist() == [0.5, 0.5]
    assert found.events[["start", "duration", "trial"]].values.tolist() == [
        [0.25, 0.05, 0],
        [0.25, 0.05, 1],
    ]


def test_single_precision_moves_no_spike_into_another_bin():
    train = neo.SpikeTrain(np.arange(5000, dtype=np.float32), 5000, "ms", name="A")
    assert np.all(Recording.from_neo([train], sample="1ms").activity == 1000)


@pytest.mark.parametrize(("unit", "back"), [("a.u.", "a.u."), ("volts", "V"), ("dF/F", "dF/F")])
def test_any_unit_passes_through_neo(unit, back):
    recording = Recording.from_array([[1.0], [2]], ["A"], sample="1ms")
    recording.activity.attrs["units"] = unit
    assert Recording.from_neo(recording.to_neo()).activity.attrs["units"] == back


@pytest.mark.slow
def test_pynapple_is_missing_between_the_intervals_of_its_support():
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet([0, 2], [1, 3])
    trains = {3: nap.Ts(np.array([0.25, 0.75, 2.5])), 8: nap.Ts(np.array([0.5, 2.25]))}
    group = nap.TsGroup(trains, time_support=support, metadata={"quality": ["good", "mua"]})
    with pytest.raises(ClincError, match="observed from 1 to 2 s"):
        Recording.from_pynapple(group, quality="all")
    found = Recording.from_pynapple(group, missing="keep", quality="good", sample="1s")
    np.testing.assert_array_equal(found.activity[0, :, 0], [2, np.nan, 1])
    write_recording(found, "a.nc")
    np.testing.assert_array_equal(
        read_recording("a.nc").binned("0.5s").activity[0, :, 0], [2, 2, np.nan, np.nan, 0, 2]
    )
    assert found.with_events(nap.IntervalSet(0.5, 0.75)).events["duration"].tolist() == [0.25]
    group.save("group.npz")
    cut = read_recording("group.npz", by_trial=True, sample="1s")
    assert cut.activity[:, 0].values.tolist() == [[2, 1], [1, 1]]
    values = np.arange(8.0).reshape(4, 2)
    frame = nap.TsdFrame(np.arange(4) / 4, values, columns=["A", "B"])
    assert Recording.from_pynapple(frame) == Recording.from_array(
        values, ["A", "B"], sample="0.25s"
    )
