"""When the clocks change within a result. Only its case states the hour."""

from contextlib import suppress
from pathlib import Path

from flexmarket.case.public import MarketSettings
from flexmarket.importers.horizon import Clock, horizon_of, read_market_settings
from protocol.delivery_day import standard_start
from protocol.errors import InputError
from protocol.result_format import read_summary


def read_clock(folder: Path) -> Clock | None:
    """Of one clearing's result; None if its clocks do not change. Where the case is not at hand,
    a day of 23 or 25 hours changes at the usual hour."""
    run = read_summary(folder / "coordinator")
    grid = {key: run.get(key) for key in ("steps", "step_minutes")}
    grid["start"] = standard_start(run.get("start") or "")
    if not all(grid.values()) or round(run["steps"] * run["step_minutes"] / 60, 6) % 24 == 0:
        return None
    folder, name = folder.resolve(), read_summary(folder).get("case")
    of_days = folder.parent.parent / "cases" / folder.name
    named = [Path(name), *(above / name for above in folder.parents[:2])] if name else []
    for case in (of_days, *named):
        with suppress(InputError):
            market = read_market_settings(case)
            if market.model_dump(include=set(grid)) == grid:
                is_part_of_day = case == of_days and "clock_change_h" not in market.model_fields_set
                return None if is_part_of_day else horizon_of(market).clock
    return horizon_of(MarketSettings(format=1, currency="", **grid)).clock
