"""What an operator that cannot keep its limits leaves its owner: the least overload found.

Its own last solution does not show it, as that counts on exchanges to which no hub has agreed.
So it takes the best of the hubs' last answers, and dispatches its assets around that one.
"""

from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from agent_kit.solvers.presolve import SolverError
from agent_kit.solvers.program import Program
from operator_agent.congestion import find_overloads, write_overloads
from operator_agent.day_ahead import dispatch_alone
from operator_agent.limits import FlowError
from operator_agent.model import OperatorModel
from operator_agent.physics import LIMIT_TOLERANCE, replay
from operator_agent.relief import untraced
from protocol.result_format import read_summary, write_summary
from protocol.rounds import Array

_KEPT = 16
"""The hubs' answers of so many last rounds with an overload are compared."""
_SAME = 0.002
"""Of schedules whose overloads over the day differ by less, that with the lowest peak is taken."""


class LeastOverload:
    def __init__(self, model: OperatorModel) -> None:
        self._model = model
        self.schedules: deque[Array] = deque(maxlen=_KEPT)

    def note(self, x: Array, offered: Array | None = None) -> None:
        """`x` overloads. `offered` is the hubs' own answer, (hubs, 2, steps), where it differs."""
        self.schedules.append(x.copy())
        if offered is not None:
            self.schedules[-1][self._model.exchange] = offered

    def write(self, out_dir: Path, program: Program | None, day_ahead: Array) -> str:
        """Add it to results that are already closed, and return the explanation. Nothing was
        traded, so nothing has a cost. Without a `program` the assets stay as they were noted."""
        model, settings = self._model, self._model.data.settings
        try:
            exact = replay(model, self._best(program))
            overloads = find_overloads(model, day_ahead, exact)
        except FlowError as error:
            return str(error)
        write_overloads(out_dir, overloads, settings.steps)
        figures = {
            "steps": settings.steps,
            "step_minutes": settings.step_minutes,
            "congestion": {"cost": None, "limits": untraced(overloads)},
        }
        write_summary(out_dir, read_summary(out_dir) | figures)
        if not (broken := exact.broken_limits(LIMIT_TOLERANCE) or exact.broken_limits(1e-6)):
            return "the hubs keep the limits only at a price above price_cap in operator.toml"
        head = "the networks cannot be kept within their limits; with all that helps in use:"
        return "\n  ".join([head, *broken])

    def _best(self, program: Program | None) -> Array:
        found = [(*self._excess(x), x) for x in self.schedules]
        least = min(total for total, _, _ in found)
        near = (one for one in found if one[0] <= (1 + _SAME) * least)
        x = min(near, key=lambda one: one[1])[2]
        if program and not self._model.curves:
            with suppress(SolverError, FlowError):
                return dispatch_alone(self._model, program, x)
        return x

    def _excess(self, x: Array) -> tuple[float, float]:
        """The sum and the largest of the fractions by which limits are broken."""
        try:
            excess = np.hstack([flow.excess for flow in replay(self._model, x).flows]).clip(0)
        except FlowError:
            return np.inf, np.inf
        return float(excess.sum()), float(excess.max())
