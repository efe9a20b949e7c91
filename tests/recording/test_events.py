import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clinc
from clinc import ClincError, ClincWarning, ClosedLoop, OpenLoop, Recording
from clinc.recording import with_currents
from clinc.recording.events import event_drive

any_log = pytest.mark.filterwarnings("ignore::clinc.ClincWarning")
LONG_ID = 720575940612345677
PULSES = {"start": [0.25, 0.1], "duration": [0.1, 0.05], "node": ["B", "A"], "amplitude": [2, 1]}


def traces(trials=1, nodes="AB", samples=10, sample="100ms", **signals):
    values = np.random.default_rng(0).normal(size=(trials, samples, len(nodes)))
    return Recording.from_array(values, list(nodes), sample=sample, **signals)


def drive_of(recording):
    drive, names = event_drive(recording.dataset)
    return dict(zip(names, drive.toarray().T, strict=True))


# Times are whole twentieths of a sample, so a fine grid gives the exact answer.
logs = st.lists(
    st.tuples(
        st.integers(-30, 199), st.integers(1, 90), st.sampled_from(["A", "B", None]),
        st.integers(-3, 3), st.integers(0, 1),
    ),
    max_size=8,
).map(lambda rows: [(85, 10, "A", 1, 0), *rows])  # fmt: skip


def logged(rows):
    table = pd.DataFrame(rows, columns=["start_ms", "duration_ms", "node", "amplitude", "trial"])
    table[["start_ms", "duration_ms"]] *= 5
    return traces(trials=2).with_events(table)


@any_log
@settings(max_examples=25)
@given(logs, st.integers(0, 4), st.integers(5, 10))
def test_the_drive_is_the_mean_current_however_the_recording_is_cut_or_binned(rows, first, last):
    fine = {node or "": np.zeros((2, 200)) for _, _, node, _, _ in rows}
    for start, length, node, amplitude, trial in rows:
        fine[node or ""][trial, max(start, 0) : max(start + length, 0)] += amplitude
    whole = logged(rows)
    cut = whole.between(f"{100 * first}ms", f"{100 * last}ms")
    for recording, span, size in [
        (whole, np.s_[:], 20),
        (whole.select("B"), np.s_[:], 20),
        (whole.binned("300ms"), np.s_[:180], 60),
        (cut, np.s_[20 * first : 20 * last], 20),
    ]:
        found = drive_of(recording)
        for node, current in fine.items():
            expected = current[:, span].reshape(-1, size).mean(axis=1)
            np.testing.assert_allclose(found.get(node, 0), expected, atol=1e-9)
    inside = [start < 20 * last and start + length > 20 * first for start, length, *_ in rows]
    assert len(cut.events) == sum(inside)


@any_log
@settings(max_examples=25)
@given(logs)
def test_stating_a_recordings_own_events_changes_nothing(rows):
    recording = logged(rows).select("B")
    assert recording.with_events(recording.events) == recording


@given(st.floats(0, 0.8), st.floats(1e-6, 0.1))
def test_a_pulse_keeps_its_charge_however_short(start, duration):
    found = drive_of(traces().with_events({"start": start, "duration": duration, "node": "A"}))
    assert 0.1 * found["A"].sum() == pytest.approx(duration, rel=0.023)


def test_rounded_times_do_not_spill_into_the_frame_before():
    recording = traces(sample="30Hz").with_events({"start": 0.1333, "stop": 0.2001, "node": "A"})
    assert drive_of(recording)["A"].tolist() == [0, 0, 0, 0, 1, 1, 0, 0, 0, 0]


def test_events_follow_a_clock_that_wanders():
    time = np.cumsum(np.repeat([0.095, 0.105], 100))
    with pytest.warns(ClincWarning, match="stray from an even step"):
        recording = Recording.from_pandas(pd.DataFrame({"time": time, "A": np.sin(time)}))
    found = drive_of(recording.with_events({"start": time[100], "duration": 0.05, "node": "A"}))
    assert np.flatnonzero(found["A"]).tolist() == [100]


@pytest.mark.parametrize(
    "table",
    [
        {"Onset": [0.2], "Offset": [0.25], "ROI": [" A "]},
        {"start_ms": [200], "end (ms)": [250], "Target cell": ["A"], "Power (mW)": [1]},
        {"stim_time": [0.2], "pulse width [ms]": [50], "cell_id": ["A"], "Sweep": [0.0]},
        {"start": ["200ms"], "duration": "50 ms", "target": "A"},
        {"start": pd.to_timedelta([200], "ms"), "duration": 0.05, "stop": 0.25, "node": "A"},
        pd.DataFrame({"Unnamed: 0": [0], "t": 0.2, "dur": 0.05, "node": "A"}).set_index("node"),
        [{"starts": 0.2, "durations": 0.05, "nodes": "A"}],
    ],
)
def test_usual_spellings_and_units_are_understood(table):
    (row,) = traces().with_events(table).events.to_numpy().tolist()
    assert row == [pytest.approx(0.2), pytest.approx(0.05), "A", 1, 0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"start_ms": 200, "duration": 50}, "'duration' states no unit"),
        ({"start (frames)": 2, "duration": 0.1}, "no known unit of time"),
        ({"start_frame": 2, "duration": 0.1}, "They need 'start'"),
        ({"onset": 0.2, "time": 0.3, "duration": 0.1}, "start could be 'onset' or 'time'"),
        ({"start": 0.2, "duration": 0.1, "stop": 0.5}, "its start plus its duration"),
        ({"start": 0.2, "stop": 0.1}, "after its start"),
        ({"start": [0.2, None], "duration": 0.1}, "start of event 2"),
        ({"start": 0.2, "duration": 0}, "above zero"),
        ({"start": 0.2, "duration": 0.1, "spot": "A"}, "but no 'node'"),
        ({"start": 0.2, "duration": 0.1, "node": "Z"}, "No node 'Z'"),
        ({"start": 0.2, "duration": 0.1, "node": float(LONG_ID)}, "lose their last digits"),
        ({"start": 0.2, "duration": 0.1, "trial": 1}, "only counts the stimuli"),
        ({"start": 200, "duration": 0.1}, "outside the recording"),
        ({"start": [], "duration": []}, "no rows"),
        ("pulses.csv", "use read_recording"),
    ],
)
def test_what_is_unclear_is_refused(table, message):
    with pytest.raises(ClincError, match=message):
        traces().with_events(table)


