"""The schedule that a hub would follow by itself, once its input or its devices have changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.milp import SearchLimits, solve_milp
from agent_kit.solvers.presolve import InfeasibleError
from agent_kit.solvers.program import Objective, Program
from hub_agent.data import HubData
from hub_agent.device_state import DeviceState, State
from hub_agent.model import HubModel, build_hub
from hub_agent.rolling.changes import CannotFollowError
from hub_agent.shortfalls import find_shortfalls
from protocol.rounds import Array


def changed_devices(model: HubModel, data: HubData, state: State) -> set[str]:
    """Those with other stays or another state than the model has."""
    usual, vehicles = DeviceState.usual(data.site.steps), model.data.evs
    changed = {
        name
        for name, ev in data.evs.items()
        if name not in vehicles or vehicles[name].model_dump() != ev.model_dump()
    }
    return changed | {
        name
        for name in data.devices
        if state.get(name, usual).differs_from(model.state.get(name, usual))
    }


@dataclass(frozen=True)
class Replanning:
    agreed: Mapping[str, Array]
    """The position, as a table. It stays before the step `first`."""
    first: int
    price: Array
    study_case: int
    changed: set[str]
    """These devices may move, also in a study case that holds their technology."""

    def best(self, data: HubData, state: State) -> tuple[HubModel, Array]:
        """A store that can no longer reach a level that is due comes as near to it as it can."""
        model = build_hub(data, state)
        try:
            try:
                return model, self._solve(model)
            except InfeasibleError:
                model = build_hub(data, self._with_least_misses(model))
                return model, self._solve(model)
        except InfeasibleError:
            whole, x = self._program(model)
            past = model.before(self.first)
            lines = find_shortfalls(model, whole.fixing(past, x[past]))
            text = "\n  ".join(["no schedule is feasible with its changed input:", *lines])
            raise CannotFollowError("infeasible", text) from None

    def _program(self, model: HubModel) -> tuple[Program, Array]:
        x = model.compiled.from_other_table(self.agreed)
        return model.in_study_case(self.study_case, x, self.changed), x

    def _solve(self, model: HubModel) -> Array:
        whole, x = self._program(model)
        objective = Objective.plain(whole)
        objective.extra[model.exchange] = model.data.site.step_h * self.price
        left = whole.after(model.before(self.first), x)
        return solve_milp(left, objective, SearchLimits(model.tolerance)).x

    def _with_least_misses(self, model: HubModel) -> State:
        compiled, state = model.compiled, model.state
        row_of = {id(constraint): row for row, constraint in enumerate(compiled.constraints)}
        due = [
            (name, t, row_of[id(constraint)])
            for name in state
            for t, constraint in getattr(compiled.model.device[name], "final_level", {}).items()
            if t >= self.first
        ]
        if not due:
            raise InfeasibleError
        (whole, x), count = self._program(model), 2 * len(due)
        entries = (
            np.tile([1.0, -1.0], len(due)),
            (np.repeat([one[2] for one in due], 2), range(count)),
        )
        slack = sparse.csr_array(entries, shape=(whole.matrix.shape[0], count))
        free_of_cost = replace(whole, cost=np.zeros(len(x)), offset=0.0)
        elastic = free_of_cost.with_columns(slack, np.ones(count), np.full(count, np.inf))
        left = elastic.after(np.pad(model.before(self.first), (0, count)), np.pad(x, (0, count)))
        missed = solve_milp(left, Objective.plain(left), SearchLimits(MODEL_TOLERANCE)).x[-count:]
        for (name, t, _), kwh in zip(due, missed.reshape(-1, 2).sum(axis=1).tolist(), strict=True):
            state[name].missed_kwh[t] = kwh + MODEL_TOLERANCE if kwh > 0 else 0
        return state
