"""A hub's state.csv for one day. An outage or a lower rating lasts over midnight."""

from collections.abc import Collection

from flexmarket.days.calendar import Day
from flexmarket.days.step_table import Row, StepTable

REPORTS_FILE = "state.csv"
_LASTING = ("available", "charge_kw", "discharge_kw")
REPORT_COLUMNS = ("device", *_LASTING)


def reports_of_day(table: StepTable, day: Day, absent: Collection[str]) -> bytes:
    """It begins with the ratings that earlier days left. Vehicles that are `absent` on the day,
    named in lower case, have no rows."""
    lasting: dict[str, Row] = {}
    for row in sorted(table.rows(0, day.first_step), key=lambda one: one["step"]):
        if given := {name: row[name] for name in _LASTING if row.get(name, "") != ""}:
            first: Row = {"step": 0.0, "device": row.get("device", "")}
            lasting.setdefault(_device(row), first).update(given)
    rows = [*lasting.values(), *table.rows(day.first_step, day.end_step)]
    return table.text([row for row in rows if _device(row) not in absent])


def _device(row: Row) -> str:
    return str(row.get("device", "")).casefold()
