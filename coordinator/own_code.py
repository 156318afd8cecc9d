"""A researcher's algorithm, method or link, named as FILE.py:NAME. Its mistakes are named as its
own, with file and line."""

import inspect
import runpy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.interface import AbortedError
from protocol.codec import LARGEST_VALUE
from protocol.own_code import OWN_FAULTS, describe, line_in
from protocol.rounds import Array

_OF_A_WRONG_VALUE = (TypeError, ValueError, AttributeError, IndexError, ArithmeticError)


class MistakeError(Exception):
    """A value that cannot be used. `member` is the function of the user's class that gave it."""

    def __init__(self, what: str, member: str = "") -> None:
        super().__init__(what)
        self.member = member


def file_of(given: str) -> str:
    """Empty unless `given` is FILE.py:NAME."""
    file = given.rpartition(":")[0]
    return file if file.endswith(".py") else ""


def load(given: str) -> Any:
    """Run the file. Gives None if it does not define the name, and raises ValueError."""
    file, _, name = given.rpartition(":")
    if not Path(file).is_file():
        raise ValueError(f"there is no file {file}")
    try:
        return runpy.run_path(file).get(name)
    except OWN_FAULTS as error:
        raise ValueError(f"{_place(file, line_in(error, file))}: {describe(error)}") from None


def load_class(given: str, base: type, built_in: list[str]) -> Any:
    if not file_of(given):
        raise ValueError(f"choose one of {', '.join(built_in)}, or give FILE.py:CLASS")
    found, (file, _, name) = load(given), given.rpartition(":")
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(f"{file} has no subclass of {base.__name__} named {name}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise ValueError(f"{file}: {name} needs a method named {missing[0]}")
    return found


@contextmanager
def naming_mistakes(given: str, own: Any) -> Iterator[None]:
    """Around all that works with `own`, which was loaded from `given`. A mistake ends the run."""
    file, _, name = given.rpartition(":")
    try:
        yield
    except OWN_FAULTS as error:
        if not file_of(given):
            raise
        line = line_in(error, file)
        if isinstance(error, MistakeError):
            name += f".{error.member}" * hasattr(own, error.member)
            what, own = str(error), getattr(own, error.member, own)
        elif line:
            what = f"raised {describe(error)}"
        elif isinstance(error, _OF_A_WRONG_VALUE):
            what = "takes other arguments than it is given, or left a value that cannot be used"
            what += f" ({describe(error)})"
        else:
            raise
        place = _place(file, line or _first_line(own, file))
        raise AbortedError(f"{place}: {name} {what}") from error


def checked_array(values: Any, shape: tuple[int, ...], name: str, member: str = "") -> Array:
    """A copy of this shape. One number will do, and so will a length of 1 on any axis."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise MistakeError(f"gave no numbers as {name}", member) from None
    fits = array.ndim == len(shape) and all(map(_fits, array.shape, shape))
    if array.ndim and not fits:
        raise MistakeError(f"gave {name} the shape {array.shape}; it must be {shape}", member)
    if not (abs(array) <= LARGEST_VALUE).all():
        what = f"gave {name} a value that is not finite, or is beyond {LARGEST_VALUE:g}"
        raise MistakeError(what, member)
    return np.broadcast_to(array, shape)


def _fits(length: int, wanted: int) -> bool:
    return length in (1, wanted)


def _first_line(own: Any, file: str) -> int | None:
    """Of a function, or of the first one that a class has in this file."""
    functions = [own, *(member for _, member in inspect.getmembers(own, inspect.isfunction))]
    codes = (one.__code__ for one in functions if inspect.isfunction(one))
    return min((code.co_firstlineno for code in codes if code.co_filename == file), default=None)


def _place(file: str, line: int | None) -> str:
    return file + f", line {line}" * bool(line)
