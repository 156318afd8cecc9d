"""The convex step of a round. Binaries that are not fixed count as continuous."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import piqp
from scipy import sparse

from agent_kit.solvers.presolve import SolverError, presolve_chains
from agent_kit.solvers.program import Objective, Program
from agent_kit.solvers.warm_qp import BoxQp, WarmSolver
from protocol.rounds import Array

_SCALED_LEVEL = 6
"""Money is scaled so that the program's cost level is this, which suits PIQP's tolerances."""

ROUGH, FINE = 1e-5, 1e-11
"""The duality gap per column at which a step is solved, in scaled money."""
_GAP_FLOOR = 1e-13
"""The least duality gap per column that is asked for, as a share of the largest cost."""


@dataclass(frozen=True)
class QpSolution:
    x: Array
    duals: Array
    """By row of the program without its exclusive pairs."""
    column_price: Array
    """By column: what the equations pay for a unit of it, by their duals. It is 0 for a column that
    the presolve fixed."""

    @classmethod
    def guessed(cls, x: Array) -> Self:
        return cls(x, np.empty(0), np.zeros(len(x)))


class QpSolver:
    """Presolves and orders a program once, for any number of objectives. The `earlier` solver of a
    like program may save the ordering."""

    def __init__(self, program: Program, earlier: "QpSolver | None" = None) -> None:
        self._scale = _SCALED_LEVEL / program.cost_level
        self._given, whole = program, program.with_slacks().enforcing()
        self._height = whole.matrix.shape[0]
        self._reduced = presolve_chains(whole)
        program = self._reduced.program
        self._equal = program.row_lower == program.row_upper
        self._transposed = program.matrix.T
        self._warm: WarmSolver | None = None
        if len(self._equal):
            slacks = -sparse.eye_array(len(self._equal), format="csc")[:, ~self._equal]
            matrix = sparse.hstack([program.matrix, slacks], format="csr")
            self._warm = WarmSolver(matrix, earlier._warm if earlier else None)

    def solve(
        self, objective: Objective, accuracy: float = FINE, last: QpSolution | None = None
    ) -> QpSolution:
        """The unknown is the move from the `last` solution, which may be of another program over
        the same columns. In the flows themselves the objective is a difference of large numbers,
        whose rounding would hide the last digits that count."""
        last = last or QpSolution.guessed(objective.centre)
        slacks, own = self._given.slacks(last.x), slice(len(last.x))
        start = replace(last, x=np.append(last.x, slacks))
        found = self._solve(objective.widened(len(slacks)), accuracy, start)
        return QpSolution(found.x[own], found.duals, found.column_price[own])

    def _solve(self, objective: Objective, accuracy: float, last: QpSolution) -> QpSolution:
        kept, rows, program = self._reduced.kept, self._reduced.rows, self._reduced.program
        if not len(kept):
            return QpSolution.guessed(self._reduced.fixed.copy())
        origin = last.x[kept].clip(program.lower, program.upper)
        weight = objective.weight[kept]
        cost = program.cost + objective.extra[kept] + weight * (origin - objective.centre[kept])
        activity = program.matrix @ origin
        moved = replace(
            program,
            cost=cost * self._scale,
            row_lower=program.row_lower - activity,
            row_upper=program.row_upper - activity,
            lower=program.lower - origin,
            upper=program.upper - origin,
        )
        # The duality gap cannot fall below the rounding in the rows times their multipliers.
        gap = len(kept) * max(accuracy, _GAP_FLOOR * abs(moved.cost).max())
        weight = weight * self._scale
        move, found = self._from_last(moved, weight, gap, last) or self._afresh(moved, weight, gap)
        duals, column_price = np.zeros(self._height), np.zeros(len(last.x))
        duals[rows] = found / self._scale
        column_price[kept] = self._transposed @ (duals[rows] * self._equal)
        return QpSolution(self._reduced.expand(origin + move), duals, column_price)

    def _from_last(
        self, moved: Program, weight: Array, gap: float, last: QpSolution
    ) -> tuple[Array, Array] | None:
        """Each inequality gets a column for its activity."""
        if self._warm is None:
            return None
        loose = ~self._equal
        duals = last.duals if len(last.duals) == self._height else np.zeros(self._height)
        start, free = np.clip(0, moved.row_lower, moved.row_upper), np.zeros(loose.sum())
        problem = BoxQp(
            np.concatenate([moved.cost, free]),
            np.concatenate([weight, free]),
            start,
            np.concatenate([moved.lower, (moved.row_lower - start)[loose]]),
            np.concatenate([moved.upper, (moved.row_upper - start)[loose]]),
        )
        duals = duals[self._reduced.rows] * self._scale
        with np.errstate(all="ignore"):
            found = self._warm.solve(problem, duals, gap, _tolerance(gap))
        return found and (found[0][: len(weight)], found[1])

    def _afresh(self, moved: Program, weight: Array, gap: float) -> tuple[Array, Array]:
        equal, span = self._equal, np.arange(len(weight) + 1, dtype=np.int32)
        data = {
            "P": sparse.csc_matrix((weight, span[:-1], span)),
            "c": moved.cost,
            "b": moved.row_lower[equal],
            "h_l": moved.row_lower[~equal],
            "h_u": moved.row_upper[~equal],
            "x_l": moved.lower,
            "x_u": moved.upper,
        }
        solver = self._set_up(data, careful=False)
        status = _run(solver, gap)
        if _is_optimal(solver, gap):
            status = piqp.PIQP_SOLVED
        for looser in (10, 1000):
            if status != piqp.PIQP_SOLVED:
                solver = self._set_up(data, careful=True)
                status = _run(solver, gap * looser)
        if status != piqp.PIQP_SOLVED:
            raise SolverError(f"PIQP ended with {status.name}")
        result, duals = solver.result, np.zeros(len(equal))
        duals[equal], duals[~equal] = -result.y, result.z_l - result.z_u
        return result.x, duals

    def _set_up(self, data: dict[str, Any], careful: bool) -> piqp.SparseSolver:
        matrix = self._reduced.program.matrix
        solver = piqp.SparseSolver()
        solver.settings.max_iter = 100 if careful else 50
        solver.settings.reg_lower_limit = 1e-8
        solver.settings.reg_finetune_lower_limit = 1e-10
        solver.settings.iterative_refinement_always_enabled = careful
        solver.settings.preconditioner_scale_cost = careful
        equalities, others = (
            sparse.csc_matrix(matrix[rows]) for rows in (self._equal, ~self._equal)
        )
        solver.setup(A=equalities, G=others, **data)
        return solver


def _tolerance(gap: float) -> float:
    """Of the rows and the reduced costs."""
    return min(max(gap, 1e-7), 1e-5)


def _run(solver: piqp.SparseSolver, gap: float) -> piqp.Status:
    settings = solver.settings
    settings.eps_abs = _tolerance(gap)
    settings.eps_rel = 1e-10
    settings.eps_duality_gap_abs = gap
    settings.eps_duality_gap_rel = 1e-12
    return solver.solve()


def _is_optimal(solver: piqp.SparseSolver, gap: float) -> bool:
    """By residuals and complementarity. Where a program has no interior, the
    multipliers grow, and PIQP's own gap is their product with the rounding in the rows."""
    result, most = solver.result, solver.settings.eps_abs
    products = 2 * (len(result.x) + len(result.z_l)) * result.info.mu
    return bool(max(result.info.primal_res, result.info.dual_res) <= most and products <= gap)
