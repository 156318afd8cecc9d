"""The schedule that a hub would follow by itself, once its input or its devices have changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.milp import SearchLimits, solve_milp
from agent_kit.solvers.presolve import InfeasibleError
from agent_kit.solvers.program import Objective, Program
from hub_agent.data import HubData
from hub_agent.device_state import DeviceState, State, unserved_key
from hub_agent.model import HubModel, build_hub
from hub_agent.rolling.changes import CannotFollowError
from hub_agent.shortfalls import find_shortfalls
from protocol.rounds import Array

_UNSERVED = 100.0
"""A kWh of load weighs so much more than one of a store's final level."""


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
        """After an outage, a store may miss a level that is due, and a load of heat or cold may go
        unserved. Both do so as little as they can."""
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
        compiled, site = model.compiled, model.data.site
        row_of = {id(constraint): row for row, constraint in enumerate(compiled.constraints)}
        devices = [name for name in model.data.devices if name in model.state]
        misses = [
            _Miss(name, t, row_of[id(constraint)], sign, 1.0)
            for name in devices
            for t, constraint in getattr(compiled.model.device[name], "final_level", {}).items()
            for sign in (1, -1)
            if t >= self.first
        ]
        misses += [
            _Miss(unserved_key(carrier), t, row_of[id(constraint)], 1 / site.step_h, _UNSERVED)
            for (carrier, t), constraint in compiled.model.balance.items()
            if devices and t >= self.first and carrier not in ("power", "gas")
        ]
        if not misses:
            raise InfeasibleError
        state = dict(model.state)
        for one, kwh in zip(misses, self._least(model, misses), strict=True):
            if kwh > 0:
                own = state.setdefault(one.name, DeviceState.usual(site.steps))
                own.missed_kwh[one.step] = kwh + MODEL_TOLERANCE * (one.name in devices)
        return state

    def _least(self, model: HubModel, misses: list["_Miss"]) -> list[float]:
        (whole, x), count = self._program(model), len(misses)
        _, _, rows, factors, weights = map(np.array, zip(*misses, strict=True))
        slack = sparse.csr_array((factors, (rows, range(count))), (whole.matrix.shape[0], count))
        free_of_cost = replace(whole, cost=np.zeros(len(x)), offset=0.0)
        elastic = free_of_cost.with_columns(slack, weights, np.full(count, np.inf)).untightened()
        left = elastic.after(np.pad(model.before(self.first), (0, count)), np.pad(x, (0, count)))
        found = solve_milp(left, Objective.plain(left), SearchLimits(MODEL_TOLERANCE, nodes=20))
        return list(found.x[-count:].tolist())


class _Miss(NamedTuple):
    """The kWh by which a row may be missed."""

    name: str
    step: int
    row: int
    factor: float
    weight: float
