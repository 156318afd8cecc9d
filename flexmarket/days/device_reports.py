"""A hub's state.csv over many days. Its owner may add to it at any time."""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from agent_kit.inputs.problems import Problems, stored_table
from flexmarket.days.calendar import Day
from hub_agent.data import HubData
from hub_agent.rolling.reports import STATE_FILE, STORE_RATINGS, Report, Reports
from protocol.files import table_text, write_atomically

Ratings = dict[str, float]
"""Of one device, by the fields of a report."""

_LASTING = {"available", *STORE_RATINGS}
_POLL_S = 0.1


class PeriodReports:
    """An outage or a lower rating lasts over midnight."""

    def __init__(self, folder: Path, data: HubData) -> None:
        self._path, self._data, self._file = folder / STATE_FILE, data, Reports(folder)
        self.rows: list[Report] = []
        """The sound ones, as of the last `read`, in the order of time."""
        self._read_at: tuple[int, ...] | None = None
        self._told: set[str] = set()

    def read(self, say: Callable[[str], None]) -> None:
        """A faulty row is named once, and the others count."""
        self._read_at = self._stamp()
        self.rows = self._file.read(self._data, problems := Problems())
        for text in map(str, problems.found):
            if text not in self._told:
                self._told.add(text)
                say(f"The hub goes on without this: {text}")

    @property
    def has_changed(self) -> bool:
        return self._stamp() != self._read_at

    def ratings_at(self, day: Day) -> dict[str, Ratings]:
        """Those in force at the midnight that begins the day, by names in lower case."""
        found: dict[str, Ratings] = {}
        for row in self.rows if day.number > 1 else ():
            given = row.model_dump(include=_LASTING, exclude_none=True)
            if given and row.step <= day.first_step:
                found.setdefault(row.device.casefold(), {}).update(given)
        return found

    def write(self, folder: Path, day: Day, absent: Collection[str]) -> None:
        """The day's own file begins with those ratings. Vehicles that are `absent` on the day,
        named in lower case, have no rows."""
        rows = [{"step": 0, "device": name, **own} for name, own in self.ratings_at(day).items()]
        is_last = day.end_step == self._data.site.steps
        rows += [
            row.model_dump() | {"step": row.step - day.first_step}
            for row in self.rows
            if day.first_step <= row.step and (row.step < day.end_step or is_last)
        ]
        path, fields = folder / STATE_FILE, list(Report.model_fields)
        if rows or path.exists():
            present = (row for row in rows if str(row["device"]).casefold() not in absent)
            text = table_text(fields, ([row.get(name) for name in fields] for row in present))
            write_atomically(path, text.encode(), 0o600)

    def _stamp(self) -> tuple[int, ...]:
        with suppress(OSError):
            found = stored_table(self._path).stat()
            return found.st_mtime_ns, found.st_size
        return ()


@contextmanager
def following(pass_on: Callable[[], None]) -> Iterator[None]:
    """Around a day's market: call `pass_on` at once, and then again and again."""
    ended, faults = threading.Event(), list[Exception]()

    def poll() -> None:
        try:
            while not ended.wait(_POLL_S):
                pass_on()
        except Exception as error:
            faults.append(error)

    pass_on()
    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
    if faults:
        raise faults[0]
