"""A hub as a market participant, around any optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic

import numpy as np

from agent_kit.runtime.agent import Agent
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.runtime.figures import if_finite
from agent_kit.runtime.journal import part_of, prefixed
from agent_kit.runtime.setpoints import Schedules
from agent_kit.solvers.presolve import InfeasibleError, SolverError, cause_of
from hub_agent import results
from hub_agent.agreement import Agreement
from hub_agent.optimisers.interface import HubOptimiser, P, RoundTerms
from hub_agent.rolling import shortfall
from hub_agent.rolling.changes import CannotFollowError
from hub_agent.rolling.shortfall import Shortfall
from hub_agent.settings import Bidding
from protocol.gates import GateQuestion
from protocol.rounds import Answer, Array, Question, Snapshot

_CONNECTION = "(connection)"
"""Among the setpoints. No device can have this name."""


@dataclass(frozen=True)
class MemberQuestion(Question):
    """A zone's terms, as they apply to one member."""

    cost_factor: Callable[[str], float] | None = None
    """By device. Results and the bound use the true costs."""


class Hub(Agent[Agreement[P]], Generic[P]):
    result_tables = (*results.TABLES, shortfall.TABLE)

    def __init__(
        self, hub_id: str, optimiser: HubOptimiser[P], out_dir: Path, rolling: float | None = None
    ) -> None:
        self.id, self.optimiser, self.data = hub_id, optimiser, optimiser.folder.data
        super().__init__(self.data.settings, out_dir, rolling)
        self._markup = (self.data.settings.bidding or Bidding()).markup
        self._study_case = 0
        """Of the clearing that is open; 0 if none is."""
        self._day_ahead_cost = 0.0
        self._own: P | None = None
        """What the hub would do without the open gate."""
        self._cannot_follow = np.zeros(self.steps, dtype=bool)
        """The steps of the gates at which its changed input left it without a schedule."""

    def _answer(self, question: Question) -> Answer:
        if isinstance(question, GateQuestion):
            return self._at_gate(question)
        if self.position.has_gates and not self._own:
            raise CannotAnswerError("failed", "it could not open this gate")
        if question.phase == "open":
            self.open(question.study_case)
            return Answer("ok", self._agreed().plan.exchange[None, :, self.position.first :])
        if not self._study_case:
            raise CannotAnswerError(
                "failed", "the run is under way, but this hub's journal is gone"
            )
        return self._certify(question) if question.phase == "certify" else self._trade(question)

    def _at_gate(self, gate: GateQuestion) -> Answer:
        self._study_case, self._own = 0, None
        agreed = self.position.confirm(gate, self._agreed)
        self.issue_setpoints(gate, partial(self._setpoints, agreed.plan))
        if gate.phase == "gate":
            self._replan(agreed, gate)
        elif gate.phase == "deliver":
            self.optimiser.folder.read_reports(self.explain)
            if self._store(gate.round, agreed, agreed.settlement()).steps:
                return Answer("strained")
        return Answer("ok")

    def _setpoints(self, plan: P) -> Schedules:
        drawn = dict(zip(("power_kw", "gas_m3h"), plan.exchange, strict=True))
        return {_CONNECTION: drawn} | {n: s for n, s in self.optimiser.setpoints(plan).items() if s}

    def _replan(self, agreed: Agreement[P], gate: GateQuestion) -> None:
        folder, period = self.optimiser.folder, slice(gate.first, gate.end)
        now = folder.current_data(gate.first)
        folder.read_reports(self.explain)
        self._cannot_follow[period] = False
        try:
            plan, price = agreed.plan, agreed.price
            self._own = self.optimiser.replanned(plan, now, gate.first, price, gate.study_case)
        except CannotFollowError:
            self._cannot_follow[period] = True
            raise

    def _agreed(self) -> Agreement[P]:
        """The schedule from which changes are paid."""
        if self.position.agreed:
            return self.position.agreed
        plan = self.optimiser.day_ahead()
        self._day_ahead_cost = plan.cost
        return Agreement.day_ahead(plan)

    def open(self, study_case: int) -> None:
        self.optimiser.open(self._own or self._agreed().plan, study_case, self.position.period)
        self._study_case = study_case

    def _trade(self, question: Question) -> Answer:
        price, target, penalty = question.price, question.target, question.penalty
        assert price is not None and target is not None and penalty is not None
        factor = question.cost_factor if isinstance(question, MemberQuestion) else None
        # A factor on the hub's costs has the optimum that its inverse on the terms has.
        terms = RoundTerms(price[0] / self._markup, target[0], penalty[0] / self._markup, factor)
        if question.phase == "commit":
            response = self.optimiser.commit(terms)
        else:
            response = self.optimiser.respond(terms, is_relaxed=question.phase == "relax")
        return Answer("ok" if response.is_steady else "adjusting", response.exchange[None])

    def _certify(self, question: Question) -> Answer:
        assert question.price is not None and question.bound_price is not None
        plan, price = self.optimiser.final_plan(), question.price[0]
        bound = -self._most_profit(question.bound_price[0], plan, "lower bound")
        if self.position.has_gates:
            self.position.cleared = self._traded(question.round, plan, price, bound)
        else:
            self.store(question.round, plan, price, bound)
        return Answer("ok", plan.exchange[None, :, self.position.first :])

    def _most_profit(self, price: Array, known: P, figure: str) -> float:
        """A proven upper bound on what any schedule gains over day-ahead at `price`. It is ∞ if
        the optimiser gives none: the schedule stands without the `figure` that needs it."""
        try:
            least = self.optimiser.bound(price, known)
        except (SolverError, InfeasibleError, CannotAnswerError) as error:
            cause = error.text if isinstance(error, CannotAnswerError) else cause_of(error)
            self.explain(f"its {figure} could not be computed: {cause}", further=True)
            return np.inf
        planned = self.optimiser.folder.day_ahead_exchange[:, self.position.first :]
        paid = self.step_h * float((price * planned).sum())
        return self._day_ahead_cost + paid - least

    def _traded(self, round_number: int, plan: P, price: Array, bound: float) -> Agreement[P]:
        self.optimiser.check(plan)
        agreed = self._agreed()
        own = self._own or agreed.plan
        cleared = agreed.traded(round_number, own, plan, price, self.step_h, bound)
        if len(self.position.period) < self.steps:
            return cleared
        money = cleared.settlement()
        lost = (
            self._most_profit(price, plan, "lost opportunity")
            - money["payment"]
            + money["cost_increase"]
        )
        return replace(cleared, lost_opportunity=max(lost, money["make_whole"]))

    def store(self, round_number: int, plan: P, price: Array, bound: float = -np.inf) -> None:
        """Check and write the results of a day without gates. `bound` is this hub's share of the
        lower bound on the system cost, if it has one."""
        cleared = self._traded(round_number, plan, price, bound)
        money = cleared.settlement() | {"bound": if_finite(bound)}
        del money["own_change_cost"], money["gates"]
        self._store(round_number, cleared, money)

    def _store(self, round_number: int, agreed: Agreement[P], money: dict[str, Any]) -> Shortfall:
        delivered = self.optimiser.delivered(agreed.plan)
        violation = self.optimiser.store(self.out_dir, agreed.plan, delivered, agreed.price)
        short = Shortfall(agreed.plan.exchange, delivered.exchange, self._cannot_follow)
        short.write(self.out_dir)
        moved = self.optimiser.folder.day_ahead_exchange - delivered.exchange
        figures = {"hub": self.id} | results.description(self.data.settings, moved) | money
        figures["undelivered"] = short.figures(agreed.price, self.step_h)
        proof = {"day_ahead_cost": self._day_ahead_cost, "model_violation": violation}
        self.store_summary(round_number, figures | proof)
        return short

    def latest_cost(self) -> float:
        return self._markup * self.optimiser.latest_cost()

    def snapshot(self) -> Snapshot:
        pack = self.optimiser.pack
        snapshot = self.position.snapshot(lambda one: one.packed(pack), "position")
        if self.position.agreed:
            snapshot["day_ahead_cost"] = np.array([self._day_ahead_cost])
        if self._cannot_follow.any():
            snapshot["cannot_follow"] = self._cannot_follow
        snapshot |= self.optimiser.folder.reports.snapshot()
        if self._own:
            snapshot |= prefixed("own", pack(self._own))
        if self._study_case:
            snapshot |= self.optimiser.snapshot() | {"study_case": np.array([self._study_case])}
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        unpack = self.optimiser.unpack
        self.position.restore(snapshot, lambda one: Agreement.unpacked(one, unpack), "position")
        if self.position.agreed:
            self._day_ahead_cost = float(snapshot["day_ahead_cost"].item())
        self._cannot_follow = snapshot.get("cannot_follow", self._cannot_follow).astype(bool)
        self.optimiser.folder.reports.restore(snapshot)
        if own := part_of(snapshot, "own"):
            self._own = unpack(own)
        if "study_case" in snapshot:
            self.open(int(snapshot["study_case"].item()))
            self.optimiser.restore(snapshot)
