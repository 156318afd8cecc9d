"""A day-ahead schedule that allows for outages and lower ratings that are known beforehand.

day_ahead.csv keeps that state in further columns, such as `battery.known_available`. The hub's
other files stay true, so a device that is repaired during the day is used again.
"""

from collections.abc import Mapping

import numpy as np

from hub_agent.data import HubData
from hub_agent.device_state import DeviceState, State, unserved_key
from protocol.rounds import Array


def state_columns(state: State) -> dict[str, Array]:
    """Only what is not as usual. A known rating holds all day, so every value is finite."""
    return {
        _column(name, field): values
        for name, own in state.items()
        for field, values, usual in zip(
            own._fields, own, DeviceState.usual(len(own.available)), strict=True
        )
        if not np.array_equal(values, usual)
    }


def state_in(table: Mapping[str, Array], data: HubData) -> State:
    """The reverse of `state_columns`, for names in lower case."""
    state = {}
    for name in (*data.devices, *map(unserved_key, data.site.carriers)):
        keys = {field: _column(name, field).casefold() for field in DeviceState._fields}
        if given := {field: np.array(table[key]) for field, key in keys.items() if key in table}:
            state[name] = DeviceState.usual(data.site.steps)._replace(**given)
    return state


def _column(name: str, field: str) -> str:
    return f"{name}.known_{field}"
