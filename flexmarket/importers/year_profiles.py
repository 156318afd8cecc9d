"""A SimBench grid's profiles: a year of factors, of which a case takes its days."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.timestamps import parse_timestamp
from protocol.rounds import Array

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class YearProfiles:
    times: list[str]
    """Each row's start on the wall clock. The rows follow one another evenly."""
    columns: Mapping[str, Array]

    def check(self, used: Mapping[str, str], log: ImportLog) -> None:
        """`used` has an element for each profile."""
        for name, element in used.items():
            if name not in self.columns:
                log.refuse(f"the file has no profile {name!r:.60}", element)
            elif len(self.columns[name]) != len(self.times):
                log.refuse(f"the profile {name!r:.60} is not as long as the others", element)
            elif not np.isfinite(self.columns[name]).all():
                row = np.flatnonzero(~np.isfinite(self.columns[name]))[0]
                log.refuse(f"the profile {name!r:.60} has no number for {self.times[row]}", element)
        if len(self.times) < 2 or self._step_h <= 0 or self._rows_a_day > len(self.times):
            log.refuse("the profiles must cover at least a day, oldest row first")
        log.raise_refusals()

    def choose_day(self, wanted: date | None, load_kw: Mapping[str, float]) -> tuple[int, str]:
        """The row at which a day begins, and why it is that day. `load_kw` goes by profile."""
        days = {self._time(row).date(): row for row in reversed(self._midnights())}
        if wanted is None:
            total = sum((kw * self.columns[name] for name, kw in load_kw.items()), np.zeros(1))
            peak = self._time(int(total.argmax())).date()
            day = min(days, key=lambda one: abs(one - peak))
            return days[day], f"{day}, the day of the highest load; --day chooses another"
        if wanted in days:
            return days[wanted], str(wanted)

        def distance(day: date) -> tuple[bool, int]:
            apart = abs(day.timetuple().tm_yday - wanted.timetuple().tm_yday)
            return day.weekday() != wanted.weekday(), min(apart, 365 - apart)

        day = min(days, key=distance)
        return days[day], f"{day}, the {day:%A} of the file that is nearest to {wanted} in the year"

    def on_steps(
        self, names: Collection[str], first_row: int, from_h: float, steps: int, step_h: float
    ) -> dict[str, Array]:
        """Each step's mean. After the last row comes the first again."""
        edges = (from_h + np.arange(steps + 1) * step_h) / self._step_h
        rows = first_row + np.arange(int(edges[-1]) + 1)
        found = {}
        for name in names:
            total = np.append(0, np.cumsum(self.columns[name].take(rows, mode="wrap")))
            found[name] = np.diff(np.interp(edges, np.arange(len(total)), total)) / np.diff(edges)
        return found

    def in_days_of_24_hours(self) -> "YearProfiles":
        """Where the clocks go forward the next hour comes twice, and where they go back the
        repeated hour is left out. So every value keeps its time on the wall clock."""
        times, kept = [self._time(row) for row in range(len(self.times))], list[int]()
        step, hour = times[1] - times[0], round(1 / self._step_h)
        labels: list[str] = []
        for row, time in enumerate(times):
            gap = time - times[kept[-1]] - step if kept else timedelta(0)
            if gap == _HOUR:
                kept += range(row, min(row + hour, len(times)))
                labels += [f"{times[at] - _HOUR:%d.%m.%Y %H:%M}" for at in kept[len(labels) :]]
            if not -_HOUR <= gap < timedelta(0):
                kept.append(row)
                labels.append(self.times[row])
        return YearProfiles(labels, {name: one[kept] for name, one in self.columns.items()})

    def _midnights(self) -> list[int]:
        rows = range(len(self.times) - self._rows_a_day + 1)
        return [row for row in rows if self.times[row].endswith((" 00:00", "00:00:00"))] or [0]

    def _time(self, row: int) -> datetime:
        return parse_timestamp(self.times[row], day_first=True).time

    @property
    def _step_h(self) -> float:
        return (self._time(1) - self._time(0)) / _HOUR

    @property
    def _rows_a_day(self) -> int:
        return round(24 / self._step_h)
