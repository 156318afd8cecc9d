"""The paper's Algorithm 1: no phases, no anchor, and binaries that are chosen in every round."""

from functools import partial

import numpy as np

from coordinator.admm.method import next_rho
from coordinator.algorithms.open_market import Algorithm, OpenMarket
from coordinator.methods.paper import RULES


class Textbook(Algorithm):
    def clear(self, market: OpenMarket) -> None:
        options = market.options
        rule, rho = partial(RULES[options.method], options), np.full(2, options.rho)
        x, price = market.start.quantity, market.start.price
        while not market.is_over:
            penalty = rho[:, None] * market.unit_penalty
            z = market.ask_operator(price, x, penalty).quantity  # line 8
            hubs = market.ask_hubs(price, z, penalty)  # lines 9 to 11
            x, price = hubs.quantity, hubs.price  # 12 and 13: price + penalty · (x − z)
            rho = next_rho(rule, options, rho, *market.residuals)  # 14 to 25
