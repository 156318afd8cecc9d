"""Our optimiser: the Pyomo MILP of a hub's devices, solved through the phases."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.runtime.setpoints import Schedules
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.lower_bound import lower_bound
from agent_kit.solvers.lp import PresolvedLp
from agent_kit.solvers.phase_solver import PhaseSolver
from agent_kit.solvers.program import Objective
from agent_kit.solvers.search import NearbySearch
from hub_agent.data import HubData
from hub_agent.day_ahead import stored_plan
from hub_agent.device_state import pack_state, unpack_state
from hub_agent.kept_models import model_of
from hub_agent.known_state import state_in
from hub_agent.model import HubModel, build_hub
from hub_agent.optimisers import milp_tables
from hub_agent.optimisers.interface import Response, RoundTerms
from hub_agent.rolling import changes
from hub_agent.rolling.folder import HubFolder
from hub_agent.rolling.outturn import Outturn
from hub_agent.rolling.replanning import Replanning, changed_devices
from hub_agent.withholding import withholding
from protocol.rounds import Array, Snapshot


@dataclass(frozen=True)
class MilpPlan:
    """A solution, and the model with the loads and vehicles that it serves."""

    model: HubModel
    x: Array

    @cached_property
    def inputs(self) -> bytes:
        return changes.pack(self.model.data)

    @property
    def cost(self) -> float:
        return self.model.compiled.program.value(self.x)

    @property
    def exchange(self) -> Array:
        return self.x[self.model.exchange]

    def level(self, vehicle: str, step: int) -> float:
        compiled = self.model.compiled
        return float(compiled.series(compiled.model.device[vehicle].level, self.x)[step])


class MilpOptimiser:
    solver: PhaseSolver
    """From the first `open` on."""

    def __init__(self, folder: HubFolder) -> None:
        self.folder, self._step_h = folder, folder.data.site.step_h
        self.model = self._first_model = model_of(folder.data)
        self._day_ahead: MilpPlan | None = None
        self._model_of = lru_cache(maxsize=3)(self._build_from)  # a snapshot has three plans

    def day_ahead(self) -> MilpPlan:
        if self._day_ahead is None:
            self.folder.require_unchanged()
            data, table = self.folder.data, self.folder.day_ahead_table
            known = state_in(table, data)
            model = build_hub(data, known) if known else self._first_model
            self._day_ahead = MilpPlan(model, stored_plan(model, table))
        return self._day_ahead

    def replanned(
        self, agreed: MilpPlan, now: HubData, first: int, price: Array, study_case: int
    ) -> MilpPlan:
        data = changes.carried_on(agreed.model.data, now, first, agreed.level)
        state = self._outturn(agreed).state_from(first, data.devices)
        changed = changed_devices(agreed.model, data, state)
        if not changed and changes.pack(data) == agreed.inputs:
            return agreed
        changes.require_trading(study_case)
        table = agreed.model.compiled.table(agreed.x)
        return MilpPlan(*Replanning(table, first, price, study_case, changed).best(data, state))

    def _outturn(self, plan: MilpPlan) -> Outturn:
        return Outturn(plan.model, plan.x, self.folder.reported)

    def setpoints(self, plan: MilpPlan) -> Schedules:
        return milp_tables.setpoints(plan.model, plan.x)

    def delivered(self, plan: MilpPlan) -> MilpPlan:
        return MilpPlan(plan.model, self._outturn(plan).schedule())

    def open(self, own: MilpPlan, study_case: int, period: range) -> None:
        """Binaries beyond the next gate's period will be chosen again before they count."""
        self.model = model = own.model
        self._exchange = model.exchange[:, period.start :]
        self._cost_change: Array | None = None
        program = model.in_study_case(study_case, own.x)
        self._own, self._program = own.x, program.after(model.before(period.start), own.x)
        offered = withholding(model, self._program, self.folder.day_ahead_table, own.x)
        self._search = NearbySearch(model.compiled.step, model.exchange, period.stop + len(period))
        self.solver = PhaseSolver(offered, own.x, model.tolerance, self._search)
        self._lp = PresolvedLp()

    def respond(self, terms: RoundTerms, is_relaxed: bool) -> Response:
        solve = self.solver.relax if is_relaxed else self.solver.settle
        is_steady = solve(self._objective(terms))
        return Response(self.solver.x[self._exchange], is_steady)

    def commit(self, terms: RoundTerms) -> Response:
        is_steady = self.solver.commit(self._objective(terms))
        return Response(self.solver.x[self._exchange], is_steady)

    def _objective(self, terms: RoundTerms) -> Objective:
        compiled, exchange = self.model.compiled, self._exchange
        objective = Objective.plain(compiled.program)
        objective.extra[exchange] = self._step_h * terms.price
        objective.weight[exchange] = self._step_h * terms.penalty
        objective.centre[exchange] = terms.target
        if terms.cost_factor:
            if self._cost_change is None:
                self._cost_change = np.zeros_like(cost := compiled.program.cost)
                for name in self.model.data.devices:
                    columns = compiled.block_columns(compiled.model.device[name])
                    self._cost_change[columns] = (terms.cost_factor(name) - 1) * cost[columns]
            objective.extra[:] += self._cost_change
        return objective

    def latest_cost(self) -> float:
        return float(self._program.cost @ (self.solver.x - self._own))

    def final_plan(self) -> MilpPlan:
        self.solver.free_memory()
        self._lp = PresolvedLp()  # so that the bounds come out the same after a restart
        return MilpPlan(self.model, self.solver.schedule())

    def bound(self, price: Array, known: MilpPlan) -> float:
        extra = np.zeros(len(known.x))
        extra[self._exchange] = self._step_h * price
        program, tolerance = self._program, self.model.tolerance
        return lower_bound(program, extra, known.x, tolerance, self._search, self._lp)

    def check(self, plan: MilpPlan) -> None:
        if not plan.model.compiled.program.violation(plan.x) <= MODEL_TOLERANCE:
            _violation(plan)

    def store(self, out_dir: Path, plan: MilpPlan, delivered: MilpPlan, price: Array) -> float:
        violation = _violation(plan)
        milp_tables.write(out_dir, delivered.model, delivered.x, self.folder, price)
        return violation

    def pack(self, plan: MilpPlan) -> Snapshot:
        packed: Snapshot = {"inputs": np.frombuffer(plan.inputs, np.uint8), "x": plan.x}
        if state := plan.model.state:
            packed["state"] = np.frombuffer(pack_state(state), np.uint8)
        return packed

    def unpack(self, packed: Snapshot) -> MilpPlan:
        state = packed["state"].tobytes() if "state" in packed else b"{}"
        model = self._model_of(packed["inputs"].tobytes(), state)
        return MilpPlan(model, packed["x"].astype(float))

    def _build_from(self, inputs: bytes, packed_state: bytes) -> HubModel:
        data, state = self.folder.data, unpack_state(packed_state)
        is_same = inputs == changes.pack(data) and not state
        return self._first_model if is_same else build_hub(changes.unpack(data, inputs), state)

    def snapshot(self) -> Snapshot:
        return self.solver.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.solver.restore(snapshot)


def _violation(plan: MilpPlan) -> float:
    """Of the Pyomo model itself, and not of the matrices that were solved."""
    violation, where = plan.model.compiled.worst_violation(plan.x)
    if violation > MODEL_TOLERANCE:
        raise CannotAnswerError("failed", f"the schedule breaks {where} by {violation:.4g}")
    return violation
