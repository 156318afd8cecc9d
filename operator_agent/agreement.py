"""The schedule that the operator has agreed to at its gates, and what it has paid."""

from dataclasses import astuple, dataclass, fields
from typing import Any, Self

import numpy as np

from agent_kit.runtime.figures import if_finite
from agent_kit.solvers.program import Index
from operator_agent import results
from operator_agent.bound import Bound
from operator_agent.energy_cost import costs
from operator_agent.final_check import Cleared, check_gate
from operator_agent.known_day import KnownDay
from protocol.rounds import Array, Snapshot

_ACCOUNTS = ("round", "cost", "bound", "unproven", "unproven_at_most")
"""Of each gate that cleared: its own cost of the day as then planned, and its `Bound`, with NaN
for None."""


@dataclass(frozen=True)
class Agreement:
    x: Array
    balanced: int
    """Before this step `x` serves the loads that turned out."""
    cleared_steps: int
    """The length of the last period that cleared."""
    price: Array
    """(hubs, 2, steps): that of the last gate at which each hub traded each step."""
    paid: Array
    accounts: Array

    @classmethod
    def day_ahead(cls, day: KnownDay) -> Self:
        price, accounts = np.zeros(day.model.exchange.shape), np.empty((0, len(_ACCOUNTS)))
        return cls(day.day_ahead, 0, 0, price, np.zeros(len(price)), accounts)

    @property
    def round(self) -> int:
        return int(self.accounts[-1, 0]) if len(self.accounts) else 0

    def traded(
        self, round_number: int, day: KnownDay, cleared: Cleared, period: range, held: Index
    ) -> "Agreement":
        """After a gate that delivers `period`. Raises CannotAnswerError if its check fails."""
        settled = check_gate(day.remaining, cleared)
        paid = self.paid + results.payments(day.remaining, cleared.x, self.x, cleared.price)
        price, traded = self.price.copy(), np.setdiff1d(np.arange(len(paid)), held)
        price[traded, :, period.start :] = cleared.price[traded]
        expense = costs(day.model, settled, day.day_ahead, paid)["expense"]
        row = [round_number, expense["total"] - expense["hubs"], *astuple(cleared.bound)]
        accounts = np.vstack([self.accounts, np.array(row, dtype=float)])
        return Agreement(cleared.x, period.stop, len(period), price, paid, accounts)

    @property
    def whole_day(self) -> Cleared:
        """It has a bound only if one gate cleared all of it."""
        is_only_gate = len(self.accounts) == 1 and self.cleared_steps == self.price.shape[2]
        bound = Bound(*map(if_finite, self.accounts[0, 2:].tolist())) if is_only_gate else Bound()
        return Cleared(self.x, self.price, bound)

    @property
    def gates(self) -> list[dict[str, Any]]:
        rows = ([int(row[0]), *map(if_finite, row[1:])] for row in self.accounts.tolist())
        return [dict(zip(_ACCOUNTS, row, strict=True)) for row in rows]

    def packed(self) -> Snapshot:
        return {name: np.atleast_1d(values) for name, values in vars(self).items()}

    @classmethod
    def unpacked(cls, packed: Snapshot) -> Self:
        x, balanced, steps, *rest = (packed[part.name].astype(float) for part in fields(cls))
        return cls(x, int(balanced.item()), int(steps.item()), *rest)
