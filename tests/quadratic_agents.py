"""Agents without models, whose equilibrium can be worked by hand."""

import numpy as np

from coordinator.interface import Market
from protocol.rounds import Answer

HUBS = ("a", "b", "c")
MARKET = Market(2, 60, HUBS, np.array([[100.0, 10]] * 3), np.array([0.1, 0.4]))
SLOPE = np.array([0.002, 0.004, 0.004])[:, None, None] * np.array([1, 20])[:, None]
NEED = np.array([[40.0, -20], [2, 4]])
EXCHANGE = -np.multiply.outer([0.5, 0.25, 0.25], NEED)
PRICE = np.array([[[0.04, -0.02], [0.04, 0.08]]] * 3)


class QuadraticAgents:
    """Hub h pays SLOPE/2 · x² to leave its day-ahead exchange of 0; together they must draw NEED
    less. So the price is NEED / Σ 1/SLOPE, and hub a gives half of it all, b and c a quarter."""

    def __init__(self, leaves=None, operator_status="ok"):
        self.leaves, self.operator_status = leaves, operator_status
        self.records, self.seen, self.is_short_of_time = [], [], False

    def ask_hubs(self, questions):
        answers = {}
        for name, asked in questions.items():
            if self.leaves == (name, asked.round):
                continue
            slope, x = SLOPE[HUBS.index(name)], np.zeros((1, 2, 2))
            if asked.penalty is not None:
                x = (asked.penalty * asked.target - asked.price) / (asked.penalty + slope)
            answers[name] = Answer("ok", x)
        self.seen.append((questions, answers))
        return answers

    def ask_operator(self, asked):
        z = np.zeros((3, 2, 2))
        if asked.penalty is None:
            return Answer("ok", z)
        give = np.array([name not in asked.held for name in HUBS])[:, None, None] / asked.penalty
        wish = asked.target * (give > 0) + give * asked.price
        z = wish - give * (wish.sum(axis=0) + NEED) / give.sum(axis=0)
        self.seen.append((asked, z))
        return Answer(self.operator_status, z)

    def ask_all(self, questions, question):
        return self.ask_hubs(questions), self.ask_operator(question)

    def end_round(self, record):
        self.records.append(record)
