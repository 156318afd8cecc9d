"""The phases of a clearing, in their order. All methods share them."""

from dataclasses import replace

import numpy as np

from coordinator.admm.bidding import Anchor
from coordinator.admm.commitment import Commitments
from coordinator.admm.iteration import Iteration
from coordinator.admm.like_hubs import LikeHubs
from coordinator.admm.method import Method, Terms
from coordinator.admm.probe import Probe
from coordinator.admm.rounds import RoundResult, Rounds
from coordinator.admm.scaling import Scale, scale_of
from coordinator.interface import OVERLOADED, Outcome, Point, WarmStart
from coordinator.options import Options


def begin(
    rounds: Rounds, options: Options, method_class: type[Method], warm: WarmStart | None = None
) -> Iteration:
    """Open the market, and start the method at a scale that is probed or taken over."""
    opened = rounds.open()
    bidders = rounds.bidders.market
    if warm:
        scale = scale_of(bidders.connection, np.ones(2), options.tuning)
        scale, earlier = replace(scale, price=warm.price_scale), rounds.bidders.of_hubs(warm.hubs)
        start = Point(opened.quantity - earlier.quantity, opened.price)
    else:
        scale, start = probe(rounds, options, opened)
    scale = replace(scale, hubs_per_row=rounds.hub_count / len(bidders.hubs))
    method = method_class(options, scale, start)
    if warm:
        price = earlier.price + opened.price * scale.price / bidders.price_level[:, None]
        method.continue_from(Point(opened.quantity, price), warm.rho)
    return Iteration(rounds, method, start.quantity)


def probe(rounds: Rounds, options: Options, opened: Point) -> tuple[Scale, Point]:
    """The size of the market's premiums, and `opened` with its prices in that size."""
    method = Probe(options, rounds.bidders.market, opened)
    while not method.is_done:
        result = rounds.trade("relax", method)
        method.learn(result.hubs, result.operator, result.steady)
    return method.scale, method.start


def relax(iteration: Iteration) -> Terms:
    """Rounds with relaxed binaries. Returns the terms at which the bound will be taken."""
    count = 1
    while not iteration.ends_stage(iteration.step("relax"), count, iteration.tuning.relax_rounds):
        if iteration.stays_strained:
            iteration.accept_overload()
            count = 0
        count += 1
    penalty = np.broadcast_to(iteration.scale.penalty, iteration.day_ahead.shape)
    return Terms(iteration.method.point.quantity, iteration.mean_price, penalty)


def commit(iteration: Iteration) -> RoundResult:
    """Fix the binaries, and take plain rounds with them. Returns the last."""
    terms = Commitments(iteration.scale, iteration.day_ahead, iteration.rounds.hub_count)
    iteration.commit(*terms.first(Point(iteration.method.point.quantity, iteration.mean_price)))
    last = _plain_rounds(iteration)
    return _commit_again(iteration, terms, last) if iteration.has_time_for_trial else last


def _commit_again(iteration: Iteration, terms: Commitments, last: RoundResult) -> RoundResult:
    """Try other binaries while the last ones moved prices and exchanges far enough to matter.
    The final commitment only lets the agents take back a change that lost money."""
    like_hubs, is_final = LikeHubs(iteration.rounds, iteration.scale), False
    while not (is_final or iteration.must_stop(last)):
        now = Point(last.hubs.quantity, iteration.mean_price)
        if not (like_hubs.are_waiting or terms.may_pay(now)):
            break
        is_final = like_hubs.went_back or not iteration.has_time_for_trial
        for_hubs, for_operator = terms.again(now, last.operator.quantity, only_judge=is_final)
        choices = iteration.commit(for_hubs, for_operator)
        if choices.steady:
            return iteration.step("settle")
        if not is_final:
            like_hubs.thin_out(for_hubs, choices)
        last = _plain_rounds(iteration)
    return last


def _plain_rounds(iteration: Iteration) -> RoundResult:
    """With fixed binaries and no anchor, until the two sides nearly agree."""
    count = 1
    while not iteration.is_over(result := iteration.step("settle")):
        if iteration.ends_stage(result, count, iteration.tuning.plain_rounds):
            break
        count += 1
    return result


def settle(iteration: Iteration, last: RoundResult) -> RoundResult:
    """Anchored rounds from `last` on, until the clearing is over. Returns the last."""
    method, tuning = iteration.method, iteration.tuning
    method.note_anchor(tuning.anchor * method.scale.rho_of(iteration.scale))
    anchor, count = None, 0
    while not iteration.is_over(last):
        weight = method.anchor_rho[:, None] * method.scale.penalty
        if not anchor or count in tuning.anchor_moves or (weight != anchor.weight).any():
            at = anchor.quantity if anchor and not tuning.anchor_moves else last.hubs.quantity
            anchor = Anchor(at, weight)
            method.begin("anchored")
        last = iteration.step("anchored", anchor)
        count += 1
    return last


def certify(rounds: Rounds, last: RoundResult, relaxed: Terms) -> Outcome:
    """Every agent checks and stores the schedule of the `last` round, converged or not."""
    has_converged = rounds.meets_stopping_rule(last)
    final = rounds.certify(Point(last.hubs.quantity, last.operator.price), relaxed)
    if not has_converged:
        return rounds.outcome("round_limit", rounds.limit_reason(), final)
    if rounds.check == "strained":
        return rounds.outcome("infeasible", OVERLOADED, final)
    if rounds.check != "ok" and rounds.accepts_overload:  # as an operator of protocol 2 says it
        return rounds.outcome("infeasible", OVERLOADED)
    if rounds.check != "ok":
        reason = "the final check failed for operator; see its explanation.txt"
        return rounds.outcome("aborted", reason, final)
    return rounds.outcome("converged", final=final)
