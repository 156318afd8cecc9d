"""A hub's days, cut from its own folder alone."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from agent_kit.inputs.made_from import digests
from agent_kit.inputs.nomination import (
    NOMINATION_FILE,
    Nomination,
    read_nomination,
    write_nomination,
)
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, read_day_ahead
from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import write_optional_rows
from flexmarket.days.calendar import Day
from flexmarket.days.device_reports import PeriodReports
from flexmarket.days.hub_plans import NO_PLAN, Table, is_stand_in, plan_hub, stand_in
from flexmarket.days.period_files import PeriodFiles
from flexmarket.days.state import Carried, State, has_state
from flexmarket.importers.horizon import checked_hub
from flexmarket.results.reading import read_table
from hub_agent.data import HUB_FILE, HubData, read_hub
from hub_agent.device_state import unserved_kw
from hub_agent.devices.chp import Chp
from hub_agent.devices.ev import EvStay
from hub_agent.devices.registry import BUILT_IN
from hub_agent.devices.stores import BaseStore
from hub_agent.devices.unit import Unit
from hub_agent.known_state import state_in
from hub_agent.model import build_hub
from protocol.rounds import EXCHANGE_COLUMNS, Array

_OFFERS_FILE = "offers.csv"
_LEAST_SHORT_KWH = 0.01


class HubDays:
    def __init__(self, folder: Path, data: HubData, problems: Problems) -> None:
        site, devices = data.site, data.devices.items()
        self._files, self._data = PeriodFiles(folder, site.steps, problems), data
        self.reports = PeriodReports(folder, data)
        self._followed: Path | None = None
        self.stated: Nomination | None = None
        """The nomination of a hub with plain bids, which its owner has written."""
        if _OFFERS_FILE in self._files.tables:
            self.stated = read_nomination(folder / NOMINATION_FILE, site.steps, problems)
        stores = {n: one.storage(site.steps) for n, one in devices if isinstance(one, BaseStore)}
        units = {n: one for n, one in devices if isinstance(one, Unit | Chp) and has_state(one)}
        self._units, self._carried = units, Carried(stores, units, site.steps, site.step_h)
        for name, store in stores.items():
            if fault := store.final_level_fault(site.step_h):
                field = ".".join([*self._section(name), "final_kwh"])
                problems.add(folder / HUB_FILE, fault, field=field)

    @property
    def digests(self) -> dict[str, str]:
        stated = digests({NOMINATION_FILE: self.stated.exchange}) if self.stated else {}
        return self._files.digests | stated

    @property
    def notes(self) -> list[str]:
        data, known = self._data, {*self._carried.stores, *self._units, *self._data.evs}
        own = [n for n, one in data.devices.items() if n not in known and one.kind not in BUILT_IN]
        own = [] if self.stated else own
        own += [data.optimiser.__name__] if data.optimiser else []
        why = "is your own code, so it carries no state over: it begins each day as hub.toml says."
        return [f"{name} {why}" for name in own]

    def write(self, folder: Path, day: Day, begin: State, end: State | None = None) -> None:
        """The day as an ordinary hub's folder. Its schedules all lead from `begin` to `end`."""
        self._files.write(folder, day)
        path = folder / HUB_FILE
        update_settings(path, {"steps": day.steps, "start": day.start or None})
        for name in self._carried.stores:
            initial, final = self._carried.store_levels(name, day, begin, end)
            levels = {"initial_kwh": initial, "final_kwh": final}
            update_settings(path, levels, *self._section(name))
        for name in self._units:
            fields = self._carried.unit_fields(name, day, begin, end)
            update_settings(path, fields, *self._section(name))
        (folder / "evs.xlsx").unlink(missing_ok=True)
        write_optional_rows(folder / "evs.csv", EvStay, self._stays(day, begin, end))
        self.reports.write(folder, day, self._absent(day))
        if self.stated:
            exchange = self.stated.exchange[:, day.in_period]
            write_nomination(folder / NOMINATION_FILE, exchange, day.start)

    def pass_on_reports(self, folder: Path, day: Day, say: Callable[[str], None]) -> None:
        """To the day's `folder`: on the first call for it, and when the owner's file changes."""
        if self.reports.has_changed or folder != self._followed:
            self._followed = folder
            self.reports.read(say)
            self.reports.write(folder, day, self._absent(day))

    def plan(self, data: HubData, day: Day, begin: State) -> Table:
        """`data` is of a folder that was written for the day. Raises one of NO_PLAN."""
        return plan_hub(data, self.reports.ratings_at(day), begin.levels)

    def stand_in(self, data: HubData, day: Day) -> Table:
        return stand_in(data, self.reports.ratings_at(day))

    def look_ahead(
        self, day: Day, following: Day, begin: State
    ) -> tuple[State | None, Array | None]:
        """The state at the midnight between them and the exchange, by a plan over both days. The
        state is None if there is no such plan, which may be the following day's fault alone."""
        if self.stated:
            return State(), self.stated.exchange[:, day.with_next(following).in_period]
        with tempfile.TemporaryDirectory() as scratch:
            self.write(Path(scratch), day.with_next(following), begin)
            data = read_hub(Path(scratch), Problems())
        if data is None:  # the day's own case then names the fault
            return None, None
        try:
            table = self.plan(data, day, begin)
            end = self._state_in(data, table, day, begin)
        except NO_PLAN:
            table, end = self.stand_in(data, day), None
        return end, np.array([table[name] for name in EXCHANGE_COLUMNS])

    def planned_state(self, folder: Path, day: Day, begin: State) -> State:
        """At the end of the day-ahead schedule in the day's `folder`."""
        table = _schedule_in(folder, day)
        if is_stand_in(table):
            return self.idle_state(day, begin)
        return self._state_in(checked_hub(folder) if self._units else None, table, day, begin)

    def shortfalls(self, folder: Path, day: Day, begin: State) -> list[str]:
        """A sentence on each thing that the schedule in the day's `folder` gives up."""
        if day.number == 1:
            return []
        data = checked_hub(folder)
        state, site = state_in(_schedule_in(folder, day), data), data.site
        short = {
            name: float(state[name].missed_kwh.sum()) for name in data.devices if name in state
        }
        for stay, wanted in zip(
            self._stays(day, begin, None), self._stays(day, State(), None), strict=True
        ):
            short[stay.ev] = short.get(stay.ev, 0) + wanted.departure_kwh - stay.departure_kwh
        return [
            f"{name} is planned to miss a due level by {kwh:.4g} kWh."
            for name, kwh in short.items()
            if kwh > _LEAST_SHORT_KWH
        ] + [
            f"with its reported ratings, {site.step_h * kw.sum():.4g} kWh of {carrier} go unserved."
            for carrier, kw in unserved_kw(state, site).items()
        ]

    def delivered_state(self, result: Path, day: Day, begin: State) -> State:
        """By the tables in the hub's part of the day's result."""
        last = read_table(result / "storage.csv").where(step=day.steps - 1)
        levels = dict(zip(last["device"].tolist(), last["energy_kwh"].tolist(), strict=True))
        outputs = {}
        if self._units:
            flows = read_table(result / "devices.csv")
            for name, unit in self._units.items():
                carrier = unit.rated_carrier
                column = "gas_m3h" if carrier == "gas" else f"{carrier}_kw"
                outputs[name] = flows.where(device=name)[column]
        return self._state(day, begin, levels, outputs)

    def idle_state(self, day: Day, begin: State) -> State:
        """After a day without any schedule. A vehicle has made its share of its charge."""
        step_h, stays = self._data.site.step_h, self._overnight(day, begin)
        due = {stay.ev: stay.stay(day.steps, step_h).final_min for stay in stays}
        return self._carried.idle_state(day, begin).updated(State(levels=due))

    def _state_in(
        self, data: HubData | None, table: Mapping[str, Array], day: Day, begin: State
    ) -> State:
        """`table` is a schedule for `data`, which only a hub with units needs."""
        columns = {name.casefold(): values for name, values in table.items()}
        names = [*self._carried.stores, *(stay.ev for stay in self._overnight(day, begin))]
        levels = {n: float(columns[f"{n}.level".casefold()][day.steps - 1]) for n in names}
        outputs = {}
        if data and self._units:
            model = build_hub(data)
            x = model.compiled.from_table(columns)
            for name, unit in self._units.items():
                carrier = data.site.carriers.index(unit.rated_carrier)
                outputs[name] = model.supply(name, x)[carrier, : day.steps]
        return self._state(day, begin, levels, outputs)

    def _state(
        self, day: Day, begin: State, levels: Mapping[str, float], flows: Mapping[str, Array]
    ) -> State:
        """`flows` are what each unit gives of the carrier by which it is rated."""
        per_kw = self._data.site.per_kw
        outputs = {n: abs(flows[n]) / per_kw(self._units[n].rated_carrier) for n in flows}
        vehicles = {
            stay.ev: min(max(levels[stay.ev], stay.min_kwh), stay.capacity_kwh)
            for stay in self._overnight(day, begin)
            if stay.ev in levels
        }
        return self._carried.state_after(begin, levels, outputs).updated(State(levels=vehicles))

    def _stays(self, day: Day, begin: State, end: State | None) -> list[EvStay]:
        """Those that touch the day, with their hours counted from its start. A vehicle that
        begins the day too empty for its departure_kwh is due only what it can reach."""
        site, stays = self._data.site, []
        from_h = day.first_step * site.step_h
        for whole in (stay for ev in self._data.evs.values() for stay in ev.stays):
            times = {
                "arrival_h": whole.arrival_h - from_h,
                "departure_h": whole.departure_h - from_h,
            }
            stay = whole.model_copy(update=times)
            if not stay.shares(day.steps, site.step_h):
                continue
            levels: dict[str, float | None] = {}
            if stay.arrival_h < 0 and stay.ev in begin.levels:
                levels["arrival_kwh"] = kwh = begin.levels[stay.ev]
                most_kwh = kwh + stay.departure_h * stay.charge_kw * stay.charge_efficiency
                levels["departure_kwh"] = min(stay.departure_kwh, most_kwh)
            if day.end_step < site.steps and stay.outlasts(day.steps, site.step_h):
                levels["final_kwh"] = end.levels[stay.ev] if end else None
            stays.append(stay.model_copy(update=levels))
        return stays

    def _absent(self, day: Day) -> set[str]:
        present = {stay.ev for stay in self._stays(day, State(), None)}
        return {name.casefold() for name in self._data.evs.keys() - present}

    def _overnight(self, day: Day, begin: State) -> list[EvStay]:
        stays, step_h = self._stays(day, begin, None), self._data.site.step_h
        return [stay for stay in stays if stay.outlasts(day.steps, step_h)]

    def _section(self, device: str) -> tuple[str, ...]:
        return (device,) if device in self._data.settings.sections else ("devices", device)


def _schedule_in(folder: Path, day: Day) -> Table:
    table = read_day_ahead(folder / DAY_AHEAD_FILE, day.steps, problems := Problems())
    problems.raise_any()
    return table
