"""The probe, the first commitment, the check on replies and the accelerated method's rules."""

import numpy as np
import pytest
from pytest import approx
from quadratic_agents import EXCHANGE, MARKET, PRICE, SLOPE

from coordinator.admm.commitment import Commitments
from coordinator.admm.method import Terms
from coordinator.admm.probe import Probe
from coordinator.admm.reply_check import ReplyCheck
from coordinator.admm.scaling import scale_of
from coordinator.interface import Point
from coordinator.methods import METHODS
from coordinator.options import Options
from coordinator.tuning import Tuning

ZERO = np.zeros((3, 2, 2))
PREMIUM = np.array([0.03, 0.2])
SCALE = scale_of(MARKET.connection, PREMIUM, Tuning())


def new_probe(steps=10):
    return Probe(Options(), MARKET, Point(np.full((3, 2, steps), 5.0), np.zeros((3, 2, steps))))


def shown(probe, price):
    """The operator answers with this marginal price, by carrier and step."""
    point = Point(probe.start.quantity, np.broadcast_to(price, probe.start.price.shape))
    probe.learn(point, point, True)
    return probe


def test_the_probe_holds_the_hubs_and_gives_the_operator_something_to_balance():
    probe = new_probe()
    for_hubs, for_operator = probe.for_hubs(), probe.for_operator(probe.start)
    assert (for_hubs.target == 5).all() and not for_hubs.price.any()
    connection = MARKET.connection[:, :, None]
    assert (PREMIUM[:, None] / for_hubs.penalty < 0.01 * connection).all()  # the move at a premium
    more = (for_operator.target - 5) / connection
    assert more.min() > 0 and more.max() < 0.05


@pytest.mark.parametrize(
    "shape",
    [
        [1] * 10,
        [1, -1] * 5,
        [0.5] * 3 + [1] * 4 + [3] * 3,
        [0] * 4 + [1e-9] * 4 + [1] * 2,
        [1] * 4 + [1000] * 6,
    ],
    ids=["flat", "both signs", "median", "mostly balanced", "mostly congested"],
)
def test_the_probe_finds_the_premium_of_an_ordinary_step(shape):
    probe = shown(new_probe(), np.outer(PREMIUM, shape))
    assert probe.is_done and probe.scale.price == approx(SCALE.price)


@pytest.mark.parametrize("currency", [1e-4, 1e4])
def test_a_premium_far_from_the_guess_stands_once_it_is_seen_again(currency):
    price = currency * PREMIUM[:, None]
    probe = shown(new_probe(), price)
    assert not probe.is_done
    assert shown(probe, price).is_done and probe.scale.price == approx(currency * SCALE.price)


def test_the_probe_keeps_its_guess_if_the_prices_tell_nothing():
    guess = new_probe().scale.price
    silent = shown(new_probe(), 0.0)
    assert silent.is_done and silent.scale.price == approx(guess)
    relying = new_probe()  # its price is whatever the penalty makes it
    assert any(shown(relying, 1000 * relying.scale.price).is_done for _ in range(20))
    assert relying.scale.price == approx(guess)


def first_terms(hub_count=3):
    return Commitments(SCALE, ZERO, hub_count).first(Point(EXCHANGE, PRICE))


def test_both_sides_commit_at_the_relaxed_point():
    for terms in first_terms():
        assert np.array_equal([terms.target, terms.price], [EXCHANGE, PRICE])
        assert terms.penalty[:, 0] / terms.penalty[:, 1] == approx(0.03 / 100 / (0.2 / 10))


def test_one_of_many_hubs_moves_the_price_less():
    (one, operator), (many, same) = first_terms(hub_count=1), first_terms(hub_count=100)
    assert one.penalty == approx(operator.penalty) == same.penalty
    assert many.penalty == approx(one.penalty / 10)


def checked(rounds, reply=None, is_relaxed=False, adjusting=(), disobeys=False):
    """The hubs answer random terms at least cost, but `reply` changes the exchange of the second.
    That one says `adjusting` in those rounds."""
    check, rng = ReplyCheck(MARKET.connection, is_relaxed, Tuning()), np.random.default_rng(0)
    second = np.array([False, True, False])
    for number in range(rounds):
        asked = Terms(ZERO, rng.normal(0, 0.1, ZERO.shape), SLOPE + ZERO)
        x = -asked.price / (asked.penalty + SLOPE)
        x[1] = reply(x[1]) if reply else x[1]
        check.note(asked, x, ~(second & (number in adjusting)), second & disobeys)
    return check.suspects(), check.blocking()


@pytest.mark.parametrize(
    "reply", [None, lambda x: x.clip(-1, 2), lambda x: 0 * x], ids=["free", "limited", "rigid"]
)
def test_no_convex_hub_is_suspected(reply):
    assert checked(200, reply) == ([], [])


def test_a_hub_that_draws_more_at_a_higher_price_is_suspected_and_then_left_out():
    assert checked(2, np.negative) == ([], [])
    assert checked(8, np.negative) == ([1], [])
    assert checked(40, np.negative) == ([1], [1])
    assert checked(40, np.negative, is_relaxed=True) == ([1], [])


@pytest.mark.parametrize(("penalty", "suspects"), [(1e-7, []), (1e-2, [0, 1, 2])])
def test_at_a_tiny_penalty_a_solvers_error_is_no_inconsistency(penalty, suspects):
    """The replies wander by 1 kW under the same terms, so their price is off by the penalty."""
    check, rng = ReplyCheck(MARKET.connection, False, Tuning()), np.random.default_rng(0)
    asked, is_ok = Terms(ZERO, ZERO, penalty + ZERO), np.ones(3, dtype=bool)
    for _ in range(10):
        check.note(asked, rng.normal(0, 1, ZERO.shape), is_ok, ~is_ok)
    assert check.suspects() == suspects


