"""The time that a case or a hub's folder covers, for an importer to fill."""

import math
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from pathlib import Path

from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.schedule import DAY_AHEAD_FILE
from agent_kit.inputs.settings import SettingsFile, read_settings
from agent_kit.inputs.table_file import has_table
from flexmarket.case.public import MarketSettings, is_hub_folder
from hub_agent.data import HubData, read_hub
from hub_agent.devices.offers import OFFERS_FILE
from hub_agent.settings import read_hub_settings
from protocol.delivery_day import standard_start
from protocol.errors import InputError, SetupError

_USUAL_CHANGE_H = {23: 2, 25: 3}


@dataclass(frozen=True)
class Clock:
    """Hours since midnight against the clock on the wall, over days of 23, 24 and 25 hours."""

    length_h: float = 24
    change_h: float = 0
    """Hours from midnight until the clocks change; 0 on an ordinary day."""

    @property
    def gained_h(self) -> float:
        """Against as many ordinary days."""
        return self.length_h - 24 * round(self.length_h / 24)

    def wall_h(self, elapsed_h: float) -> float:
        """What the clock shows. It shows the hour before an autumn change twice."""
        return elapsed_h - self.gained_h * (elapsed_h >= self.change_h)

    def steady_wall_h(self, elapsed_h: float) -> float:
        """Like `wall_h`, but it stands still instead of going back, so events keep their order."""
        return max(self.wall_h(elapsed_h), min(elapsed_h, self.change_h))

    def elapsed_h(self, wall_h: float) -> float:
        """When the clock first shows `wall_h`, or jumps over it."""
        if wall_h < self.change_h:
            return wall_h
        return max(wall_h + self.gained_h, self.change_h)


@dataclass(frozen=True)
class Horizon:
    steps: int
    step_h: float
    clock: Clock | None
    """None unless it is whole days from midnight."""
    from_h: float = 0
    """What the clock shows when it begins."""
    start: datetime | None = None
    """If the folder says so."""

    @property
    def day(self) -> date | None:
        return self.start.date() if self.start else None

    def local(self, instant: datetime) -> datetime:
        """On the horizon's own clock, if its start has an offset."""
        if not (self.start and self.start.tzinfo):
            return instant
        offset, clock = self.start.tzinfo.utcoffset(None) or timedelta(0), self.clock
        if clock and instant >= self.start + timedelta(hours=clock.change_h):
            offset -= timedelta(hours=clock.gained_h)
        return instant.astimezone(timezone(offset))

    @property
    def days(self) -> int:
        """How many it touches."""
        days = (self.from_h + self.steps * self.step_h) / 24
        return round(days) if self.clock else math.ceil(days - 1e-9)


ONE_DAY = Horizon(96, 0.25, Clock())


def read_market_settings(folder: Path) -> MarketSettings:
    """For a hub's folder by itself, those that its hub.toml implies."""
    problems = Problems()
    if is_hub_folder(folder):
        hub = read_hub_settings(SettingsFile(folder / "hub.toml", problems))[0]
        keys = {"format", "steps", "step_minutes", "start"}
        market = hub and MarketSettings(**hub.model_dump(include=keys), currency="")
    else:
        market = read_settings(folder / "market.toml", MarketSettings, problems)
    problems.raise_any()
    assert market
    return market


def is_planned_by_day(folder: Path) -> bool:
    """Whether a case or a hub has many days and no schedule for all of them. `flexmarket days`
    needs none."""
    try:
        is_long = read_market_settings(folder).is_many_days
    except InputError:
        return False
    return is_long and not has_table(owners_folder(folder, None) / DAY_AHEAD_FILE)


def has_plain_bids(folder: Path) -> bool:
    return has_table(folder / OFFERS_FILE)


def modelled_hub(folder: Path) -> HubData:
    """One into which loads and vehicles can be imported."""
    if has_plain_bids(folder):
        message = "a hub with plain bids has no loads or vehicles; its owner writes nomination.csv"
        raise SetupError(folder / OFFERS_FILE, message)
    return checked_hub(folder)


def checked_hub(folder: Path) -> HubData:
    data = read_hub(folder, problems := Problems())
    problems.raise_any()
    assert data
    return data


def read_horizon(folder: Path) -> Horizon:
    return horizon_of(read_market_settings(folder))


def horizon_of(market: MarketSettings) -> Horizon:
    start = datetime.fromisoformat(market.start) if standard_start(market.start) else None
    from_h = (
        (start - datetime.combine(start, time(), start.tzinfo)) / timedelta(hours=1) if start else 0
    )
    length_h, clock = round(market.steps * market.step_h, 6), None
    is_stated = "clock_change_h" in market.model_fields_set and length_h % 24 in (1, 23)
    is_stated = is_stated or market.clock_change_h > 0
    if not from_h and length_h % 24 == 0:
        clock = Clock(length_h)
    elif not from_h and (is_stated or 23 <= length_h <= 25):
        usual_h = _USUAL_CHANGE_H.get(round(length_h), 2)
        clock = Clock(length_h, market.clock_change_h if is_stated else usual_h)
    return Horizon(market.steps, market.step_h, clock, from_h, start)


def agent_settings(folder: Path) -> list[Path]:
    """operator.toml and each hub.toml."""
    if is_hub_folder(folder):
        return [folder / "hub.toml"]
    return [folder / "operator" / "operator.toml", *sorted(folder.glob("hubs/*/hub.toml"))]


def owners_folder(folder: Path, hub: str | None) -> Path:
    """Of a case's `hub` or else of its operator, or `folder` itself if it is a hub's."""
    if hub is None:
        return folder if is_hub_folder(folder) else folder / "operator"
    hubs = sorted(path.parent.name for path in folder.glob("hubs/*/hub.toml"))
    if hub not in hubs:
        raise SetupError(folder / "hubs", f"has no hub {quoted(hub)}{suggestion(hub, hubs)}")
    return folder / "hubs" / hub
