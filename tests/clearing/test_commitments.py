"""Committing again, in markets where one on/off unit is large beside the imbalance."""

import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import CHP, scheduled_case

from flexmarket.central.run import solve_central


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    store = {"capacity_kwh": 25, "initial_kwh": 10, "charge_kw": 50, "discharge_kw": 50}
    plant = {"power": 45, "heat": [12, 35, 20, 55, 15, 30], "chp": CHP, "heat_store": store}
    return scheduled_case(
        tmp_path_factory.mktemp("case"),
        6,
        price=[0.08, 0.11, 0.13, 0.15, 0.1, 0.12],
        gas_premium=0.1,
        forecast={"load": 400},
        noise={"load_sigma": 0.08, "gas_sigma": 0},
        hubs={"plant": plant | {"boiler": {"heat_kw": 60}}, "flats": {"battery": store}},
    )


@pytest.mark.parametrize("seed", range(14))
def test_the_market_costs_what_the_central_optimum_does(case, tmp_path, seed):
    market = LocalAgents(case, tmp_path / "market", seed).clear()
    central = solve_central(case, tmp_path / "central", seed=seed, gap=1e-4)
    assert (market["status"], central["status"]) == ("converged", "converged")
    assert market["system_cost"] == approx(central["system_cost"], rel=0.01)
