"""Numbers as people write them: 1234.5, 1234,5, 1.234,5, 1 234,5. 1,234 needs evidence."""

import math
import re
from collections.abc import Iterable
from functools import cached_property

from agent_kit.inputs.problems import quoted

_DECIMAL = re.compile(r"[+-]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_MAX_LENGTH = 100


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""


class NumberStyle:
    """Reads the numbers of one table. What its other cells show decides what 1,234 means."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: str | None = None) -> None:
        """A stated `decimal` mark does not overrule cells that prove the other one."""
        self._cells = cells
        self._stated = decimal
        self._delimiter = delimiter

    def parse(self, cell: str) -> float:
        """The cell's value. Raises ValueError with a message for the user."""
        if isinstance(cell, StoredNumber) and math.isfinite(float(cell)):
            return float(cell)
        text = cell.translate(_TYPOGRAPHY)
        if len(text) > _MAX_LENGTH:
            raise ValueError(f"{quoted(cell)} is not a number")
        if either := _EITHER.fullmatch(text):
            text = self._decide(text, either[1])
        elif _DECIMAL.fullmatch(text):
            text = text.replace(",", ".")
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "").replace(",", ".")
        else:
            raise ValueError(f"{quoted(cell)} is not a number")
        value = float(text)
        if not math.isfinite(value):
            raise ValueError(f"{quoted(cell)} is too large")
        return value

    def _decide(self, text: str, mark: str) -> str:
        decimal, grouping = self._marks
        as_decimal, as_thousands = text.replace(",", "."), text.replace(mark, "")
        if mark not in grouping and decimal == {mark}:
            return as_decimal
        if mark in grouping and mark not in decimal:
            return as_thousands
        raise ValueError(
            f"{quoted(text)} may mean {as_thousands} or the decimal {as_decimal}, and the file's"
            f" other numbers do not settle it; write {as_thousands} or {text}0"
        )

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The marks that are proven to be decimal marks, and those proven to group thousands."""
        decimal: set[str] = set()
        grouping: set[str] = set()
        for cell in self._cells:
            text = cell.translate(_TYPOGRAPHY)
            if isinstance(cell, StoredNumber) or len(text) > _MAX_LENGTH or _EITHER.fullmatch(text):
                continue
            if plain := _DECIMAL.fullmatch(text):
                decimal.update(plain[1] or plain[2] or "")
            elif grouped := _GROUPED.fullmatch(text):
                grouping.add(grouped[1])
                decimal.update(grouped[2] or "")
        if self._stated and not decimal and (self._stated, self._delimiter) != (",", ","):
            decimal.add(self._stated)
            grouping.add("." if self._stated == "," else ",")
        if decimal == {"."} and self._delimiter == ",":
            grouping.add(",")  # "4,000" in quotation marks, as an English spreadsheet shows it
        if not decimal and self._delimiter == ",":
            decimal.add(".")
        return decimal, grouping
