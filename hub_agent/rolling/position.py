"""A hub's schedule between gates, and what it has earned."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hub_agent.model import HubModel
from hub_agent.rolling import changes
from protocol.rounds import Array

ACCOUNTS = ("round", "payment", "cost_increase", "own_change_cost", "make_whole", "bound")
"""Of each gate at which the hub traded. `bound` is for the whole day against day-ahead."""

Snapshot = dict[str, NDArray[np.generic]]


@dataclass(frozen=True)
class Plan:
    """A schedule, and the model with the loads and vehicles that it serves."""

    model: HubModel
    x: Array

    @cached_property
    def inputs(self) -> bytes:
        return changes.pack(self.model.data)

    @property
    def cost(self) -> float:
        return self.model.compiled.program.value(self.x)

    @property
    def exchange(self) -> Array:
        return self.x[self.model.exchange]

    def snapshot(self, name: str) -> Snapshot:
        return {f"{name}_inputs": np.frombuffer(self.inputs, np.uint8), f"{name}_x": self.x}

    @classmethod
    def restored(cls, snapshot: Snapshot, name: str, model_of: Callable[[bytes], HubModel]) -> Self:
        model = model_of(snapshot[f"{name}_inputs"].tobytes())
        return cls(model, snapshot[f"{name}_x"].astype(float))


@dataclass(frozen=True)
class Position:
    plan: Plan
    price: Array
    """(2, steps): that of the last gate at which the hub traded each step."""
    accounts: Array
    """(gates, ACCOUNTS)"""
    lost_opportunity: float = np.nan
    """Only of a gate that is the day's only one."""

    @property
    def round(self) -> int:
        return int(self.accounts[-1, 0]) if len(self.accounts) else 0

    def traded(
        self, round_number: int, own: Plan, cleared: Plan, price: Array, bound: float
    ) -> "Position":
        """`own` is what the hub would do without this gate: its position, unless its input has
        changed. `price` is for the last steps."""
        first = self.price.shape[1] - price.shape[1]

        def paid(plan: Plan) -> float:
            up = (self.plan.exchange - plan.exchange)[:, first:]
            return plan.model.data.site.step_h * float((price * up).sum())

        payment, cost_increase = paid(cleared), cleared.cost - self.plan.cost
        own_change_cost = own.cost - self.plan.cost - paid(own)
        make_whole = max(cost_increase - own_change_cost - payment, 0.0)
        row = [round_number, payment, cost_increase, own_change_cost, make_whole, bound]
        prices = np.hstack([self.price[:, :first], price])
        return Position(cleared, prices, np.vstack([self.accounts, row]))

    def settlement(self) -> dict[str, Any]:
        gates = [dict(zip(ACCOUNTS, row, strict=True)) for row in self.accounts.tolist()]
        total = {key: sum((gate[key] for gate in gates), 0.0) for key in ACCOUNTS[1:-1]}
        earned = total["payment"] - total["cost_increase"] + total["own_change_cost"]
        is_only_gate = not np.isnan(self.lost_opportunity)
        return total | {
            "profit": earned + total["make_whole"],
            "lost_opportunity": self.lost_opportunity if is_only_gate else None,
            "bound": gates[0]["bound"] if is_only_gate else None,
            "gates": [gate | {"round": int(gate["round"])} for gate in gates],
        }

    def snapshot(self, name: str) -> Snapshot:
        own = {"price": self.price, "accounts": self.accounts}
        own["lost"] = np.array([self.lost_opportunity])
        return self.plan.snapshot(name) | {f"{name}_{key}": one for key, one in own.items()}

    @classmethod
    def restored(cls, snapshot: Snapshot, name: str, model_of: Callable[[bytes], HubModel]) -> Self:
        price, accounts, lost = (
            snapshot[f"{name}_{key}"].astype(float) for key in ("price", "accounts", "lost")
        )
        return cls(Plan.restored(snapshot, name, model_of), price, accounts, lost.item())
