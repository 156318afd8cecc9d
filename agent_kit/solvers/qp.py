"""The convex step of a round, by PIQP. Binaries that are not fixed count as continuous."""

from typing import Any

import numpy as np
import piqp
from scipy import sparse

from agent_kit.solvers.presolve import SolverError, presolve, presolve_chains
from agent_kit.solvers.program import Objective, Program
from protocol.rounds import Array

_SCALED_LEVEL = 6
"""Money is scaled so that the program's cost level is this, which suits PIQP's tolerances."""

ROUGH, FINE = 1e-5, 1e-11
"""The duality gap per column at which a step is solved, in scaled money."""
_GAP_FLOOR = 1e-13
"""The least duality gap per column that is asked for, as a share of the largest cost."""


class QpSolver:
    """Presolves and orders a program once, for any number of objectives."""

    def __init__(self, program: Program, earlier: "QpSolver | None" = None) -> None:
        """If the `earlier` one has the same matrix, its ordering is taken over."""
        self._scale = _SCALED_LEVEL / program.cost_level
        self._is_rest = program.is_rest
        self._reduced = (presolve_chains if program.is_rest else presolve)(program.enforcing())
        program = self._reduced.program
        self._equal = program.row_lower == program.row_upper
        self.worth = np.zeros(len(self._reduced.fixed))
        """By column: what the equations paid for a unit of it in the last solve, by their duals.
        It is 0 for a column that the presolve fixed."""
        self._solver: piqp.SparseSolver | None = None
        if earlier and np.array_equal(self._equal, earlier._equal):
            ours, theirs = program.matrix, earlier._reduced.program.matrix
            if ours.shape == theirs.shape and not (ours != theirs).nnz:
                self._solver = earlier._solver

    def solve(
        self, objective: Objective, accuracy: float = FINE, near: Array | None = None
    ) -> Array:
        """The unknown is the move from `near`. In the flows themselves the objective is a
        difference of large numbers, whose rounding would hide the last digits that count."""
        kept, program, equal = self._reduced.kept, self._reduced.program, self._equal
        if not len(kept):
            return self._reduced.fixed.copy()
        origin = (objective.centre if near is None else near)[kept]
        weight = objective.weight[kept]
        cost = program.cost + objective.extra[kept] + weight * (origin - objective.centre[kept])
        activity = program.matrix @ origin
        span = np.arange(len(kept) + 1, dtype=np.int32)
        data = {
            "P": sparse.csc_matrix((weight * self._scale, span[:-1], span)),
            "c": cost * self._scale,
            "b": (program.row_lower - activity)[equal],
            "h_l": (program.row_lower - activity)[~equal],
            "h_u": (program.row_upper - activity)[~equal],
            "x_l": program.lower - origin,
            "x_u": program.upper - origin,
        }
        if self._solver is None:
            self._solver = self._set_up(data, careful=False)
        else:
            self._solver.update(**data)
        solver = self._solver
        # The duality gap cannot fall below the rounding in the rows times their multipliers.
        floor = _GAP_FLOOR * len(kept) * abs(data["c"]).max()
        gap = max(accuracy * len(kept), floor)
        status = _run(solver, gap)
        if self._is_rest and _is_optimal(solver, gap):
            status = piqp.PIQP_SOLVED
        for looser in (10, 1000):
            if status != piqp.PIQP_SOLVED:
                solver = self._set_up(data, careful=True)
                status = _run(solver, gap * looser)
        if status != piqp.PIQP_SOLVED:
            raise SolverError(f"PIQP ended with {status.name}")
        duals = np.zeros(len(equal))
        duals[equal] = solver.result.y
        self.worth[kept] = -(duals @ program.matrix) / self._scale
        return self._reduced.expand(origin + solver.result.x)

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


def _run(solver: piqp.SparseSolver, gap: float) -> piqp.Status:
    settings = solver.settings
    settings.eps_abs = min(max(gap, 1e-7), 1e-5)
    settings.eps_rel = 1e-10
    settings.eps_duality_gap_abs = gap
    settings.eps_duality_gap_rel = 1e-12
    return solver.solve()


def _is_optimal(solver: piqp.SparseSolver, gap: float) -> bool:
    """By residuals and complementarity. Where the delivered steps have left no interior, the
    multipliers grow, and PIQP's own gap is their product with the rounding in the rows."""
    result, most = solver.result, solver.settings.eps_abs
    products = 2 * (len(result.x) + len(result.z_l)) * result.info.mu
    return bool(max(result.info.primal_res, result.info.dual_res) <= most and products <= gap)
