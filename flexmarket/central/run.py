"""A case solved by one who sees all of its folders, and written as a run writes it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agent_kit.runtime.agent import Agent
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.runtime.figures import if_finite
from agent_kit.solvers.presolve import InfeasibleError, SolverError, cause_of
from coordinator.interface import LEFT_OUT, OVERLOADED, Market, Outcome
from coordinator.results import ResultWriter
from flexmarket.case.checks import check_case
from flexmarket.case.public import read_market
from flexmarket.central.solve import Solution, WholeMarket
from flexmarket.central.timer import StageTimer
from flexmarket.results.folder import prepare
from flexmarket.results.summary import write_totals
from hub_agent.agent import Hub
from hub_agent.optimisers.milp import MilpOptimiser, MilpPlan
from hub_agent.rolling.folder import HubFolder
from operator_agent.agent import Operator
from operator_agent.bound import Bound
from operator_agent.final_check import Cleared
from operator_agent.known_day import KnownDay
from operator_agent.limits import FlowError
from operator_agent.network_names import check_elements, check_network
from operator_agent.overload import is_overloaded
from protocol.errors import SetupError
from protocol.folders import lock_folder
from protocol.logs import logging_to
from protocol.messages import COORDINATOR, OPERATOR
from protocol.result_format import agent_dir, read_explanation
from protocol.rounds import Array, Verdict

_ALL_FREE = 5
"""The study case in which a hub's lost opportunity is counted."""
_FINAL_ROUND = 1
"""There are no rounds, but the agents' results are matched to the verdict by this number."""


