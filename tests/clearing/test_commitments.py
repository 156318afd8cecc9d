"""Committing again, in markets where one on/off unit is large beside the imbalance."""

import numpy as np
import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import CHP, scheduled_case

from agent_kit.runtime.journal import pack_snapshot, unpack_snapshot
from flexmarket.central.run import solve_central
from protocol.rounds import Question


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


def test_a_change_that_lost_money_is_taken_back_even_after_a_restart(case, tmp_path):
    """The CHP unit is off day-ahead at step 0, and gives at least 30 kW when on."""
    hub, twin = (LocalAgents(case, tmp_path / name).hubs["plant"] for name in "ab")
    planned = hub.answer(Question(1, "open", 5, ("plant",))).exchange

    def drawn_kw(agent, price, penalty):
        prices = np.zeros_like(planned)
        prices[0, 0, 0] = price
        terms = prices, planned, np.full_like(planned, penalty)
        return agent.answer(Question(2, "commit", 5, ("plant",), *terms)).exchange[0, 0, 0]

    assert drawn_kw(hub, 0, 1) == approx(45, abs=0.1)
    assert drawn_kw(hub, 0.2, 1e-4) <= 15
    twin.restore(unpack_snapshot(pack_snapshot(hub.snapshot())))
    assert drawn_kw(hub, 0.2, 1e-4) <= 15
    assert drawn_kw(twin, -0.4, 1e-4) == approx(45, abs=0.1)  # its earlier schedule, not a new one
