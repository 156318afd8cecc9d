"""Saying what went wrong in a user's own Python file."""

import traceback
from typing import Any

OWN_FAULTS: tuple[Any, ...] = (Exception, SystemExit)
"""What a user's code may raise, to be explained to that user. Ctrl-C is not among them."""


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def line_in(error: BaseException, file: str) -> int | None:
    """The last line of a user's `file` that led to `error`."""
    if isinstance(error, SyntaxError) and error.filename == file:
        return error.lineno
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    return lines[-1] if lines else None
