"""The reference pages, written from the public names and from the commands' own help."""

import importlib
import inspect
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

import clinc.cli
from clinc.cli.app import app

# The names in `clinc` itself are grouped by the folder that defines them.
_TOPICS = {
    "circuit": "Circuits and recordings",
    "recording": "Circuits and recordings",
    "io": "Files",
    "models": "Models",
    "experiment": "Interventions and devices",
    "theory": "Interventions and devices",
    "simulation": "Simulation",
    "identify": "Finding the wiring",
    "workflows": "Studies and sweeps",
    "report": "Studies and sweeps",
    "_base": "Errors",
}
_PACKAGES = {
    "clinc.reorder": "Reordering",
    "clinc.linear": "Linear dynamics",
    "clinc.greens": "Green's functions",
    "clinc.reduction": "Mode reduction",
    "clinc.plot": "Plots",
    "brian_delayed_gaussian": "Delayed coupling for Brian2",
}


def write_api(folder: Path) -> None:
    """`api.rst`, with a table for each topic, and a page for each name."""
    (folder / "api").mkdir(parents=True)
    lines = ["Functions and classes", "=====================", ""]
    for topic, names in _names_by_topic().items():
        lines += [topic, "-" * len(topic), "", ".. autosummary::", "   :nosignatures:", ""]
        lines += [f"   ~{name}" for name, thing in names.items() if callable(thing)]
        lines += ["", ".. toctree::", "   :hidden:", ""]
        lines += [*(f"   api/{_file_name(name)}" for name in names), ""]
        for name, thing in names.items():
            (folder / f"api/{_file_name(name)}.rst").write_text(_api_page(name, thing), "utf-8")
    (folder / "api.rst").write_text("\n".join(lines), "utf-8")


def _names_by_topic() -> dict[str, dict[str, Any]]:
    topics: dict[str, dict[str, Any]] = {topic: {} for topic in _TOPICS.values()}
    for name in sorted(clinc.__all__):  # type: ignore[attr-defined]
        if not inspect.ismodule(thing := getattr(clinc, name)):
            topics[_TOPICS[thing.__module__.split(".")[1]]][f"clinc.{name}"] = thing
    for package, topic in _PACKAGES.items():
        module = importlib.import_module(package)
        topics[topic] = {f"{package}.{n}": getattr(module, n) for n in sorted(module.__all__)}
    return topics


def _file_name(name: str) -> str:
    """`Fit` and `fit` would be one file where letter case does not count."""
    return name + "-class" * name.rpartition(".")[2][0].isupper()


def _api_page(name: str, thing: Any) -> str:
    directive = (
        f".. autofunction:: {name}" if callable(thing) else f".. data:: {name}\n\n   ``{thing}``"
    )
    if inspect.isclass(thing):
        directive = f".. autoclass:: {name}\n   :members:"
    short = name.removeprefix("clinc.")
    return f"``{short}``\n{'=' * (len(short) + 4)}\n\n{directive}\n"


def write_commands(folder: Path) -> None:
    """`commands.md`, with a table of the commands, and a page for each."""
    (folder / "commands").mkdir(parents=True)
    commands = dict(sorted(get_command(app).commands.items()))  # type: ignore[attr-defined]
    lines = ["# Commands", "", "| Command | What it does |", "|---|---|"]
    for name, command in commands.items():
        summary = _cell(command.help.split("\n\n")[0])
        lines.append(f"| [`{name}`](commands/{name}.md) | {summary} |")
        (folder / f"commands/{name}.md").write_text("\n".join(_command_page(command)), "utf-8")
    lines += ["", "```{toctree}", ":hidden:", *(f"commands/{name}" for name in commands), "```"]
    (folder / "commands.md").write_text("\n".join(lines), "utf-8")


def _command_page(command: Any) -> Iterator[str]:
    example = command.epilog.removeprefix("Example: ")
    yield f"# `clinc {command.name}`\n\n{_plain(command.help)}\n\n```sh\n{example}\n```"
    panels = defaultdict(list)
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            panels["Arguments"].append(parameter)
        elif not parameter.hidden:
            panels[parameter.rich_help_panel or "Options"].append(parameter)
    for title, parameters in panels.items():
        yield f"\n## {title}\n\n| Give | Meaning | Default |\n|---|---|---|"
        yield from map(_option_row, parameters)


def _option_row(parameter: Any) -> str:
    spelling = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "option":
        flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
        spelling = flags if parameter.is_flag else f"{flags} {spelling}"
    has_default = parameter.default not in (None, False, (), []) and not parameter.required
    default = f"`{parameter.default}`" if has_default else ""
    spelling = spelling.replace("|", r"\|")
    return f"| `{spelling}` | {_cell(parameter.help or '')} | {default} |"


def _plain(text: str) -> str:
    """Help as Markdown that shows every character."""
    text = text.replace(r"\[", "[")
    return "".join(f"\\{sign}" if sign in "*_<>[]|" else sign for sign in text)


def _cell(text: str) -> str:
    return " ".join(_plain(text).split())
