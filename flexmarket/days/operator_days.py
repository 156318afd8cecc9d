"""The operator's days, cut from its own folder alone."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import Record
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, read_day_ahead
from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import write_rows
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.presolve import InfeasibleError, SolverError
from flexmarket.days.calendar import Day
from flexmarket.days.period_files import PeriodFiles
from flexmarket.days.state import Carried, State, has_state
from flexmarket.results.reading import read_table
from operator_agent.data import OperatorData, read_operator
from operator_agent.day_ahead import plan
from protocol.rounds import Array


class OperatorDays:
    def __init__(self, folder: Path, data: OperatorData, problems: Problems) -> None:
        steps, step_h = data.settings.steps, data.settings.step_h
        self._files, self._data = PeriodFiles(folder, steps, problems), data
        stores = {store.name: store.storage(steps) for store in data.all_stores}
        units = {unit.name: unit for unit in data.gas_units if has_state(unit)}
        self._carried = Carried(stores, units, steps, step_h)

    @property
    def digests(self) -> dict[str, str]:
        return self._files.digests

    def write(self, folder: Path, day: Day, begin: State, end: State | None = None) -> None:
        """The day as an ordinary operator's folder, whose schedules lead from `begin` to `end`."""
        self._files.write(folder, day)
        update_settings(folder / "operator.toml", {"steps": day.steps, "start": day.start or None})
        data, carried = self._data, self._carried
        changes = {name: carried.unit_fields(name, day, begin, end) for name in carried.units}
        for stores, unit in ((data.stores, "kwh"), (data.gas_stores, "m3")):
            for store in stores:
                initial, final = carried.store_levels(store.name, day, begin, end)
                changes[store.name] = {f"initial_{unit}": initial, f"final_{unit}": final}
        for table in ("stores", "gas_stores", "gas_units"):
            _rewrite(folder / f"{table}.csv", getattr(data, table), changes)

    def look_ahead(self, day: Day, following: Day, begin: State, hubs: Array) -> State | None:
        """The state at the midnight between them, by a plan over both days in which the `hubs`
        have this exchange. None if there is no such plan."""
        if not (self._carried.stores or self._carried.units):
            return State()
        with tempfile.TemporaryDirectory() as scratch:
            self.write(Path(scratch), day.with_next(following), begin)
            data = read_operator(Path(scratch), problems := Problems(), intraday=False)
        problems.raise_any()
        assert data
        try:
            return self._state_in(plan(data, hubs)[0].own, day, begin)
        except (CannotAnswerError, SolverError, InfeasibleError):
            return None

    def planned_state(self, folder: Path, day: Day, begin: State) -> State:
        """At the end of the day-ahead schedule in the day's `folder`."""
        table = read_day_ahead(folder / DAY_AHEAD_FILE, day.steps, problems := Problems())
        problems.raise_any()
        return self._state_in(table, day, begin)

    def delivered_state(self, result: Path, day: Day, begin: State) -> State:
        """By the tables in the operator's part of the day's result."""
        assets, carried = read_table(result / "assets.csv"), self._carried
        levels = {n: float(assets.where(asset=n)["level"][day.steps - 1]) for n in carried.stores}
        outputs = {name: assets.where(asset=name)["p_kw"] for name in carried.units}
        return carried.state_after(begin, levels, outputs)

    def idle_state(self, day: Day, begin: State) -> State:
        return self._carried.idle_state(day, begin)

    def _state_in(self, table: Mapping[str, Array], day: Day, begin: State) -> State:
        columns, carried = {name.casefold(): one for name, one in table.items()}, self._carried

        def of_day(asset: str, variable: str) -> Array:
            return columns[f"{asset}.{variable}".casefold()][: day.steps]

        levels = {name: float(of_day(name, "level")[-1]) for name in carried.stores}
        outputs = {name: of_day(name, "power_kw") for name in carried.units}
        return carried.state_after(begin, levels, outputs)


def _rewrite(path: Path, rows: Sequence[Any], changes: Mapping[str, Mapping[str, Any]]) -> None:
    """`changes` go by the rows' names. None stands for a field's default."""
    if not any(row.name in changes for row in rows):
        return
    model: type[Record] = type(rows[0])
    fields = (row.model_dump() | dict(changes.get(row.name, {})) for row in rows)
    given = ({key: value for key, value in one.items() if value is not None} for one in fields)
    write_rows(path, model, map(model.model_validate, given))
    path.with_suffix(".xlsx").unlink(missing_ok=True)
