"""The default method."""

from typing import TYPE_CHECKING

import numpy as np

from coordinator.anderson import Anderson
from coordinator.methods.base import Method, Point
from coordinator.scaling import Scale

if TYPE_CHECKING:
    from coordinator.options import Options


class Accelerated(Method):
    def __init__(self, options: "Options", scale: Scale, start: Point) -> None:
        super().__init__(options, scale, start)
        self._anderson = Anderson(30)

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        before = self.point
        self.point = operator
        if self.stage != "anchored" or not steady:
            self._anderson.forget()
            return
        root = np.sqrt(self.penalty)
        old, new = (np.array([p.quantity * root, p.price / root]) for p in (before, operator))
        quantity, price = self._anderson.next(old, new)
        self.point = Point(quantity / root, price * root)
