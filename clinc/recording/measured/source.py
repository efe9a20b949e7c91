"""Naming the file that is being read, in the errors and notes of code that sees only its data."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from clinc._base import errors

_SOURCE = ContextVar("source", default="")


@contextmanager
def concerning(source: object) -> Iterator[None]:
    """Put `source` before each note, and before each error that does not start with it."""
    token = _SOURCE.set(f"{source}: ")
    try:
        yield
    except errors.ClincError as error:
        if str(error).startswith(str(source)):
            raise
        raise errors.ClincError(f"{source}: {error}") from None
    finally:
        _SOURCE.reset(token)


def note(sentence: str) -> None:
    """Issue a note, after the name of the file if there is one."""
    source = _SOURCE.get()
    errors.note(source + sentence[0].lower() + sentence[1:] if source else sentence)
