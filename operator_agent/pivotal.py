"""The hubs without which a limit cannot be kept. Such a hub can name its own price, up to the cost
of the last resort.

The operator does not know what a hub can do, so it takes every other hub to use its whole
connection and each own asset its whole rating, by the limit's sensitivity to them. A hub that is
needed only because the others can do less is not found.
"""

import numpy as np

from operator_agent.bound import connected
from operator_agent.congestion import Overload
from operator_agent.model import OperatorModel
from operator_agent.physics import LIMIT_TOLERANCE
from protocol.rounds import Array


def pivotal_hubs(model: OperatorModel, overload: Overload, day_ahead: Array) -> list[str]:
    """Of a limit that was broken before the market, at the steps at which it is now kept."""
    _, before, after = overload.excess
    steps = np.flatnonzero((before > LIMIT_TOLERANCE) & (after <= LIMIT_TOLERANCE))
    if not len(steps):
        return []
    limits = np.full(len(steps), overload.position)
    gradient = overload.grid.excess_gradient(overload.before, steps, limits)
    slope = np.zeros(len(day_ahead))
    for port in model.ports:
        if port.carrier == overload.grid.carrier:
            slope[model.compiled.columns(port.var)[steps]] += port.factor * gradient[:, port.place]
    slope[model.last_resort] = 0
    low, high = connected(model, model.compiled.program, day_ahead)
    moves = np.flatnonzero(slope)
    relief = np.zeros(len(day_ahead))
    relief[moves] = slope[moves] * (day_ahead - np.where(slope > 0, low, high))[moves]
    of_all = np.bincount(model.compiled.step[moves], relief[moves], len(before))[steps]
    by_hub = relief[model.exchange].sum(axis=1)[:, steps]
    is_needed = (before[steps] - (of_all - by_hub) > LIMIT_TOLERANCE) & (of_all >= before[steps])
    return [hub.hub for hub, own in zip(model.data.hubs, is_needed, strict=True) if own.any()]
