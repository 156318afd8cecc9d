"""The interface of a method, and plain ADMM as its default behaviour."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from coordinator.admm.scaling import Scale
from coordinator.interface import Point
from coordinator.options import Options
from coordinator.own_code import MistakeError, checked_array
from protocol.rounds import Array

Stage = Literal["relax", "settle", "anchored"]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Terms:
    """What one side is asked: to trade at `price`, with a `penalty` for missing `target`."""

    target: Array
    price: Array
    penalty: Array

    def in_rows(self, rows: Flags, elsewhere: "Terms") -> "Terms":
        pairs = zip(vars(self).values(), vars(elsewhere).values(), strict=True)
        return Terms(*(np.where(rows[:, None, None], own, other) for own, other in pairs))


def checked_terms(terms: Terms, shape: tuple[int, ...], member: str = "") -> Terms:
    """They may come from a user's code, in whose class `member` gave them."""
    if not isinstance(terms, Terms):
        raise MistakeError(f"must return Terms, not {type(terms).__name__}", member)
    terms = Terms(*(checked_array(one, shape, name, member) for name, one in vars(terms).items()))
    if (terms.penalty < 0).any():
        raise MistakeError("gave a penalty below 0", member)
    return terms


class Method:
    """A method sets the terms of each round. Phases, scale and stopping rule are the same for all.

    A round calls `for_hubs`, `for_operator` and `learn`, in this order. A new rule for ρ
    overrides `adapt` alone.
    """

    def __init__(self, options: Options, scale: Scale, start: Point) -> None:
        self.options, self.scale = options, scale
        self.rho = np.full(2, options.rho)
        """By carrier."""
        self.point = start
        """The operator's last answer."""
        self.stage: Stage = "relax"
        self.anchor_rho = np.zeros(2)
        """The anchor's weight as a ρ by carrier, while the stage is `anchored`. A method may raise
        it, and the anchor is then set again."""
        self.late_rounds = options.tuning.late_rounds
        """The rounds in a row that a hub may miss. A method may lower it."""

    def adapt(self, rho: float, primal: float, dual: float) -> float:
        """One carrier's next ρ, from its scaled residuals. The bounds are applied afterwards."""
        return rho

    def begin(self, stage: Stage) -> None:
        self.stage = stage

    def continue_from(self, point: Point, rho: Array | None = None) -> None:
        """The next round starts from `point`, and not from the operator's last answer."""
        self.point = point
        if rho is not None:
            self.rho[:] = rho

    def note_anchor(self, rho: Array) -> None:
        """Called before the stage `anchored` begins."""
        self.anchor_rho = rho

    @property
    def penalty(self) -> Array:
        return np.broadcast_to(self.rho[:, None] * self.scale.penalty, self.point.price.shape)

    def for_hubs(self) -> Terms:
        return Terms(self.point.quantity, self.point.price, self.penalty)

    def for_operator(self, hubs: Point) -> Terms:
        return Terms(hubs.quantity, self.point.price, self.penalty)

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        """`steady` is false if an agent's model changed in this round."""
        self.point = operator
        primal = norms((hubs.quantity - operator.quantity) / self.scale.quantity)
        dual = norms((hubs.price - operator.price) / self.scale.price)
        self.rho[:] = next_rho(self.adapt, self.options, self.rho, primal, dual)

    def note_late(self, rows: Flags, answered: Terms) -> None:
        """Called before `for_operator`. These hubs' answers are to the terms of an earlier round,
        so the operator starts from those. It would otherwise count the same mismatch again."""
        if rows.any():
            now = Terms(self.point.quantity, self.point.price, answered.penalty)
            start = answered.in_rows(rows, now)
            self.point = Point(start.target, start.price)

    def note_stopping_residuals(self, primal: Array, dual: Array) -> None:
        """Called before `learn` with the round's PR and DR by carrier, as the stopping rule counts
        them. On zones they do not follow from the two sides' answers alone."""


def next_rho(
    rule: Callable[[float, float, float], float],
    options: Options,
    rho: Array,
    primal: Array,
    dual: Array,
) -> Array:
    """Each carrier's ρ by the rule, within the bounds."""
    rho = rho.copy()
    for carrier in np.flatnonzero((primal > 0) & (dual > 0)):
        wanted = rule(float(rho[carrier]), float(primal[carrier]), float(dual[carrier]))
        wanted = wanted.item() if isinstance(wanted, np.ndarray) and wanted.size == 1 else wanted
        if not isinstance(wanted, Real) or math.isnan(wanted):
            raise MistakeError(f"must return a number, not {wanted!r}", "adapt")
        rho[carrier] = min(max(wanted, options.rho_min), options.rho_max)
    return rho


def norms(values: Array) -> Array:
    """(2,): the 2-norm over all hubs and steps, by carrier."""
    return np.asarray(np.sqrt((values**2).sum(axis=(0, 2))))
