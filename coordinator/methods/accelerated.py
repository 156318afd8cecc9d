"""The default method."""

import os
from typing import TYPE_CHECKING

import numpy as np

from coordinator.anderson import Anderson
from coordinator.methods.base import Method, Point
from coordinator.scaling import Scale

if TYPE_CHECKING:
    from coordinator.options import Options


def K(name, default):
    return float(os.environ.get(name, default))


class Accelerated(Method):
    def __init__(self, options: "Options", scale: Scale, start: Point) -> None:
        super().__init__(options, scale, start)
        self._anderson = Anderson(int(K("MEM", 30)))
        self._stiff = np.ones_like(start.price)
        self._hubs = start
        self._count = 0

    @property
    def penalty(self):
        return self.rho[:, None] * self.scale.penalty * self._stiff

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        before, last = self.point, self._hubs
        self.point, self._hubs = operator, hubs
        self._count += 1
        if self.stage == "commit":
            return
        penalty = self.penalty
        if self.stage != "anchored" or self._count % int(K("EVERY", 12)) == 0:
            moved = abs(hubs.quantity - last.quantity) + abs(operator.quantity - before.quantity)
            missed = abs(hubs.quantity - operator.quantity)
            up, down = (
                (K("UP", 1.5), K("DOWN", 2))
                if self.stage != "anchored"
                else (K("UP2", 8), K("DOWN2", 8))
            )
            factor = np.clip((missed + 1e-7) / (K("BAL", 1) * moved + 1e-7), 1 / down, up)
            top = K("TOP", 20) if self.stage != "anchored" else K("TOP2", 1e3)
            self._stiff = np.clip(self._stiff * factor, K("LOW", 0.5), top)
            self._anderson.forget()
            return
        if not steady:
            self._anderson.forget()
            return
        root = np.sqrt(penalty)
        old, new = (np.array([p.quantity * root, p.price / root]) for p in (before, operator))
        quantity, price = self._anderson.next(old, new)
        self.point = Point(quantity / root, price * root)
