"""A hub's day-ahead plan after what earlier days have left: outages, ratings and levels."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.presolve import SolverError
from flexmarket.days.device_reports import Ratings
from hub_agent.data import HubData
from hub_agent.device_state import DeviceState, State, unserved_kw
from hub_agent.devices.stores import BaseStore
from hub_agent.known_state import state_columns
from hub_agent.model import HubModel
from hub_agent.optimisers.choice import ONE_THREAD, day_ahead_table
from hub_agent.rolling.replanning import Replanning
from protocol.rounds import EXCHANGE_COLUMNS, Array

Table = dict[str, Array]
NO_PLAN = (CannotAnswerError, SolverError)


def plan_hub(data: HubData, ratings: Mapping[str, Ratings], carried: Collection[str]) -> Table:
    """Raises one of NO_PLAN. `ratings` go by names in lower case.

    As at a gate, a device with a lower rating comes as near to its due levels as it can, and may
    leave heat or cold unserved. So do the stores and vehicles whose levels are `carried` over
    midnight, but they excuse no unserved load.
    """
    if data.optimiser or data.offers:
        return day_ahead_table(data)
    rated = _rated(data, ratings)
    if rated:
        return _table(*_nearest(data, rated, carried))
    try:
        return day_ahead_table(data)
    except CannotAnswerError:
        with suppress(*NO_PLAN):
            model, x = _nearest(data, {}, carried)
            if not unserved_kw(model.state, data.site):
                return _table(model, x)
        raise


def stand_in(data: HubData, ratings: Mapping[str, Ratings]) -> Table:
    """The exchange with which the operator plans for a hub that has no plan. The hub serves what
    it can of its loads. Failing even that, it draws its power load, up to its connection."""
    site, most_kw = data.site, data.settings.connection_kw
    kw = site.load_kw["power"].clip(-most_kw, most_kw)
    exchange = np.array([kw, np.zeros(site.steps)])
    if not data.optimiser:
        within = replace(data, site=replace(site, load_kw={**site.load_kw, "power": kw}))
        with suppress(*NO_PLAN):
            model, x = _nearest(within, _rated(data, ratings), data.devices)
            exchange = x[model.exchange]
    return dict(zip(EXCHANGE_COLUMNS, exchange, strict=True))


def is_stand_in(table: Mapping[str, Array]) -> bool:
    return table.keys() == {*EXCHANGE_COLUMNS}


def _rated(data: HubData, ratings: Mapping[str, Ratings]) -> State:
    steps, state = data.site.steps, {}
    for name, device in data.devices.items():
        usual, given = DeviceState.usual(steps), ratings.get(name.casefold(), {})
        own = usual._replace(**{field: np.full(steps, value) for field, value in given.items()})
        if isinstance(device, BaseStore) and own.available[0] < 1:
            hours = data.site.step_h * np.arange(1, steps + 1)
            idle_kwh = device.initial_kwh * (1 - device.standing_loss) ** hours
            own = own._replace(floor_kwh=idle_kwh) if idle_kwh[-1] < device.min_kwh else own
        if own.differs_from(usual):
            state[name] = own
    return state


def _nearest(data: HubData, rated: State, excused: Collection[str]) -> tuple[HubModel, Array]:
    steps = data.site.steps
    state = {name: DeviceState.usual(steps) for name in excused if name in data.devices}
    all_free = Replanning({}, 0, np.zeros((2, steps)), study_case=1, changed={*data.devices})
    with ONE_THREAD:
        return all_free.best(data, {**state, **rated})


def _table(model: HubModel, x: Array) -> Table:
    return model.compiled.table(x) | state_columns(model.state)
