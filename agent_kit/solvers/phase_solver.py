"""One agent's solves through the phases: relax, commit, settle, and the bound."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from agent_kit.solvers.lp import solve_lp
from agent_kit.solvers.milp import MilpResult, SearchLimits, solve_milp, solve_once
from agent_kit.solvers.presolve import InfeasibleError, SolverError
from agent_kit.solvers.program import OVERLAP, Index, Mask, Objective, Program
from agent_kit.solvers.qp import FINE, ROUGH, QpSolution, QpSolver
from protocol.rounds import Array

_ROUNDING = 1e-5
"""The most by which a row may be missed when a binary is rounded."""
_WHOLE = 1e-6
"""A binary within this of 0 or 1 is whole. It is HiGHS' own tolerance."""
_COMMIT_NODES = 20
"""Branch-and-bound nodes for one commitment."""
_BOUND_NODES = 30
"""The same for the lower bound."""
_UNPROVEN_SHARE = 1e-3
"""Of the money traded: what a commitment may leave unproven, if that is below the tolerance."""
_WIDEN = 50
"""All steps are searched if those in doubt leave so many times that above the relaxation."""
_REACH = 2
"""Steps to either side of one in doubt, whose binaries are searched with it."""
_FLOW_REACH = 8
"""The same for a hub's flows. Those further off, and its other devices, stay out of a search."""
_AT_LIMIT = 1e-3
"""kW or m³/h."""


