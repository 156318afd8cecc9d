"""Days with little or nothing to trade, on which the prices have far to go and nobody answers."""

import pytest
from local_agents import LocalAgents
from tiny_case import CHP, scheduled_case
from varied_cases import Recipe


@pytest.fixture(scope="module")
def without_error(tmp_path_factory):
    """Like `small` in hourly steps, with next to no forecast error."""
    return Recipe("quiet", 3, noise=1e-4).write(tmp_path_factory.mktemp("quiet") / "case")


@pytest.mark.slow
@pytest.mark.parametrize("rolling", [None, 480])
def test_a_day_without_forecast_error_converges_soon(without_error, tmp_path, rolling):
    summary = LocalAgents(without_error, tmp_path).clear(rolling=rolling, max_rounds=120)
    assert summary["status"] == "converged"
    assert abs(summary["system_cost"]) < 0.05 * summary["negligible_cost"]


def test_without_premiums_or_congestion_nothing_is_traded(tmp_path):
    case = Recipe("free", 3, premiums=0).write(tmp_path / "case")
    summary = LocalAgents(case, tmp_path / "out").clear()
    assert summary["status"] == "converged" and summary["rounds"] <= 25
    assert (summary["system_cost"], summary["hub_receipts"]) == pytest.approx((0, 0), abs=1e-4)
    assert (summary["gap"], summary["gap_amount"]) == (0, 0)


def test_a_zone_of_very_unequal_hubs_converges(tmp_path):
    sizes = {f"h{at}": kw for at, kw in enumerate((0.5, 5, 50, 500, 2000))}
    hubs = {
        name: {"power": [kw * share for share in (0.6, 0.9, 1, 0.7)], "heat": kw / 2}
        | {"boiler": {"heat_kw": kw}, "electric_heater": {"power_kw": kw / 2}}
        | {"power_shift": {"share": 0.2, "discomfort_cost": 0.01 + kw / 2e5}}
        | {"connection_kw": 2 * kw, "connection_m3h": kw}
        | ({"chp": CHP} if kw > 100 else {})
        for name, kw in sizes.items()
    }
    registry = [
        {"hub": name, "bus": 2, "node": 2, "connection_kw": 2 * kw, "connection_m3h": kw}
        for name, kw in sizes.items()
    ]
    given = {"forecast": {"load": 900}, "measured": {"load": [1010, 800, 960, 850]}}
    case = scheduled_case(tmp_path / "case", 4, hubs=hubs, tables={"hubs": registry}, **given)
    summary = LocalAgents(case, tmp_path / "out").clear(zones=1, max_rounds=120)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", [])


@pytest.mark.parametrize("market", [{}, {"rolling": 480}], ids=["day", "gates"])
@pytest.mark.parametrize("limit", [2, 9, 30])
def test_no_clearing_takes_more_rounds_than_the_limit(without_error, tmp_path, market, limit):
    summary = LocalAgents(without_error, tmp_path).clear(max_rounds=limit, **market)
    assert summary["status"] == "round_limit"
    assert max(one["rounds"] for one in summary["gates"] or [summary]) <= limit
