"""The result of many days: days.csv, hubs.csv, and their totals in summary.json."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from flexmarket.results import bill
from flexmarket.results.answers import is_void, owed_in
from flexmarket.results.reading import COPY_AGAIN, read_rows
from flexmarket.results.summary import is_final
from protocol.errors import SetupError
from protocol.files import write_table
from protocol.result_format import SUMMARY_FILE, agent_dir, read_summary, write_summary
from protocol.rounds import is_traded

Row = dict[str, Any]

DAYS, DAYS_TABLE, HUBS_TABLE = "days", "days.csv", "hubs.csv"
NO_SCHEDULE, MISSED = "no_schedule", "missed"
OVERLOAD = ("overload_kvah", "curtailment_kwh", "shedding_kwh", "limit_hours")
EARNINGS = ("payment", "make_whole", "amount_due", "profit")
_MONEY = ("operator_bill", "without_market", "saving", "system_cost", "congestion_cost")
_KNOWN = ("operator_bill", "saving")
_COLUMNS = (
    *("day", "first_step", "steps", "start", "status", "traded"),
    *_MONEY,
    *(f"known_{key}" for key in _KNOWN),
    *(f"{stage}_{key}" for stage in ("avoided", "remaining") for key in OVERLOAD),
    *("rounds", "wall_s", "hubs_dropped", "results_missing", "reason"),
)


class DayFigures(NamedTuple):
    row: Row
    hubs: list[Row]


def day_name(number: int) -> str:
    return f"{number:03d}"


def is_days_result(summary: Mapping[str, Any]) -> bool:
    return DAYS in summary


def unscheduled_day(times: Row, why: str) -> DayFigures:
    return DayFigures(times | {"status": NO_SCHEDULE, "traded": 0, "reason": why}, [])


def market_day(times: Row, folder: Path) -> DayFigures:
    """`times` are the row's first columns, and `folder` is the day's result."""
    if not (run := read_summary(folder)):
        raise SetupError(folder / SUMMARY_FILE, f"is missing; {COPY_AGAIN}")
    owed = None if is_void(run) else owed_in(run)
    row = times | {key: run[key] for key in ("status", "rounds", "wall_s", "reason")}
    row |= {key: " ".join(run[key]) for key in ("hubs_dropped", "results_missing")}
    if not owed:
        return DayFigures(row | {"traded": 0}, [])
    alone = run["without_market"]
    row |= {key: run.get(key) for key in _MONEY}
    row |= {"traded": 1, "congestion_cost": (run["congestion"] or {}).get("cost")}
    row["known_operator_bill"] = owed.total
    row["known_saving"] = None if alone is None else alone - owed.total
    for stage in ("avoided", "remaining"):
        row |= {f"{stage}_{key}": (run[stage] or {}).get(key) for key in OVERLOAD}
    hubs, verdict = [], read_summary(folder / "coordinator")
    for item in (one for one in read_rows(folder / bill.TABLE) if one["item"] == "hub"):
        hub, own = item["hub"], read_summary(agent_dir(folder, item["hub"]))
        unknown = None if hub in run["results_missing"] else 0.0
        hubs.append(
            {"day": times["day"], "hub": hub, "payment": item["payment"], "amount_due": item["due"]}
            | {"make_whole": None if math.isnan(item["make_whole"]) else item["make_whole"]}
            | {"profit": own["profit"] if is_final(own, verdict) else unknown}
        )
    return DayFigures(row, hubs)


def owners_day(times: Row, folder: Path, hub: str) -> DayFigures:
    """The same on an owner's machine, which has only its hub's part of the day's result."""
    own = read_summary(agent_dir(folder, hub))
    status = own.get("status", MISSED)
    if not (is_traded(status, own.get("round")) or own.get("gates")):
        status = MISSED if status == "pending" else status
        row = {"status": status, "traded": 0, "reason": own.get("reason") or ""}
        return DayFigures(times | row, [])
    earned = {"day": times["day"], "hub": hub} | {key: own[key] for key in EARNINGS}
    return DayFigures(times | {"status": status, "traded": 1}, [earned])


class Totals:
    """A total is over the days that were traded. It is null if one of those has no such figure."""

    def __init__(self, folder: Path, day_count: int, step_minutes: float, about: Row) -> None:
        """`about` goes into the summary as it is."""
        self._folder, self._day_count = folder, day_count
        self._about = about | {"step_minutes": step_minutes}
        self._days: list[Row] = []
        self._hubs: list[Row] = []

    def add(self, *days: DayFigures) -> Row:
        """Write the three files anew, and return the summary."""
        for day in days:
            self._days.append({column: day.row.get(column) for column in _COLUMNS})
            self._hubs += day.hubs
        rows = ([_one_line(cell) for cell in row.values()] for row in self._days)
        write_table(self._folder / DAYS_TABLE, _COLUMNS, rows)
        header = ("day", "hub", *EARNINGS)
        write_table(self._folder / HUBS_TABLE, header, ([r[c] for c in header] for r in self._hubs))
        return write_summary(self._folder, self._summary())

    def _summary(self) -> Row:
        days, traded = self._days, [row for row in self._days if row["traded"]]
        failed = [row["day"] for row in days if row["status"] != "converged"]
        missing = sorted({one for row in traded for one in (row["results_missing"] or "").split()})
        by_hub: dict[str, list[Row]] = {}
        for row in self._hubs:
            by_hub.setdefault(row["hub"], []).append(row)
        ended = "failed" if failed else "converged"
        return {
            "status": ended if len(days) == self._day_count else "unfinished",
            "day_count": self._day_count,
            "failed_days": failed,
            "traded_hours": sum(row["steps"] for row in traded) * self._about["step_minutes"] / 60,
            **{key: _total(traded, key) for key in _MONEY},
            "known": {key: _total(traded, f"known_{key}") for key in _KNOWN},
            "results_missing": missing,
            **{
                stage: {key: _total(traded, f"{stage}_{key}") for key in OVERLOAD}
                for stage in ("avoided", "remaining")
            },
            "earnings": {
                hub: {key: _total(own, key) for key in EARNINGS} for hub, own in by_hub.items()
            },
            "start": days[0]["start"] if days else "",
            "steps": sum(row["steps"] for row in days),
            **self._about,
            DAYS: list(days),
        }


def _total(rows: Iterable[Row], key: str) -> float | None:
    amounts = [row[key] for row in rows]
    return None if not amounts or None in amounts else float(sum(amounts))


def _one_line(cell: object) -> object:
    return " ".join(cell.split()) if isinstance(cell, str) else cell
