"""A table from outside whose rows carry dates, and the user's words for its columns and rows."""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NoReturn

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import quoted, suggestion
from flexmarket.importers.layout import Layout
from flexmarket.importers.receipt import Receipt
from flexmarket.importers.timestamps import is_timestamp
from flexmarket.importers.words import WORDS, fits
from protocol.errors import InputError, Problem

NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_SPOILT = re.compile(r"#[A-Z/0]+[!?]|=the formula.*|[~<>€$£(] ?-?[\d.,]+\)?|-?[\d.,]+ ?[*€$£]")
_UNIT = re.compile(r" ?(\[.*|\([^()]*\)$)")

Row = tuple[int, list[str]]


class Refusal(InputError):
    """`advice` has each set of options, quoted for a shell, that may settle the matter."""

    def __init__(self, problems: list[Problem], advice: Iterable[str] = ()) -> None:
        super().__init__(problems)
        self.advice = list(advice)


def option(flag: str, value: object) -> str:
    return f"{flag} {shlex.quote(str(value))}"


def is_missing(cell: str) -> bool:
    return cell.casefold() in WORDS["missing"]


@dataclass(frozen=True)
class Request:
    """A file, and what the user has said of it."""

    path: Path
    stated: Layout
    day: date | None = None
    export: str | None = None
    """The name of a known layout."""
    receipt: Receipt = field(default_factory=Receipt)


