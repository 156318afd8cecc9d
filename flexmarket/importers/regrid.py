"""Put a whole case on a day of another length. Everything keeps its time on the wall clock."""

from datetime import datetime, time
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import FolderSettings
from agent_kit.inputs.settings import read_settings, update_settings
from agent_kit.inputs.tables import read_rows, read_series, write_rows, write_series
from flexmarket.case.public import MarketSettings
from flexmarket.importers.clock import DayClock
from hub_agent.devices.ev import EvStay
from protocol.errors import InputError, Problem
from protocol.files import write_table

_SERIES = (
    "series",
    "prices",
    "premiums",
    "profiles",
    "weather",
    "intraday/profiles",
    "intraday/weather",
)
_USUAL_CHANGE_H = {23: 2, 25: 3}


def read_grid(case: Path) -> tuple[MarketSettings, DayClock | None]:
    """The case's settings and its clock; None for a horizon that is only a part of a day."""
    path, problems = case / "market.toml", Problems()
    market = read_settings(path, MarketSettings, problems)
    problems.raise_any()
    assert market
    length_h = round(market.steps * market.step_h, 6)
    try:
        from_midnight = datetime.fromisoformat(market.start).time() == time()
    except ValueError:
        from_midnight = True
    if length_h > 25 or not from_midnight:
        message = "a day can be imported only into a case that starts at midnight and ends that day"
        raise InputError([Problem(path, message)])
    if length_h == 24:
        return market, DayClock()
    if length_h < 23:
        return market, None
    return market, DayClock(
        length_h, market.clock_change_h or _USUAL_CHANGE_H.get(round(length_h), 2)
    )


def agent_settings(case: Path) -> list[Path]:
    """operator.toml and each hub.toml."""
    return [case / "operator" / "operator.toml", *sorted(case.glob("hubs/*/hub.toml"))]


def regrid(case: Path, grid: FolderSettings, old: DayClock, new: DayClock, notes: list[str]) -> int:
    """Rewrite series, vehicles and settings for the `new` day. Returns its number of steps."""
    steps = round(new.length_h / grid.step_h)
    if abs(steps * grid.step_h - new.length_h) > 1e-6:
        message = f"a day of {new.length_h:g} hours is no whole number of steps of this length"
        raise InputError([Problem(case / "market.toml", message, field="step_minutes")])
    middles_h = (np.arange(steps) + 0.5) * grid.step_h
    sources = [int(old.elapsed_h(new.wall_h(h)) / grid.step_h + 1e-9) for h in middles_h]
    problems = Problems()
    update_settings(case / "market.toml", {"steps": steps, "clock_change_h": new.change_h or None})
    for settings in agent_settings(case):
        folder = settings.parent
        update_settings(settings, {"steps": steps})
        for path in (folder / f"{name}.csv" for name in _SERIES):
            if path.exists() and (series := read_series(path, grid.steps, problems, others=True)):
                write_series(path, {name: values[sources] for name, values in series.items()})
            elif path.exists():  # a table of steps alone, or one that was reported
                write_table(path, ["step"], ([step] for step in range(steps)))
        for schedule in folder.glob("day_ahead*.csv"):
            if schedule.stem in ("day_ahead", "day_ahead_hubs"):
                schedule.unlink()
        if stays := read_rows(folder / "evs.csv", EvStay, problems, optional=True):
            write_rows(folder / "evs.csv", EvStay, _moved(stays, old, new, folder.name, notes))
    problems.raise_any()
    notes.append(
        f"The day has {new.length_h:g} hours: the case went from {grid.steps} to {steps} steps."
        " All series and vehicles keep their times on the wall clock."
    )
    return steps


def _moved(
    stays: list[EvStay], old: DayClock, new: DayClock, hub: str, notes: list[str]
) -> list[EvStay]:
    moved, lowered = [], 0
    for stay in stays:
        arrival_h, departure_h = (
            new.elapsed_h(old.steady_wall_h(h)) for h in (stay.arrival_h, stay.departure_h)
        )
        plugged_h = departure_h - max(arrival_h, 0)
        if plugged_h <= 0:
            notes.append(f"Left out a stay of {stay.ev} at {hub}: its hour is not in this day.")
            continue
        # A hair below the most, so that rounding in the file cannot put it out of reach.
        reach_kwh = stay.charge_kw * stay.charge_efficiency * plugged_h * (1 - 1e-6)
        departure_kwh = stay.departure_kwh
        if plugged_h < stay.departure_h - max(stay.arrival_h, 0) - 1e-9:
            departure_kwh = min(departure_kwh, stay.arrival_kwh + reach_kwh)
        lowered += departure_kwh < stay.departure_kwh
        times = {"arrival_h": arrival_h, "departure_h": departure_h}
        moved.append(stay.model_copy(update={**times, "departure_kwh": departure_kwh}))
    if lowered:
        notes.append(f"Lowered departure_kwh of {lowered} shortened stays at {hub} to what fits.")
    return moved
