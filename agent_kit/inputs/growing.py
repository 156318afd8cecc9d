"""A series that somebody is still writing."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems, stored_table
from agent_kit.inputs.table_file import MAX_TABLE_BYTES, TABLE_FORMATS
from agent_kit.inputs.tables import number_matrix, open_table
from agent_kit.inputs.text import decode, read_bytes
from agent_kit.inputs.workbook import is_workbook


def read_steps(
    path: Path, steps: range, problems: Problems, optional: Sequence[str], nonnegative: bool
) -> dict[str, np.ndarray] | None:
    """The file's columns at these steps. None if it is faulty, which is reported, or if any of
    their rows or cells is yet to come. A last line without its line end has not come."""
    try:
        data = read_bytes(stored_table(path), MAX_TABLE_BYTES)
        if not is_workbook(data):
            text = decode(data, TABLE_FORMATS)
            data = text[: text.rfind("\n") + 1].encode()
    except ValueError as error:
        problems.add(path, str(error))
        return None
    known = problems.count
    if not data or not (
        table := open_table(path, problems, ["step", *optional], ["step"], False, data)
    ):
        return None
    file, columns = table
    numbered = number_matrix(file, {"step": columns.pop("step")}, problems)[:, 0].tolist()
    rows: dict[float, tuple[int, list[str]]] = {}
    for step, row in zip(numbered, file.rows, strict=True):
        if step in steps and rows.setdefault(step, row) is not row:
            problems.add(path, f"{step:g} is already in row {rows[step][0]}", row[0], "step")
    if numbered and min(numbered) == 1 and 0 in steps:
        problems.add(path, "counts from 1; number the rows from 0", field="step")
    if any(
        step not in rows or not all(rows[step][1][i] for i in columns.values()) for step in steps
    ):
        return None
    file = replace(file, rows=[rows[step] for step in steps])
    values = dict(zip(columns, number_matrix(file, columns, problems).T, strict=True))
    for name, column in values.items() if nonnegative else ():
        for at in np.flatnonzero(column < 0):
            problems.add(path, f"must be at least 0, not {column[at]:g}", file.rows[at][0], name)
    return values if problems.count == known else None