@dataclass(frozen=True)
class DatedTable:
    request: Request
    layout: Layout
    """What is stated, over what is known of this kind of export."""
    header: list[str]
    rows: list[Row]
    delimiter: str = ""
    title: str = ""
    legend: str = ""
    set_aside: dict[str, list[Row]] = field(default_factory=dict)
    """The rows that the layout does not prefer, by the HEADING=VALUE that takes them."""

    @property
    def receipt(self) -> Receipt:
        return self.request.receipt

    def note(self, remark: str) -> None:
        self.receipt.notes.append(remark)

    def note_rows(self, reason: str, lines: Sequence[int], what: str = "rows") -> None:
        if lines:
            first = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
            self.note(f"Left out {len(lines)} {what} {reason} (rows {first}).")

    def note_shifts(self, moves: Iterable[tuple[datetime, datetime]]) -> None:
        """Each of `moves` is a time on the file's clock, and on that of the result."""
        shifts = {new.replace(tzinfo=None) - old.replace(tzinfo=None) for old, new in moves}
        hours = " and ".join(f"{one.total_seconds() / 3600:+g} h" for one in sorted(shifts))
        self.receipt.facts["Shift"] = f"{hours} from the file's clock" if any(shifts) else "none"

    def use(self, column: int, purpose: str) -> None:
        self.receipt.columns[self.shown(column)] = purpose

    def source(self, key: str) -> str:
        """Where a key of the layout comes from."""
        is_stated = key in self.request.stated.model_fields_set
        return "as stated" if is_stated else f"by the layout {self.request.export}"

    def stating(self, **keys: object) -> "DatedTable":
        return replace(self, layout=self.layout.model_copy(update=keys))

    def refuse(
        self, message: str, *advice: str, row: int | None = None, column: int | None = None
    ) -> NoReturn:
        heading = None if column is None else self.header[column] or f"#{column + 1}"
        raise Refusal([Problem(self.request.path, message, row, heading)], advice)

    def name(self, column: int) -> str:
        """By which the user can choose it: its heading, or else its position."""
        heading = self.header[column]
        return heading if heading and self.header.count(heading) == 1 else f"#{column + 1}"

    def shown(self, *columns: int) -> str:
        names = ((self.header[i], self.name(i)) for i in columns)
        return ", ".join(repr(a) if a == b else f"{b} {a!r}" if a else b for a, b in names)

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def labels(self, column: int) -> list[str]:
        return sorted(cell for cell in set(self.cells(column)) if not is_missing(cell))

    def headed(self, mark: str | re.Pattern[str]) -> list[int]:
        """The columns whose heading has one of the vocabulary's marks, or fits a pattern."""
        pattern = WORDS["marks"][mark] if isinstance(mark, str) else mark
        return [i for i, heading in enumerate(self.header) if fits(pattern, heading)]

    def holds(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether half of the column's first values pass, so that one bad cell cannot hide it."""
        present = (cells[column] for _, cells in self.rows if not is_missing(cells[column]))
        sample = list(islice(present, 20))
        return 0 < len(sample) <= 2 * sum(bool(test(cell)) for cell in sample)

    def is_split(self, row: Row, column: int) -> bool:
        """Whether a decimal comma may have split a number, and pushed a cell past the headings."""
        width = max((i + 1 for i, heading in enumerate(self.header) if heading), default=0)
        is_long = self.delimiter == "," and width > 0 and any(row[1][width : width + 1])
        return is_long and bool(re.search(r"(^|,)-?\d+,\d+(,|$)", ",".join(row[1][: column + 2])))

    @cached_property
    def date_columns(self) -> list[int]:
        return [i for i in range(len(self.header)) if self.holds(i, is_timestamp)]

    @cached_property
    def number_columns(self) -> list[int]:
        """Also those that mostly hold words or a spreadsheet's errors where numbers belong."""
        return [
            i
            for i, heading in enumerate(self.header)
            if (heading or self.layout.header_row is not None) and i not in self.date_columns
            if self.holds(i, NUMBER_LIKE.fullmatch)
            or self.holds(i, _SPOILT.fullmatch)
            or (fits(r"\b[kmg]?wh?$", heading) and any(map(NUMBER_LIKE.match, self.cells(i))))
        ]

    def column(self, name: str, advice: str = "") -> int:
        """The column that a user means: by its position, its heading with or without unit, or a
        part of that. `advice` is the option that named it, up to the name."""
        key, keys = key_of(name), [key_of(heading) for heading in self.header]
        bare = [_UNIT.sub("", heading) for heading in self.header]
        everything = range(len(keys))
        ways = (
            [i for i in everything if self.header[i] == name],
            [i for i in everything if name == f"#{i + 1}"],
            [i for i in everything if key == keys[i]],
            [i for i in everything if key == key_of(bare[i])],
            [i for i in everything if f"_{key}_" in f"_{keys[i]}_" and name[:1] != "#"],
        )
        if not (found := next(filter(None, ways), None)):
            self.refuse(f"has no column {quoted(name)}{suggestion(name, filter(None, bare))}")
        if len(found) > 1:
            message = f"{quoted(name)} fits several columns: {self.shown(*found)}"
            self.refuse(f"{message}; name one by its position", *self.choices(advice, found))
        return found[0]

    def columns(self, names: str, advice: str = "") -> list[int]:
        """Of A+B, both."""
        if "+" in names.strip("+") and not any(names in heading for heading in self.header):
            return [self.column(name.strip()) for name in names.split("+")]
        return [self.column(names, advice)] if names else []

    def named(self, roles: Sequence[str], may_add: bool = False) -> dict[str, list[int]]:
        """The columns that the user gave a role."""
        by_key, found = {key_of(role): role for role in roles}, {}
        for given, names in self.layout.columns.items():
            if not (role := by_key.get(key_of(given))):
                self.refuse(f"--column has no role {quoted(given)}{suggestion(given, roles)}")
            advice = f"--column {role}="
            found[role] = self.columns(names, advice) if may_add else [self.column(names, advice)]
        return found

    def choices(self, advice: str, columns: Sequence[int]) -> list[str]:
        """An option for each column, but for those that are far emptier than the others."""
        filled = {i: sum(not is_missing(cell) for cell in self.cells(i)) for i in columns}
        flag, _, prefix = advice.partition(" ")
        full = (i for i in columns if advice and 2 * filled[i] > max(filled.values()))
        return [option(flag, prefix + self.name(i)) for i in full]

    def only(self, role: str, found: Sequence[int], others: Sequence[int]) -> int:
        """The one column that was `found` for a role. Otherwise the user must choose."""
        if len(found) != 1:
            message = f"say which column is {role}, with --column {role}=HEADING"
            advice = self.choices(f"--column {role}=", found or others)
            self.refuse(f"{message}: {self.shown(*others) or 'none fits'}", *advice)
        return found[0]

    def refuse_repeat(self, message: str, rows: Sequence[Row], ignored: Sequence[int]) -> None:
        """Of `rows`, which have the same time, if a column of labels tells them apart."""
        for i in sorted(range(len(self.header)), key=lambda i: i in self.number_columns):
            labels = sorted(set(self.cells(i)))
            is_label = self.header[i] and 2 * len(labels) <= len(self.rows) and i not in ignored
            if is_label and len({cells[i] for _, cells in rows}) > 1:
                self.refuse(
                    f"{message}; the rows differ in {self.shown(i)}: choose with --where, from"
                    f" {', '.join(map(quoted, labels[:30]))}{', ...' * (len(labels) > 30)}",
                    *(option("--where", f"{self.name(i)}={label}") for label in labels),
                    row=rows[-1][0],
                )
