"""Piecewise linear curves, and the choice of the segment on which each flow lies.

A flow is the sum of what it fills of its segments, and they must fill in order. Left free, they
do not: under a surplus the optimiser fills the steep ones first and invents losses. The order's
binaries amount to one number a curve, its current segment. That number is not branched on. Filling
a later segment, or leaving room in an earlier one, carries a charge that outweighs the gain, and
when a flow crosses a breakpoint all the same, the current segment follows it. The charge is nil
once nothing moves, and the schedule then obeys the piecewise model exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from agent_kit.solvers.compiled import Compiled
from agent_kit.solvers.program import Index, Program
from operator_agent.model import Curves
from protocol.rounds import Array, Snapshot

SEGMENTS = 10
"""Of each curve."""
_EXTENSION = 10
"""The outer segments go on straight for so many widths, lest a range make a model infeasible."""
_ORDER_TOLERANCE = 2e-5
"""kW, kvar or m³/h out of order, or beyond a breakpoint, that is the solver's rounding."""
_CHARGE_GROWTH = 4
"""The factor on a curve's charge whenever its segments fill out of order."""


def add_curves(
    block: pyo.Block,
    flows: Sequence[pyo.Var],
    low: Array,
    high: Array,
    function: Callable[[Array], Array],
) -> tuple[list[Any], Array]:
    """The chords of `function` from `low` to `high`: its value by flow, and the segments' width."""
    ends = np.linspace(low, high, SEGMENTS + 1, axis=1)
    width, heights = (high - low) / SEGMENTS, function(ends)
    slopes = (np.diff(heights) / width[:, None]).tolist()
    widths, parts, rows = width.tolist(), range(SEGMENTS), range(len(flows))

    def bounds(_: pyo.Block, at: int, part: int) -> tuple[float, float]:
        below, above = _EXTENSION * (part == 0), _EXTENSION * (part == SEGMENTS - 1)
        return -below * widths[at], (1 + above) * widths[at]

    block.fill = fill = pyo.Var(rows, parts, bounds=bounds)
    block.total = pyo.Constraint(
        rows, rule=lambda _, at: flows[at] - sum(fill[at, k] for k in parts) == float(low[at])
    )
    values = [
        float(heights[at, 0]) + sum(slopes[at][k] * fill[at, k] for k in parts) for at in rows
    ]
    return values, width


class Segments:
    """Takes the place of the `Linearisation`s where the model holds the networks itself."""

    def __init__(self, compiled: Compiled, curves: Sequence[Curves]) -> None:
        columns = [compiled.columns(one.fill) for one in curves]
        self._columns: Index = np.concatenate(columns).reshape(-1, SEGMENTS)
        self._width = np.concatenate([one.width for one in curves])
        self._charge = np.concatenate([one.charge for one in curves])
        self._current = np.full(len(self._width), SEGMENTS // 2)

    def disorder(self, x: Array) -> Array:
        """By curve: the most by which a segment's fill differs from filling in order."""
        fill, width = x[self._columns], self._width[:, None]
        left = fill.sum(axis=1, keepdims=True) - width * np.arange(SEGMENTS)
        least, most = np.zeros(SEGMENTS), np.ones(SEGMENTS)
        least[0], most[-1] = -np.inf, np.inf
        return np.asarray(abs(fill - np.clip(left, least * width, most * width)).max(axis=1))

    def follow(self, x: Array, slopes: float = 0, eager: bool = False) -> bool:
        """Move to the segments of `x`, and say whether the model was changed."""
        filled = x[self._columns].sum(axis=1)
        behind, ahead = (
            np.clip((filled + margin) // self._width, 0, SEGMENTS - 1).astype(int)
            for margin in (-_ORDER_TOLERANCE, _ORDER_TOLERANCE)
        )
        current = np.clip(self._current, behind, ahead)
        out_of_order = self.disorder(x) > 1e-3 * self._width
        self.was_off = bool(out_of_order.any() or (current != self._current).any())
        self._current, self._charge = (
            current,
            np.where(out_of_order, _CHARGE_GROWTH, 1) * self._charge,
        )
        return self.was_off

    def add_rows(self, program: Program) -> Program:
        """The rows are in the model already; this adds the charges."""
        rate = self._charge[:, None] * (np.arange(SEGMENTS) - self._current[:, None])
        cost = program.cost.copy()
        cost[self._columns] += rate
        at_rest = float(np.minimum(rate, 0).sum(axis=1) @ self._width)
        return replace(program, cost=cost, offset=program.offset - at_rest)

    def snapshot(self) -> Snapshot:
        return {"current": self._current, "charge": self._charge}

    def restore(self, snapshot: Snapshot) -> None:
        self._current = snapshot["current"].astype(int)
        self._charge = snapshot["charge"].astype(float)
