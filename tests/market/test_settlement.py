"""The money of a run, worked out again from its result tables and the case's own files."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import busy_case, cleared, column, read_csv, scheduled_case

from flexmarket.results.console import print_summary
from flexmarket.results.summary import write_totals

HUBS = ("home", "plant")
CARRIERS = (("p_kw", "p_price", "power"), ("gas_m3h", "gas_price", "gas"))
SHIFTING = {"shop": {"power": 50, "power_shift": {"share": 0.2}}}


@pytest.fixture(scope="module", params=[(15, 0), (60, 1)], ids=str)
def run(request, tmp_path_factory):
    (minutes, seed), folder = request.param, tmp_path_factory.mktemp("run")
    case, out = busy_case(folder / "case", minutes), folder / "out"
    summary = LocalAgents(case, out, seed).clear()
    assert summary["status"] == "converged"
    return case, out, summary, minutes / 60


def own_summary(out, hub):
    return json.loads((out / "hubs" / hub / "summary.json").read_text())


def drawn_less(case, out, hub, name):
    planned = column(case / "hubs" / hub / "day_ahead.csv", name)
    return planned - column(out / "coordinator/exchanges.csv", name, hub=hub)


def cost_increase(case, out, hub, hours):
    folder = case / "hubs" / hub
    rise = -sum(
        drawn_less(case, out, hub, name) @ column(folder / "prices.csv", f"{word}_price")
        for name, _, word in CARRIERS
    )
    settings = tomllib.loads((folder / "hub.toml").read_text())
    rates = {"battery": 0.005, "heat_store": 0.005, "cold_store": 0.005, "car": 0.01}
    rates |= {f"{carrier}_shift": 0.01 for carrier in ("power", "heat", "cold")}
    for row in read_csv(out / "hubs" / hub / "devices.csv"):
        if row["device"] == "chp":
            more_kw = float(row["power_kw"]) - float(row["day_ahead_power_kw"])
            rise += settings["chp"]["upkeep_cost"] * more_kw
        for name in ("power_kw", "heat_kw", "cold_kw"):
            more_kw = abs(float(row[name])) - abs(float(row[f"day_ahead_{name}"]))
            rise += rates.get(row["device"], 0) * more_kw
    return hours * rise


def test_the_operator_pays_what_the_hubs_receive(run):
    case, out, summary, hours = run
    total = 0
    for hub in HUBS:
        due = hours * sum(
            drawn_less(case, out, hub, name)
            @ column(out / "coordinator/exchanges.csv", price, hub=hub)
            for name, price, _ in CARRIERS
        )
        assert own_summary(out, hub)["payment"] == approx(due, abs=1e-6)
        assert column(out / "operator/hubs.csv", "payment", hub=hub) == approx([due], abs=1e-6)
        total += due
    assert total > 0.01
    assert (summary["operator_expense"]["hubs"], summary["hub_receipts"]) == approx((total, total))


def test_volumes_cost_increase_and_profit(run):
    case, out, summary, hours = run
    for hub in HUBS:
        own = own_summary(out, hub)
        for name, unit in (("p_kw", "kwh"), ("gas_m3h", "m3")):
            less = hours * drawn_less(case, out, hub, name)
            assert own[f"up_{unit}"] == approx(less[less > 0].sum(), abs=1e-6)
            assert own[f"down_{unit}"] == approx(-less[less < 0].sum(), abs=1e-6)
        assert own["cost_increase"] == approx(cost_increase(case, out, hub, hours), abs=1e-5)
        assert own["profit"] == approx(own["payment"] - own["cost_increase"])
    assert summary["hub_profit"] == approx(sum(own_summary(out, hub)["profit"] for hub in HUBS))


def test_the_system_cost(run):
    case, out, summary, hours = run
    planned = case / "operator/day_ahead.csv"
    external = hours * sum(
        abs(column(out / "operator/external.csv", name) - column(planned, name))
        @ column(case / "operator/premiums.csv", f"{word}_premium")
        for name, _, word in CARRIERS
    )
    components = 0
    for table, name in (("gas_units", "p_kw"), ("stores", "p_kw"), ("gas_stores", "gas_m3h")):
        (row,) = read_csv(case / "operator" / f"{table}.csv")
        asset = row["name"]
        if table == "gas_units":
            before = column(planned, f"{asset}.power_kw")
        else:
            before = column(planned, f"{asset}.discharge") - column(planned, f"{asset}.charge")
        now = column(out / "operator/assets.csv", name, asset=asset)
        components += hours * float(row["premium"]) * abs(now - before).sum()
    expense = summary["operator_expense"]
    assert (expense["external"], expense["components"]) == approx((external, components), abs=1e-5)
    assert expense["total"] == approx(external + components + expense["hubs"], abs=1e-5)
    cost = external + components + sum(cost_increase(case, out, hub, hours) for hub in HUBS)
    assert summary["system_cost"] == approx(cost, abs=1e-4)
    assert summary["gap"] == approx((cost - summary["lower_bound"]) / cost, abs=1e-3)
    assert summary["gap"] > -1e-3


def test_the_tables_balance(run):
    _, out, summary, hours = run
    for hub in HUBS:
        exchange, devices = (out / "hubs" / hub / f"{name}.csv" for name in ("exchange", "devices"))
        given = {
            name: column(devices, name).reshape(4, -1).sum(axis=1)
            for name in ("power_kw", "heat_kw", "cold_kw", "gas_m3h")
        }
        given["power_kw"] += column(exchange, "p_kw")
        assert given["gas_m3h"] == approx(-column(exchange, "gas_m3h"), abs=1e-4)
        for carrier in ("power", "heat", "cold"):
            load = column(exchange, f"{carrier}_load_kw")
            assert given[f"{carrier}_kw"] == approx(load, abs=1e-4)
        storage = out / "hubs" / hub / "storage.csv"
        assert not np.any(column(storage, "charge_kw") * column(storage, "discharge_kw"))
    assert column(out / "hubs/home/storage.csv", "energy_kwh", device="car")[-1] > 24 - 1e-4
    withdrawn = column(out / "operator/buses.csv", "p_kw").sum()
    imported = column(out / "operator/external.csv", "exact_p_kw").sum()
    assert hours * (imported - withdrawn) == approx(summary["losses_kwh"], abs=1e-4)


def test_a_hub_is_paid_the_marginal_premium_for_up_and_for_down(tmp_path):
    # It moves 10 of the 30 kWh, at a discomfort of 0.2. The external network sets the price.
    series = {"forecast": {"load": 100}, "measured": {"load": [130, 70]}}
    summary, out = cleared(tmp_path, 2, hubs=SHIFTING, **series)
    assert column(out / "coordinator/exchanges.csv", "p_kw") == approx([40, 60], abs=0.01)
    assert column(out / "coordinator/exchanges.csv", "p_price") == approx([0.05, -0.05], abs=1e-3)
    figures = {"payment": 1, "cost_increase": 0.2, "profit": 0.8, "up_kwh": 10, "down_kwh": 10}
    assert {key: own_summary(out, "shop")[key] for key in figures} == approx(figures, abs=0.02)
    assert summary["hubs_worse_off"] == {}


def test_a_hub_that_would_end_worse_off_is_made_whole(tmp_path, capsys):
    series = {"forecast": {"load": 100}, "measured": {"load": [130, 70]}}
    case = scheduled_case(tmp_path / "case", 2, hubs=SHIFTING, **series)
    agents = LocalAgents(case, tmp_path / "out")
    answer = agents.hubs["shop"].answer
    agents.hubs["shop"].answer = lambda question: answer(
        replace(question, price=0 * question.price) if question.phase == "certify" else question
    )
    summary = agents.clear()  # which has paid nothing for a discomfort of 0.2
    # Left to itself at a price of 0 it would not have shifted.
    figures = {"make_whole": 0.2, "lost_opportunity": 0.2, "hub_profit": 0}
    assert {key: summary[key] for key in figures} == approx(figures, abs=1e-3)
    assert summary["hubs_worse_off"] == {}

    first_release = own_summary(tmp_path / "out", "shop") | {"profit": -0.2}
    del first_release["make_whole"], first_release["lost_opportunity"]
    (tmp_path / "out/hubs/shop/summary.json").write_text(json.dumps(first_release))
    summary = write_totals(tmp_path / "out", {})
    assert (summary["hubs_worse_off"], summary["make_whole"]) == ({"shop": -0.2}, None)
    print_summary(summary, verbose=True)
    assert "Worse off than day-ahead: shop (-0.2)" in capsys.readouterr().out


def test_lost_opportunity_is_what_a_free_choice_at_the_final_prices_would_add(tmp_path):
    series = {"forecast": {"load": 100}, "measured": {"load": [130, 70]}}
    agents = LocalAgents(scheduled_case(tmp_path / "case", 2, hubs=SHIFTING, **series), tmp_path)
    answer = agents.hubs["shop"].answer
    agents.hubs["shop"].answer = lambda question: answer(
        replace(question, price=-question.price) if question.phase == "certify" else question
    )
    summary = agents.clear()  # it pays 1 for its shift, and would earn 1 for the opposite one
    assert (summary["make_whole"], summary["lost_opportunity"]) == approx((1.2, 2), abs=0.02)
