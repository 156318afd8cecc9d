"""Dual decomposition, as an example of an algorithm of one's own. See docs/algorithms.md.

    flexmarket run small --algorithm examples/dual_decomposition.py:DualDecomposition

Both sides answer the same prices, and neither hears of the other's exchange. A price rises where
the hubs want to draw more than the operator wants to give.

With linear costs, an agent that is given a price alone jumps from one limit to another, and the
two sides never meet. So each also has a penalty for leaving its own last answer. That penalty
vanishes as the answers come to rest, and so does not change the optimum. The idea is that of
Chen and Teboulle's proximal method (Mathematical Programming 64, 1994).
"""

from flexmarket.algorithm import Algorithm

RELAXED_ROUNDS = 40
STEP = 0.4
"""Of a price, as a share of the penalty. It must be below 0.5."""


class DualDecomposition(Algorithm):
    def clear(self, market):
        penalty = market.options.rho * market.unit_penalty
        drawn = given = market.start.quantity
        price, rounds = market.start.price, 0
        while not market.is_over:
            if rounds < RELAXED_ROUNDS:
                binaries = "relaxed"
            else:
                binaries = "chosen" if rounds == RELAXED_ROUNDS else "fixed"
            ahead = price + STEP * penalty * (
                drawn - given
            )  # a look ahead keeps prices from circling
            drawn = market.ask_hubs(ahead, drawn, penalty, binaries).quantity
            given = market.ask_operator(ahead, given, penalty, binaries).quantity
            price = price + STEP * penalty * (drawn - given)
            rounds += 1