class PhaseSolver:
    """`x` is the latest solution. `preferred` is a schedule whose binaries break ties,
    and `tolerance` the money that a MILP may leave unproven.

    `step` gives each column's step. If `linking` marks the columns that tie steps together, a
    commitment holds those at their relaxed values, each store in one direction, and is searched
    step by step, which a large model needs. `exchange` has a hub's columns of what it draws.
    """

    def __init__(
        self,
        program: Program,
        preferred: Array,
        tolerance: float,
        step: Index,
        linking: Mask | None = None,
        exchange: Index | None = None,
    ) -> None:
        self._step, self._linking = step, linking
        self._is_exchange = np.isin(np.arange(len(step)), () if exchange is None else exchange)
        self.program, self.tolerance = program, tolerance
        self.x = self._preferred = preferred
        self._switches = program.switches
        self.searched_until = np.inf
        """From this step on, a commitment rounds the switches in doubt where it can."""
        self._fixed = np.full(len(preferred), np.nan)
        self._feasible = preferred
        self._solver: QpSolver | None = None
        self._earlier: QpSolver | None = None
        """The solver from before the rows were renewed."""
        self.last = QpSolution.guessed(preferred)
        """Of the last convex solve. Its duals start the next."""
        self._is_committed = False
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
        self._is_committed, self._before_trial = False, np.empty(0)
        if not np.isnan(self._fixed).all():
            self._fix(np.full(len(self.x), np.nan))
        return self._solve(objective, ROUGH)

    def commit(self, objective: Objective) -> bool:
        """Choose the binaries. The MILP is skipped where the relaxed solution can be rounded."""
        if not self._is_committed:
            self._choose(objective, np.full(len(self.x), np.nan))
        elif not self._undo_trial(objective):
            self._try_others(objective)
        self._is_committed = True
        return False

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

    def _try_others(self, objective: Objective) -> None:
        """Keep the binaries unless others are clearly better."""
        free = np.full(len(self.x), np.nan)
        before = np.array([self.x, self._fixed, self._feasible, objective.extra])
        self.settle(objective)
        kept, to_beat = self.snapshot(), self._value(objective) - self._slack(objective)
        self._fix(free)
        self._solve(objective, FINE)
        if self._value(objective) < to_beat:
            self._choose(objective, free)
            self.settle(objective)
        if self._value(objective) < to_beat:
            self._before_trial = before
        else:
            self.restore(kept)

    def _value(self, objective: Objective, x: Array | None = None) -> float:
        x = self.x if x is None else x
        pull = objective.weight @ (x - objective.centre) ** 2 / 2
        return self.program.value(x) + float(objective.extra @ x + pull)

    def _slack(self, objective: Objective) -> float:
        traded = float(abs(objective.extra) @ abs(self.x - self._preferred))
        if not traded:
            return self.tolerance
        return min(max(_UNPROVEN_SHARE * traded, self.tolerance / 100), self.tolerance)

    def review(self, objective: Objective, urgent: Index) -> bool:
        """Turn on more switches where that now pays or, at the `urgent` steps, helps at all; say
        whether any was. None is turned off, so reviews come to an end."""
        before = self.snapshot()
        on = self._switches & (self._fixed == 1)
        self._choose(objective, np.where(self._switches & ~on, np.nan, self._fixed), urgent)
        if (self._switches & (self._fixed == 1) & ~on).any():
            return True
        self.restore(before)
        return False

    def _choose(self, objective: Objective, fixed: Array, urgent: Index | None = None) -> None:
        self._fix(fixed)
        self._solve(objective, FINE)
        while self._linking is not None and (broken := self.program.overlapping(self.x)).any():
            x, before = self.x, self._fixed
            try:
                self._alternate(broken)
                self._solve(objective, FINE)
            except InfeasibleError:  # a store with a standing loss may have to charge
                self.x = x
                self._fix(before)
                self._direct(broken)
                self._solve(objective, FINE)
        directed = self._fixed
        rounded, undecided = self._rounded(self.x)
        if urgent is not None and (wanted := undecided & np.isin(self._step, urgent)).any():
            with suppress(InfeasibleError):
                self._choose(objective, np.where(wanted, 1, directed))
                return
            self._fix(directed)
        rounded = np.where(np.isnan(directed), rounded, directed)
        enforced = self.program.overlapping(self.x)
        if undecided.any() or enforced.any():
            result = self._search(objective, rounded, undecided, enforced)
            rounded, enforced = self._rounded(result.x)[0], result.enforced
        self.adopt(np.where(np.isnan(directed), rounded, directed), enforced)
        self._fix(np.where(np.isnan(directed), self._fixed, directed))

    def _search(
        self, objective: Objective, rounded: Array, undecided: Mask, enforced: Mask
    ) -> MilpResult:
        """Solve the MILP at the steps in doubt, the rest held; failing that, solve all of it."""
        slack, about = self._slack(objective), _about(objective, self.x)
        program, limits = self._current(), SearchLimits(slack, nodes=_COMMIT_NODES)
        doubtful = np.append(np.flatnonzero(undecided), program.pairs[enforced, 0])
        if self._linking is None:
            near = self._near(doubtful, _REACH) & (self._step < self.searched_until)
            held = ~near & self._switches
            if self._is_exchange.any():
                label = program.labels(~program.rows_with(self._free_exchange(self.x)))
                tied = np.isin(label, label[doubtful]) | self._is_exchange
                held |= ~(tied & self._near(doubtful, _FLOW_REACH)) & ~program.binary
        else:
            settled = ~self._near(doubtful, 0) & (self._switches | (objective.weight > 0))
            held = settled | self._linking
        nearby = program.fixing(held, rounded[held])
        try:
            found = solve_milp(nearby, about, limits, None, enforced)
        except InfeasibleError:
            return solve_milp(program, about, limits, None, enforced)
        lost = self._value(objective, found.x) - self._value(objective)
        may_widen = self._linking is None and self.searched_until > self._step.max()
        if may_widen and lost > _WIDEN * slack and held.any():
            return solve_milp(program, about, limits, found.x, found.enforced)
        return found

    def _free_exchange(self, x: Array) -> Mask:
        """At its limit, an exchange ties the devices together."""
        room = np.minimum(x - self.program.lower, self.program.upper - x)
        return self._is_exchange & (room > _AT_LIMIT)

    def _near(self, columns: Index, reach: int) -> Mask:
        return np.isin(self._step, self._step[columns, None] + np.arange(-reach, reach + 1))

    def adopt(self, x: Array, enforced: Mask) -> None:
        """Fix the binaries of `x`, a solution that obeys them all."""
        self.x = self._feasible = x
        self._fix(np.where(self._switches, x, np.nan))
        running = np.maximum(x[self.program.pairs[:, 0]], x[self.program.pairs[:, 1]]) > OVERLAP
        self._direct(enforced & running)

    def settle(self, objective: Objective) -> bool:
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

    def bound(self, extra: Array, known: Array | None = None) -> float:
        """A proven lower bound on cost + extra · x, over all schedules that obey the model. The
        search starts from the `known` one, by default the latest."""
        known = self.schedule() if known is None else known
        program = replace(self.program, cost=self.program.cost + extra)
        relaxed = program.enforcing()
        x, duals, live = solve_lp(relaxed)
        bound, enforced = relaxed.value(x), program.overlapping(x)
        doubtful = np.append(np.flatnonzero(self._rounded(x)[1]), program.pairs[enforced, 0])
        if program.value(known) - bound <= self.tolerance or not len(doubtful):
            return bound
        if self._is_exchange.any():
            far = ~self._near(doubtful, _FLOW_REACH) & (program.lower < program.upper)
            priced = live & relaxed.rows_with(far | self._free_exchange(x))
            rows = np.flatnonzero(~program.rows_with(program.directions))[priced]
            program = replace(program.pricing(rows, duals[priced]), binary=program.binary & ~far)
        limits = SearchLimits(self.tolerance, nodes=_BOUND_NODES, search="bound")
        found = solve_once(program.enforcing(enforced), Objective.plain(program), limits, known)
        return max(bound, found[1])

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        return {
            "x": self.x,
            "fixed": self._fixed,
            "witness": self._feasible,
            "is_committed": np.array([self._is_committed], dtype=float),
            "before_trial": self._before_trial,
            "duals": self.last.duals,
        }

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        self.x, self._feasible = snapshot["x"].astype(float), snapshot["witness"].astype(float)
        self._fix(snapshot["fixed"].astype(float))
        self._is_committed = bool(np.any(snapshot.get("is_committed", False)))
        self._before_trial = snapshot.get("before_trial", np.empty(0)).astype(float)
        self.last = replace(self.last, duals=snapshot.get("duals", np.empty(0)).astype(float))

    def _fix(self, values: Array) -> None:
        if not np.array_equal(values, self._fixed, equal_nan=True):
            self._fixed, self._solver = values, None

    def _direct(self, pairs: Mask) -> None:
        fixed = self._fixed.copy()
        fixed[self.program.to_forbid(pairs, self.x, self._feasible)] = 0
        self._fix(fixed)

    def _alternate(self, pairs: Mask) -> None:
        """Forbid one flow of each pair, so that over consecutive steps each flow has the share of
        the time that the relaxation gives it."""
        fixed, owed = self._fixed.copy(), 0.0
        for first, second, _ in self.program.pairs[pairs]:
            usual, other = sorted(
                (first, second), key=lambda at: (-self._preferred[at], -self.x[at])
            )
            owed += self.x[other] / self.program.upper[other]
            turns = owed >= 0.5
            owed -= turns
            fixed[usual if turns else other] = 0
        self._fix(fixed)

    def _solve(self, objective: Objective, accuracy: float) -> bool:
        self._solver, self._earlier = self._solver or QpSolver(self._current(), self._earlier), None
        try:
            self.last = self._solver.solve(objective, accuracy, replace(self.last, x=self.x))
            self.x = self.last.x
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
        """`x` with its switches at 0 or 1, and the switches that suit the flows in neither
        position. Each is tried apart from the others, so one that shares a row with another, as
        under a minimum up time, suits only the position that it has in `x`."""
        program = self.program.untightened().enforcing()
        touches = (program.matrix != 0).T.astype(float)
        shared = self._switches & (touches @ (touches.T @ self._switches > 1) > 0)
        suits = []
        for position in (0, 1):
            trial = np.where(self._switches & ~shared, position, x)
            broken = program.row_violation(trial) > _ROUNDING
            allowed = (program.lower <= position) & (position <= program.upper)
            fits = np.where(shared, abs(x - position) <= _WHOLE, touches @ broken == 0)
            suits.append(fits & allowed)
        choice = np.where(
            suits[0] == suits[1], np.where(suits[0], self._preferred, x.round()), suits[1]
        )
        return np.where(self._switches, choice, x), self._switches & ~suits[0] & ~suits[1]


def _about(objective: Objective, x: Array) -> Objective:
    """The same objective written about `x`, where its segments will then be finest."""
    slope = objective.weight * (x - objective.centre)
    return Objective(objective.extra + slope, objective.weight, x)
