"""How reported levels and ratings change a hub's model. Delivered steps stay as agreed."""

import json
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from agent_kit.components.sums import sum_of
from hub_agent.devices.base import Device, Flows, Site
from hub_agent.devices.chp import Chp
from protocol.rounds import Array


class DeviceState(NamedTuple):
    """All by step."""

    available: Array
    """The share of its rating."""
    charge_kw: Array
    discharge_kw: Array
    """Both are ∞ where a store has its own rating."""
    surplus_kwh: Array
    """What a store holds above its planned level when the step begins, after any standing loss."""
    floor_kwh: Array
    """A store that was found below its least level may stay at this one."""
    missed_kwh: Array
    """By so much it may miss a level that is due at the end of the step."""

    @classmethod
    def usual(cls, steps: int) -> "DeviceState":
        return cls(*np.outer([1, np.inf, np.inf, 0, np.inf, 0], np.ones(steps)))

    def differs_from(self, other: "DeviceState") -> bool:
        """`missed_kwh` follows from the others."""
        return not np.array_equal(self[:-1], other[:-1])


State = Mapping[str, DeviceState]
"""It leaves out the devices that are as usual. A load that an outage leaves unserved has an entry
too, of which only `missed_kwh` counts."""


def unserved_key(carrier: str) -> str:
    """No device can have this name."""
    return f"(unserved {carrier})"


def unserved_kw(state: State, site: Site) -> dict[str, Array]:
    """By carrier, for those that have any."""
    found = ((carrier, state.get(unserved_key(carrier))) for carrier in site.carriers)
    return {carrier: own.missed_kwh / site.step_h for carrier, own in found if own}


def pack_state(state: State) -> bytes:
    return json.dumps({name: np.array(own).tolist() for name, own in state.items()}).encode()


def unpack_state(packed: bytes) -> State:
    return {name: DeviceState(*np.array(own)) for name, own in json.loads(packed).items()}


def most_output(
    device: Device, flows: Flows, state: DeviceState, usual_upper: Callable[[pyo.Var], Array]
) -> list[tuple[pyo.Var, Array]]:
    """Each variable by which the device gives or takes, and its upper bounds at its own steps."""
    share = np.ceil(state.available) if isinstance(device, Chp) else state.available
    found = []
    for var in {id(var): var for _, var, _ in flows.supply}.values():
        steps = list(var)
        own = usual_upper(var) * share[steps]
        if flows.store and var is flows.store.charge:
            own = np.minimum(own, state.charge_kw[steps])
        if flows.store and var is flows.store.discharge:
            own = np.minimum(own, state.discharge_kw[steps])
        found.append((var, own))
    return found


def most_chp_kw(device: Chp, state: DeviceState) -> Array:
    return state.available * max(corner.power_kw for corner in device.corners.values())


def apply_state(
    block: pyo.Block, device: Device, flows: Flows, state: DeviceState
) -> list[tuple[pyo.Var, Array]]:
    """To a device that has just been built. Returns the upper bounds that it had."""
    usual = [(var, _upper(var)) for _, var, _ in flows.supply]
    for var, most in most_output(device, flows, state, _upper):
        for one, value in zip(var.values(), most.tolist(), strict=True):
            one.setub(max(value, one.lb))
    lowered = np.flatnonzero(state.available < 1).tolist()
    if isinstance(device, Chp):
        most_kw = most_chp_kw(device, state).tolist()
        block.lower_rating = pyo.Constraint(
            lowered,
            rule=lambda _, t: sum_of([(kw, x) for x, kw in flows.terms("power", t)]) <= most_kw[t],
        )
    for rows in (block.component(name) for name in ("min_up", "ramp_down", "final_on", "final_kw")):
        for t in (
            lowered if isinstance(rows, pyo.Constraint) else ()
        ):  # a fault stops a unit at once
            if t in rows:
                del rows[t]
    if flows.store and block.component("level_balance") is not None:
        _apply_levels(block, state)
    return usual


def _upper(var: pyo.Var) -> Array:
    return np.array([one.ub for one in var.values()], dtype=float)


def _apply_levels(block: pyo.Block, state: DeviceState) -> None:
    for t, level in block.level.items():
        level.setlb(min(level.lb, float(state.floor_kwh[t])))
        if surplus := float(state.surplus_kwh[t]):
            row = block.level_balance[t]
            row.set_value(row.body == row.ub + surplus)
    for t, row in block.final_level.items():
        if missed := float(state.missed_kwh[t]):
            least, most = row.lb, row.ub
            row.set_value((least - missed, row.body, None if most is None else most + missed))
