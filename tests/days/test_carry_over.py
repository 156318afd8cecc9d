"""What carries over midnight, against values worked by hand."""

import tomllib

import numpy as np
import openpyxl
import pytest
from days_case import BATTERY, CHEAP_EVENING, cleared_days, days_case, over_days
from pytest import approx
from tiny_case import CHP, LOSSLESS, column, read_csv, write_csv

from flexmarket.days.calendar import Day
from flexmarket.days.midnight import next_state
from flexmarket.days.period import Period
from flexmarket.days.state import State, UnitState
from protocol.result_format import write_summary

CAR = LOSSLESS | {"ev": "car", "arrival_h": 18, "departure_h": 30, "capacity_kwh": 60}
CAR |= {"arrival_kwh": 10, "departure_kwh": 40, "charge_kw": 10}


def test_stores_and_vehicles_cross_midnight_at_the_levels_that_pay(tmp_path):
    """Each fills in the cheap step before midnight. The stores empty in the dear one after it.
    Day by day alone, they could not: the car would take half of its charge, at 25 kWh."""
    bank = {"name": "bank", "bus": 2, "premium": 1} | BATTERY
    hubs = {"home": {"battery": BATTERY, "evs": [CAR]}}
    result = cleared_days(tmp_path, 8, price=CHEAP_EVENING, hubs=hubs, tables={"stores": [bank]})
    assert result.converged
    levels = [0, 0, 0, 60, 0, 0, 0, 0]
    assert over_days(result, "hubs/home/storage", "energy_kwh", device="battery") == approx(
        levels, abs=0.01
    )
    assert over_days(result, "operator/assets", "level", asset="bank") == approx(levels, abs=0.01)
    car_kw = over_days(result, "hubs/home/storage", "charge_kw", device="car")
    assert car_kw == approx([5, 0], abs=0.01)
    drawn = over_days(result, "hubs/home/exchange", "p_kw")
    assert drawn == approx([0, 0, 0, 15, -10, 0, 0, 0], abs=0.01)


def test_the_market_cannot_borrow_from_the_next_day(tmp_path):
    """The operator would pay 1 per kWh to cover a shortage in the last step. The battery may only
    move its charging to an earlier step, and holds its 60 kWh at midnight all the same."""
    load = {"forecast": {"load": 100}, "measured": {"load": [100, 100, 90, 110] + [100] * 4}}
    hubs = {"home": {"battery": BATTERY}}
    result = cleared_days(tmp_path, 8, price=CHEAP_EVENING, premium=1, hubs=hubs, **load)
    levels = over_days(result, "hubs/home/storage", "energy_kwh")
    assert levels == approx([0, 0, 60, 60, 0, 0, 0, 0], abs=0.05)
    first, second = result.summary["days"]
    assert first["without_market"] == approx(120, rel=1e-3)
    assert first["system_cost"] == approx(60 * (0.15 - 0.1), abs=0.1)
    assert result.saving == approx(first["saving"] + second["saving"])


@pytest.mark.slow
def test_a_stated_final_level_is_reached_over_more_days_than_one_plan_has(tmp_path):
    """At 1 kW it takes 90 of the 96 hours."""
    store = BATTERY | {"capacity_kwh": 100, "charge_kw": 1, "final_kwh": 90}
    result = cleared_days(tmp_path, 4, 1440, hubs={"home": {"battery": store}})
    levels = over_days(result, "hubs/home/storage", "energy_kwh")
    assert result.converged and levels[-1] == approx(90, abs=1e-3)
    assert np.diff([0, *levels]).max() <= 24.001


