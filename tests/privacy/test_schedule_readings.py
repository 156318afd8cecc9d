"""Costs and loads from two schedules and their prices, for devices that are worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from flexmarket.privacy.chp_fit import chp_upkeep
from flexmarket.privacy.observed import Schedule
from flexmarket.privacy.shift_fit import discomfort_cost, loads_kw

STEPS, SHARE, RATIO = 96, 0.1, 0.26
HOURS = np.arange(STEPS) / 4
TYPICAL_KW = 100 + 30 * np.sin(HOURS / 4)


def prices(rng):
    """Day-ahead, and with the market's premiums."""
    before = np.array([0.12 + 0.05 * np.sin(HOURS / 2), np.full(STEPS, 0.35)])
    before[0] += rng.normal(0, 0.003, STEPS)
    return before, before + [[1], [0]] * rng.uniform(-0.03, 0.03, STEPS)


def shifted(load, price, cost):
    """The cheapest way to move up to a share of each step's load to other steps."""
    best = linprog(
        np.r_[cost + price[0], cost - price[0]],
        A_eq=[np.repeat([1, -1], STEPS)],
        b_eq=[0],
        bounds=[(0, SHARE * kw) for kw in np.tile(load, 2)],
    )
    assert best.success
    return Schedule(np.array([load + best.x[:STEPS] - best.x[STEPS:], 0 * load]), price)


@pytest.mark.parametrize("cost", [0.01, 0.02, 0.035])
def test_a_shifts_cost_and_loads_are_read(cost):
    rng = np.random.default_rng(1)
    load = (TYPICAL_KW * rng.normal(1, 0.05, STEPS)).round(2)
    before, after = (shifted(load, price, cost) for price in prices(rng))
    assert discomfort_cost(before, [after], TYPICAL_KW, (0.004, 0.06)) == approx(cost, rel=0.05)
    found = loads_kw((after.exchange - before.exchange)[0], TYPICAL_KW)
    # In each schedule one step stops short of its limit, to balance the others. It can mislead.
    assert (abs(found - load) < 1e-6).sum() >= 10 and (abs(found - load) > 1e-6).sum() <= 2


@pytest.mark.parametrize("upkeep", [0.015, 0.03, 0.05])
def test_a_units_upkeep_is_bracketed(upkeep):
    def run(price):
        kw = 40.0 * (price[0] - RATIO * price[1] > upkeep)
        return Schedule(np.array([TYPICAL_KW - kw, RATIO * kw]), price)

    before, after = map(run, prices(np.random.default_rng(2)))
    assert chp_upkeep(before, [after], (0.008, 0.06)) == approx(upkeep, rel=0.05)


def test_a_hub_without_gas_has_no_upkeep():
    before, after = (shifted(TYPICAL_KW, price, 0.02) for price in prices(np.random.default_rng(3)))
    assert chp_upkeep(before, [after], (0.008, 0.06)) is None
