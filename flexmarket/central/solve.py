"""The whole market as one MILP: linearise, search, correct."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import highspy
import numpy as np
from scipy import sparse

from agent_kit.solvers.lp import LpSolver
from agent_kit.solvers.milp import SearchLimits, solve_once, widened
from agent_kit.solvers.presolve import InfeasibleError, SolverError
from agent_kit.solvers.program import OVERLAP, Index, Mask, Objective, Program, side_by_side
from flexmarket.central.reactive import ReactiveSegments
from flexmarket.central.timer import StageTimer
from flexmarket.results.summary import NO_MONEY
from hub_agent.optimisers.milp import MilpPlan
from operator_agent.bound import Bound, Relaxation, last_resort_surcharge
from operator_agent.dispatch import open_networks, with_networks
from operator_agent.formulations.curvature import Curvature
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.known_day import KnownDay
from operator_agent.overload import is_overloaded, mark_overload
from protocol.rounds import POWER, Array

_SLOPE_WEIGHTS = (1, 0.5, 0.5, 0.25, 0.25, 0.25)
"""How far the slopes follow the exact flow after each relaxed solve, if so many are needed."""
_CORRECTED_WEIGHTS = (1, 1, 0.5, 0.5, 0.5, 0.5)
"""The same for the corrections, as long as they move the cost."""
_SETTLED = 1e-3
"""The change in cost, as a fraction, below which another relaxed solve is not worth its time."""
_CORRECTED = 1e-4
"""The same for a correction, once the exact flows agree."""
_CORRECTIONS = 60
"""The most LP solves in which the network rows follow the exact flows after a search."""
_HUBS_FREE = 12
"""For so many corrections only the operator's assets get move limits, which leaves prices true."""
_SEARCHES = 12
"""The most searches, each with the binaries of more exclusive pairs."""


@dataclass(frozen=True)
class Solution:
    x: Array
    price: Array
    """(hubs, 2, steps): the duals of the linking rows at fixed binaries, per kWh and m³."""
    cost: float
    """Like the two below, it is without the cost of an overload."""
    searched_cost: float
    """The cost at which the search stopped, before the exact flows corrected the model."""
    searched_bound: float
    """The search's own bound. It is one of the uncorrected model, so it can pass `cost`. It is
    −∞ if none could be computed."""

    @property
    def bound(self) -> float:
        return min(self.searched_bound, self.cost)

    def within(self, gap: float) -> bool:
        return self.cost - self.bound <= gap * abs(self.cost) + NO_MONEY

    def undercuts(self, share: float) -> bool:
        return self.searched_bound - self.cost > share * abs(self.cost) + NO_MONEY


class _MoveLimits:
    """Equally good schedules with unequal losses would alternate for ever, so a
    column that turns back may next move half as far."""

    def __init__(self, x: Array) -> None:
        self._x, self._move, self._slack = x, np.zeros(len(x)), np.full(len(x), np.inf)

    def note(self, x: Array, columns: Index) -> None:
        move = x - self._x
        turned = columns[(move * self._move)[columns] < -OVERLAP]
        self._slack[(move * self._move > 0) & (abs(move) > 0.99 * self._slack)] *= 1.5
        self._slack[turned] = abs(move[turned]) / 2
        self._x, self._move = x, np.where(abs(move) > OVERLAP, move, self._move)

    def on(self, program: Program) -> Program:
        lower = np.clip(self._x - self._slack, program.lower, program.upper)
        upper = np.clip(self._x + self._slack, program.lower, program.upper)
        return replace(program, lower=lower, upper=upper)


