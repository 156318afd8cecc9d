"""A linear program that HiGHS solves again and again, each time from the last basis."""

from dataclasses import replace

import highspy
import numpy as np

from agent_kit.solvers.milp import SearchLimits, load, run
from agent_kit.solvers.presolve import InfeasibleError, SolverError, presolve
from agent_kit.solvers.program import Mask, Program
from protocol.rounds import Array

_Status = highspy.HighsModelStatus


class PresolvedLp:
    """Solves programs that differ in their cost alone. Between two of them it keeps only the basis,
    which takes little memory and spares nearly all iterations."""

    def __init__(self) -> None:
        self._basis: highspy.HighsBasis | None = None

    def solve(self, program: Program) -> tuple[Array, Array, Mask]:
        """The solution, the rows' duals, and the rows that the presolve left to have any."""
        reduced, height = presolve(program), program.matrix.shape[0]
        x, duals, live = np.empty(0), np.zeros(height), np.isin(np.arange(height), reduced.rows)
        if len(reduced.kept):
            solver = LpSolver(reduced.program, self._basis)
            x, duals[live] = solver.solve(reduced.program, SearchLimits().seconds)
            self._basis = solver.basis()
        return reduced.expand(x), duals, live


class LpSolver:
    """Binaries count as continuous. The rows of `base` stay; all else may change between solves.

    Starting from the last basis also keeps a solution from jumping to an equally good one.
    """

    def __init__(self, base: Program, basis: highspy.HighsBasis | None = None) -> None:
        # A row of fixed columns says nothing, but may miss by the rounding of a stored schedule.
        live = base.rows_with(base.lower < base.upper)
        continuous = replace(
            base,
            binary=np.zeros_like(base.binary),
            row_lower=np.where(live, base.row_lower, -np.inf),
            row_upper=np.where(live, base.row_upper, np.inf),
        )
        self._highs = load(continuous, SearchLimits())
        if basis is not None:
            self._highs.setBasis(basis)
        self._level = base.cost_level
        self._lower, self._upper = base.lower.copy(), base.upper.copy()
        self._height = base.matrix.shape[0]
        self._row_of: dict[tuple[bytes, bytes, float], int] = {}

    def solve(self, program: Program, seconds: float = np.inf) -> tuple[Array, Array]:
        """`program` begins with the rows of `base`, and only later ones may be elastic. Returns
        the solution and the rows' duals."""
        highs, width = self._highs, len(program.cost)
        columns = np.arange(width, dtype=np.int32)
        highs.changeColsCost(width, columns, program.cost / self._level)
        moved = columns[(program.lower != self._lower) | (program.upper != self._upper)]
        highs.changeColsBounds(len(moved), moved, program.lower[moved], program.upper[moved])
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        rows = self._replace_rows(program)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() not in (_Status.kOptimal, _Status.kTimeLimit):
            highs.clearSolver()  # an old basis can be too ill-conditioned to start from
            run(highs)
        status = highs.getModelStatus()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            raise InfeasibleError
        if status != _Status.kOptimal:
            raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(status)}")
        solution = highs.getSolution()
        x = np.clip(solution.col_value[:width], program.lower, program.upper)
        return x, self._level * np.array(solution.row_dual)[rows]

    def basis(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    def _replace_rows(self, program: Program) -> list[int]:
        """Where HiGHS has each row. One that is no longer wanted loses its bounds, which leaves
        the basis valid."""
        highs, matrix, rows = self._highs, program.matrix, list(range(self._height))
        bounds = dict.fromkeys(self._row_of.values(), (-np.inf, np.inf))
        costs = program.row_costs
        for row in range(self._height, matrix.shape[0]):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, values = matrix.indices[entries].astype(np.int32), matrix.data[entries]
            key = columns.tobytes(), values.tobytes(), costs[row]
            if key not in self._row_of:
                self._row_of[key] = highs.getNumRow()
                highs.addRow(-np.inf, np.inf, len(columns), columns, values)
                if costs[row]:
                    place = np.array([self._row_of[key]], dtype=np.int32)
                    highs.addCol(costs[row] / self._level, 0, np.inf, 1, place, -np.ones(1))
            rows.append(self._row_of[key])
            lower, upper = bounds.get(self._row_of[key], (-np.inf, np.inf))
            bounds[self._row_of[key]] = (
                max(lower, program.row_lower[row]),
                min(upper, program.row_upper[row]),
            )
        for at, (lower, upper) in bounds.items():
            highs.changeRowBounds(at, lower, upper)
        return rows
