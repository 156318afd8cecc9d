"""The part of its devices' ranges that a hub bids, if it withholds capacity."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agent_kit.solvers.program import Program
from hub_agent.model import HubModel
from protocol.rounds import Array


def withholding(
    model: HubModel, program: Program, day_ahead: Mapping[str, Array], own: Array
) -> Program:
    """Each flow of a device may go only a part of the way from day-ahead to its limits. The
    schedule that the hub stands at, `own`, stays possible."""
    bidding, compiled = model.data.settings.bidding, model.compiled
    if not (bidding and bidding.withhold):
        return program
    planned = compiled.from_other_table(day_ahead).clip(program.lower, program.upper)
    lower, upper = program.lower.copy(), program.upper.copy()
    is_flow = np.zeros(len(own), dtype=bool)
    for flows in model.flows.values():
        for _, var, _ in flows.supply:
            is_flow[compiled.columns(var)] = True
    is_flow &= ~program.binary & (lower < upper)
    for limit, outer in ((lower, np.minimum), (upper, np.maximum)):
        at = is_flow & np.isfinite(limit)
        limit[at] = outer(limit[at] + bidding.withhold * (planned - limit)[at], own[at])
    return replace(program, lower=lower, upper=upper)
