"""A hub as a market participant."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agent_kit.inputs.made_from import check_made_from
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, read_day_ahead
from agent_kit.runtime.agent import Agent, CannotAnswerError
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.phase_solver import PhaseSolver
from agent_kit.solvers.program import Index, Objective, Program
from hub_agent import results
from hub_agent.data import read_hub
from hub_agent.day_ahead import stored_plan
from hub_agent.model import build_hub
from protocol.rounds import Answer, Array, Question

_ALL_FREE = 5
"""The study case of a hub that was given none."""


class Hub(Agent):
    result_tables = results.TABLES

    def __init__(self, folder: Path, out_dir: Path, hub_id: str, rejoins: bool = False) -> None:
        """One that `rejoins` a rolling market may have changed its input since day-ahead."""
        problems, self._stale = Problems(), Problems()
        data = read_hub(folder, problems)
        if data:
            self._table = read_day_ahead(folder / DAY_AHEAD_FILE, data.site.steps, problems)
            stale = self._stale if rejoins else problems
            check_made_from(folder, self._table, data.schedule_inputs, stale)
        problems.raise_any()
        assert data
        super().__init__(data.settings, out_dir)
        self.id = hub_id
        self.model = build_hub(data)
        self._study_case = 0
        self._solver: PhaseSolver | None = None

    @cached_property
    def day_ahead(self) -> Array:
        self._stale.raise_any()
        return stored_plan(self.model, self._table)

    @property
    def _exchange(self) -> Index:
        """(2, steps): the columns of what is still traded."""
        return self.model.exchange[:, self.gates.first :]

    def _opening(self, study_case: int) -> tuple[Program, Array]:
        """What is left to decide, and a schedule that obeys it."""
        return self.model.in_study_case(study_case, self.day_ahead), self.day_ahead

    def _opened_at(self) -> Array:
        """The exchange from which changes are paid."""
        return self.day_ahead[self._exchange]

    def open(self, study_case: int) -> PhaseSolver:
        program, start = self._opening(study_case)
        self._study_case = study_case
        model = self.model
        self._solver = PhaseSolver(
            program, start, model.tolerance, model.compiled.step, exchange=model.exchange
        )
        return self._solver

    def _answer(self, question: Question) -> Answer:
        solver, steady = self._solver, True
        if question.phase == "open":
            self.open(question.study_case)
            return Answer("ok", self._opened_at()[None])
        if solver is None:
            raise CannotAnswerError(
                "failed", "the run is under way, but this hub's journal is gone"
            )
        if question.phase == "certify":
            assert question.price is not None and question.bound_price is not None
            solver.free_memory()
            x = solver.schedule()
            bound = -self._most_profit(question.bound_price[0], x)
            self._certify(question.round, x, question.price[0], bound)
        else:
            steady = getattr(solver, question.phase)(self._objective(question))
        return Answer("ok" if steady else "adjusting", solver.x[self._exchange][None])

    def _objective(self, question: Question) -> Objective:
        assert question.price is not None and question.penalty is not None
        objective, exchange = Objective.plain(self.model.compiled.program), self._exchange
        objective.extra[exchange] = self.step_h * question.price
        objective.weight[exchange] = self.step_h * question.penalty
        objective.centre[exchange] = question.target
        return objective

    def _most_profit(self, price: Array, x: Array) -> float:
        """A proven upper bound on the profit of any schedule at `price`. `x` is one of them."""
        solver = self._solver or self.open(_ALL_FREE)
        extra = np.zeros(len(x))
        extra[self._exchange] = self.step_h * price
        return self._planned_cost(extra) - solver.bound(extra, x)

    def _planned_cost(self, extra: Array) -> float:
        """Of the day-ahead schedule, with `extra` on its exchange."""
        return self.model.compiled.program.value(self.day_ahead) + float(extra @ self.day_ahead)

    def _certify(self, round_number: int, x: Array, price: Array, bound: float) -> None:
        self.store(round_number, x, price, bound)

    def store(self, round_number: int, x: Array, price: Array, bound: float | None) -> None:
        """Check `x` against the model and write the results. `bound` is this hub's share of the
        lower bound on the system cost."""
        violation = self._checked(x)
        results.write_tables(self.out_dir, self.model, x, self.day_ahead, price)
        most_profit = self._most_profit(price, x)
        figures = results.settlement(self.model, x, self.day_ahead, price, most_profit)
        proof = {"bound": bound, "model_violation": violation}
        self.store_summary(round_number, {"hub": self.id} | figures | proof)

    def _checked(self, x: Array) -> float:
        violation, where = self.model.compiled.worst_violation(x)
        if violation > MODEL_TOLERANCE:
            raise CannotAnswerError("failed", f"the schedule breaks {where} by {violation:.4g}")
        return violation

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        if self._solver is None:
            return {}
        return self._solver.snapshot() | {"study_case": np.array([self._study_case])}

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        if "study_case" in snapshot:
            self.open(int(snapshot["study_case"].item())).restore(snapshot)
