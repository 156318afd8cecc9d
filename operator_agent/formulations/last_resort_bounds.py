"""The bounds of the last resort, which follow the solution like the networks' rows.

Only what a hub draws can be shed, and only what it feeds in can be curtailed. That is not convex in
its exchange, so the bound is that of the last solution.

The last resort has a column for every plant and load. To keep the solves small, a column is closed
at the steps at which it cannot pay: those without a row for a limit, unless it is about as cheap as
the external network.
"""

from dataclasses import replace

import numpy as np

from agent_kit.solvers.program import Mask, Program
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.last_resort import available
from operator_agent.model import OperatorModel
from protocol.rounds import Array, Snapshot

DRIFT = 0.05
"""kW or m³/h by which a bound that is in use may differ from what there is."""
_LOSS_FACTOR = 2
"""A kW at a bus spares the external network at most so many."""


class LastResortBounds:
    def __init__(self, model: OperatorModel, tangents: list[Linearisation], start: Array) -> None:
        self._model, self._tangents, self.was_off = model, tangents, False
        self._most = self._available(start)
        data = model.data
        dearest = (data.premiums + data.settings.full_cost * abs(data.prices))[:, model.first :]
        self._carrier = np.array([one.carrier for one in model.measures])
        cost = np.array([[one.cost] for one in model.measures])
        self._is_cheap = cost <= _LOSS_FACTOR * dearest[self._carrier]

    def follow(self, x: Array, slopes: float = 0, eager: bool = False) -> bool:
        """Say whether the bounds were changed."""
        used, most = x[self._model.last_resort], self._available(x)
        is_held = (used > self._most - DRIFT) & (most > self._most + DRIFT)
        is_held &= self._may_pay(x)
        self.was_off = bool((is_held | (used > most + DRIFT)).any())
        if is_changed := bool(slopes or eager or self.was_off):
            self._most = most
        return is_changed

    def _may_pay(self, x: Array) -> Mask:
        """(measures, steps): whether the step has a use of the last resort, or an overload."""
        model = self._model
        in_use = (x[model.last_resort] > DRIFT).any(axis=0) | (x[model.overload] > DRIFT).any(
            axis=0
        )
        return np.asarray(self._is_cheap | in_use)

    def add_rows(self, program: Program) -> Program:
        columns, is_open = self._model.last_resort, self._is_cheap | (not self._tangents)
        for carrier, network in enumerate(self._tangents):
            is_open[np.ix_(self._carrier == carrier, network.steps)] = True
        lower, upper = program.lower.copy(), program.upper.copy()
        upper[columns] = np.minimum(upper[columns], is_open * self._most)
        lower[columns] = np.minimum(lower[columns], upper[columns])
        return replace(program, lower=lower, upper=upper)

    def snapshot(self) -> Snapshot:
        return {"most": self._most}

    def restore(self, snapshot: Snapshot) -> None:
        self._most = snapshot["most"].astype(float)

    def _available(self, x: Array) -> Array:
        model = self._model
        return available(model.data, model.measures, model.conditions, x[model.exchange])
