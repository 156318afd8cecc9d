"""How often the screening refuses an honest hub.

    python benchmarks/screening.py              # the reported hubs, seeds 1000 to 1047
    python benchmarks/screening.py --first 0    # those on which the margins were chosen

Each seed is a hub from the templates, or a bare battery, with 38 days of its own prices and
weather. Each day it nominates its least-cost schedule. Its meter shows that schedule with a
forecast error, a meter error and gaps. The last 28 days are screened, so the first of them has ten
days of history. Prices, weather and errors are drawn at random, with assumed spreads.
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.runtime.errors import CannotAnswerError
from flexmarket.casebuild.draft import write_hub
from flexmarket.casebuild.fleet import make_fleet
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import KINDS, HubDraft, make_hub
from flexmarket.importers.horizon import Clock, Horizon, checked_hub
from flexmarket.screening.history import LEAST_DAYS, MOST_DAYS, read_history
from flexmarket.screening.usual_range import UsualRange
from hub_agent.optimisers.choice import day_ahead_table
from hub_agent.settings import HubSettings
from protocol.files import write_table
from protocol.rounds import Array

HISTORY_DAYS, SCREENED_DAYS = 10, 28
FIRST_DAY = datetime.fromisoformat("2025-01-06T00:00:00+01:00")
TARGET = 0.02
_WEEKEND_LOAD = {"residential": 1.05, "commercial": 0.55, "industrial": 0.75}


@dataclass(frozen=True)
class Weeks:
    """Of one hub. The arrays are kW by day and step; a gap in the readings is NaN."""

    kind: str
    devices: tuple[str, ...]
    grid: TimeGrid
    connection_kw: float
    nominated: Array
    metered: Array


def drifting(rng: np.random.Generator, count: int, memory: float) -> Array:
    """Standard normal values, each correlated with the one before."""
    values = rng.standard_normal(count)
    for at in range(1, count):
        values[at] = memory * values[at - 1] + np.sqrt(1 - memory**2) * values[at]
    return values


def draw_hub(seed: int, grid: TimeGrid, rng: np.random.Generator) -> HubDraft:
    peak_kw = float(np.exp(rng.uniform(np.log(30), np.log(300))))
    if seed % 8 < 7:
        return make_hub(KINDS[seed % 3], peak_kw, grid, rng, real_spread=True)
    kw = round(peak_kw)
    battery = {"capacity_kwh": 2 * kw, "initial_kwh": kw, "charge_kw": kw, "discharge_kw": kw}
    own = {**grid.header, "kind": "battery", "connection_kw": kw, "battery": battery}
    return HubDraft(HubSettings.model_validate(own), {}, [])


def draw_prices(
    grid: TimeGrid, rng: np.random.Generator, level: float, sun: float, wind: float
) -> dict[str, Array]:
    """Wind lowers the whole day and sun its middle, at times below 0. One day in 15 has a spike."""
    usual, hour = grid.profile("power_price", rng.normal(0, 1)), np.arange(grid.steps) * grid.step_h
    power = usual.mean() + rng.lognormal(0, 0.5) * (usual - usual.mean())
    power *= np.exp(0.2 * level - 0.2 * wind + 0.1 * drifting(rng, grid.steps, 0.7**grid.step_h))
    light = grid.profile(IRRADIANCE)
    power -= usual.mean() * rng.uniform(0, 1.3) * sun**2 * light / light.max()
    power *= 1 + (rng.random() < 1 / 15) * 3 * np.exp(-((hour - 18) ** 2) / 2)
    return {"power_price": power, "gas_price": grid.profile("gas_price") * np.exp(0.1 * level)}


def simulate(seed: int, folder: Path) -> Weeks:
    """One hub in five has quarter-hours, and the others hours."""
    rng, days = np.random.default_rng(seed), HISTORY_DAYS + SCREENED_DAYS
    grid = TimeGrid(96, 15) if seed % 5 == 0 else TimeGrid(24, 60)
    hub = draw_hub(seed, grid, rng)
    kind, fleet = hub.settings.kind, len({stay.ev for stay in hub.stays})
    level, cold, clear, windy = (drifting(rng, days, memory) for memory in (0.8, 0.8, 0.5, 0.6))
    nominated = []
    for day in range(days):
        is_weekend, sun = day % 7 > 4, float(np.clip(0.65 + 0.3 * clear[day], 0.1, 1.1))
        factors = {
            "power_load_kw": rng.normal(1, 0.06)
            * (_WEEKEND_LOAD.get(kind, 1) if is_weekend else 1),
            "heat_load_kw": np.clip(0.7 + 0.2 * cold[day], 0.2, 1.05),
            "cold_load_kw": np.clip(0.7 - 0.2 * cold[day], 0.2, 1.05),
            IRRADIANCE: sun,
            WIND_SPEED: np.exp(0.35 * windy[day]),
        }
        series = {name: factors[name] * values for name, values in hub.series.items()}
        present = rng.binomial(fleet, 0.2 if is_weekend and kind != "residential" else 0.85)
        stays = make_fleet(kind, present, grid, rng, real_spread=True)
        (own := folder / f"day{day}").mkdir()
        prices = draw_prices(grid, rng, level[day], sun, windy[day])
        write_hub(own, replace(hub, series=series, stays=stays), prices)
        try:
            nominated.append(day_ahead_table(checked_hub(own))["p_kw"])
        except CannotAnswerError:  # a drawn stay is too short for its charge
            (own / "evs.csv").unlink()
            nominated.append(day_ahead_table(checked_hub(own))["p_kw"])
    kw = np.array(nominated)
    error = drifting(rng, kw.size, 0.8**grid.step_h).reshape(kw.shape)
    metered = kw + 0.08 * error * hub.series.get("power_load_kw", 0)
    metered *= rng.normal(1, 0.01, kw.shape)
    metered[rng.random(kw.shape) < 0.005] = np.nan
    metered[rng.random(days) < 0.03] = np.nan
    devices = (*hub.settings.sections, *["evs"] * bool(fleet))
    return Weeks(kind, devices, grid, hub.settings.connection_kw, kw, metered)


def verdicts(weeks: Weeks, folder: Path) -> list[str]:
    """For each day that could be screened: why it was refused, or nothing."""
    grid, path, found = weeks.grid, folder / "history.csv", []
    rows = (
        ((FIRST_DAY + timedelta(hours=at * grid.step_h)).isoformat(), max(kw, 0), max(-kw, 0))
        for at, kw in enumerate((weeks.metered.ravel() * grid.step_h).round(2).tolist())
        if np.isfinite(kw)
    )
    write_table(path, ["Start", "Import (kWh)", "Export (kWh)"], rows)
    read: dict[date, Array] = {}
    for day in (MOST_DAYS, len(weeks.nominated)):  # to save time, the file is not read for each
        history = read_history(path, FIRST_DAY + timedelta(days=day))
        read |= dict(zip(history.days, history.kw, strict=True))
    horizon = Horizon(grid.steps, grid.step_h, Clock())
    for day in range(HISTORY_DAYS, len(weeks.nominated)):
        today = FIRST_DAY.date() + timedelta(days=day)
        days = tuple(one for one in sorted(read) if one < today)[-MOST_DAYS:]
        if len(days) >= LEAST_DAYS:
            known = replace(history, days=days, kw=np.array([read[one] for one in days]))
            usual = UsualRange.of(known, horizon, weeks.connection_kw)
            found.append(usual.fault(weeks.nominated[day]))
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--hubs", type=int, default=48)
    given = parser.parse_args()
    days: Counter[str] = Counter()
    refused: Counter[str] = Counter()
    for seed in range(given.first, given.first + given.hubs):
        with TemporaryDirectory() as folder:
            weeks = simulate(seed, Path(folder))
            found = verdicts(weeks, Path(folder))
        for group in {"all", weeks.kind, *{"battery", "chp", "evs"}.intersection(weeks.devices)}:
            days[group] += len(found)
            refused[group] += sum(map(bool, found))
        for why in filter(None, found):
            print(f"Seed {seed}, {weeks.kind}: {why}", flush=True)
    for group in sorted(days):
        share = refused[group] / days[group]
        print(f"{group:<12} refused on {refused[group]} of {days[group]} days, {share:.2%}")
    print(f"Not screened for a short history: {given.hubs * SCREENED_DAYS - days['all']} days")
    return int(refused["all"] >= TARGET * days["all"])


if __name__ == "__main__":
    sys.exit(main())
