"""What an operator that cannot keep its limits leaves its owner: the least overload found."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from operator_agent.congestion import find_overloads, write_overloads
from operator_agent.dispatch import Dispatch
from operator_agent.limits import FlowError
from operator_agent.model import OperatorModel
from operator_agent.physics import replay
from operator_agent.relief import untraced
from protocol.result_format import read_summary, write_summary
from protocol.rounds import Array

OFFERS_KEPT = 16
"""The hubs' answers of so many last rounds with an overload are compared."""
_SAME = 0.002
"""Of offers whose overloads over the day differ by less, the one with the lowest peak is taken."""


def best_schedule(dispatch: Dispatch, offers: Iterable[Array]) -> Array:
    """The operator's best with the best of the hubs' `offers`, each (hubs, 2, steps).

    Its own last solution will not do: that counts on exchanges to which no hub has agreed.
    """
    model, found = dispatch.model, []
    for offer in offers:
        x = dispatch.x.copy()
        x[model.exchange] = offer
        try:
            excess = np.hstack([flow.excess for flow in replay(model, x).flows]).clip(0)
        except FlowError:
            excess = np.full(1, np.inf)
        found.append((excess.sum(), excess.max(), offer))
    least = min(total for total, _, _ in found)
    near = [one for one in found if one[0] <= (1 + _SAME) * least]
    dispatch.make_up(model.exchange, min(near, key=lambda one: one[1])[2])
    return dispatch.x


def write_least_overload(out_dir: Path, model: OperatorModel, x: Array, day_ahead: Array) -> None:
    """Add it to results that are already closed. Nothing was traded, so nothing has a cost."""
    settings = model.data.settings
    overloads = find_overloads(model, day_ahead, replay(model, x))
    write_overloads(out_dir, overloads, settings.steps)
    figures = {
        "steps": settings.steps,
        "step_minutes": settings.step_minutes,
        "congestion": {"cost": None, "limits": untraced(overloads)},
    }
    write_summary(out_dir, read_summary(out_dir) | figures)
