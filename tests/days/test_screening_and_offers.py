"""Many days with a meter history, and with a hub that has plain bids."""

import pytest
from command_line import call_line
from days_case import BATTERY, CHEAP_EVENING, START, days_case, over_days
from meter_history import write_history
from pytest import approx
from tiny_case import column, write_csv, write_steps

import flexmarket
from agent_kit.inputs.settings import update_settings

DAYS = "flexmarket days case --in-process --out out"


def screened(folder):
    """The shed has always drawn 20 kW, and nominates 150 kW on day 2."""
    hubs = {"shed": {"power": [20] * 5 + [150] + [20] * 6}, "home": {"battery": BATTERY}}
    case = days_case(folder / "case", 12, price=[*CHEAP_EVENING, *[0.2] * 4], hubs=hubs)
    write_history(case / "operator/history/shed.csv", 20, end=START)
    return case


def dropped(folder):
    return [day["hubs_dropped"] for day in flexmarket.read_result(folder / "out").summary["days"]]


@pytest.mark.parametrize("flags", ["", pytest.param("--rolling 720", marks=pytest.mark.slow)])
def test_a_hub_is_left_out_only_on_the_day_of_its_refused_nomination(tmp_path, flags):
    screened(tmp_path)
    said = call_line(f"{DAYS} {flags}", tmp_path).stderr
    assert dropped(tmp_path) == ["", "shed", ""]
    assert said.count("It nominates 150 kW at step 1") == said.count("Not screened") == 1
    assert "give --accept shed" in said
    assert column(tmp_path / "out/cases/002/operator/day_ahead_hubs.csv", "shed.p_kw") == approx(20)
    call_line("flexmarket report out", tmp_path)


def test_an_accepted_hub_trades_on_every_day(tmp_path):
    screened(tmp_path)
    assert "Day 2: shed is accepted" in call_line(f"{DAYS} --accept shed", tmp_path).stderr
    assert dropped(tmp_path) == [""] * 3


def test_a_history_that_cannot_be_read_is_refused_before_the_first_day(tmp_path):
    (screened(tmp_path) / "operator/history/shed.csv").write_text("no,readings\n1,2\n")
    assert "case/operator/history/shed.csv" in call_line(DAYS, tmp_path, 2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", ["", pytest.param("--rolling 720", marks=pytest.mark.slow)])
def test_an_offer_is_taken_on_its_own_day(tmp_path, flags):
    """The operator is 10 kW short in steps 1 and 6, at a premium of 1. Only step 6 has an offer,
    of 4 kW. The premium sets the price, so the hub earns 4 kW · 6 h · (1 − 0.03)."""
    load = {"forecast": {"load": 100}, "measured": {"load": [100, 110, *[100] * 4, 110, 100]}}
    own = days_case(tmp_path / "case", 8, premium=1, hubs={"bakery": {}}, **load) / "hubs/bakery"
    for name in ("series.csv", "prices.csv"):
        (own / name).unlink()
    update_settings(own / "hub.toml", {"start": START})
    write_steps(own / "nomination.csv", 8, p_kw=range(40, 48), gas_m3h=0)
    write_csv(own / "offers.csv", [{"step": 6, "direction": "up", "volume_kw": 4, "price": 0.03}])
    call_line(f"{DAYS} {flags}", tmp_path)
    result = flexmarket.read_result(tmp_path / "out")
    drawn = over_days(result, "hubs/bakery/exchange", "p_kw")
    assert drawn == approx([40, 41, 42, 43, 44, 45, 42, 47], abs=0.01)
    assert result.summary["earnings"]["bakery"]["profit"] == approx(24 * 0.97, rel=0.01)
