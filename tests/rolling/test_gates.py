"""A rolling market against optima worked by hand, and against the whole-day clearing."""

import numpy as np
import pytest
from local_agents import LocalAgents
from pytest import approx
from rolling_case import BATTERY, QUIET, Disturbed, battery_case
from tiny_case import busy_case, column, read_csv, write_case, write_steps

from agent_kit.inputs.problems import Problems
from operator_agent.conditions import forecast, outturn
from operator_agent.data import read_operator
from protocol.result_format import read_explanation, read_summary

MONEY = {"abs": 2e-3}


def test_a_batterys_two_gates_are_those_worked_by_hand(tmp_path):
    """Gate 1 expects shortages of 30, 30, 15 and 7.5 kW. The battery gives 10 kWh at 0.05 and plans
    to take them back at 0.02. Gate 2 finds a surplus in step 2, and moves the charging there."""
    out = tmp_path / "out"
    summary = LocalAgents(battery_case(tmp_path / "case"), out).clear(rolling=120)
    assert summary["status"] == "converged"
    trades = out / "coordinator/trades.csv"
    assert column(trades, "up_kw", gate=1) == approx([10, 0, 0, -10], abs=0.01)
    assert column(trades, "p_price", gate=1) == approx([0.05, 0.04, 0.03, 0.02], abs=1e-4)
    assert column(trades, "up_kw", gate=2) == approx([-10, 10], abs=0.01)
    assert column(trades, "p_price", gate=2) == approx([-0.03, 0.02], abs=1e-4)
    first, second = summary["gates"]
    assert (first["payment"], second["payment"]) == approx((0.3, 0.5), **MONEY)
    planned = 20 * 0.05 + 30 * 0.04 + 15 * 0.03 + 17.5 * 0.02 + 0.1
    delivered = 20 * 0.05 + 30 * 0.04 + 20 * 0.03 + 30 * 0.02 + 0.1
    assert (first["system_cost"], first["lower_bound"]) == approx((planned, planned), abs=0.01)
    assert (second["system_cost"], second["lower_bound"]) == approx((delivered,) * 2, abs=0.01)
    assert summary["system_cost"] == approx(delivered, **MONEY)
    assert (summary["hub_receipts"], summary["hub_profit"]) == approx((0.8, 0.7), **MONEY)
    assert summary["operator_expense"]["total"] == approx(delivered - 0.1 + 0.8, **MONEY)
    assert column(out / "hubs/store/storage.csv", "energy_kwh") == approx([0, 0, 10, 10], abs=0.01)
    delivered_at = column(out / "hubs/store/exchange.csv", "p_price")
    assert delivered_at == approx([0.05, 0.04, -0.03, 0.02], abs=1e-4)


def test_a_gate_does_not_use_what_it_cannot_know(tmp_path):
    """The last step is dear and short. Foresight saves the battery for it: 10 kWh at 0.20 less
    0.04. Gate 1 expects a surplus there, and empties the battery to take it up."""
    given = {"premium": [0.05, 0.04, 0.2, 0.2], "measured": {"load": [160, 40, 100, 160]}}
    case = battery_case(tmp_path / "case", **given)
    whole, rolling = (
        LocalAgents(case, tmp_path / str(minutes)).clear(rolling=minutes) for minutes in (None, 120)
    )
    assert rolling["status"] == whole["status"] == "converged"
    assert rolling["system_cost"] > whole["system_cost"] + 0.5


def test_the_latest_error_fades_with_the_correlation(tmp_path):
    given = {"forecast": {"load": [100, 200, 50, 100]}, "measured": {"load": [90, 240, 1, 1]}}
    case = write_case(tmp_path, 4, 30, noise=QUIET | {"correlation": 0.25}, **given)
    data = read_operator(case / "operator", Problems())
    assert outturn(data, 0, known=2).power[:, 1] == approx([90, 240, 55, 105])


def test_seeded_noise_fades_likewise(tmp_path):
    case = write_case(tmp_path, 4, noise={"correlation": 0.6}, forecast={"load": 100, "gas": 10})
    data = read_operator(case / "operator", Problems())
    actual, expected = outturn(data, 3).power[:, 1], forecast(data).power[:, 1]
    error = actual[0] - expected[0]
    assert abs(error) > 1
    assert outturn(data, 3, known=1).power[:, 1] == approx(100 + error * 0.6 ** np.arange(4))


