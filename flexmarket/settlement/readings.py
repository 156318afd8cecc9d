"""The meter readings: one table of all hubs, or a folder with a file for each."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.table_file import until_flooded
from agent_kit.inputs.tables import open_table
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import Refusal, Request, is_missing
from flexmarket.importers.layout import Layout
from flexmarket.importers.meter_exchange import read_exchange
from flexmarket.settlement.meter_layout import SHARED_LAYOUT, MeterFile, in_keys, with_layout
from flexmarket.settlement.misfit import TIMES_AS, find_doubt
from flexmarket.settlement.period import Period
from protocol.errors import InputError, Problem, SetupError
from protocol.folders import contents
from protocol.rounds import EXCHANGE_COLUMNS, POWER, Array

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
"""A file of such a kind that is named after no hub is more likely misnamed than stray."""
_NO_TABLES = (".pdf", ".md", ".doc", ".docx", ".png", ".jpg", ".jpeg", ".bak")
_SYSTEM_FILES = ("thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r")
_FORMS = (
    "a hub's file needs the columns step and p_kw, or else a time and a reading in each row;"
    " without the file, the hub's readings are a gap"
)
_MOST_CONNECTIONS = 2
"""A reading beyond so many times the hub's connection is a wrong unit, or a code for a gap."""
_UNITS = ("kW", "m³/h")
_COLUMNS = ["step", "hub", *EXCHANGE_COLUMNS]


@dataclass(frozen=True)
class Readings:
    by_hub: dict[str, Array]
    """(2, steps of the period) for every hub, with NaN for a gap."""
    notes: list[str]
    receipts: list[str]
    """How each dated file was read."""


def read_readings(path: Path, period: Period, start: datetime | None) -> Readings:
    """`start` stands in for that of a result that states none."""
    reader = _Reader(period, start)
    if path.is_dir():
        reader.read_folder(path)
    elif file := with_layout(path, reader.problems):
        reader.read_table(file, None)
    reader.problems.raise_any()
    if all(np.isnan(own).all() for own in reader.found.by_hub.values()):
        raise SetupError(path, "holds no reading for any step of this result")
    return reader.found


