"""A hub that can also take part in a rolling market."""

import hashlib
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.runtime.agent import CannotAnswerError, NotYetError
from agent_kit.runtime.gates import LOST_POSITION
from agent_kit.runtime.steady import Steady
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.milp import SearchLimits, solve_milp
from agent_kit.solvers.phase_solver import PhaseSolver
from agent_kit.solvers.presolve import InfeasibleError
from agent_kit.solvers.program import Mask, Objective, Program
from hub_agent import results
from hub_agent.data import HubData, read_hub
from hub_agent.devices.base import CONVERTERS_FROM
from hub_agent.model import HubModel, build_hub
from hub_agent.rolling import CHANGING_TABLES, changes
from hub_agent.rolling.position import ACCOUNTS, Plan, Position, Snapshot
from hub_agent.shortfalls import find_shortfalls
from hub_agent.zone_noise import ZoneHub
from protocol.errors import InputError
from protocol.gates import GateQuestion
from protocol.rounds import EXCHANGE_COLUMNS, Answer, Array, Question

_MOST_WRITING_S = 15.0
"""A hub whose files keep changing for so long misses the gate."""


class RollingHub(ZoneHub):
    def __init__(self, folder: Path, out_dir: Path, hub_id: str, rejoins: bool = False) -> None:
        self._folder = folder
        digest = self._digest()
        super().__init__(folder, out_dir, hub_id, rejoins)
        self._read, self._steady = (digest, self.model.data), Steady(digest)
        self._waits_since: float | None = None
        self._day_ahead_cost = 0.0
        self._position: Position | None = None
        self._cleared: Position | None = None
        """That of the last certify round. It counts once a gate says so."""
        self._own: Plan | None = None
        """What the hub would do without the open gate."""

    def _answer(self, question: Question) -> Answer:
        if not isinstance(question, GateQuestion):
            if self.gates.have_begun and not self._own:
                raise CannotAnswerError("failed", "it could not open this gate")
            return super()._answer(question)
        self._solver = self._own = None
        position = self._standing(question.standing)
        self.model = position.plan.model
        if question.phase == "deliver":
            self._deliver(question.round, position)
        else:
            self._own = self._own_plan(position, question.study_case)
            self.model = self._own.model
        return Answer("ok")

    def _standing(self, round_number: int) -> Position:
        if self._position is None:
            plan, accounts = Plan(self.model, self.day_ahead), np.empty((0, len(ACCOUNTS)))
            self._position = Position(plan, np.zeros((2, self.steps)), accounts)
            self._day_ahead_cost = plan.cost
        if self._cleared and self._cleared.round == round_number:
            self._position = self._cleared
        self._cleared = None
        if self._position.round != round_number:
            raise CannotAnswerError("failed", LOST_POSITION)
        return self._position

    def _own_plan(self, position: Position, study_case: int) -> Plan:
        """With changed input it is the best schedule at the last prices."""
        plan, first = position.plan, self.gates.first
        compiled = plan.model.compiled

        def level(vehicle: str, step: int) -> float:
            return float(compiled.series(compiled.model.device[vehicle].level, plan.x)[step])

        data = changes.carried_on(plan.model.data, self._current_data(), first, level)
        if changes.pack(data) == plan.inputs:
            return plan
        if study_case < CONVERTERS_FROM:
            text = f"its input has changed, and in study case {study_case} no hub may trade"
            raise CannotAnswerError("failed", text)
        model = build_hub(data)
        x = model.compiled.from_other_table(compiled.table(plan.x))
        whole, past = model.in_study_case(study_case, x), self._past(model)
        objective = Objective.plain(whole)
        objective.extra[model.exchange] = self.step_h * position.price
        try:
            found = solve_milp(whole.after(past, x), objective, SearchLimits(model.tolerance))
        except InfeasibleError:
            lines = find_shortfalls(model, whole.fixing(past, x[past]))
            text = "\n  ".join(["no schedule is feasible with its changed input:", *lines])
            raise CannotAnswerError("infeasible", text) from None
        return Plan(model, found.x)

    def _current_data(self) -> HubData:
        """The folder as it is now. It is read only when it has changed, and has stayed so."""
        digest = self._digest()
        if digest != self._read[0]:
            self._wait_for_writer(digest)
            problems = Problems()
            data = read_hub(self._folder, problems)
            if self._digest() != digest:
                raise NotYetError
            if data is None:
                raise CannotAnswerError("failed", str(InputError(problems.found)))
            self._read = digest, data
        self._waits_since = None
        return self._read[1]

    def _wait_for_writer(self, digest: bytes) -> None:
        self._waits_since = self._waits_since or time.monotonic()
        try:
            self._steady.require(digest)
        except NotYetError:
            if time.monotonic() - self._waits_since < _MOST_WRITING_S:
                raise
            self._waits_since = None
            raise CannotAnswerError("failed", "its files keep changing") from None
        self._waits_since = None

    def _digest(self) -> bytes:
        digest = hashlib.sha256()
        for path in sorted(self._folder.glob("[!.~]*")):
            if path.name.casefold().startswith((*CHANGING_TABLES, "hub.", "prices.")):
                try:
                    digest.update(bytes(path) + path.read_bytes())
                except OSError:  # reading the folder then says why
                    digest.update(bytes(path))
        return digest.digest()

    def _past(self, model: HubModel) -> Mask:
        return (model.compiled.step >= 0) & (model.compiled.step < self.gates.first)

    def open(self, study_case: int) -> PhaseSolver:
        """Binaries beyond the next gate's period will be chosen again before they count."""
        solver = super().open(study_case)
        if self._own:
            solver.searched_until = 2 * self.gates.end - self.gates.first
        return solver

    def _opening(self, study_case: int) -> tuple[Program, Array]:
        if not self._own:
            return super()._opening(study_case)
        x = self._own.x
        return self.model.in_study_case(study_case, x).after(self._past(self.model), x), x

    def _opened_at(self) -> Array:
        if not self._position:
            return super()._opened_at()
        return self._position.plan.exchange[:, self.gates.first :]

    def _planned_cost(self, extra: Array) -> float:
        if not self._position:
            return super()._planned_cost(extra)
        planned = np.array([self._table[name] for name in EXCHANGE_COLUMNS])
        return self._day_ahead_cost + float((extra[self.model.exchange] * planned).sum())

    def _certify(self, round_number: int, x: Array, price: Array, bound: float) -> None:
        if not (self._position and self._own):
            return super()._certify(round_number, x, price, bound)
        if self.model.compiled.program.violation(x) > MODEL_TOLERANCE:
            self._checked(x)
        cleared = self._position.traded(round_number, self._own, Plan(self.model, x), price, bound)
        if self.gates.end - self.gates.first == self.steps:
            own = cleared.settlement()
            lost = self._most_profit(price, x) - own["payment"] + own["cost_increase"]
            cleared = replace(cleared, lost_opportunity=max(lost, own["make_whole"]))
        self._cleared = cleared
        return None

    def _deliver(self, round_number: int, position: Position) -> None:
        model, x = self.model, position.plan.x
        proof = {"model_violation": self._checked(x), "day_ahead_cost": self._day_ahead_cost}
        planned = model.compiled.from_other_table(self._table)
        results.write_tables(self.out_dir, model, x, planned, position.price)
        figures = results.description(model, x, planned) | proof | position.settlement()
        self.store_summary(round_number, {"hub": self.id} | figures)

    def snapshot(self) -> Snapshot:
        snapshot = super().snapshot() | self.gates.snapshot()
        for name, part in (
            ("position", self._position),
            ("cleared", self._cleared),
            ("own", self._own),
        ):
            snapshot |= part.snapshot(name) if part else {}
        if self._position:
            snapshot["day_ahead_cost"] = np.array([self._day_ahead_cost])
            snapshot["noise_key"] = np.frombuffer(self.noise.key, np.uint8)
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        read = self.model

        @cache
        def model_of(inputs: bytes) -> HubModel:
            is_same = inputs == changes.pack(read.data)
            return read if is_same else build_hub(changes.unpack(read.data, inputs))

        self.gates.restore(snapshot)
        if "position_x" in snapshot:
            self._position = Position.restored(snapshot, "position", model_of)
            self._day_ahead_cost = float(snapshot["day_ahead_cost"].item())
            self.noise.key = snapshot["noise_key"].tobytes()
        if "cleared_x" in snapshot:
            self._cleared = Position.restored(snapshot, "cleared", model_of)
        if "own_x" in snapshot:
            self._own = Plan.restored(snapshot, "own", model_of)
            self.model = self._own.model
        super().restore(snapshot)
