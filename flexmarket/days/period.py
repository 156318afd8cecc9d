"""A case of many days: its parties, and each day of it as an ordinary case with its schedule."""

import tempfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from agent_kit.inputs.nomination import write_nomination
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.settings import write_settings
from agent_kit.inputs.tables import write_rows
from coordinator.options import Options
from flexmarket.case.checks import check_case
from flexmarket.case.public import CONNECTIONS_FILE, PublicConnection
from flexmarket.case.schedule_checks import nomination_path, read_nominations
from flexmarket.case.zones import GivenZones, with_zones
from flexmarket.day_ahead import NoScheduleError, make_day_ahead
from flexmarket.days.calendar import Day, days_of
from flexmarket.days.hub_days import HubDays
from flexmarket.days.hub_plans import NO_PLAN, Table
from flexmarket.days.operator_days import OperatorDays
from flexmarket.days.state import State
from flexmarket.screening.screen import read_histories
from hub_agent.data import HubData
from protocol.errors import InputError, SetupError
from protocol.files import files_digest
from protocol.folders import remove
from protocol.messages import OPERATOR
from protocol.result_format import agent_dir

_OVERLOADS = "for the market to relieve"
"""In a note of the day-ahead schedule that the day's result repeats."""


class Period:
    def __init__(self, folder: Path, accept: Collection[str] = ()) -> None:
        """Raises InputError with the faults of any day's files. The hubs in `accept` pass the
        screening on every day."""
        self.case = case = check_case(folder, day_ahead=False)
        names, self._accept = [hub.hub for hub in case.operator.hubs], accept
        for name in (name for name in accept if name not in names):
            message = f"the case has no hub {quoted(name)}{suggestion(name, names)}"
            raise SetupError("--accept", message)
        self._unscreened = read_histories(case)[1]
        self.days = days_of(case.market, folder / "market.toml")
        problems = Problems()
        if case.remote and not self.days[0].start:
            message = "needs the date of the first day, by which owners' hubs tell the days apart"
            problems.add(folder / "market.toml", message, field="start")
        self._operator = OperatorDays(folder / OPERATOR, case.operator, problems)
        self.hubs = {
            n: HubDays(agent_dir(folder, n), one, problems) for n, one in case.hubs.items()
        }
        problems.raise_any()
        self.parties: dict[str, HubDays | OperatorDays] = {OPERATOR: self._operator, **self.hubs}
        self._nominated = {name: one.exchange for name, one in case.nominations.items()}

    @property
    def notes(self) -> list[str]:
        own = (f"{name}: {note}" for name, hub in self.hubs.items() for note in hub.notes)
        return [*self.case.notes, *self._unscreened, *own]

    @property
    def digests(self) -> dict[str, str]:
        """Of all that a resumed run must find unchanged. An owner may nominate anew."""
        found = {"market.toml": files_digest([self.case.folder / "market.toml"])}
        for name, party in self.parties.items():
            place = agent_dir(Path(), name).as_posix()
            found |= {f"{place}/{file}": one for file, one in party.digests.items()}
        return found | {"a file of --devices": files_digest(self.case.device_files)}

    def with_zones(self, options: Options, zones: GivenZones) -> Options:
        """They are checked against the public files, which only a day's case has."""
        with tempfile.TemporaryDirectory() as scratch:
            self._write_market(Path(scratch), self.days[0])
            public = map(PublicConnection.of, self.case.operator.hubs)
            write_rows(Path(scratch, CONNECTIONS_FILE), PublicConnection, public)
            return with_zones(options, zones, Path(scratch))

    def schedule(
        self, folder: Path, day: Day, begin: Mapping[str, State], say: Callable[[str], None]
    ) -> None:
        """Make `folder` the day's case, with its day-ahead schedule. Raises NoScheduleError.

        Each party first plans this day and the next, and is then held to its state at midnight.
        A hub without any plan gets a stand-in. Its program then says why, and is dropped.
        """
        self._read_nominations(say)
        for hub in self.hubs.values():
            hub.reports.read(say)
        ends = self._look_ahead(day, begin, say) if day is not self.days[-1] else {}
        while True:
            try:
                notes, unplanned = self._schedule(folder, day, begin, ends)
            except NoScheduleError:
                if not ends:
                    raise
                unplanned = {OPERATOR} if OPERATOR in ends else {*ends}
            if not (freed := [name for name in ends if name in unplanned]):
                break
            ends = {name: end for name, end in ends.items() if name not in freed}
            say(f"Day {day.number} is planned again, without looking ahead for {', '.join(freed)}.")
        for name, hub in self.hubs.items():
            own = hub.shortfalls(agent_dir(folder, name), day, begin[name])
            notes += [f"{name}: {one}" for one in own]
        for note in notes:
            if not (note in self._unscreened or _OVERLOADS in note):
                say(f"Day {day.number}: {note}")

    def _look_ahead(
        self, day: Day, begin: Mapping[str, State], say: Callable[[str], None]
    ) -> dict[str, State]:
        following, ends = self.days[day.number], {}
        lacks = f"has no schedule for days {day.number} and {following.number} together"
        both = day.with_next(following).in_period
        exchanges = {name: whole[:, both] for name, whole in self._nominated.items()}
        for name, hub in self.hubs.items():
            end, exchange = hub.look_ahead(day, following, begin[name])
            if end:
                ends[name] = end
            else:
                say(f"{name} {lacks}, so it plans day {day.number} alone.")
            if exchange is not None:
                exchanges[name] = exchange
        if exchanges.keys() >= self.hubs.keys():
            hubs = np.array([exchanges[one.hub] for one in self.case.operator.hubs])
            if end := self._operator.look_ahead(day, following, begin[OPERATOR], hubs):
                ends[OPERATOR] = end
            else:
                say(f"The operator {lacks}, so it plans day {day.number} alone.")
        return ends

    def _schedule(
        self, folder: Path, day: Day, begin: Mapping[str, State], ends: Mapping[str, State]
    ) -> tuple[list[str], set[str]]:
        """Returns notes, and the hubs that have no plan."""
        unplanned = set()

        def plan_hub(name: str, data: HubData) -> Table:
            try:
                return self.hubs[name].plan(data, day, begin[name])
            except NO_PLAN:
                unplanned.add(name)
                return self.hubs[name].stand_in(data, day)

        remove([folder])
        self._write_market(folder, day)
        for name, party in self.parties.items():
            party.write(agent_dir(folder, name), day, begin[name], ends.get(name))
        for name, whole in self._nominated.items():
            write_nomination(nomination_path(folder, name), whole[:, day.in_period], day.start)
        try:
            return make_day_ahead(folder, accept=self._accept, plan_hub=plan_hub), unplanned
        except InputError as error:  # of this day alone, as the period's files have passed
            raise NoScheduleError(str(error)) from None

    def _write_market(self, folder: Path, day: Day) -> None:
        own = {"steps": day.steps, "start": day.start or None, "clock_change_h": day.clock_change_h}
        write_settings(folder / "market.toml", self.case.market.model_dump() | own)

    def _read_nominations(self, say: Callable[[str], None]) -> None:
        """An owner may have sent a new one since the day before."""
        case = self.case
        for hub in (one for one in case.operator.hubs if one.hub in self._nominated):
            found = read_nominations(case.folder, [hub], case.market, problems := Problems())
            if problems.count:
                say(f"{problems.found[0]}. The last good nomination of {hub.hub} stands.")
            else:
                self._nominated[hub.hub] = found[hub.hub].exchange
