import pytest
from brian2 import Hz, ms, mV, second
from hypothesis import given
from hypothesis import strategies as st

from clinc import ClincError, Gaussian, LinearGaussian
from clinc._base.units import Seconds, seconds, steps


@pytest.mark.parametrize("time", ["2ms", " 2 MS ", "2*ms", "0.002s", "2e3us", "2000µs", 2 * ms])
def test_every_spelling_gives_the_same_time(time):
    assert seconds(time, "delay") == 0.002


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (2, "delay is 2, a time without a unit. Did you mean '2ms' or '2s'"),
        ("0.5", "without a unit"),
        ("2 parsecs", "in us, ms, s or min"),
        (2 * mV, "expected a time"),
        ("-1ms", "zero or more"),
        (float("nan") * second, "zero or more"),
        (None, "expected a time"),
    ],
)
def test_what_is_not_a_time_is_refused(time, message):
    with pytest.raises(ClincError, match=message):
        seconds(time, "delay")


@given(st.integers(1, 10**9), st.sampled_from([1e-4, 2.5e-5, 1e-3]))
def test_a_printed_time_reads_back_as_the_same_number_of_steps(count, dt):
    assert steps(seconds(repr(Seconds(count * dt)), "t"), dt, "t") == count


def test_a_time_off_the_grid_names_its_neighbours():
    with pytest.raises(ClincError, match="Use 0.2ms or 0.3ms"):
        steps(seconds("0.25ms", "delay"), 1e-4, "delay")


def test_levels_take_hertz_but_no_other_unit():
    assert Gaussian(mean=30 * Hz).mean == 30
    with pytest.raises(ClincError, match="plain number"):
        Gaussian(mean=30 * mV)


def test_parameters_are_given_once_by_position_or_by_name():
    nodes = ("A", "B")
    assert list(LinearGaussian(tau=[5, 20] * ms).per_node("tau", nodes)) == [0.005, 0.02]
    assert list(LinearGaussian(tau={"B": "20ms"}).per_node("tau", nodes)) == [0.01, 0.02]
    with pytest.raises(ClincError, match="3 values, but there are 2 nodes"):
        LinearGaussian(sigma=[1, 2, 3]).per_node("sigma", nodes)
