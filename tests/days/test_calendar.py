"""Where the days of a period begin, above all when the clocks change."""

from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from command_line import call_line
from days_case import BATTERY, days_case, over_days
from pytest import approx

import flexmarket
from flexmarket.case.public import MarketSettings
from flexmarket.days.calendar import days_of
from flexmarket.importers.year_profiles import YearProfiles
from protocol.errors import InputError


def days(steps, minutes=60, **keys):
    found = days_of(MarketSettings(format=1, steps=steps, step_minutes=minutes, **keys), Path("m"))
    return [(day.first_step, day.steps, day.start) for day in found]


@pytest.mark.parametrize(
    ("zone", "first", "change_h"),
    [
        ("Europe/Berlin", "2025-03-29", 26),
        ("Europe/Berlin", "2025-10-25", 27),
        ("Europe/London", "2025-03-30", 1),
        ("America/Santiago", "2025-04-04", 48),
    ],
)
def test_days_begin_at_the_time_zones_own_midnights(zone, first, change_h):
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    midnights = [start + timedelta(days=n) for n in range(4)]
    edges = [round((one.timestamp() - start.timestamp()) / 900) for one in midnights]
    expected = [(edges[n], edges[n + 1] - edges[n], midnights[n].isoformat()) for n in range(3)]
    assert edges[-1] != 3 * 96
    assert days(edges[-1], 15, start=start.isoformat(), clock_change_h=change_h) == expected


def test_the_first_and_the_last_day_may_be_short():
    assert days(36, start="2025-05-12T18:00:00") == [
        (0, 6, "2025-05-12T18:00:00"),
        (6, 24, "2025-05-13T00:00:00"),
        (30, 6, "2025-05-14T00:00:00"),
    ]
    assert days(24) == [(0, 24, "")] and days(25) == [(0, 25, "")]


def test_a_calendar_that_does_not_fit_is_refused():
    with pytest.raises(
        InputError, match="step_minutes: day 1 ends after 24 hours, which is within"
    ):
        days(10, 300)
    with pytest.raises(InputError, match="clock_change_h: needs whole days from midnight"):
        days(60, clock_change_h=2)


def test_imported_prices_give_a_day_of_25_hours(tmp_path):
    """The last hour of the long day is cheap, and the first of the next is dear."""
    battery = BATTERY | {"capacity_kwh": 10}
    case = days_case(tmp_path / "case", 48, 60, start=None, hubs={"home": {"battery": battery}})
    first = datetime.fromisoformat("2025-10-25T22:00:00+00:00")
    times = [(first + timedelta(hours=h)).astimezone(ZoneInfo("Europe/Berlin")) for h in range(49)]
    prices = [{24: 0.05, 25: 0.3}.get(h, 0.1) for h in range(49)]
    rows = "".join(f"{t.isoformat()},{p}\n" for t, p in zip(times, prices, strict=True))
    (tmp_path / "prices.csv").write_text(f"time,price\n{rows}")
    call_line(f"flexmarket import prices prices.csv --into {case}", tmp_path)
    printed = call_line(f"flexmarket days {case} --in-process --out out", tmp_path).stdout

    result = flexmarket.read_result(tmp_path / "out")
    assert "Day 2 of 2, 2025-10-27: converged" in printed
    assert [(day["first_step"], day["steps"], day["start"]) for day in result.summary["days"]] == [
        (0, 25, "2025-10-26T00:00:00+02:00"),
        (25, 24, "2025-10-27T00:00:00+01:00"),
    ]
    levels = over_days(result, "hubs/home/storage", "energy_kwh")
    assert levels == approx([10 * (h == 24) for h in range(49)], abs=0.01)


@pytest.mark.parametrize("first", ["2016-03-26", "2016-10-29"])
def test_a_years_profiles_keep_their_time_of_day_over_a_clock_change(first):
    zone = ZoneInfo("Europe/Berlin")
    begin = datetime.fromisoformat(first).replace(tzinfo=zone).timestamp()
    times = [datetime.fromtimestamp(begin + 1800 * n, zone) for n in range(200)]
    hour = np.array([time.hour for time in times], dtype=float)
    year = YearProfiles([f"{time:%d.%m.%Y %H:%M}" for time in times], {"hour": hour})
    taken = year.in_days_of_24_hours().on_steps(["hour"], 0, 0, 72, 1)["hour"].tolist()
    skipped = {26: 3} if first == "2016-03-26" else {}
    assert taken == [skipped.get(h, h % 24) for h in range(72)]
