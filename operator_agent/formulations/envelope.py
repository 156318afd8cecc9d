"""Rows for a lower bound on the cost. Every schedule obeys them that keeps the limits, or breaks
each, at each step, by no more than the reported schedule does.

The import is convex in the withdrawals, so it lies above every tangent. Where losses pay
it also matters how far above: that is the `Remainder`. A convex limit lies above its tangents too.
A concave one, such as an upper voltage limit, lies below them by its remainder at most.
"""

import numpy as np
from scipy import sparse

from agent_kit.solvers.program import Index, Mask, Program
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.formulations.remainder import Affine, Remainder
from operator_agent.grid import Flow
from operator_agent.model import OperatorModel
from protocol.rounds import Array


class Envelope:
    """Of one network. The main tangents are taken at `point`, and others at the reported schedule
    `x`. `program` gives the assets' ranges."""

    def __init__(
        self, model: OperatorModel, program: Program, network: Linearisation, point: Array, x: Array
    ) -> None:
        self._grid = grid = network.grid
        self._steps, self._limits = network.steps, network.limits
        self._every_step = np.arange(len(grid.base))
        self._flow = grid.toward(network.flow, grid.withdrawal(point))
        cleared = grid.toward(network.flow, grid.withdrawal(x))
        self._import, self._excess = self._import_at(self._flow), self._excess_at(self._flow)
        # Two tangents of a parabola meet halfway between their points. What the second is higher
        # there is mostly the flows' rounding, which on short lines is more than the whole remainder
        # and would lift it above the import's upper limit.
        second = self._import_at(cleared)
        halfway = (point + x[: len(point)]) / 2
        self._import_cleared = second.plus(np.minimum(self._import(halfway) - second(halfway), 0))
        self._x = x
        self._gained = Remainder(model, program, grid, self._flow, point, self._import_at)
        self._lost = Remainder(model, program, grid, self._flow, point, self._excess_at, sign=-1)
        self._gained_cleared = np.maximum(cleared.imported - self._import(x), 0)
        exact = cleared.excess[self._steps, self._limits]
        self._lost_cleared = np.maximum(self._excess(x) - exact, 0)
        breach = cleared.excess.clip(0)
        self._breach = breach[self._steps, self._limits]
        is_line = np.array([limit.kind == "line" for limit in grid.limits], dtype=bool)
        of_lines = breach[:, is_line].max(axis=1, initial=0)
        convex = ~self._lost.bends
        steps, slope, constant = network.line_cuts()
        lines = Affine(grid.rows(steps, slope), constant + (slope * grid.base[steps]).sum(axis=1))
        self._cuts = [
            self._kept(self._excess_at(cleared).plus(-self._breach)[convex], self._steps[convex]),
            self._kept(lines.plus(-of_lines[steps]), steps),
        ]

    def above_tangents(self, x: Array) -> Mask:
        """The steps at which `x` imports more than the tangents ask."""
        least = np.maximum(self._import(x), self._import_cleared(x))
        return np.asarray(x[self._grid.imports] > least + 1e-5)

    def add_rows(self, program: Program, reach: Array, trusted: Mask | None = None) -> Program:
        """They hold while no hub is further from `point` than its `reach`, (hubs, 2, steps).

        With `trusted` they do not: the import at those steps, and the concave limits, have only the
        remainder of the cleared schedule.
        """
        gained = self._covering(self._gained.at_most(reach), self._gained_cleared)
        lost = self._covering(self._lost.at_most(reach), self._lost_cleared)
        imports, second = self._grid.imports, self._gained.bends
        if trusted is not None:
            gained = gained.times(~trusted).plus(np.where(trusted, self._gained_cleared, 0))
            lost = lost.times(0).plus(self._lost_cleared)
            second = second & ~trusted
        rows = [self._import.less(imports), self._import_cleared.less(imports)[second]]
        rows.append((self._import + gained).less(imports).times(-1))
        rows.append(self._kept(self._excess + lost.plus(self._breach).times(-1), self._steps))
        rows += self._cuts
        most = -np.concatenate([row.constant for row in rows])
        matrix = sparse.vstack([row.matrix for row in rows], format="csr")
        return program.with_rows(matrix, np.full(len(most), -np.inf), most)

    def _covering(self, remainder: Affine, measured: Array) -> Affine:
        """Raised where it falls short of what the exact flow shows at the reported schedule."""
        return remainder.plus(np.maximum(measured - remainder(self._x), 0))

    def _kept(self, excess: Affine, steps: Index) -> Affine:
        """The excess in kW or m³/h, which overload can relieve."""
        # SciPy 1.13 gives the rows' maxima as a column.
        size = abs(excess.matrix).max(axis=1).toarray().ravel().clip(1e-12) if len(steps) else 1
        return excess.times(1 / size).less(self._grid.overload[steps])

    def _import_at(self, flow: Flow) -> Affine:
        slope = self._grid.import_gradient(flow)
        return self._tangent(flow, self._every_step, flow.imported, slope)

    def _excess_at(self, flow: Flow) -> Affine:
        slope = self._grid.excess_gradient(flow, self._steps, self._limits)
        return self._tangent(flow, self._steps, flow.excess[self._steps, self._limits], slope)

    def _tangent(self, flow: Flow, steps: Index, value: Array, slope: Array) -> Affine:
        drawn = (flow.withdrawal - self._grid.base)[steps]
        return Affine(self._grid.rows(steps, slope), value - (slope * drawn).sum(axis=1))
