"""A hub's state.csv over many days, and hubs that cannot plan. Values are worked by hand."""

import time

import pytest
from command_line import call_line
from days_case import BATTERY, CHEAP_EVENING, days_case, over_days
from pytest import approx
from tiny_case import LOSSLESS, column, read_csv

import flexmarket
from coordinator.options import Options
from flexmarket.days.market import clear_days

pytestmark = pytest.mark.slow

DAYS = "flexmarket days case --in-process --out out"
HEADER = "step,device,available,charge_kw,level_kwh\n"
CAR = LOSSLESS | {"ev": "car", "arrival_h": 18, "departure_h": 36, "capacity_kwh": 60}
CAR |= {"arrival_kwh": 10, "departure_kwh": 40, "charge_kw": 10}
OTHER = {"other": {"battery": BATTERY}}


def reported(folder, rows, hub, steps=8, price=CHEAP_EVENING, **given):
    case = days_case(folder / "case", steps, price=price, hubs={"home": hub} | OTHER, **given)
    (case / "hubs/home/state.csv").write_text(HEADER + rows)
    return case


def cleared(folder, flags="--rolling 720"):
    done = call_line(f"{DAYS} {flags}", folder)
    result = flexmarket.read_result(folder / "out")
    assert [day["hubs_dropped"] for day in result.summary["days"]] == ["", ""]
    return result, done.stderr


def nominated(result, name="p_kw"):
    return column(result.folder / "cases/002/hubs/home/nomination.csv", name)


@pytest.mark.parametrize(
    ("rows", "charge_kw", "levels"),
    [
        ("2,car,0,,\n", 10, [10, 10, 10]),
        ("2,car,0,,\n5,car,1,,\n", 10, [10, 10, 40]),
        ("2,car,0,,\n4,car,1,,\n", 2, [10, 22, 34]),
    ],
    ids=["still out", "repaired in time", "repaired too late"],
)
def test_after_a_chargers_outage_a_vehicle_comes_as_near_as_it_can(
    tmp_path, rows, charge_kw, levels
):
    reported(tmp_path, rows, {"evs": [CAR | {"charge_kw": charge_kw}]})
    result, said = cleared(tmp_path)
    assert over_days(result, "hubs/home/storage", "energy_kwh") == approx(levels, abs=0.01)
    assert (
        f"Day 2: home: car is planned to miss a due level by {30 if charge_kw == 10 else 6} kWh"
        in said
    )


def test_a_lower_rating_is_in_the_next_days_nomination(tmp_path):
    """The battery enters day 2 full, and sells at 4 of its 10 kW in the dearest steps."""
    price = [0.2, 0.2, 0.1, 0.2, 0.5, 0.4, 0.3, 0.2]
    reported(tmp_path, "3,battery,0.4,,\n", {"battery": BATTERY}, price=price)
    result, _ = cleared(tmp_path)
    assert nominated(result) == approx([-4, -4, -2, 0], abs=0.01)
    own = result.folder / "days/002"
    assert flexmarket.read_result(own).agent_summary("hubs/home")["own_change_cost"] == approx(0)


def test_a_boiler_that_is_out_leaves_its_load_to_the_heater_and_the_rest_unserved(tmp_path):
    hub = {"heat": 20, "electric_heater": {"power_kw": 15, "efficiency": 1}}
    hub |= {"boiler": {"heat_kw": 50, "efficiency": 1, "min_kw": 5, "min_up_h": 18}}
    reported(tmp_path, "2,boiler,0,,\n", hub, forecast={"gas": 10})
    result, said = cleared(tmp_path)
    assert nominated(result) == approx([15] * 4) and nominated(result, "gas_m3h") == approx([0] * 4)
    assert "120 kWh of heat go unserved" in said


def test_without_gates_a_rating_counts_from_the_next_midnight_and_days_says_so(tmp_path):
    reported(tmp_path, "1,battery,0,,\n", {"battery": BATTERY})
    result, said = cleared(tmp_path, "")
    assert "home: without --rolling, only the outages and ratings in state.csv count" in said
    assert over_days(result, "hubs/home/storage", "energy_kwh")[3:] == approx([60] * 5, abs=0.01)


def test_faulty_rows_are_named_once_and_the_others_count(tmp_path):
    reported(tmp_path, "99,battery,0,,\n1,batery,0,,\n0,battery,0,,\n", {"battery": BATTERY})
    result, said = cleared(tmp_path)
    assert said.count("case/hubs/home/state.csv, row 2, field step: 99 is after") == 1
    assert said.count("row 3, field device") == 1
    assert over_days(result, "hubs/home/storage", "energy_kwh") == approx([0] * 8, abs=0.01)


def test_rows_that_come_during_a_day_or_before_a_resume_count(tmp_path):
    """The first row comes before the second gate, and leaves 2.5 kW for charging."""
    case, out = reported(tmp_path, "", {"battery": BATTERY}), tmp_path / "out"
    path, copy = case / "hubs/home/state.csv", out / "cases/001/hubs/home/state.csv"

    def report(record):
        if record.phase == "certify" and path.read_text() == HEADER:
            path.write_text(HEADER + "2,battery,,2.5,\n")
            until = time.monotonic() + 20
            while not (copy.exists() and read_csv(copy)) and time.monotonic() < until:
                time.sleep(0.02)

    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        clear_days(case, out, Options(rolling=720), in_process=True, on_round=report, on_day=stop)
    path.write_text(path.read_text() + "4,battery,0,,\n")
    result, _ = cleared(tmp_path, "--rolling 720 --resume")
    levels = over_days(result, "hubs/home/storage", "energy_kwh")
    assert levels == approx([0, 0, 15] + [30] * 5, abs=0.01)


@pytest.mark.parametrize("flags", ["", "--rolling 720"])
def test_a_hub_without_a_feasible_plan_is_dropped_and_the_others_clear(tmp_path, flags):
    """On day 2 its load passes the connection. The operator plans with what that can carry."""
    hubs = {"home": {"power": [0] * 5 + [500] + [0] * 2}} | OTHER
    bank = {"stores": [{"name": "bank", "bus": 2, "premium": 1} | BATTERY]}
    days_case(tmp_path / "case", 8, price=CHEAP_EVENING, hubs=hubs, tables=bank)
    done = call_line(f"{DAYS} {flags}", tmp_path)
    assert "step 1: the power load is 300 kW short" in done.stderr
    assert "2 of 2 days converged. On 1 day a hub took no part." in done.stdout
    result = flexmarket.read_result(tmp_path / "out")
    assert [day["hubs_dropped"] for day in result.summary["days"]] == ["", "home"]
    planned = column(result.folder / "cases/002/operator/day_ahead_hubs.csv", "home.p_kw")
    assert planned == approx([0, 200, 0, 0])
    levels = [0, 0, 0, 60, 0, 0, 0, 0]
    assert over_days(result, "hubs/other/storage", "energy_kwh") == approx(levels, abs=0.01)
    assert over_days(result, "operator/assets", "level", asset="bank") == approx(levels, abs=0.01)
