"""The C++ files that ship in cpp/, and the settings that every program reads."""

import functools
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from clinc.experiment.protocol import Protocol


@functools.cache
def packaged(name: str) -> str:
    """The text of a file in cpp/."""
    return (resources.files(__package__) / "cpp" / name).read_text(encoding="utf-8")


def rendered(name: str, **values: Any) -> str:
    """Fill in the template that ships as cpp/`name`.j2."""
    return str(_template(name).render(values))


def write_settings(protocol: Protocol, nodes: int, folder: Path) -> None:
    """Write what a program reads of its timing, so that a change of that compiles nothing."""
    settings = {
        "samples": protocol.samples,
        "steps_per_sample": protocol.steps_per_sample,
        "trials": protocol.trials,
        "nodes": nodes,
        "binned": int(bool(protocol.model.spiking)),
        "dt": float(protocol.dt),
    }
    (folder / "settings.txt").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))


@functools.cache
def _template(name: str) -> jinja2.Template:
    return jinja2.Template(packaged(f"{name}.j2"), trim_blocks=True, keep_trailing_newline=True)