def tables(out, before_step=np.inf):
    """The rows of every schedule."""
    paths = [*out.glob("operator/*.csv"), *out.glob("hubs/*/*.csv")]
    paths = [path for path in paths if path.name != "setpoints.csv"]
    paths.append(out / "coordinator/exchanges.csv")
    return {
        str(path.relative_to(out)): [
            row for row in read_csv(path) if float(row.get("step", 1e9)) < before_step
        ]
        for path in paths
    }


@pytest.mark.extended
def test_two_days_that_differ_only_after_noon_deliver_the_same_morning(tmp_path):
    case, mornings, days = busy_case(tmp_path / "case", minutes=360), [], []
    for afternoon in ([250, 270], [320, 330]):
        write_steps(case / "operator/intraday/profiles.csv", 4, load=[310, 280, *afternoon])
        out = tmp_path / str(afternoon[0])
        assert LocalAgents(case, out).clear(rolling=360)["status"] == "converged"
        days.append(tables(out))
        mornings.append(tables(out, before_step=2))
        del mornings[-1]["operator/congestion.csv"]  # it lists a limit that is broken at any time
    assert mornings[0] == mornings[1] and len(mornings[0]["hubs/home/devices.csv"]) > 2
    assert days[0]["coordinator/exchanges.csv"] != days[1]["coordinator/exchanges.csv"]


@pytest.mark.parametrize("minutes", [120, 600])
def test_one_gate_over_the_whole_day_is_the_whole_day_clearing(tmp_path, minutes):
    case = busy_case(tmp_path / "case")
    whole = LocalAgents(case, tmp_path / "whole").clear()
    gate = LocalAgents(case, tmp_path / "gate").clear(rolling=minutes)
    assert tables(tmp_path / "gate") == tables(tmp_path / "whole")
    assert gate["rounds"] == whole["rounds"] + 2
    same = ("system_cost", "lower_bound", "gap", "unproven", "hub_profit", "lost_opportunity")
    for key in (*same, "hub_receipts", "make_whole", "operator_expense", "residual"):
        assert gate[key] == approx(whole[key], abs=1e-9), key


@pytest.mark.parametrize(("seed", "minutes"), [(0, 30), (1, 30), (2, 60), (3, 90)])
def test_the_delivered_day_adds_up_and_never_beats_perfect_foresight(tmp_path, seed, minutes):
    case, out = busy_case(tmp_path / "case"), tmp_path / "out"
    whole = LocalAgents(case, tmp_path / "whole", seed).clear()
    summary = LocalAgents(case, out, seed).clear(rolling=minutes)
    assert summary["status"] == "converged" and summary["physics"]["passed"]
    assert summary["system_cost"] >= whole["lower_bound"]
    assert summary["imbalance_cost"] == approx(whole["imbalance_cost"])
    for gate in summary["gates"]:
        assert gate["residual"] <= 1e-3
        assert gate["lower_bound"] - gate["unproven"] <= gate["system_cost"] + 1e-3
    assert summary["gates"][-1]["system_cost"] == approx(summary["system_cost"], abs=0.01)
    for hub in ("home", "plant"):
        own, trades = read_summary(out / "hubs" / hub), out / "coordinator/trades.csv"
        assert own["payment"] == approx(column(trades, "payment", hub=hub).sum(), abs=1e-6)
        paid = column(out / "operator/hubs.csv", "payment", hub=hub).item()
        assert own["payment"] == approx(paid, abs=1e-6)
        traded_kwh = column(trades, "up_kw", hub=hub).sum() / 2
        assert own["up_kwh"] - own["down_kwh"] == approx(traded_kwh, abs=1e-6)
        assert own["profit"] >= -1e-9
    assert column(out / "hubs/home/storage.csv", "energy_kwh", device="car")[-1] >= 24 - 1e-4


def test_a_failed_gate_leaves_the_positions_and_the_operator_makes_up(tmp_path):
    """Gate 1 fails, so the battery rests. Gate 2 has it take 10 kWh of the surplus and give them
    back in the shortage."""
    out = tmp_path / "out"
    summary = Disturbed(battery_case(tmp_path / "case"), out, failing=[0]).clear(rolling=120)
    assert summary["status"] == "aborted" and "1 of 2 gates did not clear" in summary["reason"]
    assert [gate["status"] for gate in summary["gates"]] == ["aborted", "converged"]
    assert summary["gates"][0]["gap"] is None and summary["physics"]["passed"]
    assert column(out / "operator/external.csv", "p_kw") == approx([130, 130, 80, 120], abs=0.01)
    cost = 30 * 0.05 + 30 * 0.04 + 20 * 0.03 + 20 * 0.02 + 0.1
    assert summary["system_cost"] == approx(cost, **MONEY)
    assert not read_csv(out / "coordinator/trades.csv", gate=1)


