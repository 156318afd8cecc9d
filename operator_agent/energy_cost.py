"""The operator's own energy and fuel at day-ahead prices, which equation (1) leaves out.

Its own energy is the import less what the hubs draw, as the hubs count theirs: its loads, the
losses, its units' fuel and its stores' intake, less what its plants and units generate.
"""

from typing import Any

from operator_agent import results
from operator_agent.conditions import forecast
from operator_agent.model import OperatorModel
from protocol.rounds import Array


def own_change(model: OperatorModel, x: Array, day_ahead: Array) -> Array:
    """(2, steps): the kW and m³/h of its own energy above day-ahead."""
    change = x - day_ahead
    return change[model.imports] - change[model.exchange].sum(axis=0)


def costs(model: OperatorModel, x: Array, day_ahead: Array, paid: Array) -> dict[str, Any]:
    """The money of the operator's summary. `imbalance_cost` is the part of its own energy cost that
    is the same for every schedule."""
    data, actual, expected = model.data, model.conditions, forecast(model.data)
    per_step = data.settings.step_h * data.prices
    energy = float((per_step * own_change(model, x, day_ahead)).sum())
    imbalance = [
        (actual.power - expected.power)[:, : len(data.power.buses)].sum(axis=1),
        (actual.gas - expected.gas).sum(axis=1),
    ]
    expense = results.expenses(model, x, day_ahead, paid)
    if full_cost := data.settings.full_cost:
        expense |= {part: expense[part] + energy for part in ("external", "total")}
    return {
        "expense": expense,
        "full_cost": full_cost,
        "uncounted_cost": 0.0 if full_cost else energy,
        "imbalance_cost": float((per_step * imbalance).sum()),
    }