class _Reader:
    def __init__(self, period: Period, start: datetime | None) -> None:
        self._period, self._start, self._connections = period, start, period.connections
        self.problems = Problems()
        empty = {hub: np.full((2, period.steps), np.nan) for hub in self._connections}
        self.found = Readings(empty, [], [])

    def read_folder(self, folder: Path) -> None:
        seen: dict[str, Path] = {}
        strays = []
        for path in contents(folder):
            hub, kind = path.stem, path.suffix.lower()
            is_hubs = hub in self._connections
            is_layout = path.name == SHARED_LAYOUT or (is_hubs and path.suffix == ".toml")
            if is_layout or path.name.lower() in _SYSTEM_FILES or hub.startswith("~$"):
                continue
            is_table = is_hubs or (kind in _TABLES and hub.lower() != "readme")
            if path.is_dir() or kind in _NO_TABLES or not is_table:
                strays.append(quoted(path.name))
            elif not is_hubs:
                self.problems.add(path, f"must be named after its hub, but {self._unknown(hub)}")
            elif seen.setdefault(hub, path) != path:
                self.problems.add(path, f"{seen[hub].name} has the readings of {hub} too; keep one")
            elif not (file := with_layout(path, self.problems)):
                continue
            elif _has_columns(path, "step", "p_kw"):
                self.read_table(file, hub)
            else:
                self._read_export(file, hub)
        if strays:
            self.found.notes.append(f"Left out, as no hub's readings: {', '.join(strays)}.")

    def read_table(self, file: MeterFile, only_hub: str | None) -> None:
        known = self.problems.count
        hubs = self._read_rows(file, only_hub)
        if self.problems.count > known:
            faults = [one for one in self.problems.found if one.file.stem == file.path.stem]
            for hint in file.explained(faults, [])[len(faults) :]:
                self.problems.add(hint.file, hint.message)
            return
        if file.layout.times == "end":
            self.found.notes.append(f"{file.path.name}: took its steps as counted from 1.")
        for hub in hubs:
            self._check_fit(file, hub, {})

    def _read_rows(self, meter: MeterFile, only_hub: str | None) -> list[str]:
        """Returns the hubs that it has readings of."""
        path, layout = meter.path, meter.layout
        required = ["step", "p_kw", *["hub"] * (only_hub is None)]
        if not (table := open_table(path, self.problems, _COLUMNS, required, others=True)):
            if not only_hub and (_has_columns(path, "step", "p_kw") or _is_export(path)):
                hint = "if it is of one hub, name it after that hub and give the folder it is in"
                self.problems.add(path, hint)
            return []
        file, columns = table
        if layout.unit not in ("", "kW"):
            self.found.notes.append(f"{path.name}: p_kw is in kW, whatever the layout's unit.")
        if others := [name for name in columns if name not in _COLUMNS]:
            self.found.notes.append(f"{path.name}: left out the columns {', '.join(others)}.")
        numeric = {name: columns[name] for name in ("step", *EXCHANGE_COLUMNS) if name in columns}
        style, repeats = file.numbers(numeric.values(), layout.decimal), 0
        first_step = int(layout.times == "end")
        first: dict[tuple[str, int], int] = {}
        for line, cells in until_flooded(file.rows, path, self.problems):
            known, values = self.problems.count, dict.fromkeys(("step", *EXCHANGE_COLUMNS), np.nan)
            for name, at in numeric.items():
                try:
                    if name == "step" or not is_missing(cells[at]):
                        values[name] = style.parse(cells[at])
                except ValueError as error:
                    self.problems.add(
                        path, str(error) if cells[at] else "needs a value", line, name
                    )
            hub = cells[columns["hub"]] if "hub" in columns else only_hub or ""
            step, *read = values.values()
            read[POWER] *= meter.sign
            self._check_key(meter, line, hub, only_hub, step, first_step)
            if self.problems.count > known:
                continue
            own = self.found.by_hub[hub][:, int(step) - first_step]
            if (before := first.setdefault((hub, int(step)), line)) == line:
                own[:] = read
                for field, fault in self._too_large(hub, own):
                    self.problems.add(path, fault, line, field)
            elif np.array_equal(own, read, equal_nan=True):
                repeats += 1
            else:
                message = f"step {step:g} of {hub} is also in row {before}, with another reading"
                self.problems.add(path, message, line, "step")
        if repeats:
            self.found.notes.append(f"{path.name}: left out {repeats} rows that repeat others.")
        return list(dict.fromkeys(hub for hub, _ in first))

    def _check_key(
        self, file: MeterFile, line: int, hub: str, only: str | None, step: float, first: int
    ) -> None:
        path, last = file.path, first + self._period.steps - 1
        if hub not in self._connections:
            self.problems.add(path, self._unknown(hub), line, "hub")
        elif only not in (None, hub):
            self.problems.add(path, f"this is the file of {only}, not of {hub}", line, "hub")
        if not np.isnan(step) and not (float(step).is_integer() and first <= step <= last):
            message = f"{step:g} is not one of the result's steps, {first} to {last}"
            if step == last + 1 and not first:
                message += f'; if the file counts from 1, state times = "end" {file.where}'
            elif first:
                message += f', as {file.layout_path.name} states times = "end"'
            self.problems.add(path, message, line, "step")

    def _read_export(self, file: MeterFile, hub: str) -> None:
        path, stated = file.path, file.layout.model_dump(exclude={"positive"}, exclude_unset=True)
        request = Request(path, Layout(**stated))
        days = [(day.start, day.steps) for day in self._period.days]
        days[0] = days[0][0] or self._start, days[0][1]
        grid = days, self._period.step_h, file.sign
        try:
            table = read_dated_table(request)
            read = read_exchange(table, *grid)
        except InputError as error:
            faults = error.problems
            if "Zone" not in request.receipt.facts and _has_columns(path, "step"):
                faults = [Problem(path, "this column is missing", field="p_kw")]
            elif isinstance(error, Refusal):
                faults = file.explained(faults, error.advice)
            else:
                faults = [*faults, Problem(path, _FORMS)]
            for one in faults:
                self.problems.add(one.file, one.message, one.row, one.field)
            return
        self.found.by_hub[hub][:] = read
        notes = dict.fromkeys(request.receipt.notes)
        self.found.notes.extend(f"{path.name}: {in_keys(note)}" for note in notes)
        self.found.receipts.append(in_keys(request.receipt.text()))
        for step, values in enumerate(read.T):
            if excess := self._too_large(hub, values):
                self.problems.add(path, f"at step {step}, {excess[0][1]}")
                return
        others = {}
        for times in ("end", "start"):
            apart = replace(table, request=Request(path, request.stated, None, request.export))
            with suppress(InputError):
                other = read_exchange(apart.stating(times=times), *grid)
                others[TIMES_AS[times]] = other
        self._check_fit(file, hub, others)

    def _check_fit(self, file: MeterFile, hub: str, others: dict[str, Array]) -> None:
        if doubt := find_doubt(file, self._period, hub, self.found.by_hub[hub], others):
            if doubt.question:
                self.problems.add(file.path, f"{doubt.finding}. {doubt.question}")
            else:
                self.found.notes.append(
                    f"Warning: in {file.path.name}, {doubt.finding}. They are settled as"
                    f" {file.layout_path.name} states."
                )

    def _too_large(self, hub: str, read: Array) -> list[tuple[str, str]]:
        """Each faulty column with its fault."""
        own = self._connections[hub]
        sizes = own.connection_kw, own.connection_m3h
        return [
            (
                column,
                f"{value:g} {unit} cannot pass the connection of {hub}, which is {size:g} {unit};"
                " check the unit, and leave a missing reading empty",
            )
            for column, value, size, unit in zip(EXCHANGE_COLUMNS, read, sizes, _UNITS, strict=True)
            if abs(value) > _MOST_CONNECTIONS * size + 1e-6
        ]

    def _unknown(self, hub: str) -> str:
        return f"the result has no hub {quoted(hub)}{suggestion(hub, self._connections)}"


def _is_export(path: Path) -> bool:
    try:
        return bool(read_dated_table(Request(path, Layout(format=1))).date_columns)
    except InputError:
        return False


def _has_columns(path: Path, *required: str) -> bool:
    return open_table(path, Problems(), _COLUMNS, list(required), others=True) is not None
