"""The package's own spelling of an argument does what the released one does."""

import pytest

import clinc
from clinc import greens, reduction

CHAIN = clinc.Circuit.parse("A->B->C", weight=0.5)


def test_pre_and_post_choose_the_pair():
    rest = greens.Equilibrium(CHAIN, clinc.LinearGaussian())
    assert rest.gain(pre="A", post="C").loc["C", "A"] == pytest.approx(0.5**2)
    assert rest.gain("C", post="A").loc["A", "C"] == 0
    assert rest.connected(post="C", pre="A").identical(rest.connected(source="A", target="C"))


def test_a_trajectory_takes_them_too_and_a_probe_is_a_stimulus():
    path, pulse = greens.Trajectory(CHAIN, duration="0.2s"), clinc.OpenLoop("A", 0.1)
    found = path.response(pre="A", post="C", at=0)
    assert (found.source, list(found.by_lag())) == ("A", ["C"])
    assert path.probe(stimulus=pulse).identical(path.probe(current=pulse))


def test_a_linear_response_takes_a_stimulus_as_a_trajectory_does():
    dynamics, step = clinc.linear.Dynamics(CHAIN, "10ms"), clinc.OpenLoop("A", 2)
    settled = dynamics.response(stimulus=step, duration="1s").activity[0, -1]
    assert settled.values == pytest.approx([2, 1, 0.5])


def test_both_spellings_at_once_are_refused():
    rest = greens.Equilibrium(CHAIN)
    with pytest.raises(clinc.ClincError, match="pre and source are one argument"):
        rest.gain("A", pre="B")
    with pytest.raises(clinc.ClincError, match="post and target are one argument"):
        rest.gain(target="A", post="B")


def test_a_basis_keeps_its_released_name():
    assert type(reduction.modes_of([0, 1], 1)) is reduction.Basis is reduction.Modes
