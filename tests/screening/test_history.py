"""Reading a meter history, and the range that it allows."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from meter_history import START, write_history
from pytest import approx

from flexmarket.importers.horizon import Clock, Horizon
from flexmarket.screening.history import read_history
from flexmarket.screening.usual_range import UsualRange, usual_load
from protocol.errors import InputError

MONDAY = datetime.fromisoformat(START)
HOURS = Horizon(24, 1, Clock(), start=MONDAY)
RAMP = np.arange(24.0)


def hours(days, end=MONDAY):
    return [end - timedelta(hours=24 * days - at) for at in range(24 * days)]


def from_lines(tmp_path, heading, lines, before=MONDAY):
    (path := tmp_path / "hub.csv").write_text("\n".join([heading, *lines, ""]))
    return read_history(path, before)


LAYOUTS = {
    "ends in kWh": (
        "Zeit bis;Bezug (kWh)",
        lambda t: f"{t + timedelta(hours=1):%d.%m.%Y %H:%M};{t.hour},0",
    ),
    "UTC": ("Time,Load (W)", lambda t: f"{t.astimezone(UTC).isoformat()},{1000 * t.hour}"),
    "import and export beside load and PV": (
        "Time,Load (kW),PV (kW),Import (kW),Export (kW),Battery (kW)",
        lambda t: f"{t.isoformat()},500,7,{t.hour + 2},2,0",
    ),
    "a row for each register": (
        "Time,Register,Value (kWh)",
        lambda t: f"{t.isoformat()},Import,{t.hour + 3}\n{t.isoformat()},Export,3",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_exchange_by_the_markets_clock(tmp_path, layout):
    heading, line = LAYOUTS[layout]
    history = from_lines(tmp_path, heading, map(line, hours(12, MONDAY + timedelta(days=2))))
    assert len(history.days) >= 9 and history.days[-1] == date(2025, 1, 12)
    assert usual_load(history, HOURS) == approx(RAMP, abs=0.2)  # a first hour may be filled in


def test_running_totals_and_a_layout_file(tmp_path):
    totals = 50_000 + np.append(0, np.cumsum(np.tile(RAMP, 8)))
    lines = [f"{t.isoformat()},{v}" for t, v in zip([*hours(8), MONDAY], totals, strict=True)]
    with pytest.raises(InputError, match=r"(?s)hub.csv.*no unit.*layout file hub.toml"):
        from_lines(tmp_path, "Time,Value", lines)
    (tmp_path / "hub.toml").write_text('format = 1\nunit = "kWh"\ntotals = true\n')
    history = from_lines(tmp_path, "Time,Value", lines)
    assert len(history.days) == 8 and usual_load(history, HOURS) == approx(RAMP)


def test_only_the_latest_days_before_the_start_count(tmp_path):
    kw = np.repeat([900] * 5 + [20] * 28 + [900] * 3, 24)
    path = write_history(tmp_path / "hub.csv", kw, 36, end="2025-01-16T00:00:00+01:00")
    history = read_history(path, MONDAY)
    assert len(history.days) == 28 and history.kw.max() == 20
    assert read_history(path, MONDAY + timedelta(hours=20)).days[-1] == MONDAY.date()
    assert read_history(path, None).days[-1] == date(2025, 1, 15)


def test_a_short_gap_is_filled_and_a_day_with_a_long_one_or_a_bad_cell_is_named(tmp_path):
    kw = np.tile(RAMP, 10)
    kw[[5, 6]] = kw[30:45] = np.nan
    path = write_history(tmp_path / "hub.csv", kw)
    text = path.read_text().replace("01-10T04:00:00+01:00,4", "01-10T04:00:00+01:00,x")
    path.write_text(text)
    history = read_history(path, MONDAY)
    assert [day.day for day in history.days] == [3, 5, 6, 7, 8, 9, 11, 12]
    assert history.kw[0, ::60] == approx(RAMP) and len(history.skipped) == 2
    assert "row 157" in history.skipped[0] and "'x'" in history.skipped[0]


@pytest.mark.parametrize("day", ["2025-04-02", "2025-10-29"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M"])
def test_a_change_of_clocks_moves_no_reading(tmp_path, day, form):
    zone = ZoneInfo("Europe/Berlin")
    start = datetime.fromisoformat(datetime.fromisoformat(day).replace(tzinfo=zone).isoformat())
    times = [t.astimezone(zone) for t in hours(11, start)]
    history = from_lines(tmp_path, "Time,kW", (f"{t:{form}},{t.hour}" for t in times), start)
    assert len(history.days) >= 9
    assert usual_load(history, Horizon(24, 1, Clock(), start=start)) == approx(RAMP, abs=0.1)


@pytest.mark.parametrize("has_zone", [True, False])
def test_a_file_in_utc_needs_the_zone_to_follow_a_change_of_clocks(tmp_path, has_zone):
    zone, start = ZoneInfo("Europe/Berlin"), datetime.fromisoformat("2025-04-02T00:00+02:00")
    if has_zone:
        (tmp_path / "hub.toml").write_text('format = 1\ntz = "Europe/Berlin"\n')
    lines = (f"{t.astimezone(UTC).isoformat()},{t.astimezone(zone).hour}" for t in hours(11, start))
    history = from_lines(tmp_path, "Time,kW", lines, start)
    noon = history.kw[:, 12 * 60]
    assert (noon[0], noon[-1]) == (12 if has_zone else 11, 12)


def test_the_usual_load_is_that_of_like_days_at_the_same_time(tmp_path):
    kw = np.outer([1, 0, 0, 1, 1, 1, 1, 1, 0, 0], RAMP)  # from a Friday
    history = read_history(write_history(tmp_path / "hub.csv", kw), MONDAY)
    assert usual_load(history, Horizon(3, 2, None, 20, MONDAY)) == approx([20.5, 22.5, 0.5])
    spring = usual_load(history, Horizon(23, 1, Clock(23, 2), start=MONDAY))
    assert spring == approx(np.delete(RAMP, 2))


def test_the_range_is_that_of_all_hours_with_margins_of_the_hubs_size(tmp_path):
    """It spans -20 to 80 kW, so its size is 100 kW. Its days have a mean of 10 kW."""
    day = [80] * 2 + [-20] * 6 + [12.5] * 16
    usual = UsualRange.of(read_history(write_history(tmp_path / "h.csv", day), MONDAY), HOURS, 900)

    def fault(at_noon, otherwise=10):
        return usual.fault(np.where(RAMP == 12, at_noon, otherwise).astype(float))

    assert not (fault(109) or fault(-49) or fault(24, 24))
    assert fault(111) == (
        "It nominates 111 kW at step 12. Its meter showed -20 to 80 kW,"
        " so -50 to 110 kW would pass."
    )
    assert "-51 kW at step 12" in fault(-51) and "a mean of 26 kW" in fault(26, 26)


def test_an_hourly_meter_does_not_rule_out_a_peak_of_a_quarter_hour(tmp_path):
    history = read_history(write_history(tmp_path / "hub.csv", 20), MONDAY)
    usual, kw = UsualRange.of(history, Horizon(96, 0.25, Clock()), 100), np.full(96, 20.0)
    kw[40] = 40
    assert not usual.fault(kw)
    kw[41] = 40
    assert "30 kW from step 38 on" in usual.fault(kw)


def test_a_reading_that_the_connection_cannot_carry_does_not_widen_the_range(tmp_path):
    kw = np.full(240, 20.0)
    kw[[30, 60]] = 1321, 110
    history = read_history(write_history(tmp_path / "hub.csv", kw), MONDAY, connection_kw=100)
    assert len(history.days) == 9 and history.kw.max() == 110
    assert "reads 1,321 kW at 2025-01-04 06:00" in history.skipped[0]


def test_a_week_of_the_markets_days_in_utc_is_a_week(tmp_path):
    lines = (f"{t.astimezone(UTC).isoformat()},{t.hour}" for t in hours(7))
    history = from_lines(tmp_path, "Time,kW", lines)
    assert len(history.days) == 7 and not history.skipped
    assert usual_load(history, HOURS) == approx(RAMP)
