"""A table of the whole period that has a `step` column, and any day of it as CSV."""

import math
from pathlib import Path
from typing import Self

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.table_file import TableFile
from agent_kit.inputs.tables import number_matrix, open_table
from flexmarket.days.calendar import Day
from protocol.files import table_text


class StepTable:
    """A step may have any number of rows, and 4.5 is the middle of step 4."""

    def __init__(
        self, file: TableFile, columns: dict[str, int], steps: int, problems: Problems
    ) -> None:
        if not file.whole:
            problems.add(file.path, "has a value in a column without a heading")
        self._numbers = file.numbers(columns.values())
        self._columns = {name: at for name, at in columns.items() if name != "step"}
        self._rows: dict[int, list[tuple[float, list[str]]]] = {}
        numbered = number_matrix(file, {"step": columns["step"]}, problems)[:, 0].tolist()
        for step, (row, cells) in zip(numbered, file.rows, strict=True):
            if 0 <= step < steps:
                self._rows.setdefault(int(step), []).append((step, cells))
            elif not math.isnan(step):  # which has been reported
                message = f"{step:g} is outside steps 0 to {steps - 1}"
                problems.add(file.path, message, row, "step")

    @classmethod
    def read(cls, path: Path, data: bytes, steps: int, problems: Problems) -> Self | None:
        """None if it is no such table."""
        table = open_table(path, Problems(), ["step"], ["step"], others=True, data=data)
        return cls(*table, steps, problems) if table else None

    def of_day(self, day: Day) -> bytes:
        """With `step` counted from the day's start."""
        rows = (
            [step - day.first_step, *(self._plain(cells[at]) for at in self._columns.values())]
            for whole in range(day.first_step, day.end_step)
            for step, cells in self._rows.get(whole, ())
        )
        return table_text(["step", *self._columns], rows).encode()

    def _plain(self, cell: str) -> str | float:
        """What 1,234 means follows from the whole table, so it is settled before the cut. Digits
        alone may be a name, such as 007."""
        try:
            value = self._numbers.parse(cell)
        except ValueError:
            return cell
        is_plain = cell.replace(".", "", 1).isdigit() and float(cell) == value
        return cell if is_plain else value
