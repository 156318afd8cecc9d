"""A day is cleared by whatever object has `clear`. Here that is no ADMM, and asks nobody."""

from copy import deepcopy

import numpy as np

from coordinator.gates import clear_day
from coordinator.interface import Market, Outcome, RestartError, Start
from coordinator.options import Options
from protocol.rounds import Answer

MARKET = Market(5, 30, ("a", "b"), np.array([[100.0, 10]] * 2), np.array([0.1, 0.4]))
HOURLY = Options(rolling=60)


class Decree:
    """Its nth clearing takes ten rounds, and has every hub draw n at a price of n / 10."""

    def __init__(self, fails=0, restarts=0):
        self.fails, self.restarts, self.calls = fails, restarts, []

    def clear(self, agents, market, start):
        self.calls.append(deepcopy((market.steps, start)))
        number, end = len(self.calls), start.last_round + 10
        if number == self.restarts:
            raise RestartError(end)
        if number == self.fails:
            return Outcome("round_limit", end, reason="no luck")
        x = np.full((2, 2, market.steps), float(number))
        carried = {"price_scale": np.array([number]), "rho": np.array([-number])}
        return Outcome("converged", end, end, 0.0, x, x / 10, start.absent, **carried)


class Nodding:
    """`away` is the first step of the gate that hub b misses."""

    def __init__(self, away=None, day=None):
        self.away, self.day, self.asked, self.gates, self.days = away, day, [], [], []

    def ask_hubs(self, questions):
        self.asked += questions.values()
        here = (hub for hub, asked in questions.items() if (hub, asked.first) != ("b", self.away))
        return dict.fromkeys(here, Answer("ok"))

    def ask_operator(self, question):
        return Answer("ok")

    def ask_all(self, questions, question):
        return self.ask_hubs(questions), self.ask_operator(question)

    def stored_day(self):
        return self.day

    def await_gate(self, first, day):
        pass

    def end_gate(self, gate, day):
        self.gates.append((gate.number, gate.first, gate.end))
        self.days.append(deepcopy(day))

    def end_round(self, record):
        pass

    def drop(self, hubs):
        assert not hubs

    def standing(self, hub):
        return [one.standing for one in self.asked if one.hubs == (hub,)]


def test_a_whole_day_is_one_call_unless_the_rounds_must_begin_again():
    agents, algorithm = Nodding(), Decree(restarts=1)
    outcome = clear_day(agents, MARKET, Options(), algorithm)
    assert algorithm.calls == [(5, Start()), (5, Start(10))]
    assert (outcome.exchange == 2).all() and not agents.asked and not agents.gates


def test_each_gate_clears_the_rest_of_the_day_from_where_the_last_ended():
    agents, algorithm = Nodding(), Decree()
    outcome = clear_day(agents, MARKET, HOURLY, algorithm)
    assert agents.gates == [(1, 0, 2), (2, 2, 4), (3, 4, 5)]
    steps, starts = zip(*algorithm.calls, strict=True)
    assert steps == (5, 3, 1) and [one.last_round for one in starts] == [1, 12, 23]
    warm = starts[2].warm
    assert starts[0].warm is None and (warm.price_scale.item(), warm.rho.item()) == (2, -2)
    assert np.array_equal(warm.hubs.price, np.full((2, 2, 1), 0.2))
    assert (outcome.status, outcome.rounds) == ("converged", 34)
    assert (outcome.exchange == [1, 1, 2, 2, 3]).all()
    assert (outcome.price == [0.1, 0.1, 0.2, 0.2, 0.3]).all()
    assert agents.standing("a") == [0, 11, 22, 33]


def test_a_gate_that_fails_leaves_the_positions_and_the_day_goes_on():
    agents = Nodding()
    outcome = clear_day(agents, MARKET, HOURLY, Decree(fails=2))
    assert (outcome.exchange == [1, 1, 1, 1, 3]).all()
    assert outcome.status == "round_limit" and agents.standing("a") == [0, 11, 11, 33]
    assert "1 of 3 gates did not clear" in outcome.reason and "gate 2: no luck" in outcome.reason


def test_a_hub_that_misses_a_gate_keeps_its_position():
    agents, algorithm = Nodding(away=2), Decree()
    outcome = clear_day(agents, MARKET, HOURLY, algorithm)
    assert [start.absent for _, start in algorithm.calls] == [(), ("b",), ()]
    assert outcome.exchange[:, 0].tolist() == [[1, 1, 2, 2, 3], [1, 1, 1, 1, 3]]
    assert outcome.dropped == () and agents.standing("b") == [0, 11, 11, 33]


def test_only_the_open_gate_is_cleared_again_after_a_restart_or_a_resume():
    agents, algorithm = Nodding(), Decree(restarts=2)
    assert (clear_day(agents, MARKET, HOURLY, algorithm).exchange == [1, 1, 3, 3, 4]).all()
    assert [steps for steps, _ in algorithm.calls] == [5, 3, 3, 1]
    resumed = clear_day(Nodding(day=agents.days[1]), MARKET, HOURLY, Decree())
    assert (resumed.exchange == [1, 1, 3, 3, 1]).all()
