"""The schedule that a hub has agreed to, and what it has earned."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from agent_kit.runtime.figures import if_finite
from hub_agent.optimisers.interface import P
from protocol.rounds import Array, Snapshot

ACCOUNTS = ("round", "payment", "cost_increase", "own_change_cost", "make_whole", "bound")
"""Of each gate at which the hub traded. `bound` is for the whole day against day-ahead, and −∞
if it could not be computed."""


@dataclass(frozen=True)
class Agreement(Generic[P]):
    plan: P
    price: Array
    """(2, steps): that of the last gate at which the hub traded each step."""
    accounts: Array
    """(gates, ACCOUNTS)"""
    lost_opportunity: float = np.nan
    """Only of a clearing that is the day's only one. It is an upper bound, and is counted before
    the make-whole, which pays a part of it. It is ∞ if it could not be computed."""

    @classmethod
    def day_ahead(cls, plan: P) -> "Agreement[P]":
        return cls(plan, np.zeros_like(plan.exchange), np.empty((0, len(ACCOUNTS))))

    @property
    def round(self) -> int:
        return int(self.accounts[-1, 0]) if len(self.accounts) else 0

    def traded(
        self, round_number: int, own: P, cleared: P, price: Array, step_h: float, bound: float
    ) -> "Agreement[P]":
        """`own` is what the hub would do without this gate: its position, unless its input has
        changed. `price` is for the last steps. The payment is equation (2)."""
        first = self.price.shape[1] - price.shape[1]

        def paid(plan: P) -> float:
            up = (self.plan.exchange - plan.exchange)[:, first:]
            return step_h * float((price * up).sum())

        payment, cost_increase = paid(cleared), cleared.cost - self.plan.cost
        own_change_cost = own.cost - self.plan.cost - paid(own)
        make_whole = max(cost_increase - own_change_cost - payment, 0.0)
        row = [round_number, payment, cost_increase, own_change_cost, make_whole, bound]
        prices = np.hstack([self.price[:, :first], price])
        return Agreement(cleared, prices, np.vstack([self.accounts, row]))

    def settlement(self) -> dict[str, Any]:
        gates = [dict(zip(ACCOUNTS, row, strict=True)) for row in self.accounts.tolist()]
        total = {key: sum((gate[key] for gate in gates), 0.0) for key in ACCOUNTS[1:-1]}
        earned = total["payment"] - total["cost_increase"] + total["own_change_cost"]
        is_only_gate = not np.isnan(self.lost_opportunity)
        for gate in gates:
            gate |= {"round": int(gate["round"]), "bound": if_finite(gate["bound"])}
        return total | {
            "amount_due": total["payment"] + total["make_whole"],
            "profit": earned + total["make_whole"],
            "lost_opportunity": if_finite(self.lost_opportunity),
            "bound": gates[0]["bound"] if is_only_gate else None,
            "gates": gates,
        }

    def packed(self, pack: Callable[[P], Snapshot]) -> Snapshot:
        lost = np.array([self.lost_opportunity])
        return pack(self.plan) | {"price": self.price, "accounts": self.accounts, "lost": lost}

    @classmethod
    def unpacked(cls, packed: Snapshot, unpack: Callable[[Snapshot], P]) -> "Agreement[P]":
        price, accounts, lost = (packed[key].astype(float) for key in ("price", "accounts", "lost"))
        return cls(unpack(packed), price, accounts, lost.item())
