"""A hub's day-ahead schedule: making one, and making sure that a stored one still fits."""

from collections.abc import Mapping

import numpy as np

from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.milp import SearchLimits, solve_milp
from agent_kit.solvers.presolve import InfeasibleError
from agent_kit.solvers.program import Objective
from hub_agent.model import HubModel
from hub_agent.shortfalls import find_shortfalls
from protocol.rounds import Array


def plan(model: HubModel) -> Array:
    """The schedule of least private cost at day-ahead prices, with every device free."""
    if model.data.offers:
        return _as_nominated(model)
    program = model.compiled.program
    try:
        return solve_milp(program, Objective.plain(program), SearchLimits(model.tolerance / 10)).x
    except InfeasibleError:
        raise _infeasible(find_shortfalls(model)) from None


def stored_plan(model: HubModel, table: Mapping[str, Array]) -> Array:
    if model.data.offers:
        return _as_nominated(model)
    compiled = model.compiled
    try:
        x = compiled.from_table(table)
        if compiled.program.violation(x) <= MODEL_TOLERANCE / 20:
            return x
        size, where = compiled.worst_violation(x)
        misfit = f"it breaks {where} by {size:.4g}"
    except KeyError as missing:
        misfit = f"it has no column {missing}"
    if shortfalls := find_shortfalls(model):
        raise _infeasible(shortfalls)
    raise CannotAnswerError(
        "failed", f"{DAY_AHEAD_FILE} no longer fits the hub's data ({misfit}); {REMAKE}"
    )


def _as_nominated(model: HubModel) -> Array:
    """No offer is taken before the market, whatever its price."""
    program = model.compiled.program
    x = np.zeros(len(program.cost)).clip(program.lower, program.upper)
    x[model.exchange] = model.data.nominated
    return program.directed(x)


def _infeasible(shortfalls: list[str]) -> CannotAnswerError:
    return CannotAnswerError("infeasible", "\n  ".join(["no schedule is feasible:", *shortfalls]))
