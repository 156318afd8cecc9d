"""The days of a hub whose folder stays with its owner, and its nomination for all of them.

Every day's market holds the hub to its planned state at midnight. So its plans follow from its own
files alone, and one nomination serves for the whole period.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from agent_kit.inputs.nomination import NOMINATION_FILE, read_nomination, write_nomination
from agent_kit.inputs.problems import Problems
from flexmarket.case.checks import check_hub_folder
from flexmarket.case.join_file import read_join_file
from flexmarket.day_ahead import NoScheduleError, make_hub_day_ahead
from flexmarket.days.calendar import Day, days_of
from flexmarket.days.hub_days import HubDays
from flexmarket.days.state import State
from protocol.delivery_day import starts_differ
from protocol.errors import InputError, Problem, SetupError
from protocol.folders import remove
from protocol.rounds import Array

_SAME = 1e-5
"""kW or m³/h by which a plan may differ from its nomination."""
_NOMINATE = "run this command with --nominate, and send the market that file"


class OwnerPlans:
    def __init__(self, folder: Path, join: Path) -> None:
        """Raises InputError with the faults of any day's files."""
        data = check_hub_folder(folder, join, day_ahead=False)
        self.market = read_join_file(join).market
        if not self.market.start:
            message = "has no date, by which the days are told apart; ask the market to state one"
            raise InputError([Problem(join, message, field="start")])
        self.days = days_of(self.market, join)
        self.hub = HubDays(folder, data, problems := Problems())
        problems.raise_any()
        self.nomination_file, self._name = folder / NOMINATION_FILE, folder.resolve().name

    def nominate(self, on_day: Callable[[Day], None], say: Callable[[str], None]) -> None:
        """Plan every day. Raises NoScheduleError, and then writes nothing."""
        self.hub.reports.read(say)
        self._nominate(np.zeros((2, self.market.steps)), self.days, State(), on_day)

    def nominated(self) -> Array:
        path, problems = self.nomination_file, Problems()
        if not path.exists():
            raise SetupError(path, f"is missing; {_NOMINATE}")
        found = read_nomination(path, self.market.steps, problems)
        if not found or starts_differ(found.start, self.market.start):
            problems.add(path, f"is not for the days of the join file; {_NOMINATE}")
        problems.raise_any()
        assert found
        return found.exchange

    def schedule(self, folder: Path, day: Day, begin: State, say: Callable[[str], None]) -> None:
        """Make `folder` the hub's for the day. If the state that it begins with has led to another
        plan than was nominated, nominate the rest anew. Raises NoScheduleError."""
        nominated = self.nominated()
        self.hub.reports.read(say)
        planned = self._plan(folder, day, begin)
        for note in self.hub.shortfalls(folder, day, begin):
            say(f"Day {day.number}: {note}")
        if abs(planned - nominated[:, day.in_period]).max() <= _SAME:
            return
        if day.number == 1:
            raise SetupError(self.nomination_file, f"is not the plan of these files; {_NOMINATE}")
        try:
            self._nominate(nominated, self.days[day.number - 1 :], begin, lambda _: None)
            remedy = f"Send the market the new {self.nomination_file}."
        except NoScheduleError as error:  # of a later day
            remedy = f"There is no new nomination. {error}"
        say(
            f"The plan for day {day.number} is no longer the nominated one, and the market drops"
            f" the hub on days that differ. {remedy}"
        )

    def _nominate(
        self, exchange: Array, days: list[Day], state: State, on_day: Callable[[Day], None]
    ) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, self._name)
            for day in days:
                try:
                    exchange[:, day.in_period] = self._plan(folder, day, state)
                except NoScheduleError as error:
                    raise NoScheduleError(f"Day {day.number}, {error}") from None
                state = self.hub.planned_state(folder, day, state)
                on_day(day)
        if not self.hub.stated:
            write_nomination(self.nomination_file, exchange, self.days[0].start)

    def _plan(self, folder: Path, day: Day, begin: State) -> Array:
        """Returns the day's exchange."""
        is_last = day is self.days[-1]
        end = None if is_last else self.hub.look_ahead(day, self.days[day.number], begin)[0]
        try:
            return self._plan_to(folder, day, begin, end)
        except NoScheduleError:
            if not end:
                raise
            return self._plan_to(folder, day, begin, None)

    def _plan_to(self, folder: Path, day: Day, begin: State, end: State | None) -> Array:
        remove([folder])
        self.hub.write(folder, day, begin, end)
        make_hub_day_ahead(folder, plan_hub=lambda _, data: self.hub.plan(data, day, begin))
        own = read_nomination(folder / NOMINATION_FILE, day.steps, Problems())
        assert own
        return own.exchange
