"""The default method: the operator is told how readily each hub moves at each step.

At any one step most hubs are at a limit and do not answer a change of price. Plain ADMM still
hands each of them a share of the mismatch, so prices move many times too slowly. This method
learns from the replies who moves, and gives the operator a high penalty for the others: a
diagonal Newton step on the prices. It uses nothing but the values that are exchanged anyway.
"""

from dataclasses import replace

import numpy as np

from coordinator.admm.method import Flags, Method, Stage, Terms
from coordinator.admm.scaling import Scale
from coordinator.interface import Point
from coordinator.methods.anderson import Anderson
from coordinator.methods.safeguard import Safeguard
from coordinator.options import Options
from protocol.rounds import Array

_MOST_PENALTY = 1e9
"""In money per kWh per kW. The agents refuse numbers that are a thousand times as large."""


class Accelerated(Method):
    def __init__(self, options: Options, scale: Scale, start: Point) -> None:
        super().__init__(options, scale, start)
        self._tuning = options.tuning
        self._response = np.full(start.price.shape, self._tuning.first_response)
        """From 0 for an exchange that stands still to 1 for one that follows the price freely."""
        self._least_response = self._tuning.least_response
        self._hubs: Point | None = start
        self._day_ahead = start.quantity
        self._free_rho, self._is_late = self.rho.copy(), np.zeros((1, 1, 1), dtype=bool)
        self._anderson, self._safeguard = Anderson(self._tuning), Safeguard(scale)

    def begin(self, stage: Stage) -> None:
        self._forget()
        if stage == self.stage == "anchored":  # the anchor has moved
            return
        if self.stage == "relax":
            self._free_rho = self.rho.copy()
        super().begin(stage)
        self._least_response = self._tuning.least_response
        # The anchor gives each hub a slope. With next to no penalty beside it, only the prices
        # are left to find, and they have few degrees of freedom.
        anchored = self._tuning.anchored_penalty * self.anchor_rho
        self.rho[:] = anchored if stage == "anchored" else self._free_rho

    def _forget(self) -> None:
        self._anderson.forget()
        self._safeguard, self._hubs = Safeguard(self.scale), None

    @property
    def _free_slope(self) -> Array:
        """How far the price must move for each kW of a hub that has no costs or limits."""
        anchor = self.anchor_rho[:, None] * self.scale.penalty if self.stage == "anchored" else 0
        return np.asarray(self.penalty + anchor)

    @property
    def stiffness(self) -> Array:
        """The operator's penalty: how far a hub's price is taken to move per kW that it moves."""
        return np.asarray(self._free_slope / self._response)

    def for_operator(self, hubs: Point) -> Terms:
        self._observe(hubs)
        price = self.point.price
        if self.stage != "anchored":
            price = price + self._tuning.over_relaxation * (hubs.price - price)
        rigid = self._free_slope / self._least_response
        return Terms(hubs.quantity, price, np.where(self._is_late, rigid, self.stiffness))

    def note_late(self, rows: Flags, answered: Terms) -> None:
        """A late hub will not follow the next prices, so the others are given its share."""
        super().note_late(rows, answered)
        self._is_late = rows[:, None, None]

    def _observe(self, hubs: Point) -> None:
        """A response rises at once and fades slowly, as too low a one makes prices overshoot."""
        before, self._hubs, tuning = self._hubs, hubs, self._tuning
        if before is None:
            return
        moved = abs(hubs.quantity - before.quantity)
        free_move = (abs(hubs.price - before.price) + self.penalty * moved) / self._free_slope
        gain = tuning.anchored_gain if self.stage == "anchored" else 1
        noise = tuning.least_move * self.scale.quantity
        seen = (gain * moved + noise * self._response) / (free_move + noise)
        faded = self._response + tuning.response_decay * (seen - self._response)
        self._response = np.clip(np.maximum(seen, faded), self._least_response, 1)

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        self.point = operator
        if self.stage == "relax":
            self._follow_scale(operator)
        elif self.stage == "anchored" and self._least_response < 1:
            self._safeguard.note(hubs, operator)
            if self._safeguard.has_stalled:
                self._restart()
                return
            if not steady:
                self._anderson.forget()
            self.point = self._anderson.blend(hubs, operator, self.stiffness)

    def _follow_scale(self, operator: Point) -> None:
        """ρ tends to the ratio of typical price to typical move. Where the probe has found far too
        low a premium, that is raised, or ρ would stop at its bound."""
        reached = self.scale.reached(operator.quantity - self._day_ahead, operator.price)
        self.scale = replace(
            self.scale, price=np.maximum(self.scale.price, reached.price / self._tuning.probe_trust)
        )
        wanted = np.sqrt(self.rho * self._tuning.best_rho * self.scale.rho_of(reached))
        self.rho[:] = np.clip(wanted, self.options.rho_min, self.options.rho_max)

    def _restart(self) -> None:
        """Once the least response has reached 1, the rounds are plain ADMM with fixed penalties,
        and they wait for every hub."""
        self.late_rounds //= 2
        most = _MOST_PENALTY / self.scale.penalty.max(axis=(0, 2))
        self.rho[:] = np.minimum(self.rho * self._safeguard.factor(self.penalty), most)
        self.anchor_rho = np.maximum(self.anchor_rho, self.rho)
        self._least_response = min(self._tuning.restart_response * self._least_response, 1)
        self._forget()