def test_a_gate_at_its_round_limit_trades_nothing(tmp_path):
    case, out = busy_case(tmp_path / "case"), tmp_path / "out"
    summary = LocalAgents(case, out).clear(rolling=60, max_rounds=25, tolerance=1e-14)
    assert summary["status"] == "round_limit" and "2 of 2 gates" in summary["reason"]
    assert summary["hub_receipts"] == 0 and summary["gap"] is None
    exchange = out / "hubs/home/exchange.csv"
    assert column(exchange, "p_kw") == approx(column(exchange, "day_ahead_p_kw"))
    assert summary["physics"]["import_mismatch_kw"] < 1


def test_the_last_gate_may_fail_too(tmp_path):
    out = tmp_path / "out"
    summary = Disturbed(battery_case(tmp_path / "case"), out, failing=[2]).clear(rolling=120)
    assert column(out / "operator/external.csv", "p_kw") == approx([120, 130, 70, 140], abs=0.01)
    assert summary["hub_receipts"] == approx(0.3, **MONEY) and summary["physics"]["passed"]


@pytest.mark.parametrize(
    ("missed", "exchange", "payment"), [(0, [0, 0, 10, -10], 0.5), (2, [-10, 0, 0, 10], 0.3)]
)
def test_a_hub_that_misses_a_gate_keeps_its_position(tmp_path, missed, exchange, payment):
    hubs, out = {"store": {"battery": BATTERY}, "idle": {}}, tmp_path / "out"
    agents = Disturbed(battery_case(tmp_path / "case", hubs=hubs), out, away={"store": [missed]})
    summary = agents.clear(rolling=120)
    assert summary["status"] == "converged" and not summary["hubs_dropped"]
    assert [gate["hubs_missing"] for gate in summary["gates"]][missed // 2] == ["store"]
    assert column(out / "hubs/store/exchange.csv", "p_kw") == approx(exchange, abs=0.01)
    assert summary["hub_receipts"] == approx(payment, **MONEY)
    assert summary["gates"][1]["system_cost"] == approx(summary["system_cost"], abs=1e-6)
    assert summary["gates"][1]["lower_bound"] == approx(summary["system_cost"], abs=0.01)


def test_a_hub_that_misses_every_gate_is_dropped(tmp_path):
    case = battery_case(tmp_path / "case", hubs={"store": {"battery": BATTERY}, "idle": {}})
    summary = Disturbed(case, tmp_path / "out", away={"store": [0, 2]}).clear(rolling=120)
    assert summary["hubs_dropped"] == ["store"]
    assert summary["system_cost"] == approx(30 * 0.14, **MONEY)


@pytest.mark.parametrize(
    ("market", "told"), [(None, "the market has no gates"), (60, "this gate is for 60 minutes")]
)
def test_an_agent_can_insist_on_its_gates(tmp_path, market, told):
    agents = LocalAgents(battery_case(tmp_path / "case"), tmp_path / "out", rolling=120)
    assert agents.clear(rolling=market)["hubs_dropped"] == ["store"]
    assert told in read_explanation(tmp_path / "out/hubs/store")


@pytest.mark.parametrize("allows", [False, True])
def test_a_hub_that_requires_masking_must_allow_the_gates(tmp_path, allows):
    privacy = {"require_masking": True, "least_zone": 1, "most_disclosures": 1, "cost_noise": 0}
    case = battery_case(tmp_path / "case", hubs={"store": {"battery": BATTERY, "privacy": privacy}})
    agents = LocalAgents(case, tmp_path / "out", rolling=120 if allows else None)
    summary = agents.clear(rolling=120, zones=1)
    if allows:
        assert summary["hub_receipts"] == approx(0.8, **MONEY)
    else:
        assert summary["hubs_dropped"] == ["store"]
        assert "--rolling allows that" in read_explanation(tmp_path / "out/hubs/store")
