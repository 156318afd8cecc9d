"""The operator's day as far as it knows it: its model, its plan and what is left to decide."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.program import Index, Program
from operator_agent.conditions import outturn
from operator_agent.data import OperatorData, read_operator
from operator_agent.feed import Feed
from operator_agent.formulations.paper_network import add_paper_networks
from operator_agent.last_resort import available
from operator_agent.measurements import Screening, unmeasured_steps
from operator_agent.model import STORES_FROM, OperatorModel, build_operator
from operator_agent.network_names import check_network
from operator_agent.physics import forecast_misfit, replay
from operator_agent.plan import read_plan
from protocol.rounds import Array, Snapshot


class KnownDay:
    def __init__(
        self, folder: Path, seed: int, network: str = "linearised", follow: bool = False
    ) -> None:
        """With `follow`, each gate takes its measurements from the folder intraday/."""
        check_network(network)
        problems = Problems()
        data = read_operator(folder, problems, intraday=not follow)
        plan = read_plan(folder, data, problems) if data else None
        problems.raise_any()
        assert data and plan
        self._folder, self._plan, self.seed, self.network = folder, plan, seed, network
        self.feed = Feed(folder, data) if follow else None
        self._screening, self._known = Screening(data.settings.steps), 0
        add_networks = add_paper_networks if network == "paper" else None
        self.model = build_operator(data, outturn(data, seed), plan, add_networks)
        self.remaining = self.model
        """The model of the steps that are still traded."""

    def linearised(self) -> "KnownDay":
        """The same day with the default model of the networks."""
        return KnownDay(self._folder, self.seed) if self.model.curves else self

    @cached_property
    def day_ahead(self) -> Array:
        model = self.model
        if model.curves:  # a schedule holds no flows, so it is checked without the networks
            model = build_operator(model.data, model.conditions, self._plan)
        compiled, x = model.compiled, self._planned(model)
        if compiled.program.violation(x) > MODEL_TOLERANCE / 20:
            size, where = compiled.worst_violation(x)
            misfit = f"it breaks {where} by {size:.4g}"
        else:
            misfit = forecast_misfit(model, x)
        if misfit:
            text = f"{DAY_AHEAD_FILE} no longer fits the operator's data ({misfit}); {REMAKE}"
            raise CannotAnswerError("failed", text)
        return self._planned(self.model)

    def _planned(self, model: OperatorModel) -> Array:
        x = model.compiled.from_table(self._plan.own)
        x[model.exchange] = self._plan.hubs
        return x

    def observe(self, known: int, waits: bool, explain: Callable[[str], None]) -> None:
        """Take the measurements of the steps before `known`. If it `waits` for them, this raises
        NotYetError."""
        if self.feed:
            (self.feed.await_steps if waits else self.feed.take_arrived)(known, explain)

        def solve_flows(data: OperatorData) -> None:
            replay(replace(self.model, conditions=outturn(data, self.seed, known)), self.day_ahead)

        self._screening.check(self._unscreened, known, solve_flows, explain)
        self._known = known

    def learn(self, period: range) -> None:
        """The outturn as far as it was observed, but none after `period`. Earlier steps are
        delivered."""
        data, known = self._screening.applied_to(self._unscreened), min(self._known, period.stop)
        self.model = replace(self.model, conditions=outturn(data, self.seed, known))
        self.remaining = self.model.from_step(period.start)

    @property
    def _unscreened(self) -> OperatorData:
        return self.feed.data if self.feed else self.model.data

    @property
    def unmeasured_steps(self) -> list[int]:
        return unmeasured_steps(self._screening.applied_to(self._unscreened))

    def snapshot(self) -> Snapshot:
        taken = self.feed.snapshot() if self.feed else {}
        return taken | self._screening.snapshot() | {"known": np.array([self._known])}

    def restore(self, snapshot: Snapshot, period: range) -> None:
        self._known = int(snapshot["known"].item()) if "known" in snapshot else period.stop
        self._screening.restore(snapshot)
        if self.feed:
            self.feed.restore(snapshot)

    def program(self, study_case: int, x: Array, held: Index | None = None) -> Program:
        """The delivered steps, the `held` hubs and stores that are off keep their part of `x`."""
        model, fixed = self.model, np.zeros(len(x), dtype=bool)
        if held is not None:
            fixed[model.exchange[held]] = True
        if study_case < STORES_FROM:
            fixed |= model.store_columns
        program = model.compiled.program.fixing(fixed, x[fixed])
        extremes = model.connection, -model.connection
        most = [available(model.data, model.measures, model.conditions, one) for one in extremes]
        program.upper[model.last_resort] = np.maximum(*most)
        if model.measures:  # its many columns would set the solvers' scale of money
            cost = program.cost.copy()
            cost[model.last_resort] = 0
            program = replace(program, typical_cost=replace(program, cost=cost).cost_level)
        x = x.copy()
        x[model.overload] = 0  # a breach that is delivered is no cost of the day
        return program.after(self._step_of < self.remaining.first, x)

    @cached_property
    def _step_of(self) -> Index:
        """By column, for the exchanges and the assets. The others follow from those."""
        model, compiled = self.model, self.model.compiled
        own = [model.exchange, model.imports, model.overload, model.last_resort]
        own += [compiled.block_columns(block) for block in compiled.model.device.values()]
        columns = np.concatenate([part.ravel() for part in own])
        step = np.full(len(compiled.step), compiled.steps)
        step[columns] = compiled.step[columns]
        return step