def test_minimum_times_and_ramps_reach_over_midnight(tmp_path):
    """Gas beats the heater only in step 3. Once started, the boiler must run for three steps. The
    other hub's boiler can change by only 6 kW a step, so it leads up to step 3 and down again."""
    heat = {"heat": 20, "electric_heater": {"power_kw": 50, "efficiency": 1}}
    boiler = {"heat_kw": 50, "efficiency": 1, "initial_kw": 0}
    hubs = {
        "held": heat | {"boiler": boiler | {"min_kw": 5, "min_up_h": 18, "min_down_h": 6}},
        "slow": heat | {"boiler": boiler | {"ramp_kw_h": 1}},
    }
    gas_price = [1.12, 1.12, 1.12, 0.0, 1.1, 1.1, 1.1, 1.1]
    result = cleared_days(tmp_path, 8, gas_price=gas_price, hubs=hubs, forecast={"gas": 10})
    held, slow = (over_days(result, f"hubs/{h}/devices", "heat_kw", device="boiler") for h in hubs)
    assert held == approx([0, 0, 0, 20, 5, 5, 0, 0], abs=0.01)
    assert slow == approx([2, 8, 14, 20, 14, 8, 2, 0], abs=0.01)


def test_a_unit_that_runs_through_midnight_pays_for_one_start(tmp_path):
    """A step's run earns the engine 50 kW · 6 h · (0.2 − 0.1) = 30, and a start costs 45. So it
    runs only because it sees both steps, and on the second day it is already on."""
    unit = {"name": "engine", "bus": 2, "node": 2, "min_kw": 40, "max_kw": 50, "efficiency": 0.4}
    unit |= {"premium": 1, "start_cost": 45, "initial_kw": 0}
    price = [0, 0, 0, 0.2, 0.2, 0, 0, 0]
    result = cleared_days(
        tmp_path, 8, price=price, forecast={"load": 100}, tables={"gas_units": [unit]}
    )
    output = over_days(result, "operator/assets", "p_kw", asset="engine")
    assert output == approx([0, 0, 0, 50, 50, 0, 0, 0], abs=0.01)
    plans = [read_csv(result.folder / f"cases/00{n}/operator/day_ahead.csv") for n in (1, 2)]
    assert [sum(float(row["engine.start"]) for row in plan) for plan in plans] == approx([1, 0])


@pytest.mark.slow
def test_at_gates_too(tmp_path):
    hubs = {"home": {"battery": BATTERY, "evs": [CAR]}}
    given = {"forecast": {"load": 100}, "noise": {"load_sigma": 0.05}, "options": {"rolling": 720}}
    result = cleared_days(tmp_path, 8, price=CHEAP_EVENING, hubs=hubs, **given)
    assert result.converged and len(read_csv(result.folder / "days/002/coordinator/gates.csv")) == 2
    level, charge, discharge = (
        np.array(over_days(result, "hubs/home/storage", name, device="battery"))
        for name in ("energy_kwh", "charge_kw", "discharge_kw")
    )
    assert level[3] == approx(60, abs=1e-3)
    assert level == approx(6 * np.cumsum(charge - discharge), abs=1e-3)
    one, two = (read_csv(result.folder / f"days/00{n}/operator/balance.csv") for n in (1, 2))
    assert one[0]["imbalance_kw"] != two[0]["imbalance_kw"]


def test_what_was_delivered_counts_where_it_is_not_what_was_planned(tmp_path):
    chp = CHP | {"min_up_h": 18, "min_down_h": 12, "initial_kw": 0}
    hub = {"devices": {"East wing": BATTERY | {"type": "battery"}}, "chp": chp, "evs": [CAR]}
    period = Period(days_case(tmp_path / "case", 8, price=CHEAP_EVENING, hubs={"home": hub}))
    day, said = period.days[0], []
    period.schedule(tmp_path / "one", day, {"operator": State(), "home": State()}, said.append)
    result = tmp_path / "home"
    write_summary(result, {"status": "converged", "round": 9})
    levels = {"East wing": 41.5, "car": 40.00001}
    write_csv(
        result / "storage.csv",
        [{"step": 3, "device": n, "energy_kwh": e} for n, e in levels.items()],
    )
    flows = enumerate([0, 50, 50, 0])
    write_csv(
        result / "devices.csv", [{"step": t, "device": "chp", "power_kw": p} for t, p in flows]
    )

    home = period.hubs["home"]
    state = next_state(home, tmp_path / "one/hubs/home", result, day, State(), said.append)
    assert state.levels == approx({"East wing": 41.5, "car": 40}, abs=1e-7)
    assert state.units == {"chp": UnitState(kw=0, hours=6)}
    assert said == [
        "home: East wing, chp did not end day 1 as planned. What was delivered carries over."
    ]
    home.write(tmp_path / "two", period.days[1], state)
    written = tomllib.loads((tmp_path / "two/hub.toml").read_text())
    assert written["devices"]["East wing"]["initial_kwh"] == 41.5
    assert (written["chp"]["initial_kw"], written["chp"]["initial_h"]) == (0, 6)


