"""Reading a result folder: its summaries, and its CSV files as tables."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agent_kit.inputs.problems import quoted, suggestion
from protocol.errors import InputError, Problem
from protocol.result_format import EXPLANATION_FILE, SUMMARY_FILE, read_summary

COPY_AGAIN = "copy the file again from where the run wrote it"

_TEXT = {
    *("agent", "asset", "device", "direction", "element", "hub", "kind", "label", "phase", "unit"),
    *("provider", "provider_kind", "status", "reason", "hubs_missing", "item", "action"),
    *("hubs_dropped", "results_missing"),
}
_WHOLE = {
    *("step", "round", "bus", "from_bus", "to_bus", "node", "from_node", "to_node", "in_service"),
    *("messages", "bytes", "heartbeats", "heartbeat_bytes"),
    *("gate", "first_step", "steps", "first_round", "rounds", "final_round", "day", "traded"),
}
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@\t\r])")
"""What `protocol.files.table_text` puts before text that a spreadsheet would run."""
_FOLDERS = ("", "coordinator/", "operator/", "hubs/*/")


class Table(dict[str, NDArray[Any]]):
    """A dict of equally long numpy columns, so `pandas.DataFrame(table)` converts it.

    Names stay text, even if they look like numbers. An empty cell among numbers is NaN.
    """

    def where(self, **equal: object) -> "Table":
        """The rows in which each named column has the given value."""
        keep = np.ones(len(next(iter(self.values()), ())), bool)
        for column, value in equal.items():
            keep &= self[column] == value
        return Table({name: column[keep] for name, column in self.items()})

    def rows(self) -> list[dict[str, Any]]:
        """Each row as a dict of plain Python values."""
        columns = (column.tolist() for column in self.values())
        return [dict(zip(self, row, strict=True)) for row in zip(*columns, strict=True)]

    def __missing__(self, column: str) -> NDArray[Any]:
        raise KeyError(f"there is no column {quoted(column)}{suggestion(str(column), self)}")


def table_names(folder: Path) -> list[str]:
    found = (path for part in _FOLDERS for path in folder.glob(f"{part}*.csv"))
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in found)


def read_folder_summary(folder: Path) -> dict[str, Any]:
    """Of a result folder, or one agent's part of it. Any other folder raises InputError."""
    if not folder.is_dir():
        raise InputError([Problem(folder, "there is no such folder")])
    signs = (SUMMARY_FILE, "rounds.csv", EXPLANATION_FILE)
    if not any(any(folder.glob(f"{part}{sign}")) for part in _FOLDERS for sign in signs):
        is_case = (folder / "market.toml").exists()
        found = "this is a case, not a result" if is_case else "this folder holds no result"
        raise InputError([Problem(folder, f"{found}; `flexmarket run` writes one")])
    return read_summary(folder)


def read_table(path: Path) -> Table:
    """A result file as flexmarket wrote it. Anything else raises InputError."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
        header, *rows = csv.reader(io.StringIO(text, newline=""))
    except (OSError, ValueError, csv.Error):
        raise InputError([Problem(path, "this is no table written by flexmarket")]) from None
    if not text.endswith(("\n", "\r")):
        message = f"the file is cut off in this row, which has no line end; {COPY_AGAIN}"
        raise InputError([Problem(path, message, len(rows) + 1)])
    for line, row in enumerate(rows, 2):
        if len(row) != len(header):
            raise InputError([Problem(path, f"{len(row)} cells, not {len(header)}", line)])
    columns = list(zip(*rows, strict=True)) or [()] * len(header)
    return Table(
        {name: _column(path, name, cells) for name, cells in zip(header, columns, strict=True)}
    )


def read_rows(path: Path) -> list[dict[str, Any]]:
    """The same by row. There are none if the run ended without this table."""
    return read_table(path).rows() if path.exists() else []


def _column(path: Path, name: str, cells: tuple[str, ...]) -> NDArray[Any]:
    if name in _TEXT or (path.name, name) == ("days.csv", "start"):
        return np.array([_FORMULA_GUARD.sub("", cell) for cell in cells], dtype=str)
    kind = int if name in _WHOLE and all(cells) else float
    numbers: list[float] = []
    try:
        for cell in cells:
            numbers.append(kind(cell or "nan"))
    except ValueError:
        problem = Problem(path, f"{quoted(cell)} is not a number", len(numbers) + 2, name)
        raise InputError([problem]) from None
    return np.array(numbers, dtype=kind)