class WholeMarket:
    """The operator's columns come first, then each hub's. The objective is the system cost."""

    def __init__(
        self,
        operator: KnownDay,
        hubs: Sequence[MilpPlan],
        study_case: int,
        held: Sequence[int] = (),
    ) -> None:
        """`hubs` has the day-ahead schedules of all but the `held` ones, which do not trade."""
        self._model = model = operator.model
        self.traded = np.setdiff1d(np.arange(len(model.exchange)), held)
        parts = [operator.program(study_case, operator.day_ahead, np.array(held, dtype=int))]
        for hub in hubs:
            own = hub.model.in_study_case(study_case, hub.x)
            parts.append(replace(own, offset=own.offset - own.value(hub.x)))
        apart, self.starts = side_by_side(parts)
        drawn = [hub.model.exchange + at for hub, at in zip(hubs, self.starts[1:], strict=True)]
        links = np.arange(model.exchange[self.traded].size)
        linking = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], len(links)),
                (np.tile(links, 2), np.append(model.exchange[self.traded], drawn)),
            )
        )
        linked = apart.with_rows(linking, np.zeros(len(links)), np.zeros(len(links)))
        self.ends = np.append(self.starts[1:], len(linked.cost))
        self._reactive = ReactiveSegments(linked, model.asset_groups[1])
        self.program = linked if model.curves else self._reactive.program
        self._share_of_cost = 1.0
        """In the objective, which also counts an overload."""
        self._surcharge = last_resort_surcharge(model, linked)
        self._switches = self.program.switches
        self._ports = np.concatenate([model.compiled.columns(port.var) for port in model.ports])
        self._assets = np.setdiff1d(self._ports, model.exchange)
        self._day_ahead = np.concatenate([operator.day_ahead, *(hub.x for hub in hubs)])

    def solve(self, gap: float, timer: StageTimer) -> Solution:
        """The best schedule found. It is not `within` the gap if the time or the searches ran out.

        An exclusive pair gets its binary only once a solution has broken it, and the search is
        repeated only if mending that, or correcting the networks, has opened the gap again.
        """
        with timer.stage("linearise"):
            self._networks = open_networks(self._model, self._day_ahead)
            self._tangents = [one for one in self._networks if isinstance(one, Linearisation)]
            self._curvature = None
            if self._tangents:
                self._curvature = Curvature(self._model, self._tangents[POWER])
            self._relaxed = self.program.enforcing()
            self._lp = LpSolver(self._relaxed)
            enforced = self.program.overlapping(self._linearise(gap, timer))
        best: Solution | None = None
        for attempt in range(_SEARCHES):
            try:
                with timer.stage("search"):
                    x, cost, bound = self._search(enforced, gap, timer, best)
            except SolverError:
                if best is None or timer.left_s > 0:
                    raise
                break
            broken = self.program.overlapping(x) & ~enforced
            with timer.stage("correct"):
                try:
                    best = self._correct(x, cost, bound, gap, timer)
                except InfeasibleError:
                    if attempt + 1 == _SEARCHES or not (broken.any() or attempt < 2):
                        raise
            if best and is_overloaded(self._model, best.x):
                if timer.left_s == 0 or not (broken.any() or self._moved(x, attempt)):
                    break
                enforced |= widened(broken, 4**attempt)
                continue
            # A cost well below the bound shows that the search had poor tangents.
            outdated = best and attempt < 2 and best.undercuts(max(gap, _SETTLED))
            if best and ((best.within(gap) and not outdated) or timer.left_s == 0):
                break
            enforced |= widened(broken, 4**attempt)
        assert best
        return best

    def _moved(self, x: Array, attempt: int) -> bool:
        """Whether other binaries might avoid an overload that only the correction brought."""
        return attempt < 2 and not is_overloaded(self._model, x)

    def _linearise(self, gap: float, timer: StageTimer) -> Array:
        """Relaxed solves, until renewing the slopes no longer moves the cost."""
        last = np.inf
        for weight in _SLOPE_WEIGHTS:
            program = self._modelled(self._relaxed)
            timer.count("linearise")
            x, duals = self._solve_lp(program, timer.left_s)
            cost = program.value(x)
            settled = abs(cost - last) <= max(_SETTLED, gap / 2) * abs(cost) + NO_MONEY
            self._follow(
                x if settled else self._next_point(x, duals), 0 if settled else weight, True
            )
            if settled:
                break
            last = cost
        for _ in range(_CORRECTIONS):
            if not is_overloaded(self._model, x):
                return x
            # The overload is reported as the least, so the exact flows must confirm it.
            timer.count("linearise")
            x = self._solve_lp(self._modelled(self._relaxed), timer.left_s)[0]
            if not self._follow(x):
                break
        if is_overloaded(self._model, x):
            cost = abs(self._cost(x))
            self._share_of_cost = cost / (cost + self._for_overload(self.program, x) + NO_MONEY)
        return x

    def _solve_lp(self, program: Program, seconds: float = np.inf) -> tuple[Array, Array]:
        """`program` has the present rows. The solution shows all of its overload."""
        x, duals = self._lp.solve(program, seconds)
        x[self._model.overload] = mark_overload(self._model, self.program, self._tangents, x)
        return x, duals

    def _for_overload(self, program: Program, x: Array) -> float:
        """The part of the program's objective that is no cost of the schedule."""
        overload = self._model.overload.ravel()
        passed = program.value(x) - replace(program, elastic=None).value(x)
        surcharge = self._surcharge @ x[: len(self._surcharge)]
        return passed + float(program.cost[overload] @ x[overload] + surcharge)

    def _cost(self, x: Array) -> float:
        return self.program.value(x) - self._for_overload(self.program, x)

    def _search(
        self, enforced: Mask, gap: float, timer: StageTimer, best: Solution | None
    ) -> tuple[Array, float, float]:
        program = self._modelled(self.program.enforcing(enforced))
        # A tenth of the gap is left for the correction, which is cheaper than a second search.
        limits = SearchLimits(
            NO_MONEY / 2,
            0.9 * gap * self._share_of_cost,
            highspy.kHighsIInf,
            timer.left_s,
            symmetry=True,
        )
        timer.count("search")
        x, bound = solve_once(program, Objective.plain(program), limits, best.x if best else None)
        if not np.isfinite(bound):  # the time ran out before the search had solved its relaxation
            with suppress(SolverError, InfeasibleError):
                bound = self._least(self._modelled(self._relaxed))
        objective, for_overload = program.value(x), self._for_overload(program, x)
        x[self._model.overload] = mark_overload(self._model, self.program, self._tangents, x)
        return x, objective - for_overload, bound - for_overload

    def _correct(
        self, x: Array, searched_cost: float, bound: float, gap: float, timer: StageTimer
    ) -> Solution:
        """With the binaries of `x` fixed, renew the rows until the exact flows agree."""
        held = self._relaxed.fixing(self._switches, x[self._switches].round())
        feasible, move_limits, last = x, _MoveLimits(x), np.inf
        renewals = list(_CORRECTED_WEIGHTS if self._curvature else ())
        self._follow(x, eager=True)
        for done in count(1):
            timer.count("correct")
            x, duals = self._solve_lp(self._modelled(move_limits.on(held)))
            if (broken := held.overlapping(x)).any():
                held = held.fixing(held.to_forbid(broken, x, feasible), 0.0)
                continue
            cost = self._cost(x)
            moved = abs(cost - last) - NO_MONEY
            moving = moved > _CORRECTED * abs(cost)
            feasible, last = x, cost
            if renewals and moving and moved > gap / 10 * abs(cost):
                self._follow(self._next_point(x, duals), renewals.pop(0))
                move_limits = _MoveLimits(x)
                continue
            renewals = []
            if not self._follow(x, eager=moving) or done >= _CORRECTIONS:
                break
            move_limits.note(x, self._assets if done < _HUBS_FREE else self._ports)
        exchange, price = self._model.exchange[self.traded], np.zeros(self._model.exchange.shape)
        links = duals[: self._relaxed.matrix.shape[0]][-exchange.size :]
        price[self.traded] = links.reshape(exchange.shape) / self._model.data.settings.step_h
        return Solution(held.directed(x), price, cost, searched_cost, bound)

    def unproven(self, solution: Solution) -> Bound:
        """By how much the searched bound could fail on the exact flows, to first order: what the
        relaxation saves on rows that admit every schedule that breaks no limit by more than the
        solution does."""
        if not (self._tangents and np.isfinite(solution.bound)):
            return Bound()
        model, x, relaxed = self._model, solution.x, self._relaxed
        points = np.array([network.point for network in self._tangents])
        exact = Relaxation(model, relaxed, self._tangents, points, x, self._day_ahead)
        held = relaxed.fixing(self._switches, x[self._switches].round())
        committed = self._least(exact.rows(held, exact.usual))
        integrality = max(solution.bound - self._least(self._modelled(relaxed)), 0)
        usual, anywhere = (
            min(self._least(exact.rows(relaxed, reach)) + integrality, committed, solution.bound)
            for reach in (exact.usual, exact.anywhere)
        )
        return Bound(None, solution.bound - usual, solution.bound - anywhere)

    def _least(self, program: Program) -> float:
        return program.value(self._lp.solve(program)[0])

    def _modelled(self, program: Program) -> Program:
        """The power balance's rows come first of those added."""
        program = with_networks(program, self._networks)
        if self._curvature is None:
            return program
        return self._reactive.added_to(program, self._curvature.weight, self._tangents[POWER].point)

    def _next_point(self, x: Array, duals: Array) -> Array:
        if self._curvature is None:
            return x
        balance = duals[self._relaxed.matrix.shape[0] :][: self._model.data.settings.steps]
        return self._curvature.next_point(x, -balance)

    def _follow(self, x: Array, slopes: float = 0, eager: bool = False) -> bool:
        changed = [network.follow(x, slopes, eager) for network in self._networks]
        return any(changed)
