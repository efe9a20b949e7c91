"""The application, on which each module of commands registers its own."""

from importlib import metadata
from typing import Annotated

from typer import Exit, Option, Typer

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"clinc {metadata.version('clinc-neuro')}")
        raise Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print it.")
    ] = False,
) -> None:
    """How is this circuit wired, and which experiment will tell me?"""