def test_rounding_is_not_judged_and_least_of_all_while_relaxed():
    assert checked(40, lambda x: -1e-6 * x) == ([], [])
    assert checked(40, lambda x: -1e-2 * x) == ([1], [1])
    assert checked(40, lambda x: -1e-2 * x, is_relaxed=True) == ([], [])


def test_a_model_may_change_but_not_for_ever():
    assert checked(40, np.negative, adjusting=range(0, 40, 2)) == ([], [])
    assert checked(300, adjusting=range(300)) == ([], [1])


def test_a_hub_that_moves_although_it_is_held_is_left_out():
    assert checked(40, disobeys=True) == ([1], [1])


def accelerated(**given):
    return METHODS["accelerated"](Options(**given), SCALE, Point(ZERO, ZERO))


def told_operator(method, slope, rounds):
    """Its penalty, after hubs with this slope have answered the prices 0, PRICE, 0, ... in turn."""
    for number in range(rounds):
        price = PRICE * (number % 2)
        terms = method.for_operator(Point(-price / slope, price))
    return terms.penalty


def test_the_operator_learns_each_hubs_slope():
    """A hub's price then moves by its own slope and its penalty for each kW that it is given."""
    method = accelerated()
    slope = method.for_hubs().penalty * np.array([0.1, 1, 5])[:, None, None]
    assert told_operator(method, slope, 60) == approx(slope + method.for_hubs().penalty, rel=0.01)


def test_a_response_fades_slowly_to_a_floor_and_rises_at_once():
    method = accelerated()
    own = method.for_hubs().penalty
    soon, late, later = (told_operator(method, np.inf, rounds) / own for rounds in (2, 60, 61))
    assert (soon < late / 2).all() and (late > 10).all() and later == approx(late)
    assert told_operator(method, own, 2) == approx(2 * own, rel=0.01)


def test_a_hub_that_was_given_no_reason_to_move_keeps_its_response():
    method = accelerated()
    first, *_, last = (method.for_operator(Point(EXCHANGE, PRICE)).penalty for _ in range(30))
    assert last == approx(first)


def rho_after(rounds, move=1.0, price=1.0, stage="relax", **given):
    method = accelerated(**given)
    method.begin(stage)
    answer = Point(move * EXCHANGE, price * PRICE)
    for _ in range(rounds):
        method.learn(answer, answer, True)
    return method.rho


def test_rho_tends_to_the_ratio_of_prices_to_moves_from_any_start():
    usual = rho_after(40)
    assert rho_after(40, rho=0.01) == approx(usual) == rho_after(40, rho=100)
    assert rho_after(40, price=3) == approx(3 * usual)
    assert rho_after(40, move=2) == approx(usual / 2)
    assert (usual < rho_after(1, rho=100)).all() and (rho_after(1, rho=100) < 100).all()


def test_a_premium_that_the_probe_missed_by_far_does_not_leave_rho_at_its_bound():
    method = accelerated()
    answer = Point(EXCHANGE, 1e6 * PRICE)
    for _ in range(40):
        method.learn(answer, answer, True)
    usual = rho_after(40)[:, None] * SCALE.penalty
    assert method.for_hubs().penalty[..., :1] == approx(1e6 * usual)


def test_rho_keeps_to_its_bounds_and_stands_once_the_binaries_are_fixed():
    assert rho_after(40, price=1000, rho_max=7).tolist() == [7, 7]
    assert rho_after(40, move=1000, rho_min=0.5).tolist() == [0.5, 0.5]
    assert rho_after(40, price=1000, stage="settle", rho=3).tolist() == [3, 3]


def anchored_after(mismatches, price_step=0.0, move_step=0.0, **given):
    """The method, after rounds in which the hubs' prices and exchanges rose by these steps."""
    method = accelerated(**given)
    method.note_anchor(np.ones(2))
    method.begin("anchored")
    for count, mismatch in enumerate(mismatches):
        hubs = Point(ZERO + count * move_step, ZERO + count * price_step)
        method.for_operator(hubs)
        method.learn(hubs, Point(hubs.quantity + mismatch, hubs.price), True)
    return method


def test_no_restart_comes_while_the_mismatch_halves_in_time():
    assert anchored_after(0.88 ** np.arange(60)).rho == approx(0.1)
    assert anchored_after([1] * 6).rho == approx(0.1)


def test_a_restart_raises_the_penalty_most_where_only_the_prices_have_moved():
    assert anchored_after([1] * 7, move_step=1).rho == approx(0.2)
    assert anchored_after([1] * 7, price_step=1e-3).rho == approx(1)


def test_the_anchor_is_never_lighter_than_the_penalty():
    assert anchored_after([1] * 7, price_step=1e-3).anchor_rho == approx(1)
    assert anchored_after([1] * 14, price_step=1e-3).anchor_rho == approx(10)


def test_rounds_that_keep_stalling_end_as_plain_admm_with_fixed_penalties():
    late, later = (anchored_after([1] * rounds, price_step=1e-3) for rounds in (100, 200))
    assert late.rho == approx(later.rho) == later.anchor_rho
    assert later.stiffness == approx(2 * later.penalty)  # the hubs' penalty and their anchor
    assert later.point.price == approx(ZERO + 0.199)  # the operator's last answer, unblended


def test_no_restart_raises_a_penalty_beyond_what_the_agents_accept():
    method = anchored_after([1] * 200, price_step=1e-3, tune={"restart_response": 1})
    assert method.for_hubs().penalty.max() > 1e6 and method.stiffness.max() < 1e12
