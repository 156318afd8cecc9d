"""The default method: the operator is told how readily each hub moves at each step.

At any one step most hubs are at a limit and do not answer a change of price. Plain ADMM still
hands each of them a share of the mismatch, so prices move many times too slowly. This method
learns from the replies who moves, and gives the operator a high penalty for the others: a
diagonal Newton step on the prices. It uses nothing but the values that are exchanged anyway.
"""

import numpy as np

from coordinator.admm.method import Method, Point, Stage, Terms
from coordinator.admm.options import Options
from coordinator.admm.scaling import Scale
from coordinator.methods.anderson import Anderson
from protocol.rounds import Array

_SOFTENING = 0.7
"""The hubs' penalty as a share of plain ADMM's at the same ρ, so that they move further."""
_BEST_RHO = 0.6
"""While relaxing, ρ tends to this, counted in typical prices per typical move."""
_OVER_RELAXATION = 0.4
"""How far the operator's price is moved toward the hubs' marginal prices before it answers."""
_FIRST_RESPONSE = 0.3
"""The response that every hub is taken to have until it has shown one."""

_FADING = 0.4
"""The share of the way by which a response falls toward a lower observed one in a round."""
_LEAST_RESPONSE = 0.05
"""Its lower limit, which caps the operator's penalty at 20 times the hubs'."""
_STILL = 1e-5
"""Moves below this share of the connection are solver noise, and leave the response as it is."""
_ANCHORED_FADING, _ANCHORED_LEAST_RESPONSE, _ANCHORED_STILL = 0.3, 0.003, 1e-8
"""The same three once anchored, when moves are smaller and solved more exactly."""
_ANCHORED_GAIN = 3.0
"""Once anchored, an observed response counts so many times, lest prices overshoot."""
_ANCHORED_PENALTY = 0.1
"""The hubs' penalty once anchored, as a share of the anchor's weight."""

_MEMORY = 8
"""The earlier rounds that Anderson acceleration blends with the latest."""
_STALLED = 0.85
"""The acceleration has stalled if a round leaves more than this share of the mismatch."""
_MOST_STEP_FACTOR = 64.0
"""While it is stalled the price step doubles each round, up to so many times."""
_FURTHEST = 0.03
"""The most that this adds to a price, as a share of the price scale."""
_PROGRESS, _SETBACK_ROUNDS = 0.8, 12
"""It is a setback if the mismatch does not fall to this share of its best in so many rounds."""
_MOST_SETBACKS = 3
"""Each setback halves the fading and quadruples the least response, up to so many times."""


class Accelerated(Method):
    def __init__(self, options: Options, scale: Scale, start: Point) -> None:
        super().__init__(options, scale, start)
        self._response = np.full(start.price.shape, _FIRST_RESPONSE)
        """From 0 for an exchange that stands still to 1 for one that follows the price freely."""
        self._hubs: Point | None = start
        self._day_ahead = start.quantity
        self._free_rho = self.rho.copy()
        self._anderson = Anderson(_MEMORY)
        self._step_factor, self._missed = 1.0, np.inf
        self._best, self._since_best, self._setbacks = np.inf, 0, 0

    def begin(self, stage: Stage) -> None:
        self._anderson.forget()
        self._hubs = None
        self._missed, self._best = np.inf, np.inf
        if stage == self.stage == "anchored":  # the anchor has moved
            return
        if self.stage == "relax":
            self._free_rho = self.rho.copy()
        if self.stage == "anchored":
            self._count_setback()
        super().begin(stage)
        self._step_factor = 1.0
        if stage == "settle":
            self.rho[:] = self._free_rho
            self._response = np.maximum(self._response, _FIRST_RESPONSE / 2)
        if stage == "anchored":
            # The anchor now gives each hub its slope. With next to no penalty beside it, only
            # the prices are left to find, and they have few degrees of freedom.
            self._response = np.clip(2 * self._response, 0.2, 1)
            self.rho[:] = _ANCHORED_PENALTY / _SOFTENING * self.anchor_rho

    @property
    def penalty(self) -> Array:
        return _SOFTENING * super().penalty

    @property
    def _anchor(self) -> Array:
        return self.anchor_rho[:, None] * self.scale.penalty

    @property
    def stiffness(self) -> Array:
        """The operator's penalty: how far a hub's price is taken to move per kW that it moves."""
        anchor = self._anchor if self.stage == "anchored" else 0
        return np.asarray((self.penalty + anchor) / self._response)

    def for_operator(self, hubs: Point) -> Terms:
        self._observe(hubs)
        price = self.point.price
        if self.stage != "anchored":
            price = price + _OVER_RELAXATION * (hubs.price - price)
        return Terms(hubs.quantity, price, self.stiffness)

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        self.point = operator
        if self.stage == "relax":
            reached = self.scale.reached(operator.quantity - self._day_ahead, operator.price)
            wanted = np.sqrt(self.rho * _BEST_RHO * self.scale.rho_of(reached))
            self.rho[:] = np.clip(wanted, self.options.rho_min, self.options.rho_max)
        if self.stage != "anchored":
            return
        if not steady:
            self._anderson.forget()
            self._best = np.inf
        latest = float(np.linalg.norm(hubs.quantity - operator.quantity))
        self._watch(latest)
        hubs, operator = self._anderson.blend(hubs, operator, self.stiffness)

        # What no blend removes lies along prices that nobody answers yet, such as the level of a
        # whole day, when stores can only shift. Ever longer steps reach the price that does.
        missed = float(np.linalg.norm(hubs.quantity - operator.quantity))
        if missed > _STALLED * self._missed and missed > latest / 2:
            self._step_factor = min(2 * self._step_factor, _MOST_STEP_FACTOR)
        else:
            self._step_factor = max(self._step_factor / 2, 1)
        self._missed = missed
        further = (self._step_factor - 1) * (operator.price - hubs.price)
        further /= max(1, abs(further / self.scale.price).max() / _FURTHEST)
        self.point = Point(operator.quantity, operator.price + further)

    def _observe(self, hubs: Point) -> None:
        """A response rises at once and fades slowly, as too low a one makes prices overshoot."""
        before, self._hubs = self._hubs, hubs
        if before is None:
            return
        moved = abs(hubs.quantity - before.quantity)
        pushed = abs(hubs.price - before.price)
        if self.stage == "anchored":
            still = _ANCHORED_STILL * self.scale.quantity
            fading = _ANCHORED_FADING / 2**self._setbacks
            least = _ANCHORED_LEAST_RESPONSE * 4**self._setbacks
            seen = (_ANCHORED_GAIN * moved + still * self._response) / (
                pushed / self._anchor + still
            )
        else:
            still = _STILL * self.scale.quantity
            fading, least = _FADING, _LEAST_RESPONSE
            seen = (moved + still * self._response) / (moved + pushed / self.penalty + still)
        faded = self._response + fading * (seen - self._response)
        self._response = np.clip(np.maximum(seen, faded), least, 1)

    def _watch(self, missed: float) -> None:
        self._since_best += 1
        if missed < _PROGRESS * self._best:
            self._best, self._since_best = missed, 0
        elif self._since_best >= _SETBACK_ROUNDS:
            self._best, self._since_best = np.inf, 0
            self._count_setback()

    def _count_setback(self) -> None:
        """Responses that swing with the prices can cycle: a price runs past the point at which a
        hub starts to move, and is thrown back. Each setback keeps them higher, which leads toward
        a plain gradient step."""
        self._setbacks = min(self._setbacks + 1, _MOST_SETBACKS)
