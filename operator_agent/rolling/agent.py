"""An operator that can also take part in a rolling market."""

from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agent_kit.runtime.agent import CannotAnswerError
from agent_kit.runtime.gates import LOST_POSITION
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.program import Index, Program
from operator_agent import results
from operator_agent.bound import Bound
from operator_agent.conditions import outturn
from operator_agent.day_ahead import dispatch_alone
from operator_agent.energy_cost import costs
from operator_agent.least_overload import LeastOverload
from operator_agent.limits import FlowError
from operator_agent.physics import LIMIT_TOLERANCE, replay
from operator_agent.rolling.feed import Feed
from operator_agent.zones.agent import ZoneOperator
from protocol.gates import GateQuestion
from protocol.rounds import Answer, Array, Question

_ACCOUNTS = ("round", "cost", "bound", "unproven", "unproven_at_most")
"""Of each gate that cleared: its own cost of the day as then planned, and its `Bound`."""


@dataclass(frozen=True)
class _Position:
    x: Array
    balanced: Array
    """(1,): before this step `x` serves the loads that turned out."""
    cleared_steps: Array
    """(1,): the length of the last period that cleared."""
    price: Array
    """(hubs, 2, steps): that of the last gate at which each hub traded each step."""
    paid: Array
    accounts: Array

    @property
    def round(self) -> int:
        return int(self.accounts[-1, 0]) if len(self.accounts) else 0


class RollingOperator(ZoneOperator):
    def __init__(
        self,
        folder: Path,
        out_dir: Path,
        seed: int,
        network: str = "linearised",
        most_zones: int | None = None,
        follow: bool = False,
    ) -> None:
        """With `follow`, each gate waits for its period in the folder intraday/."""
        super().__init__(folder, out_dir, seed, network, most_zones, intraday=not follow)
        self._feed = Feed(folder, self.model.data, self.explain) if follow else None
        self._standing: _Position | None = None
        self._cleared: _Position | None = None
        """That of the last certify round. It counts once a gate says so."""

    @property
    def _position(self) -> Array:
        return self._standing.x if self._standing else self.day_ahead

    @cached_property
    def _step_of(self) -> Index:
        """By column, for the exchanges and the assets. The others follow from those."""
        model, compiled = self.model, self.model.compiled
        own = [model.exchange, model.imports, model.overload]
        own += [compiled.block_columns(block) for block in compiled.model.device.values()]
        columns = np.concatenate([part.ravel() for part in own])
        step = np.full(len(compiled.step), self.steps)
        step[columns] = compiled.step[columns]
        return step

    def in_study_case(self, study_case: int, held: Index) -> Program:
        program = super().in_study_case(study_case, held)
        return program.after(self._step_of < self._remaining.first, self._position)

    def _answer(self, question: Question) -> Answer:
        if not isinstance(question, GateQuestion):
            if self._feed and not self.gates.have_begun:
                raise CannotAnswerError("failed", "it has --follow, and the market has no gates")
            return super()._answer(question)
        if self.model.curves:
            raise CannotAnswerError("failed", "--network paper cannot clear a rolling market")
        self._dispatch = None
        try:
            position = self._take_position(question)
            if question.phase == "deliver":
                self._deliver(question.round, position)
            else:
                self._know(question.first, question.end)
        except FlowError as error:
            raise CannotAnswerError("infeasible", str(error)) from None
        return Answer("ok")

    def _take_position(self, question: GateQuestion) -> _Position:
        price, accounts = np.zeros(self.model.exchange.shape), np.empty((0, len(_ACCOUNTS)))
        position = self._standing or _Position(
            self.day_ahead, np.zeros(1), np.zeros(1), price, np.zeros(len(price)), accounts
        )
        if self._cleared and self._cleared.round == question.standing:
            position = self._cleared
        if position.round != question.standing:
            raise CannotAnswerError("failed", LOST_POSITION)
        self._standing, self._cleared = position, None
        if (balanced := int(position.balanced[0])) < question.first:
            x = self._make_up(balanced, question)
            self._standing = replace(position, x=x, balanced=np.array([question.first], float))
        return self._standing

    def _make_up(self, first: int, question: GateQuestion) -> Array:
        """The last gate failed, so the hubs keep their positions and the operator balances."""
        self._know(first, question.first)
        program = self.in_study_case(question.study_case, np.empty(0, dtype=np.intp))
        x = dispatch_alone(self._remaining, program, self._position)
        lines = replay(self._remaining, x).broken_limits(LIMIT_TOLERANCE)
        if lines:
            head = f"the gate at step {first} failed, and without the hubs these limits are broken:"
            self.explain("\n  ".join([head, *lines]))
        return x

    def _know(self, first: int, end: int) -> None:
        """The outturn before `end`, and nothing later. The steps from `first` are traded."""
        data = self._feed.until(end) if self._feed else self.model.data
        self.model = replace(self.model, conditions=outturn(data, self._seed, end))
        self._remaining = self.model.from_step(first)
        self.least_overload = LeastOverload(self._remaining)

    def _certify(
        self, round_number: int, x: Array, price: Array, bound: Bound, solved: Array
    ) -> None:
        position, model = self._standing, self._remaining
        if not position:
            return super()._certify(round_number, x, price, bound, solved)
        exact = replay(model, x)
        faults = exact.faults()
        if (violation := model.compiled.program.violation(solved)) > MODEL_TOLERANCE:
            faults.append(f"the schedule breaks its model by {violation:.4g}")
        if faults:
            raise CannotAnswerError("failed", "\n  ".join(["the gate's check failed:", *faults]))
        paid = position.paid + results.payments(model, x, position.x, price)
        prices, traded = position.price.copy(), np.setdiff1d(np.arange(len(paid)), self._held)
        prices[traded, :, model.first :] = price[traded]
        settled = x.copy()
        settled[model.imports] -= exact.mismatch
        expense = costs(self.model, settled, self.day_ahead, paid)["expense"]
        row = [round_number, expense["components"] + expense["external"], *astuple(bound)]
        balanced, accounts = np.array([self.gates.end], float), np.vstack([position.accounts, row])
        self._cleared = _Position(x, balanced, balanced - self.gates.first, prices, paid, accounts)
        return None

    def _deliver(self, round_number: int, position: _Position) -> None:
        self._know(0, self.steps)
        gates: list[dict[str, Any]] = [
            dict(zip(_ACCOUNTS, [int(row[0]), *row[1:]], strict=True))
            for row in position.accounts.tolist()
        ]
        is_only_gate = len(gates) == 1 and position.cleared_steps[0] == self.steps
        bound = Bound(*position.accounts[0, 2:].tolist()) if is_only_gate else Bound()
        more = {"gates": gates}
        self.store(round_number, position.x, position.price, bound, paid=position.paid, more=more)

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        snapshot = super().snapshot() | self.gates.snapshot()
        for name, part in (("standing", self._standing), ("cleared", self._cleared)):
            snapshot |= {f"{name}_{key}": one for key, one in vars(part).items()} if part else {}
        return snapshot | (self._feed.snapshot() if self._feed else {})

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        def position(name: str) -> _Position | None:
            if f"{name}_x" not in snapshot:
                return None
            parts = (snapshot[f"{name}_{part.name}"].astype(float) for part in fields(_Position))
            return _Position(*parts)

        self.gates.restore(snapshot)
        if self._feed:
            self._feed.restore(snapshot)
        self._standing, self._cleared = position("standing"), position("cleared")
        if self._standing and self.gates.first < self.steps:
            self._know(self.gates.first, self.gates.end)
        super().restore(snapshot)
