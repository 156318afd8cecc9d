"""One party's files for the whole period, read once, and any day of them as a folder."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from agent_kit.inputs.made_from import MADE_FROM_FILE
from agent_kit.inputs.nomination import NOMINATION_FILE, NOMINATIONS
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE
from flexmarket.days.calendar import Day
from flexmarket.days.step_table import StepTable
from flexmarket.importers.case_edit import BACKUPS
from flexmarket.importers.receipt import RECEIPTS_FILE
from flexmarket.results.folder import PROGRESS_FILE
from hub_agent.rolling.reports import STATE_FILE
from operator_agent.plan import HUBS_FILE
from protocol.result_format import SUMMARY_FILE

_NO_INPUT = {
    *(DAY_AHEAD_FILE, HUBS_FILE, MADE_FROM_FILE, NOMINATION_FILE, NOMINATIONS),
    *(BACKUPS, RECEIPTS_FILE),
    *(STATE_FILE, "state.xlsx"),  # which may change: see `device_reports`
}
_KEYS = (".key", ".pub")
_SIGNS_OF_A_RESULT = (SUMMARY_FILE, PROGRESS_FILE, "logs")
_NEVER_CUT = "history"
"""The folder of past readings, whose steps are not those of the period."""


class PeriodFiles:
    """A table with a `step` column is cut to the day. Every other file is copied as it is."""

    def __init__(self, folder: Path, steps: int, problems: Problems) -> None:
        self.digests: dict[str, str] = {}
        self.tables: dict[str, StepTable] = {}
        """Both by each file's path within the folder. A workbook's table has the ending .csv."""
        self._copied: dict[str, bytes] = {}
        self._modes: dict[str, int] = {}
        for path in _inputs(folder):
            name = path.relative_to(folder)
            try:
                data, mode = path.read_bytes(), path.stat().st_mode
            except OSError as error:
                problems.add(path, f"cannot be read: {error.strerror}")
                continue
            self.digests[name.as_posix()] = hashlib.sha256(data).hexdigest()[:16]
            is_table = path.suffix in (".csv", ".xlsx") and name.parts[0] != _NEVER_CUT
            if is_table and (table := StepTable.read(path, data, steps, problems)):
                name = name.with_suffix(".csv")
                self.tables[name.as_posix()] = table
            else:
                self._copied[name.as_posix()] = data
            self._modes[name.as_posix()] = mode & 0o666 | 0o600

    def write(self, folder: Path, day: Day) -> None:
        """A file that only its owner may read stays so, as it may hold a password."""
        cut = {name: table.of_day(day) for name, table in self.tables.items()}
        for name, data in (self._copied | cut).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).touch(self._modes[name])
            (folder / name).write_bytes(data)


def _inputs(folder: Path, is_top: bool = True) -> Iterator[Path]:
    """An owner's folder may also hold its keys and its results."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "__")) or (is_top and path.name in _NO_INPUT):
            continue
        if path.is_dir():
            if not any((path / sign).exists() for sign in _SIGNS_OF_A_RESULT):
                yield from _inputs(path, is_top=False)
        elif path.is_file() and path.suffix not in _KEYS:
            is_unread = path.suffix == ".xlsx" and path.with_suffix(".csv").exists()
            if not is_unread:
                yield path
