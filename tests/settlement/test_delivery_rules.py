"""The rules on single orders, worked by hand, and on random ones."""

import math

import numpy as np
import pytest
from pytest import approx

from flexmarket.settlement.account import Account
from flexmarket.settlement.orders import Orders
from flexmarket.settlement.rules import GreatBritain, Uftp

RULES = pytest.mark.parametrize("rule", [Uftp(), Uftp(0), GreatBritain()], ids=str)


def account(rule, nomination, trades, reading, step_h=1, last_resort=0, **more):
    """One step of power. Each trade is a position and a price."""

    def pair(power):
        return np.array([[power], [0]], dtype=float)

    orders = Orders.of_trades(step_h, pair(nomination), [map(pair, one) for one in trades])
    return Account(orders, pair(reading), pair(last_resort), rule, **more)


@pytest.mark.parametrize("reading, paid", [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
def test_uftps_own_example(reading, paid):
    assert account(Uftp(), 10, [(8, 7)], reading).total.paid == approx(paid)
    mirrored = account(Uftp(), -10, [(-8, -7)], -reading)
    assert mirrored.total.paid == approx(paid)


def test_great_britains_own_examples():
    """FMR-VSM, table 4: 5 MW for a minute at 25 a MWh. It counts what is drawn as negative."""
    demand = account(GreatBritain(), 5, [(0, 25)], 0.712, step_h=1 / 60)
    generation = account(GreatBritain(), -10, [(-15, 25)], -14, step_h=1 / 60)
    assert [one.delivery.share_paid[0, 0] for one in (demand, generation)] == approx([0.6728, 0.5])
    assert [round(one.total.paid, 2) for one in (demand, generation)] == [1.40, 1.04]


@pytest.mark.parametrize(
    "delivered, share", [(120, 100), (95, 100), (94, 92), (80, 50), (64, 2), (63, 0), (-10, 0)]
)
def test_great_britains_taper(delivered, share):
    assert account(GreatBritain(), 100, [(0, 1)], 100 - delivered).total.paid == approx(share)


@RULES
@pytest.mark.parametrize("reading", [5, 10, 11, 12, 20, math.nan])
def test_a_hub_that_pays_for_its_order_pays_whatever_the_meter_shows(rule, reading):
    assert account(rule, 10, [(12, 7)], reading).total.paid == approx(-14)


def test_an_order_is_at_stake_at_the_price_at_which_it_was_sold():
    """The last gate's price is 0, and the hub does not trade there."""
    trades = [(40, 0.3), (40, 0)]
    assert account(GreatBritain(), 50, trades, 40).total.paid == approx(3)
    assert account(GreatBritain(), 50, trades, 50).total.paid == approx(0)


def test_what_was_traded_back_stands():
    """It sells 10 at 0.3 and 10 at 0.5, and buys 15 back at 0.1. So 5 stand at 0.4."""
    trades = [(40, 0.3), (30, 0.5), (45, 0.1)]
    kept, ignored = (account(Uftp(2), 50, trades, reading) for reading in (45, 50))
    assert kept.total.paid == approx(3 + 5 - 1.5)
    assert kept.orders.traded_back[0, 0] == approx(15 * (0.4 - 0.1))
    assert ignored.total.paid == approx(4.5 - 5 * 2 * 0.4)


def test_an_order_that_changes_direction_stands_at_its_last_price():
    one = account(GreatBritain(), 50, [(40, 0.3), (54, -0.2)], 50)
    assert (one.total.promised, one.total.paid) == approx((3 + 2.8, 10 * 0.5))


def test_failing_silently_costs_more_than_trading_back():
    silent = account(Uftp(), 50, [(40, 0.01), (40, 3)], 50)
    open_ = account(Uftp(), 50, [(40, 0.01), (50, 3)], 50)
    assert silent.total.paid < open_.total.paid == approx(0.1 - 30)


def test_a_move_that_is_only_solver_noise_brings_no_penalty():
    assert account(Uftp(), 50, [(49.999, 3)], 60).total.paid == approx(0.003)


def test_a_reading_that_is_rounded_to_the_watt_is_paid_in_full():
    assert account(Uftp(), 50, [(39.9996, 100)], 40).total.paid == approx(1000.04)


def test_the_last_resort_counts_neither_for_nor_against_a_hub():
    def paid(*given, last_resort):
        return account(GreatBritain(), *given, last_resort=last_resort).total.paid

    assert paid(50, [(40, 1)], 40, last_resort=10) == 0  # it did nothing, and was shed
    assert paid(50, [(40, 1)], 30, last_resort=10) == 10
    assert paid(-50, [(-60, 1)], -45, last_resort=-15) == 10  # it delivered, and was curtailed


@pytest.mark.parametrize(
    "reading, cap, parts",
    [
        (10, math.inf, (8, 0, 0, 0, 0)),
        (10, 3, (8, 0, 0, 5, 0)),
        (10, 0, (8, 0, 0, 8, 0)),
        (40, 4, (8, 3, 0, 4, 0)),
        (50, math.inf, (8, 8, 0, 0, 0)),
        (math.nan, 3, (8, 0, 0, 5, 3)),
    ],
)
def test_make_whole_is_capped_and_paid_by_delivery(reading, cap, parts):
    """A unit that runs at a price of 0 has nothing else at stake."""
    assert account(Uftp(), 50, [(10, 0)], reading, claim=8, cap=cap).total == approx(parts)


def day(rule, up, price, reading, gas=((0, 0, 0),) * 3):
    """Three steps, a nomination of 0 and a claim of 8. `gas` has the same three rows."""
    up, price, reading = np.stack([[up, price, reading], gas], axis=1).astype(float)
    return Account(Orders.of_trades(1, 0 * up, [(-up, price)]), reading, 0 * up, rule, claim=8)


@RULES
@pytest.mark.parametrize("reading", [50, 10, math.nan])
def test_a_hub_without_an_order_gets_no_make_whole(rule, reading):
    assert account(rule, 50, [(50, 1)], reading, claim=8).total == approx((8, 8, 0, 0, 0))
    undone = account(rule, 50, [(50, 1)], reading, earlier_gates=3)
    assert undone.total.paid == approx(3)


@RULES
@pytest.mark.parametrize("price", [(0.5, 0, 0), (0.5, 0.1, 0.1), (0, 0, 0), (-0.01, -0.01, -0.01)])
def test_a_rebound_alone_earns_no_make_whole(rule, price):
    assert day(rule, (10, -6, -6), price, (0, 6, 6)).make_whole.paid == 0
    assert day(rule, (10, -6, -6), price, (-10, 6, 6)).make_whole.paid == approx(8)


@pytest.mark.parametrize(
    "up, price, reading, paid, unsettled",
    [
        ((40, 40, 40), (0.5, 0, 0), (0, -40, -40), 0, 0),  # it runs only when nobody needs it
        ((40, 40, 40), (0.3, 0.1, 0), (-40, 0, -40), 8 * 2 / 3, 0),
        ((40, 40, 40), (0.3, 0.1, 0), (0, -40, -40), 8 / 4, 0),
        ((40, 10, 0), (0, 0.5, 0), (0, -10, 0), 8 / 5, 0),  # the unit never starts
        ((40, -0.2, 0), (0, -0.001, 0), (-40, 0, 0), 8, 0),  # it misses a trifle
        ((10, -6, -6), (0.5, 0, 0), (-7.5, 6, math.nan), 4, 2),
        ((10, -6, -6), (0.5, 0, 0), (0, 6, math.nan), 0, 0),
    ],
)
def test_make_whole_is_paid_by_the_part_least_delivered(up, price, reading, paid, unsettled):
    own = day(Uftp(), up, price, reading).make_whole
    assert (own.paid, own.unsettled) == approx((paid, unsettled))


def test_burning_the_gas_without_giving_the_power_earns_no_make_whole():
    gas = (-10, 0, 0), (0, 0, 0), (10, 0, 0)
    assert day(Uftp(), (40, 0, 0), (0, 0, 0), (0, 0, 0), gas).make_whole.paid == 0
    assert day(Uftp(), (40, 0, 0), (0, 0, 0), (-40, 0, 0), gas).make_whole.paid == approx(8)


@RULES
def test_falling_short_never_earns_more(rule):
    random = np.random.default_rng(0)
    for _ in range(400):
        shape, step_h = (2, 3), random.choice([0.25, 1])
        nomination = position = random.normal(0, 50, shape)
        trades, promised = [], 0
        for _ in range(random.integers(1, 5)):
            moves = [position, nomination, position + random.normal(0, 20, shape)]
            moves += [(position + nomination) / 2, nomination + random.normal(0, 0.1, shape)]
            new = np.choose(random.integers(0, len(moves), shape), moves)
            price = random.normal(0, 1, shape) * random.choice([0, 0.01, 1], shape)
            promised += step_h * (price * (position - new)).sum()
            trades.append((position := new, price))
        orders = Orders.of_trades(step_h, nomination, trades)
        claim, cap = random.choice([0, 5]), random.choice([0, 2, math.inf])
        resort, untraced = random.choice([0, 0, 7, -7], shape), random.choice([0, 3, -3])

        def paid(drawn, given=(resort, rule, claim, cap, untraced), orders=orders):
            return Account(orders, drawn - given[0], *given).total.paid

        exact, has_orders = paid(position), orders.ordered.any()
        assert exact == approx(promised + min(claim, cap) * has_orders + untraced, abs=1e-9)
        drawn = position + random.normal(0, 30, shape) * random.integers(0, 2, shape)
        less = np.sign(nomination - position) * random.exponential(10, shape)
        worse = drawn + less * random.integers(0, 2, shape)
        assert paid(worse) - 1e-9 <= paid(drawn) <= exact + 1e-9
        assert paid(np.where(random.integers(0, 2, shape), np.nan, position)) <= exact + 1e-9

        def claimed(drawn, orders=orders):
            return Account(orders, drawn, 0 * drawn, rule, 5).make_whole.paid

        assert claimed(worse) - 1e-9 <= claimed(drawn) and claimed(nomination) == approx(0)
        is_rewarded = (orders.value > 0) & (orders.ordered > 0)
        if orders.value[is_rewarded].sum() >= 0.01:
            assert claimed(np.where(is_rewarded, nomination, position)) == approx(0)