def test_durations_in_another_unit_get_a_note():
    with pytest.warns(ClincWarning, match="durations are in seconds"):
        traces().with_events({"start": [0.1, 0.5], "duration": 20, "node": "A"})


def test_long_ids_keep_their_digits_beside_wide_field_light():
    table = {"start": [0.1, 0.2], "duration": 0.1, "node": [LONG_ID, None]}
    found = traces(nodes=[LONG_ID, LONG_ID + 1]).with_events(table)
    assert found.events["node"].tolist() == [str(LONG_ID), None]


def test_a_span_guessed_from_spikes_comes_to_cover_the_events():
    spikes, pulses = ([2.0, 2.5, 3.0], list("ABA")), {"start": [1.0, 3.5], "duration": 0.5}
    found = Recording.from_spikes(*spikes, sample="100ms").with_events(pulses)
    assert (found.time[0], found.time[-1]) == (1.0, 3.9)
    assert found.spikes["time"].tolist() == spikes[0]
    assert 0.1 * found.activity.sum() == pytest.approx(3)
    assert found.binned("500ms").events.equals(found.events)
    for known in (Recording.from_spikes(*spikes, duration="3.2s"), found.between("1s", "3.2s")):
        with pytest.warns(ClincWarning, match="1 of 2 events lie outside"):
            assert known.with_events(pulses).time[-1] < 3.2
    with pytest.raises(ClincError, match="outside the recording"):
        Recording.from_spikes(*spikes).with_events({"start": [1000, 3500], "duration": 0.5})
    with pytest.warns(ClincWarning, match="on one clock"):
        Recording.from_spikes(np.linspace(0, 2, 99), ["A"] * 99).with_events(pulses)


def test_events_name_trials_as_the_spikes_did():
    spikes = Recording.from_spikes([0.1, 0.2, 0.3], list("ABC"), trials=[3, 1, 2])
    pulse = {"start": 0.2, "duration": 0.01}
    assert spikes.with_events({**pulse, "trial": 3}).events["trial"].tolist() == [2]
    with pytest.warns(ClincWarning, match="named as the spikes' were"):
        assert spikes.with_events({**pulse, "trial": 1}).events["trial"].tolist() == [0]


def test_a_recording_shows_its_events():
    recording = traces().with_events(PULSES)
    assert "2 events" in repr(recording) and "passive" not in repr(recording)
    assert "<th>amplitude</th>" in recording._repr_html_()
    assert recording.between("500ms").events is None


def test_aimed_events_become_currents_and_open_loops():
    found = with_currents(traces(trials=2).with_events(PULSES))
    expected = np.zeros((2, 10, 2))
    expected[:, 1, 0], expected[:, 2:4, 1] = 0.5, 1
    np.testing.assert_allclose(found.stimulus, expected)
    assert (found.interventions, found.events) == ((OpenLoop("A"), OpenLoop("B")), None)
    hidden = with_currents(traces().with_events(PULSES).select("A"))
    assert hidden.interventions == found.interventions
    with pytest.warns(ClincWarning, match="wide-field"):
        assert with_currents(traces().with_events({"start": 0, "duration": 1})).stimulus is None


def test_currents_from_events_leave_recorded_signals_as_they_are():
    target = traces().activity.values * [np.nan, 1]
    found = with_currents(traces(target=target).with_events({**PULSES, "node": "A"}))
    assert found.interventions == (ClosedLoop("B"), OpenLoop("A"))
    with pytest.warns(ClincWarning, match="both events and a recorded stimulus"):
        found = with_currents(traces(stimulus=np.ones((10, 2))).with_events(PULSES))
    assert (found.stimulus == 1).all()


def test_replay_and_hypotheses_take_events_as_they_take_the_same_current():
    rng = np.random.default_rng(1)
    on = rng.random(600) < 0.3
    first = 3.0 * on + rng.normal(size=600)
    values = np.c_[first, 0.7 * first + rng.normal(size=600)]
    pulses = {"start": np.flatnonzero(on) / 10, "duration": 0.1, "node": "A", "amplitude": 3}
    logged = Recording.from_array(values, ["A", "B"], sample="100ms").with_events(pulses)
    traced = Recording.from_array(
        values, ["A", "B"], sample="100ms", stimulus=np.c_[3.0 * on, 0 * on]
    ).under(OpenLoop("A"))
    assert clinc.Replay(logged) == clinc.Replay(traced)
    hypotheses = {"forward": "A->B", "back": "B->A"}
    found, expected = (clinc.weigh_hypotheses(hypotheses, each) for each in (logged, traced))
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert found.probabilities["forward"] > 0.99
    with pytest.warns(ClincWarning, match="wide-field"):
        clinc.match_hypotheses(hypotheses, logged.with_events({"start": 1, "duration": 1}))
