"""A series that somebody is still writing."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems, stored_table
from agent_kit.inputs.table_file import MAX_TABLE_BYTES, TABLE_FORMATS, TableFile, has_table
from agent_kit.inputs.tables import number_matrix, open_table
from agent_kit.inputs.text import decode, read_bytes
from agent_kit.inputs.workbook import is_workbook


def read_steps(
    path: Path, steps: range, problems: Problems, optional: Sequence[str], nonnegative: bool
) -> dict[str, np.ndarray] | None:
    """The file's columns at these steps. None if it is faulty, which is reported, or if any of
    their rows or cells is yet to come."""
    known = problems.count
    if not (table := _open(path, steps, problems, optional)):
        return None
    file, columns, rows = table
    if any(
        step not in rows or not all(rows[step][1][i] for i in columns.values()) for step in steps
    ):
        return None
    file = replace(file, rows=[rows[step] for step in steps])
    values = {name: _numbers(file, name, at, problems, nonnegative) for name, at in columns.items()}
    return values if problems.count == known else None


def read_arrived(
    path: Path, steps: int, problems: Problems, optional: Sequence[str], nonnegative: bool
) -> dict[str, np.ndarray]:
    """The file's columns at the first steps. A cell that is yet to come is NaN, and so is a faulty
    one, which is reported."""
    if not (has_table(path) and (table := _open(path, range(steps), problems, optional))):
        return {}
    file, columns, rows = table
    values = {name: np.full(steps, np.nan) for name in columns}
    for name, at in columns.items():
        if filled := {step: row for step, row in rows.items() if row[1][at]}:
            own = replace(file, rows=list(filled.values()))
            values[name][list(filled)] = _numbers(own, name, at, problems, nonnegative)
    return values


def _open(
    path: Path, steps: range, problems: Problems, optional: Sequence[str]
) -> tuple[TableFile, dict[str, int], dict[int, tuple[int, list[str]]]] | None:
    """The file, its columns, and its rows at these steps. A last line without its line end has
    not come."""
    try:
        data = read_bytes(stored_table(path), MAX_TABLE_BYTES)
        if not is_workbook(data):
            text = decode(data, TABLE_FORMATS)
            data = text[: text.rfind("\n") + 1].encode()
    except ValueError as error:
        problems.add(path, str(error))
        return None
    if not data or not (
        table := open_table(path, problems, ["step", *optional], ["step"], False, data)
    ):
        return None
    file, columns = table
    numbered = number_matrix(file, {"step": columns.pop("step")}, problems)[:, 0].tolist()
    rows: dict[int, tuple[int, list[str]]] = {}
    for step, row in zip(numbered, file.rows, strict=True):
        if step in steps and rows.setdefault(int(step), row) is not row:
            problems.add(path, f"{step:g} is already in row {rows[step][0]}", row[0], "step")
    if numbered and min(numbered) == 1 and 0 in steps:
        problems.add(
            path, "has no step 0. If it counts from 1, number the rows from 0", field="step"
        )
    return file, columns, rows


def _numbers(
    file: TableFile, name: str, column: int, problems: Problems, nonnegative: bool
) -> np.ndarray:
    values: np.ndarray = number_matrix(file, {name: column}, problems)[:, 0]
    for at in np.flatnonzero(values < 0) if nonnegative else ():
        problems.add(file.path, f"must be at least 0, not {values[at]:g}", file.rows[at][0], name)
        values[at] = np.nan
    return values