@pytest.mark.parametrize("first", [0, 4])
def test_a_days_folder_has_only_that_days_rows(tmp_path, first):
    case = days_case(tmp_path / "case", 8, hubs={"home": {"battery": BATTERY, "evs": [CAR]}})
    home = case / "hubs/home"
    rows = "".join(f"{t};1,{t}00\n" for t in range(1, 8))
    (home / "series.csv").write_text(f"Step;Power load (kW)\n0;0,5\n{rows}")
    (home / "state.csv").write_text(
        "step,Device,level_kwh,Available\n1.5,battery,7,0.5\n2,battery,,0\n6,battery,3,\n"
    )
    (home / "other.csv").write_text("name,step,kw\n007,5,-2\n007,5,3\n")
    (home / "secret.toml").write_text("password = 'x'")
    (home / "secret.toml").chmod(0o600)
    (home / "home.key").write_text("a key")
    out = tmp_path / "day"
    hub = Period(case).hubs["home"]
    hub.reports.read(pytest.fail)
    hub.write(out, Day(1 + first // 4, first, 4, ""), State())

    loads = [float(row["Power load (kW)"]) for row in read_csv(out / "series.csv")]
    assert loads == [0.5, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7][first : first + 4]
    reports = (out / "state.csv").read_text().splitlines()[1:]
    assert reports == (
        ["0,battery,,0,,", "2,battery,3,,,"] if first else ["1.5,battery,7,0.5,,", "2,battery,,0,,"]
    )
    assert (out / "other.csv").read_text().split()[1:] == ["1,007,-2", "1,007,3"] * bool(first)
    assert (out / "secret.toml").stat().st_mode & 0o777 == 0o600
    assert not (out / "home.key").exists()


def test_a_workbook_is_cut_too_and_a_change_to_it_is_seen(tmp_path):
    case = days_case(tmp_path / "case", 8, hubs={"home": {}})
    (case / "hubs/home/series.csv").unlink()
    digests = []
    for factor in (1, 1.125):
        book = openpyxl.Workbook()
        for row in [("step", "power_load_kw"), *((t, factor * t) for t in range(8))]:
            book.active.append(row)
        book.save(case / "hubs/home/series.xlsx")
        digests.append((period := Period(case)).digests)
    period.hubs["home"].write(tmp_path / "day", period.days[1], State())
    assert column(tmp_path / "day/series.csv", "power_load_kw") == approx([4.5, 5.625, 6.75, 7.875])
    changed = [name for name in digests[0] if digests[0][name] != digests[1][name]]
    assert changed == ["hubs/home/series.xlsx"]


@pytest.mark.extended
def test_on_sealed_zones_too(tmp_path):
    hubs = {f"hub{n}": {"battery": BATTERY} for n in range(5)}
    given = {"forecast": {"load": 100}, "noise": {"load_sigma": 0.05}, "hubs": hubs}
    options = {"zones": 1, "sealed": True}
    result = cleared_days(tmp_path, 8, price=CHEAP_EVENING, options=options, **given)
    assert result.converged and (result.folder / "days/002/coordinator/zones.csv").exists()
    assert over_days(result, "hubs/hub4/storage", "energy_kwh")[3] == approx(60, abs=1e-3)
    assert result.summary["earnings"].keys() == hubs.keys()
