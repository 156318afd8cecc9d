"""The tables of a case: rows of records, and series with a row for each step."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from agent_kit.inputs.fields import (
    alternatives,
    choices_of,
    explain,
    key_of,
    parse_choice,
    parse_flag,
)
from agent_kit.inputs.numbers import NumberStyle
from agent_kit.inputs.problems import SHOWN_PER_FILE, Problems, quoted, suggestion
from agent_kit.inputs.records import RARE, Record
from agent_kit.inputs.table_file import TableFile, TopRow, has_table, read_table_file, until_flooded
from agent_kit.inputs.units import is_row_of_units, misfit
from protocol.files import write_table

REMARKS = re.compile(r"#|(note|comment|remark|description)s?(?![a-z])", re.IGNORECASE)
TOTALS = {"total", "totals", "grand_total", "sum", "summe", "gesamt"}
_CHECKED_IN_VAIN = 100_000
"""The most cells that are still checked in a series that has too many rows to be used."""

R = TypeVar("R", bound=Record)


def read_rows(
    path: Path,
    model: type[R],
    problems: Problems,
    *,
    optional: bool = False,
    unique: str | None = None,
) -> list[R]:
    """The table's good rows; bad ones are reported. An empty cell takes the field's default.

    An `optional` file may be missing. The field named by `unique` must not repeat.
    """
    if optional and not has_table(path):
        return []
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    required = [name for name, field in fields.items() if field.is_required()]
    table = open_table(path, problems, list(fields), required, others=False)
    if table is None:
        return []
    file, columns = table
    numbers = file.numbers(i for name, i in columns.items() if _is_numeric(fields[name]))
    parsers = {name: _parser(fields[name], numbers) for name in columns}
    labels = [i for name, i in columns.items() if i == 0 or name == "name"]
    records: list[R] = []
    first_rows: dict[object, int] = {}
    for row, cells in until_flooded(file.rows, path, problems):
        if row == file.rows[-1][0] and any(key_of(cells[i]) in TOTALS for i in labels):
            problems.add(path, "looks like a row of totals; delete or rename it", row)
            continue
        values, unreadable = {}, set()
        for name, i in columns.items():
            try:
                if cells[i]:
                    values[name] = parsers[name](cells[i])
            except ValueError as error:
                problems.add(path, str(error), row, name)
                unreadable.add(name)
        try:
            record = model.model_validate(values)
        except ValidationError as invalid:
            for fault in invalid.errors():
                field = str(fault["loc"][0]) if fault["loc"] else None
                if not unreadable or (field and field not in unreadable):
                    problems.add(path, explain(fault), row, field)
            continue
        if unreadable:
            continue
        if unique is not None:
            value = getattr(record, unique)
            if first_rows.setdefault(value, row) != row:
                message = f"{quoted(value)} is already in row {first_rows[value]}"
                problems.add(path, message, row, unique)
                continue
        record._row = row
        records.append(record)
    return records


def read_series(
    path: Path,
    steps: int | None,
    problems: Problems,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    others: bool = False,
    nonnegative: Sequence[str] | bool = (),
) -> dict[str, np.ndarray]:
    """The columns of a table with one row for each `step`, or {} if it is unusable.

    A column named in `required` or `optional` comes back under that spelling, however the file
    spells it. With `others`, any further column comes back under its own heading. Where
    `steps` is unknown, because the settings are faulty, the cells are checked all the same.
    """
    table = open_table(path, problems, ["step", *required, *optional], ["step", *required], others)
    if table is None:
        return {}
    file, columns = table
    before = problems.count
    if steps and len(file.rows) > steps and len(file.rows) * len(columns) > _CHECKED_IN_VAIN:
        _report_row_count(file, steps, "", problems)
        return {}
    values = dict(zip(columns, number_matrix(file, columns, problems).T, strict=True))
    step = values.pop("step")
    for name, column in values.items():
        if nonnegative is True or name in (nonnegative or ()):
            for i in np.flatnonzero(column < 0):
                problems.add(path, f"must be at least 0, not {column[i]:g}", file.rows[i][0], name)
    if steps and file.whole and not np.isnan(step).any():
        _check_steps(file, step, steps, problems)
    if problems.count > before or not file.whole:
        return {}
    order = np.argsort(step)
    return {name: column[order] for name, column in values.items()}


def write_series(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    lists = [np.asarray(column, dtype=float).tolist() for column in columns.values()]
    rows = ((step, *values) for step, values in enumerate(zip(*lists, strict=True)))
    write_table(path, ["step", *columns], rows)


def write_rows(path: Path, model: type[R], records: Iterable[R]) -> None:
    records = list(records)
    fields = {
        name: field
        for name, field in model.model_fields.items()
        if RARE not in field.metadata or not all(one.is_left_out(name) for one in records)
    }
    rows = ([_cell(getattr(record, name)) for name in fields] for record in records)
    write_table(path, [field.alias or name for name, field in fields.items()], rows)


def write_optional_rows(path: Path, model: type[R], records: Sequence[R]) -> None:
    """Without records there is no file."""
    if records:
        write_rows(path, model, records)
    else:
        path.unlink(missing_ok=True)
        path.with_suffix(".xlsx").unlink(missing_ok=True)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return value.value if isinstance(value, Enum) else value


def open_table(
    path: Path,
    problems: Problems,
    known: list[str],
    required: list[str],
    others: bool,
    data: bytes | None = None,
) -> tuple[TableFile, dict[str, int]] | None:
    """The sheet and the position of each of its columns, unless a required one is missing."""
    exact = set(known)
    by_key = {key_of(name): name for name in known}

    def likeness(row: TopRow) -> tuple[int, int]:
        if not row.cells or (row.cells[0].isdigit() and row.cells[0] not in exact):
            return 0, 0  # a row of data, whose numbers may look like the names of columns
        return len(by_key.keys() & map(key_of, row.cells)), min(2, sum(map(bool, row.cells)))

    def find_header(rows: Iterator[TopRow]) -> TopRow | None:
        best = max(rows, key=likeness, default=None)
        return best if best and likeness(best)[0] else None

    file = read_table_file(
        path, problems, find_header, f"the columns {', '.join(required or known)}", data=data
    )
    if file is None:
        return None
    columns: dict[str, int] = {}
    unknown, usable = [], True
    for i, heading in enumerate(file.header):
        name = heading if heading in exact else by_key.get(key_of(heading), heading)
        if name not in exact and (not name or REMARKS.match(name)):
            continue
        if name in columns:
            problems.add(path, "this column appears twice", file.header_row, name)
            usable = False
        elif name in exact or others:
            columns[name] = i
        else:
            unknown.append(heading)
    absent = [name for name in known if name not in columns]
    for count, heading in enumerate(unknown):
        near = suggestion(heading, absent) if count < SHOWN_PER_FILE else ""
        hint = near or "; to keep it as a remark, begin its heading with #"
        problems.add(path, f"unknown column {quoted(heading)}{hint}", file.header_row)
    for name in required:
        if name not in columns:
            problems.add(path, "this column is missing", file.header_row, name)
            usable = False
    if file.rows and is_row_of_units(file.rows[0][1]):
        (row, units), file = file.rows[0], replace(file, rows=file.rows[1:])
        for name, i in columns.items():
            if fault := misfit(name, units[i]):
                problems.add(path, f"{fault}; convert the column", row, name)
                usable = False
    return (file, columns) if usable else None


def _is_numeric(field: FieldInfo) -> bool:
    return set(alternatives(field.annotation)) <= {int, float}


def _parser(field: FieldInfo, numbers: NumberStyle) -> Callable[[str], Any]:
    kinds = list(alternatives(field.annotation))
    is_share = any(getattr(limit, "le", None) == 1 for limit in field.metadata)

    def number(cell: str) -> float:
        if is_share and cell.endswith("%"):
            return numbers.parse(cell[:-1].rstrip()) / 100
        value = numbers.parse(cell)
        return int(cell) if kinds == [int] and cell.isdigit() else value

    if _is_numeric(field):
        return number
    if kinds == [bool]:
        return parse_flag
    if len(kinds) == 1 and (choices := choices_of(kinds[0])):
        return lambda cell: parse_choice(cell, choices)
    return lambda cell: cell.replace("\u00a0", " ")


def number_matrix(file: TableFile, columns: dict[str, int], problems: Problems) -> np.ndarray:
    """The columns' numbers, a row for each row of the sheet. A reported cell is NaN, and so
    is one after a flood of problems."""
    shape = (len(file.rows), len(columns))
    texts = [cells[i] for _, cells in file.rows for i in columns.values()]
    if file.delimiter == "," and "_" not in "".join(texts):  # float() would take 1_0 for 10
        try:
            matrix = np.array(texts, dtype=float).reshape(shape)
            if np.isfinite(matrix).all():
                return matrix
        except ValueError:
            pass
    numbers = file.numbers(columns.values())
    matrix = np.full(shape, np.nan)
    for r, (row, cells) in until_flooded(enumerate(file.rows), file.path, problems):
        for c, (name, i) in enumerate(columns.items()):
            try:
                matrix[r, c] = numbers.parse(cells[i])
            except ValueError as error:
                problems.add(file.path, str(error) if cells[i] else "needs a value", row, name)
    return matrix


def _report_row_count(file: TableFile, steps: int, gap: str, problems: Problems) -> None:
    needs = f"the case has {steps} steps and needs steps 0 to {steps - 1}"
    problems.add(file.path, f"has {len(file.rows)} rows, but {needs}{gap}", field="step")


def _check_steps(file: TableFile, step: np.ndarray, steps: int, problems: Problems) -> None:
    wanted = f"steps 0 to {steps - 1}"
    if len(step) != steps:
        absent = np.setdiff1d(np.arange(steps), step)
        gap = f"; step {absent[0]} is the first one missing" if len(absent) else ""
        _report_row_count(file, steps, gap, problems)
        return
    if np.array_equal(np.sort(step), np.arange(1, steps + 1)):
        problems.add(file.path, f"counts from 1; number the rows as {wanted}", field="step")
        return
    first_rows: dict[float, int] = {}
    for value, (row, _) in zip(step.tolist(), file.rows, strict=True):
        if not (value.is_integer() and 0 <= value < steps):
            problems.add(file.path, f"{value:g} is not one of {wanted}", row, "step")
        elif first_rows.setdefault(value, row) != row:
            problems.add(file.path, f"{value:g} is already in row {first_rows[value]}", row, "step")
