"""Why a hub has no feasible schedule, in its owner's terms."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.milp import SearchLimits, solve_milp
from agent_kit.solvers.presolve import InfeasibleError
from agent_kit.solvers.program import Objective, Program
from hub_agent.model import HubModel

_LINES = 12
"""The most shortfalls that are listed."""
# What a missing kW or kWh weighs. The order puts a shortfall nearest to its cause: on the cold
# that is not met, rather than on the heat for the chiller or on the gas for that heat.
_SHORTFALL_WEIGHT = {"final_level": 0.01, "heat": 2.0, "power": 40.0}
"""Cold and a hub's own carriers weigh 1."""


def find_shortfalls(model: HubModel, program: Program | None = None) -> list[str]:
    """The least that must be given up for a schedule to exist; empty if one does. `program` is
    the model's, with some columns fixed."""
    program = program or model.compiled.program
    rows, weights, texts = [], [], []
    for row, constraint in enumerate(model.compiled.constraints):
        name, device = constraint.parent_component().local_name, _device_of(constraint)
        if device is None and name == "balance" and constraint.index()[0] != "gas":
            carrier, step = constraint.index()
            weights.append(_SHORTFALL_WEIGHT.get(carrier, 1.0))
            texts.append((f"step {step}: the {carrier} load is", "kW short", carrier))
        elif name == "final_level" and device in model.data.evs:
            due = f"{constraint.lb:.4g} kWh"
            weights.append(_SHORTFALL_WEIGHT[name])
            text = f"step {constraint.index()}: EV {device} must hold {due} by its end and is"
            texts.append((text, "kWh short", "ev"))
        else:
            continue
        rows.append(row)
    count = len(rows)
    slack = sparse.csr_array(
        (np.ones(count), (rows, np.arange(count))), shape=(program.matrix.shape[0], count)
    )
    free_of_cost = replace(program, cost=np.zeros(len(program.cost)), offset=0.0)
    elastic = free_of_cost.with_columns(slack, np.array(weights), np.full(count, np.inf))
    elastic = elastic.untightened()  # those rows take the loads as given
    try:
        missing = solve_milp(elastic, Objective.plain(elastic), SearchLimits(nodes=20)).x[-count:]
    except InfeasibleError:
        return _devices_at_fault(model)

    short = np.flatnonzero(missing > MODEL_TOLERANCE / 10)
    worst = sorted(short, key=lambda at: (texts[at][2] != "ev", -missing[at]))[:_LINES]
    lines = [f"{texts[at][0]} {missing[at]:.4g} {texts[at][1]}" for at in sorted(worst)]
    if len(short) > len(worst):
        lines.append(f"and {len(short) - len(worst)} smaller shortfalls")
    settings = model.data.settings
    for cause in dict.fromkeys(texts[at][2] for at in short):
        lines.append(
            {
                "ev": "an EV gains at most charge_kw × charge_efficiency for each hour of its stay,"
                f" within the connection of {settings.connection_kw:g} kW (evs.csv)",
                "power": f"the connection is {settings.connection_kw:g} kW (hub.toml)",
            }.get(cause, f"{_makers(model, cause)} (hub.toml)")
        )
    return lines


def _device_of(constraint: Any) -> str | None:
    block, devices = constraint.parent_block(), constraint.model().device
    while block is not None and block.parent_component() is not devices:
        block = block.parent_block()
    return None if block is None else str(block.index())


def _devices_at_fault(model: HubModel) -> list[str]:
    """For a hub that has no schedule however much of its load is given up."""
    compiled, lines = model.compiled, []
    owners = [_device_of(constraint) for constraint in compiled.constraints]
    for name, block in compiled.model.device.items():
        rows = np.array([owner == name for owner in owners])
        alone = compiled.program.part(rows, compiled.block_columns(block))
        try:
            solve_milp(alone, Objective.plain(alone), SearchLimits(nodes=20))
        except InfeasibleError:
            lines.append(f"the device {name} cannot keep its own constraints (hub.toml)")
    return lines or [
        "a device must give more than the hub can use, or burn more gas than connection_m3h:"
        " see initial_kw, ramp_kw_h and any least output (hub.toml)"
    ]


def _makers(model: HubModel, carrier: str) -> str:
    names = [
        name
        for name, flows in model.flows.items()
        if any(served == carrier and np.max(factor) > 0 for served, _, factor in flows.supply)
    ]
    if not names:
        return f"the hub has no device that makes {carrier}"
    settings = model.data.settings
    connections = f"{settings.connection_kw:g} kW and {settings.connection_m3h:g} m³/h"
    return f"{carrier} comes from {', '.join(names)}, within connections of {connections}"
