"""The convex step of a round, by PIQP. Binaries that are not fixed count as continuous."""

import numpy as np
import piqp
from scipy import sparse

from agent_kit.presolve import SolverError, presolve
from agent_kit.program import Objective, Program
from protocol.rounds import Array

_MONEY_SCALE = 1e3
"""Prices are hundredths and penalties millionths; PIQP's tolerances suit larger numbers."""

ROUGH, FINE = 1e-5, 1e-9


class ConvexSolver:
    """Presolves and orders a program once, for any number of objectives."""

    def __init__(self, program: Program) -> None:
        self._reduced = presolve(program.enforcing())
        self._solver: piqp.SparseSolver | None = None

    def solve(self, objective: Objective, accuracy: float = FINE) -> Array:
        kept, program = self._reduced.kept, self._reduced.program
        if not len(kept):
            return self._reduced.fixed.copy()
        weight = objective.weight[kept] * _MONEY_SCALE
        cost = (program.cost + objective.extra[kept]) * _MONEY_SCALE
        cost -= weight * objective.centre[kept]
        span = np.arange(len(kept) + 1, dtype=np.int32)
        hessian = sparse.csc_matrix((weight, span[:-1], span))
        if self._solver is None:
            self._solver = self._set_up(hessian, cost)
        else:
            self._solver.update(P=hessian, c=cost)
        solver = self._solver
        status = _run(solver, accuracy)
        if status != piqp.PIQP_SOLVED:
            solver = self._set_up(hessian, cost)
            solver.settings.iterative_refinement_always_enabled = True
            solver.settings.preconditioner_scale_cost = True
            solver.settings.max_iter = 250
            solver.update(P=hessian, c=cost)
            status = _run(solver, accuracy * 30)
        if status != piqp.PIQP_SOLVED:
            raise SolverError(f"PIQP ended with {status.name}")
        return self._reduced.expand(solver.result.x)

    def _set_up(self, hessian: sparse.csc_matrix, cost: Array) -> piqp.SparseSolver:
        program = self._reduced.program
        equal = program.row_lower == program.row_upper
        solver = piqp.SparseSolver()
        solver.settings.max_iter = 80
        solver.setup(
            hessian,
            cost,
            sparse.csc_matrix(program.matrix[equal]),
            program.row_lower[equal],
            sparse.csc_matrix(program.matrix[~equal]),
            program.row_lower[~equal],
            program.row_upper[~equal],
            program.lower,
            program.upper,
        )
        return solver


def _run(solver: piqp.SparseSolver, accuracy: float) -> piqp.Status:
    settings = solver.settings
    settings.eps_abs = 10 * accuracy
    settings.eps_rel = accuracy / 100
    settings.eps_duality_gap_abs = 100 * accuracy
    settings.eps_duality_gap_rel = accuracy / 1000
    return solver.solve()
