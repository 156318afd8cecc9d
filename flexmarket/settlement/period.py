"""The days of a result: its only one, or those of a run of many days."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.tables import number_matrix, open_table
from flexmarket.importers.horizon import Clock
from flexmarket.results.reading import read_folder_summary
from flexmarket.settlement.cleared import Cleared, NothingTradedError, read_cleared
from flexmarket.settlement.clock import read_clock
from operator_agent.assets import Connection
from protocol.delivery_day import standard_start
from protocol.errors import SetupError
from protocol.result_format import read_summary

_DAYS_TABLE = "days.csv"


@dataclass(frozen=True)
class Day:
    number: int
    """From 1."""
    first_step: int
    """Counted over the whole period."""
    steps: int
    start: datetime | None
    cleared: Cleared | None
    fault: str = ""
    """Why it cannot be settled yet. A day that ended without a trade has none."""
    clock: Clock | None = None

    @property
    def span(self) -> slice:
        return slice(self.first_step, self.first_step + self.steps)


@dataclass(frozen=True)
class Period:
    days: list[Day]
    """At least one has cleared."""

    @property
    def traded(self) -> list[tuple[Day, Cleared]]:
        return [(day, day.cleared) for day in self.days if day.cleared]

    @property
    def steps(self) -> int:
        return int(self.days[-1].span.stop)

    @property
    def step_h(self) -> float:
        return self.traded[0][1].orders.step_h

    @property
    def currency(self) -> str:
        return self.traded[0][1].currency

    @property
    def is_open(self) -> bool:
        return any(day.fault for day in self.days)

    def days_left_out(self, hub: str) -> list[int]:
        """Those on which the screening refused its nomination."""
        return [day.number for day, cleared in self.traded if hub in cleared.left_out]

    @property
    def connections(self) -> dict[str, Connection]:
        return {one.hub: one for _, cleared in self.traded for one in cleared.network.hubs}

    def clock_of(self, day: Day, step: int) -> str:
        """When a step of the day begins, on the market's clock."""
        begin, hours = day.start or datetime.min, round(self.step_h * step, 9)
        hours = day.clock.wall_h(hours) if day.clock else hours
        return f"{begin + timedelta(minutes=round(60 * hours)):%H:%M}"


def read_period(folder: Path, case: Path | None) -> Period:
    summary = read_folder_summary(folder)
    if "days" not in summary:
        cleared = read_cleared(folder, case)
        start = _start(read_summary(folder / "coordinator").get("start"))
        steps = cleared.orders.position.shape[2]
        return Period([Day(1, 0, steps, start, cleared, clock=read_clock(folder))])
    if case is not None:
        raise SetupError("--case", "is not needed: each day's result holds its own networks")
    days = list(_days(folder))
    if not any(day.cleared for day in days):
        raise SetupError(folder, "none of its days has cleared, so there is nothing to settle")
    for number in range(len(days) + 1, summary.get("day_count", 0) + 1):
        days.append(Day(number, days[-1].span.stop, 0, None, None, "it has not been run"))
    return Period(days)


def _days(folder: Path) -> Iterator[Day]:
    path, problems, counts = folder / _DAYS_TABLE, Problems(), ["day", "first_step", "steps"]
    table = open_table(path, problems, [*counts, "start"], [*counts, "start"], others=True)
    problems.raise_any()
    assert table
    file, columns = table
    numbers = number_matrix(file, {name: columns[name] for name in counts}, problems)
    problems.raise_any()
    due = 0
    for (_, cells), (number, first, steps) in zip(
        file.rows, np.asarray(numbers, int).tolist(), strict=True
    ):
        own = folder / "days" / f"{number:03d}"
        cleared, fault = None, "it has no market result"
        try:
            if (own / "coordinator").is_dir():
                cleared, fault = read_cleared(own, None), ""
        except NothingTradedError as error:
            fault = error.problems[0].message
        if "traded" in columns and cells[columns["traded"]] == "0":
            fault = ""
        if first != due or (cleared and cleared.orders.position.shape[2] != steps):
            raise SetupError(path, f"the steps of day {number} do not fit the other days or {own}")
        due += steps
        start, clock = _start(cells[columns["start"]]), read_clock(own) if cleared else None
        yield Day(number, first, steps, start, cleared, fault, clock)


def _start(text: str | None) -> datetime | None:
    return datetime.fromisoformat(known) if (known := standard_start(text or "")) else None
