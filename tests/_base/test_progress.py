import pytest

from clinc._base import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_the_time_left(terminal, monkeypatch, capsys):
    monkeypatch.setattr(progress, "Console", _console(terminal))
    now = [0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with progress.progress_bar("Work") as report:
        now[0] = 60
        report(0.25)
    assert "3 min left" in capsys.readouterr().err


@pytest.mark.slow
def test_compiling_is_announced_once_and_only_when_it_happens(monkeypatch, capsys):
    monkeypatch.setattr(progress, "Console", _console(True))
    kernel = pytest.importorskip("numba").njit(lambda x: x + 1)
    for expected in (1, 0):
        with progress.compiling_shown():
            kernel(1), kernel(1.0)
        assert capsys.readouterr().err.count("Compiling") == expected


def _console(terminal, make=progress.Console):
    return lambda **options: make(**options, force_terminal=terminal)
