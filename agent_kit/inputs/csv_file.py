"""Delimited text as rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

MAX_ROW_CHARACTERS = 5_000_000

_HEAD_CHARACTERS = 1_000_000
_DELIMITERS = ",;\t|"
_SHARED_CELLS = 2**16
"""Equal cells share one string, which takes ten times the room of a short number in the file."""


class LongRowError(csv.Error):
    def __init__(self, line: int) -> None:
        super().__init__(f"has more than {MAX_ROW_CHARACTERS:,} characters, the limit for a row")
        self.line = line


def split(
    text: str, delimiter: str, first_line: int, start: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and its stripped cells, from the character `start` on. Empty cells at a row's
    end may be left out. Raises csv.Error at a cell or a row that is too long."""
    line, row_start = first_line, start

    def lines() -> Iterator[str]:
        nonlocal start
        while start < len(text):
            begin, start = start, text.find("\n", start) + 1 or len(text)
            if start - row_start > MAX_ROW_CHARACTERS:
                raise LongRowError(line)
            own = text[begin:start]
            is_unquoted = begin == row_start and '"' not in own
            yield own.rstrip(f"{delimiter}\n") if is_unquoted else own

    reader = _reader(lines(), delimiter)
    strip = lru_cache(_SHARED_CELLS)(str.strip)
    for cells in reader:
        yield line, list(map(strip, cells))
        line, row_start = first_line + reader.line_num, start


def split_top(text: str, count: int) -> Iterator[tuple[str, int, list[str]]]:
    """The first lines at each possible delimiter. Each line is split by itself, so that a stray
    quotation mark in a title does no harm."""
    lines = re.finditer(r"^.*$", text[:_HEAD_CHARACTERS], re.MULTILINE)
    for number, line in enumerate(islice(lines, count), 1):
        for delimiter in _DELIMITERS:
            if delimiter == "," or delimiter in line[0]:
                with suppress(csv.Error):
                    for cells in _reader([line[0]] if line[0] else [], delimiter):
                        yield delimiter, number, list(map(str.strip, cells))


def line_start(text: str, line: int) -> int:
    """The position of its first character."""
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    return start


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
