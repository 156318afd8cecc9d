"""Like hubs, which would all make the same on/off choice."""

import numpy as np
import pytest
from local_agents import LocalAgents
from scarf_case import optimum, scarf_case

import flexmarket
from coordinator.admm.like_hubs import LikeHubs
from coordinator.admm.method import Terms
from coordinator.admm.rounds import Choices
from coordinator.admm.scaling import scale_of
from coordinator.tuning import Tuning


class SentBack:
    """In place of the rounds."""

    rows = ()

    def commit_only(self, rows, terms):
        self.rows, self.terms = sorted(rows), terms


def trials(*moves_of_each):
    """Each has every hub's move in kW at two steps. Gives who was sent back in the last."""
    count, rounds = len(moves_of_each[0]), SentBack()
    like_hubs = LikeHubs(rounds, scale_of(np.ones((count, 2)), np.ones(2), Tuning()))
    zero = np.zeros((count, 2, 2))
    for moves in moves_of_each:
        rounds.rows, exchange = [], zero.copy()
        exchange[:, 0] = moves
        changed = [row for row, move in enumerate(moves) if any(move)]
        like_hubs.thin_out(Terms(zero, zero, zero + 1), Choices(exchange, changed, False))
    return rounds, like_hubs


def test_half_of_the_like_hubs_keep_their_change_and_then_a_quarter():
    moves = [(8 - row, 0) for row in range(8)]
    assert trials(moves)[0].rows == [0, 1, 2, 3]
    assert trials(moves, moves)[0].rows == [0, 1, 2, 3, 4, 5]
    assert trials(*[moves] * 5)[0].rows == [0, 1, 2, 3, 4, 5, 6]


def test_hubs_that_change_at_other_steps_or_the_other_way_all_keep_it():
    rounds, like_hubs = trials([(5, 0), (0, 5), (-5, 0), (0, 0)])
    assert rounds.rows == [] and not like_hubs.are_waiting


def test_a_hub_that_is_sent_back_is_held_where_it_was():
    terms = trials([(5, 0), (6, 0)])[0].terms
    assert terms.target - terms.price / terms.penalty == pytest.approx(0)


def test_a_hub_that_takes_back_its_change_goes_first_and_ends_the_trials():
    assert not trials([(9, 0), (0, 0)])[1].went_back
    rounds, like_hubs = trials([(9, 0), (0, 0)], [(-9, 0), (-1, 0)])
    assert rounds.rows == [1] and like_hubs.went_back


@pytest.mark.parametrize(
    "shortage_kw",
    [
        kw if kw in (55, 64) else pytest.param(kw, marks=pytest.mark.extended)
        for kw in range(55, 71)
    ],
)
@pytest.mark.slow
def test_scarfs_example_starts_no_plant_too_many(tmp_path, shortage_kw):
    """No dearer than the fewest small plants that cover the shortage. That is 6.1 % above the
    optimum at 57 kW, and less than 6 % elsewhere."""
    summary = LocalAgents(scarf_case(tmp_path / "case", shortage_kw), tmp_path / "out").clear()
    assert summary["status"] == "converged"
    small_plants = 30 * np.ceil(shortage_kw / 7) + 2 * shortage_kw
    assert optimum(shortage_kw) - 0.01 <= summary["system_cost"] <= small_plants + 0.1
    assert summary["lower_bound"] - summary["unproven"] <= optimum(shortage_kw) + 0.01


@pytest.mark.extended
def test_like_hubs_are_told_apart_once_their_reply_noise_is_over(tmp_path):
    case = scarf_case(tmp_path / "case", 55)
    result = flexmarket.run(case, tmp_path / "out", in_process=True, reply_noise=0.05)
    assert result.converged and result.summary["system_cost"] <= 1.06 * optimum(55)
