"""The meter readings: one table of all hubs, or a folder with a file for each."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.table_file import until_flooded
from agent_kit.inputs.tables import open_table
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import Refusal, Request, is_missing
from flexmarket.importers.layout import Layout, read_layout
from flexmarket.importers.meter_exchange import read_exchange
from flexmarket.settlement.period import Period
from protocol.errors import InputError, Problem, SetupError
from protocol.folders import contents
from protocol.rounds import EXCHANGE_COLUMNS, Array

_SHARED_LAYOUT = "layout.toml"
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
    else:
        reader.read_table(path, None)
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
        for path in contents(folder):
            if path.suffix == ".toml" or path.is_dir():
                continue
            if (hub := path.stem) not in self._connections:
                self.problems.add(path, f"must be named after its hub, but {self._unknown(hub)}")
            elif seen.setdefault(hub, path) != path:
                self.problems.add(path, f"{seen[hub].name} has the readings of {hub} too; keep one")
            elif open_table(path, Problems(), _COLUMNS, ["step", "p_kw"], others=True):
                self.read_table(path, hub)
            else:
                self._read_export(path, hub)

    def read_table(self, path: Path, only_hub: str | None) -> None:
        required = ["step", "p_kw", *["hub"] * (only_hub is None)]
        if not (table := open_table(path, self.problems, _COLUMNS, required, others=True)):
            return
        file, columns = table
        if others := [name for name in columns if name not in _COLUMNS]:
            self.found.notes.append(f"{path.name}: left out the columns {', '.join(others)}.")
        numeric = {name: columns[name] for name in ("step", *EXCHANGE_COLUMNS) if name in columns}
        style, repeats = file.numbers(numeric.values()), 0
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
            self._check_key(path, line, hub, only_hub, step)
            if self.problems.count > known:
                continue
            own = self.found.by_hub[hub][:, int(step)]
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

    def _check_key(self, path: Path, line: int, hub: str, only: str | None, step: float) -> None:
        if hub not in self._connections:
            self.problems.add(path, self._unknown(hub), line, "hub")
        elif only not in (None, hub):
            self.problems.add(path, f"this is the file of {only}, not of {hub}", line, "hub")
        if not np.isnan(step) and not (float(step).is_integer() and 0 <= step < self._period.steps):
            message = f"{step:g} is not one of the result's steps, 0 to {self._period.steps - 1}"
            self.problems.add(path, message, line, "step")

    def _read_export(self, path: Path, hub: str) -> None:
        own = path.with_suffix(".toml")
        stated = next(filter(Path.is_file, (own, path.with_name(_SHARED_LAYOUT))), None)
        request = Request(path, read_layout(stated) if stated else Layout(format=1))
        days = [(day.start, day.steps) for day in self._period.days]
        days[0] = days[0][0] or self._start, days[0][1]
        try:
            read = read_exchange(read_dated_table(request), days, self._period.step_h)
        except Refusal as refusal:
            advice = (
                f"settle takes a file's options from {own.name} or {_SHARED_LAYOUT} beside it;"
                " `flexmarket import meter` writes one with --save-layout"
            )
            has_options = refusal.advice or any("--" in one.message for one in refusal.problems)
            hints = [Problem(path, advice)] * bool(has_options)
            raise InputError([*self.problems.found, *refusal.problems, *hints]) from None
        self.found.by_hub[hub][:] = read
        self.found.notes.extend(f"{path.name}: {n}" for n in dict.fromkeys(request.receipt.notes))
        self.found.receipts.append(request.receipt.text())
        for step, values in enumerate(read.T):
            if faults := self._too_large(hub, values):
                self.problems.add(path, f"at step {step}, {faults[0][1]}")
                break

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
