"""One agent's solves through the phases: relax, commit and settle."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from agent_kit.solvers.milp import MilpResult, SearchLimits, solve_milp, solve_once
from agent_kit.solvers.presolve import InfeasibleError, SolverError
from agent_kit.solvers.program import OVERLAP, Index, Mask, Objective, Program
from agent_kit.solvers.qp import FINE, ROUGH, QpSolution, QpSolver
from agent_kit.solvers.rounding import round_switches
from agent_kit.solvers.search import Search
from protocol.rounds import Array, Snapshot

_COMMIT_NODES = 20
"""Branch-and-bound nodes for one commitment."""
_UNPROVEN_SHARE = 1e-3
"""Of the money traded: what a commitment may leave unproven, if that is below the tolerance."""
_WIDEN = 50
"""All steps are searched if those in doubt leave so many times that above the relaxation."""


class PhaseSolver:
    """`x` is the latest solution. `preferred` is a schedule whose binaries break ties,
    and `tolerance` the money that a MILP may leave unproven."""

    def __init__(
        self,
        program: Program,
        preferred: Array,
        tolerance: float,
        search: Search,
        priced: Index | None = None,
    ) -> None:
        self._search = search
        self._priced = np.empty(0, dtype=np.intp) if priced is None else priced
        self.prices = np.zeros(len(self._priced))
        """What the equations pay for a unit of each `priced` column, in the last convex solve."""
        self.program, self.tolerance = program, tolerance
        self.x = self._preferred = preferred
        self._switches = program.switches
        self._fixed = np.full(len(preferred), np.nan)
        self._feasible = preferred
        self._solver: QpSolver | None = None
        self._earlier: QpSolver | None = None
        """The solver from before the rows were renewed."""
        self._last = QpSolution.guessed(preferred)
        """Of the last convex solve. Its duals start the next."""
        self._is_committed = self._has_settled = False
        self._before_trial: Array = np.empty(0)
        """If the last commitment changed binaries: the state before it, and its prices."""

    def use(self, program: Program) -> None:
        """Go on with other rows over the same columns."""
        self.program, self._solver, self._earlier = program, None, self._solver or self._earlier

    def free_memory(self) -> None:
        """A later step builds again what it needs."""
        self._solver = self._earlier = None

    def relax(self, objective: Objective) -> bool:
        """Like the other steps, it says whether the model stayed as it was and was solved."""
        self._is_committed = self._has_settled = False
        self._before_trial = np.empty(0)
        if not np.isnan(self._fixed).all():
            self._fix(np.full(len(self.x), np.nan))
        return self._solve(objective, ROUGH)

    def commit(self, objective: Objective) -> bool:
        """Choose the binaries. The MILP is skipped where the relaxed solution can be rounded.

        Once they have been settled with, this is a trial that says whether they stay. Before that
        it chooses afresh, and a repeated choice is solved exactly, as it may be the last round.
        """
        if self._has_settled:
            return not (self._undo_trial(objective) or self._try_others(objective))
        is_repeated, self._is_committed = self._is_committed, True
        self._choose(objective, np.full(len(self.x), np.nan))
        return is_repeated and self._solve_fixed(objective)

    @property
    def is_choosing(self) -> bool:
        """The binaries have been chosen, and the next `commit` would choose them afresh."""
        return self._is_committed and not self._has_settled

    def _undo_trial(self, objective: Objective) -> bool:
        """Go back if the last change of binaries lost money at the mean of the prices before and
        after it. That is about what it cost the whole market."""
        before, self._before_trial = self._before_trial, np.empty(0)
        if not len(before):
            return False
        x, fixed, feasible, extra = before[0], before[1], before[2], before[3]
        if (self.program.cost + (extra + objective.extra) / 2) @ (self.x - x) <= 0:
            return False
        self.x, self._feasible = x, feasible
        self._fix(fixed)
        return True

    def _try_others(self, objective: Objective) -> bool:
        """Keep the binaries unless others are clearly better. Say whether they were."""
        free = np.full(len(self.x), np.nan)
        before = np.array([self.x, self._fixed, self._feasible, objective.extra])
        self.settle(objective)
        kept, to_beat = self.snapshot(), self._value(objective) - self._slack(objective)
        self._fix(free)
        self._solve(objective, FINE)
        if self._value(objective) < to_beat:
            self._choose(objective, free)
            self.settle(objective)
        are_others = not np.array_equal(self._fixed, kept["fixed"], equal_nan=True)
        if are_others and self._value(objective) < to_beat:
            self._before_trial = before
            return True
        self.restore(kept)
        return False

    def _value(self, objective: Objective, x: Array | None = None) -> float:
        x = self.x if x is None else x
        penalty = objective.weight @ (x - objective.centre) ** 2 / 2
        return self.program.value(x) + float(objective.extra @ x + penalty)

    def _slack(self, objective: Objective) -> float:
        traded = float(abs(objective.extra) @ abs(self.x - self._preferred))
        if not traded:
            return self.tolerance
        return min(max(_UNPROVEN_SHARE * traded, self.tolerance / 100), self.tolerance)

    def review(self, objective: Objective, urgent: Mask) -> bool:
        """Turn on more switches where that now pays or, among the `urgent` columns, helps at all.
        Say whether any was. None is turned off, so reviews come to an end."""
        before = self.snapshot()
        on = self._switches & (self._fixed == 1)
        self._choose(objective, np.where(self._switches & ~on, np.nan, self._fixed), urgent)
        if (self._switches & (self._fixed == 1) & ~on).any():
            return True
        self.restore(before)
        return False

    def _choose(self, objective: Objective, fixed: Array, urgent: Mask | None = None) -> None:
        self._fix(fixed)
        self._solve(objective, FINE)
        while flows := self._search.flows_to_forbid(self.program, self.x, self._preferred):
            x, before, broken = self.x, self._fixed, self.program.overlapping(self.x)
            try:
                self._forbid(flows)
                self._solve(objective, FINE)
            except InfeasibleError:  # a store with a standing loss may have to charge
                self.x = x
                self._fix(before)
                self._direct(broken)
                self._solve(objective, FINE)
        directed = self._fixed
        rounded, undecided = self._rounded(self.x)
        if urgent is not None and (wanted := undecided & urgent).any():
            with suppress(InfeasibleError):
                self._choose(objective, np.where(wanted, 1, directed))
                return
            self._fix(directed)
        rounded = np.where(np.isnan(directed), rounded, directed)
        enforced = self.program.overlapping(self.x)
        if undecided.any() or enforced.any():
            result = self._solve_milp(objective, rounded, undecided, enforced)
            rounded, enforced = self._rounded(result.x)[0], result.enforced
        self._adopt(np.where(np.isnan(directed), rounded, directed), enforced)
        self._fix(np.where(np.isnan(directed), self._fixed, directed))

    def _solve_milp(
        self, objective: Objective, rounded: Array, undecided: Mask, enforced: Mask
    ) -> MilpResult:
        """Solve the MILP at the steps in doubt, the rest held; failing that, solve all of it."""
        slack, about = self._slack(objective), _about(objective, self.x)
        program, limits = self._current(), SearchLimits(slack, nodes=_COMMIT_NODES)
        doubtful = np.append(np.flatnonzero(undecided), program.pairs[enforced, 0])
        held = self._search.held(program, self.x, doubtful, objective)
        nearby = program.fixing(held, rounded[held])
        try:
            found = solve_milp(nearby, about, limits, None, enforced)
        except InfeasibleError:
            return solve_milp(program, about, limits, None, enforced)
        lost = self._value(objective, found.x) - self._value(objective)
        if self._search.may_widen and lost > _WIDEN * slack and held.any():
            return solve_milp(program, about, limits, found.x, found.enforced)
        return found

    def _adopt(self, x: Array, enforced: Mask) -> None:
        """Fix the binaries of `x`, a solution that obeys them all."""
        self.x = self._feasible = x
        self._fix(np.where(self._switches, x, np.nan))
        running = np.maximum(x[self.program.pairs[:, 0]], x[self.program.pairs[:, 1]]) > OVERLAP
        self._direct(enforced & running)

    def settle(self, objective: Objective) -> bool:
        self._has_settled = self._is_committed
        return self._solve_fixed(objective)

    def _solve_fixed(self, objective: Objective) -> bool:
        steady = self._solve(objective, FINE)
        while (broken := self.program.overlapping(self.x)).any():
            self._direct(broken)
            self._solve(objective, FINE)
            steady = False
        self._feasible = self.x
        return steady

    def schedule(self) -> Array:
        """The latest solution with the binary of every exclusive pair set."""
        x = self.program.directed(self.x)
        first, second, runs = self.program.pairs.T
        x[np.where(x[runs] > 0, second, first)] = 0
        return x

    def snapshot(self) -> Snapshot:
        return {
            "x": self.x,
            "fixed": self._fixed,
            "witness": self._feasible,
            "is_committed": np.array([self._is_committed], dtype=float),
            "has_settled": np.array([self._has_settled], dtype=float),
            "before_trial": self._before_trial,
            "duals": self._last.duals,
            "prices": self.prices,
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.x, self._feasible = snapshot["x"].astype(float), snapshot["witness"].astype(float)
        self._fix(snapshot["fixed"].astype(float))
        self._is_committed = bool(np.any(snapshot.get("is_committed", False)))
        self._has_settled = bool(np.any(snapshot.get("has_settled", self._is_committed)))
        self._before_trial = snapshot.get("before_trial", np.empty(0)).astype(float)
        if "worth" in snapshot:  # as the release e9abc73 stored them, by column
            self.prices = snapshot["worth"].astype(float)[self._priced]
        self.prices = snapshot.get("prices", self.prices).astype(float)
        self._last = replace(self._last, duals=snapshot.get("duals", np.empty(0)).astype(float))

    def _fix(self, values: Array) -> None:
        if not np.array_equal(values, self._fixed, equal_nan=True):
            self._fixed, self._solver = values, None

    def _direct(self, pairs: Mask) -> None:
        self._forbid(self.program.to_forbid(pairs, self.x, self._feasible))

    def _forbid(self, flows: Index | list[int]) -> None:
        fixed = self._fixed.copy()
        fixed[flows] = 0
        self._fix(fixed)

    def _solve(self, objective: Objective, accuracy: float) -> bool:
        self._solver, self._earlier = self._solver or QpSolver(self._current(), self._earlier), None
        try:
            self._last = self._solver.solve(objective, accuracy, replace(self._last, x=self.x))
            self.x, self.prices = self._last.x, self._last.column_price[self._priced]
        except SolverError:
            # Feasible but not optimal, as the penalty is in segments: no round may end on it.
            relaxed = replace(self._current().enforcing(), binary=np.zeros_like(self._switches))
            self.x = solve_once(relaxed, _about(objective, self.x), SearchLimits())[0]
            return False
        return True

    def _current(self) -> Program:
        held = ~np.isnan(self._fixed)
        program = self.program.fixing(held, self._fixed[held])
        return program.untightened() if held[self._switches].all() else program

    def _rounded(self, x: Array) -> tuple[Array, Mask]:
        return round_switches(self.program, x, self._preferred)


def _about(objective: Objective, x: Array) -> Objective:
    """The same objective written about `x`, where its segments will then be finest."""
    slope = objective.weight * (x - objective.centre)
    return Objective(objective.extra + slope, objective.weight, x)
