"""What a result folder holds: all agents' parts, some of them, or one part alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flexmarket.report.page import number
from flexmarket.results.completeness import missing_rows
from flexmarket.results.days import is_days_result
from flexmarket.results.reading import COPY_AGAIN, Table, read_folder_summary, read_table
from flexmarket.results.summary import is_final
from protocol.errors import InputError, Problem
from protocol.result_format import read_explanation, read_summary
from protocol.rounds import Array


@dataclass
class Part:
    """One agent's folder."""

    folder: Path
    summary: dict[str, Any]
    is_stale: bool = False
    """Its schedule is not the one of the coordinator's final round."""
    run_steps: int | None = None
    """The steps of the day, if the coordinator's summary is at hand."""
    _tables: dict[str, Table] = field(default_factory=dict)

    @cached_property
    def has_schedule(self) -> bool:
        """An owner may have handed over the summary alone."""
        is_current = self.summary.get("round") is not None and not self.is_stale
        return is_current and any(self.folder.glob("*.csv"))

    @cached_property
    def steps(self) -> int:
        """Most agents' summaries lack it. Of two tables, one may be cut off."""
        if known := self.run_steps or self.summary.get("steps"):
            return int(known)
        names = ("external", "balance", "exchange", "devices")
        paths = filter(Path.is_file, (self.folder / f"{name}.csv" for name in names))
        return 1 + max((int(read_table(path)["step"].max(initial=0)) for path in paths), default=0)

    @property
    def explanation(self) -> str:
        return read_explanation(self.folder)

    def table(self, name: str) -> Table:
        """One that is cut off raises InputError."""
        if name not in self._tables:
            path = self.folder / f"{name}.csv"
            table = read_table(path)
            if missing := missing_rows(name, table, self):
                message = f"rows are missing: expected {missing[1]}; {COPY_AGAIN}"
                raise InputError([Problem(path, message, field=missing[0])])
            self._tables[name] = table
        return self._tables[name]

    def table_if_any(self, name: str) -> Table | None:
        """None if the file is absent or has no rows."""
        if not (self.folder / f"{name}.csv").is_file():
            return None
        table = self.table(name)
        return table if any(map(len, table.values())) else None

    def by_step(self, name: str, column: str, steps: int) -> Any:
        """A column of a table that has the same rows for every step, as (rows, steps)."""
        table = self.table(name)
        if self.steps != steps:
            message = f"has {self.steps} steps, but another agent's results have {steps}"
            raise InputError([Problem(self.folder / f"{name}.csv", message, field="step")])
        return table[column].reshape(steps, len(table[column]) // steps).T


@dataclass(frozen=True)
class Day:
    steps: int
    step_h: float

    @property
    def hours(self) -> Array:
        """When each step begins."""
        return np.asarray(self.step_h * np.arange(self.steps))

    @property
    def axis(self) -> dict[str, Any]:
        """The keywords of a chart over the day."""
        return {"x_label": "Time (h)", "edges": self.step_h * np.arange(self.steps + 1)}


@dataclass(frozen=True)
class Contents:
    folder: Path
    totals: dict[str, Any]
    """The summary of the whole run. It is empty if nobody has added up the parts."""
    coordinator: Part | None
    operator: Part | None
    hubs: dict[str, Part]
    day: Day

    @property
    def run(self) -> dict[str, Any]:
        """What is known of the run as a whole."""
        return (self.coordinator.summary if self.coordinator else {}) | self.totals

    @property
    def scheduled_operator(self) -> Part | None:
        return self.operator if self.operator and self.operator.has_schedule else None

    @property
    def scheduled_hubs(self) -> dict[str, Part]:
        return {name: hub for name, hub in self.hubs.items() if hub.has_schedule}

    @property
    def has_gas(self) -> bool:
        """Only the operator's summary can say that there is no gas network."""
        return not self.operator or self.operator.summary.get("source_node", 0) is not None

    @property
    def congestion(self) -> dict[str, Any] | None:
        """None for a result of an earlier release, or without the operator's summary."""
        operator = self.operator
        own = operator.summary if operator and not operator.is_stale else {}
        return self.totals.get("congestion") or own.get("congestion")

    @property
    def currency(self) -> str:
        """Empty if unknown, as it is to an agent: no agent reads market.toml."""
        return str(self.run.get("currency", ""))

    def money(self, amount: float | None) -> str:
        return "–" if amount is None else f"{number(float(amount))} {self.currency}".strip()

    def in_money(self, heading: str) -> str:
        return f"{heading} ({self.currency})" if self.currency else heading

    def per(self, unit: str) -> str:
        return f"{self.currency}/{unit}" if self.currency else f"per {unit}"


@contextmanager
def expecting_results(folder: Path) -> Iterator[None]:
    """A field or column that is missing is bad input."""
    try:
        yield
    except KeyError as error:
        message = (
            f"a result file is not as flexmarket wrote it; looking for a value: {error.args[0]}"
        )
        raise InputError([Problem(folder, message)]) from None


def read_contents(folder: Path) -> Contents:
    own = read_folder_summary(folder)
    if is_days_result(own):
        message = "has many days, and this is for one of them, such as its days/001"
        raise InputError([Problem(folder, message)])
    place = folder.resolve()
    folders = {
        "coordinator": folder / "coordinator",
        "operator": folder / "operator",
        **{f"hubs/{path.name}": path for path in sorted(folder.glob("hubs/*/"))},
    }
    totals: dict[str, Any] = {}
    if "final_round" in own or (folder / "rounds.csv").is_file():
        folders = {"coordinator": folder}
    elif "system_cost" in own or (not own and any(map(Path.is_dir, folders.values()))):
        totals = own
    elif "expense" in own or ("hub" not in own and place.name == "operator"):
        folders = {"operator": folder}
    else:
        folders = {f"hubs/{own.get('hub', place.name)}": folder}

    parts = {
        name: Part(path, read_summary(path)) for name, path in folders.items() if path.is_dir()
    }
    coordinator = parts.pop("coordinator", None)
    if coordinator and coordinator.summary:
        for part in parts.values():
            part.run_steps = coordinator.summary["steps"]
            has_round = part.summary.get("round") is not None
            part.is_stale = has_round and not is_final(part.summary, coordinator.summary)
    day = _day(coordinator, parts)
    operator = parts.pop("operator", None)
    hubs = {name.removeprefix("hubs/"): part for name, part in parts.items()}
    return Contents(folder, totals, coordinator, operator, hubs, day)


def _day(coordinator: Part | None, agents: dict[str, Part]) -> Day:
    if coordinator and coordinator.summary:
        return Day(coordinator.summary["steps"], coordinator.summary["step_minutes"] / 60)
    for part in agents.values():
        if part.has_schedule or "steps" in part.summary:  # or an operator's least overload alone
            return Day(part.steps, part.summary["step_minutes"] / 60)
    return Day(1, 1.0)  # nothing is drawn over the day
