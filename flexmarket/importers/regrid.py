"""Put a whole case on days of another length. Everything keeps its time on the wall clock."""

from pathlib import Path

import numpy as np

from agent_kit.inputs.made_from import MADE_FROM_FILE
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows, read_series, write_rows, write_series
from flexmarket.case.public import is_hub_folder
from flexmarket.importers.horizon import Clock, Horizon, agent_settings, has_plain_bids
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


def regrid(case: Path, grid: Horizon, old: Clock, new: Clock, notes: list[str]) -> int:
    """Rewrite series, vehicles and settings for the `new` day. Returns its number of steps."""
    top = case / ("hub.toml" if is_hub_folder(case) else "market.toml")
    steps = round(new.length_h / grid.step_h)
    if abs(steps * grid.step_h - new.length_h) > 1e-6:
        message = f"{new.length_h:g} hours need steps that divide an hour"
        raise InputError([Problem(top, message, field="step_minutes")])
    middles_h = (np.arange(steps) + 0.5) * grid.step_h
    sources = [int(old.elapsed_h(new.wall_h(h)) / grid.step_h + 1e-9) for h in middles_h]
    problems = Problems()
    if not is_hub_folder(case):
        update_settings(
            top, {"steps": steps, "clock_change_h": new.change_h if new.gained_h else None}
        )
    for settings in agent_settings(case):
        folder = settings.parent
        update_settings(settings, {"steps": steps})
        for path in (folder / f"{name}.csv" for name in _SERIES):
            if has_table(path) and (series := read_series(path, grid.steps, problems, others=True)):
                write_series(path, {name: values[sources] for name, values in series.items()})
            elif has_table(path):  # a table of steps alone, or one that was reported
                write_table(path, ["step"], ([step] for step in range(steps)))
        for name in ("day_ahead.csv", "day_ahead_hubs.csv", MADE_FROM_FILE):
            (folder / name).unlink(missing_ok=True)
        if has_plain_bids(folder):
            whose = "" if folder == case else f" of {folder.name}"
            notes.append(f"Write nomination.csv and offers.csv{whose} anew, for {steps} steps.")
        if stays := read_rows(folder / "evs.csv", EvStay, problems, optional=True):
            write_rows(folder / "evs.csv", EvStay, _moved(stays, old, new, folder.name, notes))
    problems.raise_any()
    notes.append(
        f"The horizon now has {new.length_h:g} hours: it went from {grid.steps} to {steps} steps."
        " All series and vehicles keep their times on the wall clock."
    )
    return steps


def _moved(stays: list[EvStay], old: Clock, new: Clock, hub: str, notes: list[str]) -> list[EvStay]:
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
