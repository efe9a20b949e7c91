import numpy as np
import pytest

from clinc import ClincError, Recording
from clinc.reduction import coherence_error, global_coherence, mean_field_error, spectrum_error

NOISE = np.random.default_rng(0).standard_normal((64_000, 4))
TIME = np.arange(len(NOISE)) * 1e-3


def recorded(*columns):
    return Recording.from_array(np.column_stack(columns), list("ABC"[: len(columns)]), sample="1ms")


def test_copies_of_one_signal_are_fully_coherent():
    signal = NOISE[:2000, 0]
    assert global_coherence(recorded(signal, 5 - 2 * signal)).values == pytest.approx(1)


@pytest.mark.parametrize("shared", [0, 1, 3])
def test_a_common_source_gives_its_share_of_the_largest_eigenvalue(shared):
    # The matrix is s·11ᵀ + 1, so its eigenvalues are 3s + 1, 1 and 1. Each estimate has 5,000
    # terms, and a standard error of 1/√5000 in each eigenvalue.
    nodes = NOISE[:, :3] + shared**0.5 * NOISE[:, 3:]
    found = global_coherence(recorded(*nodes.T), "64ms")
    assert found.values == pytest.approx((3 * shared + 1) / (3 * shared + 3), abs=0.025)


def test_a_rhythm_with_phase_lags_is_coherent_at_its_frequency_alone():
    nodes = NOISE[:, :3] + 3 * np.sin(2 * np.pi * 40 * TIME[:, None] + [0, 1, 2])
    found = global_coherence(recorded(*nodes.T), "500ms")
    assert found.loc[36:44].min() > 0.98
    assert found.loc[60:].max() < 0.42


def test_silence_has_no_coherence():
    assert not global_coherence(recorded(np.full(999, 0.1), np.full(999, 0.7))).any()


def test_the_papers_error_is_a_root_sum_and_the_rms_stands_beside_it():
    signal = NOISE[:1000, 0]
    coherent, silent = recorded(signal, signal), recorded(0 * signal, 0 * signal)
    error = coherence_error([coherent, coherent], [silent, coherent], "100ms")
    assert error == pytest.approx((51**0.5, 0.5**0.5))


def test_trace_error_ignores_offsets_and_matches_nodes_by_name():
    centred, rest = NOISE[:, :2] - NOISE[:, :2].mean(axis=0), np.array([-65, 3])
    full = recorded(*(rest + centred).T)
    swapped = Recording.from_array((rest + 1.1 * centred)[:, ::-1], ["B", "A"], sample="1ms")
    assert mean_field_error(full, swapped) == pytest.approx(0.1)
    assert spectrum_error(full, swapped) == pytest.approx(0.1)


def test_spectrum_error_sees_frequency_and_offset_but_not_phase():
    def wave(hz, phase=0, offset=0):
        return recorded(offset + 2**0.5 * np.sin(2 * np.pi * hz * TIME + phase))

    assert spectrum_error(wave(40), wave(40, phase=2)) < 0.01
    assert spectrum_error(wave(40), wave(40, offset=0.3)) == pytest.approx(0.3)
    assert spectrum_error(wave(40), wave(90)) == pytest.approx(2**0.5, rel=0.01)


def test_recordings_that_do_not_match_are_named():
    one = recorded(*NOISE[:100].T[:2])
    with pytest.raises(ClincError, match="Only one of the recordings has 'B'"):
        mean_field_error(one, recorded(NOISE[:100, 0]))
    with pytest.raises(ClincError, match="differ in their trials or times"):
        mean_field_error(one.between(0, "50ms"), one.between("50ms"))
    with pytest.raises(ClincError, match="7ms or more"):
        global_coherence(one, "5ms")
    with pytest.raises(ClincError, match="needs time"):
        global_coherence(Recording.from_array(NOISE, list("ABCD")))