def solve_central(
    case_dir: Path,
    out_dir: Path,
    *,
    study_case: int = 5,
    seed: int = 0,
    network: str = "linearised",
    gap: float = 0.005,
    time_limit_s: float | None = None,
    overwrite: bool = False,
    on_stage: Callable[[str], None] = lambda _: None,
    on_notice: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Solve the case into `out_dir` and return its summary, whatever the status.

    The time limit counts from the call and stops the search; a schedule found by then is still
    corrected and written. `on_notice` gets the agents' explanations. Bad input raises InputError.
    """
    timer = StageTimer(math.inf if time_limit_s is None else time_limit_s, on_stage)
    case_dir, out_dir = Path(case_dir), Path(out_dir)
    check_network(network)
    market = read_market(case_dir)
    case = check_case(case_dir)
    check_elements(network, case.operator)
    for note in case.notes:
        on_notice(note)
    if case.remote:
        raise SetupError(case_dir, f"a central solve needs the folder of {', '.join(case.remote)}")
    if not case.hubs:
        raise SetupError(case_dir, "a central solve needs a hub, and the day leaves out all")
    if own := [name for name, hub in case.hubs.items() if hub.optimiser]:
        raise SetupError(
            case_dir, f"a central solve needs a model, and {own[0]} has an optimiser of its own"
        )
    order = tuple(hub.hub for hub in case.operator.hubs)
    market = replace(
        market, hubs=order, connection=market.connection[[market.hubs.index(h) for h in order]]
    )
    terms = {"case": case_dir.resolve().name, "seed": seed, "network": network}
    options = {
        "study_case": study_case,
        "method": "central",
        "gap": gap,
        "time_limit_s": time_limit_s,
    }

    def record(outcome: Outcome, solution: Solution | None = None) -> dict[str, Any]:
        details = {
            "seconds": timer.seconds,
            "cpu_seconds": timer.cpu_seconds,
            "solves": timer.solves,
            "searched_cost": solution.searched_cost if solution else None,
            "searched_bound": if_finite(solution.searched_bound) if solution else None,
        }
        own = {"wall_s": round(timer.elapsed_s, 3), "options": options, "resumable": False}
        own["drop_reasons"] = dict.fromkeys(market.left_out, LEFT_OUT)
        outcome = replace(outcome, dropped=market.left_out)
        results = ResultWriter(agent_dir(out_dir, COORDINATOR), market, [])
        results.write_exchanges(outcome)
        bound = if_finite(solution.bound) if solution else None
        results.write_summary(outcome, own | {"lower_bound": bound, "central": details})
        results.close()
        return write_totals(out_dir, terms | {"central": details})

    with lock_folder(out_dir):
        prepare(out_dir, terms | options, overwrite, resume=False)
        record(Outcome("aborted", 0, reason="the run was stopped"))  # stands if it is
        with logging_to(out_dir, COORDINATOR):
            with timer.stage("build"):
                agents = _Agents(case_dir, out_dir, market, seed, network)
            outcome, solution = agents.solve(study_case, gap, timer)
            agents.close(Verdict(outcome.status, outcome.final_round))
        for name in (OPERATOR, *market.hubs):
            if explanation := read_explanation(agent_dir(out_dir, name)):
                on_notice(f"{name}: {explanation}")
        return record(outcome, solution)


class _Agents:
    def __init__(
        self, case_dir: Path, out_dir: Path, market: Market, seed: int, network: str
    ) -> None:
        self._day = KnownDay(case_dir / OPERATOR, seed, network)
        self._operator = Operator(self._day, agent_dir(out_dir, OPERATOR))
        self._hubs = [
            Hub(name, MilpOptimiser(HubFolder(agent_dir(case_dir, name))), agent_dir(out_dir, name))
            for name in market.hubs
            if name not in market.left_out
        ]
        self._held = [market.hubs.index(name) for name in market.left_out]
        self._all: dict[str, Agent[Any]] = {OPERATOR: self._operator}
        self._all |= {hub.id: hub for hub in self._hubs}

    def solve(
        self, study_case: int, gap: float, timer: StageTimer
    ) -> tuple[Outcome, Solution | None]:
        with timer.stage("join"):
            plans = [hub.optimiser.day_ahead for hub in self._hubs]
            if faults := self._each([lambda: self._day.day_ahead, *plans]):
                infeasible = any(error.status == "infeasible" for error in faults.values())
                reason = f"{', '.join(faults)} cannot take part; see its explanation.txt"
                return Outcome("infeasible" if infeasible else "aborted", 0, reason=reason), None
            whole = WholeMarket(self._day, [plan() for plan in plans], study_case, self._held)
        try:
            solution = whole.solve(gap, timer)
            with timer.stage("check"):
                self._operator.without_market.plan(study_case)
                return self._store(whole, solution, gap, timer), solution
        except FlowError as error:
            self._operator.explain(str(error))
            return Outcome("infeasible", 0, reason=OVERLOADED), None
        except (SolverError, InfeasibleError) as error:
            if timer.left_s == 0:
                reason = f"no schedule was found within the time limit of {timer.limit_s:g} s"
                return Outcome("round_limit", 0, reason=reason), None
            return Outcome("aborted", 0, reason=cause_of(error)), None

    def close(self, verdict: Verdict) -> None:
        for agent in self._all.values():
            agent.close(verdict)

    def _store(
        self, whole: WholeMarket, solution: Solution, gap: float, timer: StageTimer
    ) -> Outcome:
        own, *theirs, _ = np.split(solution.x.copy(), whole.ends)
        price = solution.price
        pairs = zip(self._hubs, theirs, strict=True)
        plans = [MilpPlan(hub.optimiser.day_ahead().model, x) for hub, x in pairs]
        columns = self._day.model.exchange
        own[columns[whole.traded]] = [plan.exchange for plan in plans]
        exchange = own[columns]
        overloads = is_overloaded(self._day.model, own)
        cleared = Cleared(own, price, self._unproven(whole, solution), is_overloaded=overloads)
        stores = [partial(self._operator.store, _FINAL_ROUND, cleared)]
        traded = zip(self._hubs, plans, price[whole.traded], strict=True)
        stores += [partial(_store_hub, *each) for each in traded]
        failed = self._each(stores)
        outcome = Outcome("converged", 0, _FINAL_ROUND, None, exchange, price)
        if overloads and not failed and self._operator.explain_breach(own):
            return replace(outcome, status="infeasible", reason=OVERLOADED)
        if not solution.within(gap):
            cause = f"the time limit of {timer.limit_s:g} s" if timer.left_s == 0 else "the search"
            reason = f"{cause} ran out before the gap was down to {gap:.3%}"
            return replace(outcome, status="round_limit", reason=reason)
        if failed:
            reason = f"the final check failed for {', '.join(failed)}; see its explanation.txt"
            return replace(outcome, status="aborted", reason=reason)
        return outcome

    def _unproven(self, whole: WholeMarket, solution: Solution) -> Bound:
        """It is empty if it cannot be computed: the schedule stands without it."""
        try:
            return whole.unproven(solution)
        except (SolverError, InfeasibleError, FlowError) as error:
            self._operator.explain(f"the unproven part could not be computed: {cause_of(error)}")
            return Bound()

    def _each(self, actions: Sequence[Callable[[], object]]) -> dict[str, CannotAnswerError]:
        """One for the operator, and one for each hub."""
        faults = {}
        for (name, agent), action in zip(self._all.items(), actions, strict=True):
            try:
                action()
            except CannotAnswerError as error:
                agent.explain(error.text)
                faults[name] = error
        return faults


def _store_hub(hub: Hub[MilpPlan], plan: MilpPlan, price: Array) -> None:
    hub.open(_ALL_FREE)
    hub.store(_FINAL_ROUND, plan, price)
