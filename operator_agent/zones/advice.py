"""Why a market on zone sums can break a limit that the open market would keep."""

import numpy as np

from agent_kit.solvers.program import Index
from operator_agent.limits import FlowError
from operator_agent.model import OperatorModel
from operator_agent.physics import replay
from operator_agent.zones.proposal import sensitivity
from protocol.rounds import Array

_HELPS = 0.5
"""A hub relieves a limit if a kW of its does at least this share of what the best hub's does."""


def zone_advice(model: OperatorModel, x: Array, zone_of: Index) -> str:
    """On the limit that `x` breaks most. Empty if whole zones relieve it, or none is broken."""
    try:
        exact = replay(model, x)
    except FlowError:
        return ""
    grid, flow = max(
        zip(exact.grids, exact.flows, strict=True), key=lambda pair: pair[1].excess.max(initial=0)
    )
    if flow.excess.max(initial=0) <= 0:
        return ""
    step, at = np.unravel_index(flow.excess.argmax(), flow.excess.shape)
    gradient = grid.excess_gradient(flow, np.array([step]), np.array([at]))[0]
    effect = abs(sensitivity(model, grid, int(step), gradient)) * (zone_of >= 0)
    helps = effect > _HELPS * effect.max()
    if np.array_equal(helps, np.isin(zone_of, zone_of[helps])):
        return ""
    names = [hub.hub for hub, does in zip(model.data.hubs, helps, strict=True) if does]
    limit = grid.limits[at]
    return (
        f"Only {', '.join(names)} can relieve the {limit.kind} limit at {limit.element}, and a zone"
        f" has one price for all its hubs. Give {'them' if len(names) > 1 else 'it'} a separate"
        " zone with --zones FILE; for a smaller zone than least_zone, the owner must lower that."
    )
