"""Delimited text as rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

_HEAD_CHARACTERS = 1_000_000
_DELIMITERS = ",;\t|"


def split(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and its stripped cells. Raises csv.Error at a cell that is too long."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    for cells in reader:
        yield line, list(map(str.strip, cells))
        line = first_line + reader.line_num


def split_top(text: str, count: int) -> Iterator[tuple[str, int, list[str]]]:
    """The first lines at each possible delimiter. Each line is split by itself, so that a stray
    quotation mark in a title does no harm."""
    lines = re.finditer(r"^.*$", text[:_HEAD_CHARACTERS], re.MULTILINE)
    for number, line in enumerate(islice(lines, count), 1):
        for delimiter in _DELIMITERS:
            if delimiter == "," or delimiter in line[0]:
                with suppress(csv.Error):
                    for _, cells in split(line[0], delimiter, number):
                        yield delimiter, number, cells
