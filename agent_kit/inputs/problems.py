"""What is wrong with a user's input, collected so that all of it is reported at once."""

import difflib
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from protocol.errors import InputError, Problem

SHOWN_PER_FIELD = 10
SHOWN_PER_FILE = 50


class Problems:
    """Collects problems. A flood in one field or file is cut short by a count of the rest."""

    def __init__(self) -> None:
        self._shown: list[Problem] = []
        self._per_field: Counter[tuple[Path, str | None]] = Counter()
        self._per_file: Counter[Path] = Counter()
        self._hidden: Counter[Path] = Counter()

    def add(
        self, file: Path, message: str, row: int | None = None, field: str | None = None
    ) -> None:
        file = stored_table(file)
        if row is not None:
            self._per_field[file, field] += 1
        flooded = row is not None and self._per_field[file, field] > SHOWN_PER_FIELD
        if flooded or self._per_file[file] >= SHOWN_PER_FILE:
            self._hidden[file] += 1
        else:
            self._per_file[file] += 1
            self._shown.append(Problem(file, message, row, field))

    @property
    def count(self) -> int:
        """How many problems were added, shown or not."""
        return len(self._shown) + self._hidden.total()

    @property
    def found(self) -> list[Problem]:
        rest = [Problem(file, f"and {n:,} more like these") for file, n in self._hidden.items()]
        return self._shown + rest

    def raise_any(self) -> None:
        if self._shown:
            raise InputError(self.found)


def stored_table(path: Path) -> Path:
    """A workbook may stand in for the CSV file of its name."""
    if path.suffix != ".csv" or os.access(path, os.F_OK):
        return path
    workbook = path.with_suffix(".xlsx")
    return workbook if os.access(workbook, os.F_OK) else path


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters spelt out."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or a list of them."""
    by_spelling = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word[:100].casefold(), by_spelling, n=1):
        return f"; did you mean {quoted(by_spelling[near[0]])}?"
    return f"; expected one of {', '.join(by_spelling.values())}" * (0 < len(by_spelling) <= 20)
