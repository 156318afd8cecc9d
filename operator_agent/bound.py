"""The operator's share of the lower bound, against the exact flows, and what is unproven of it."""

from dataclasses import dataclass, replace

import numpy as np

from agent_kit.solvers.lower_bound import lower_bound
from agent_kit.solvers.lp import LpSolver
from agent_kit.solvers.program import Mask, Program
from operator_agent.formulations.envelope import Envelope
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.model import OperatorModel
from protocol.rounds import GAS, POWER, Array


@dataclass(frozen=True)
class Bound:
    """Its fields are those of the operator's summary. One that was not computed is None."""

    bound: float | None = None
    unproven: float | None = None
    """What greater losses and concave limits could save, with every hub within its usual reach."""
    unproven_at_most: float | None = None
    """The same with every hub anywhere within its connection."""


class Relaxation:
    """Programs that admit the schedules that break no limit by more than the reported one, `x`.
    `program` lacks the networks, and has the operator's columns first. The main tangents are taken
    at `points`, one for each network."""

    def __init__(
        self,
        model: OperatorModel,
        program: Program,
        networks: list[Linearisation],
        points: Array,
        x: Array,
        day_ahead: Array,
    ) -> None:
        self._model, self._point, hubs = model, points[POWER], model.exchange
        self._is_separated = any(network.is_separated for network in networks)
        self._envelopes = [
            Envelope(model, program, network, point, x)
            for network, point in zip(networks, points, strict=True)
        ]
        low, high = connected(model, program, x)
        centre = self._point[hubs]
        self.anywhere = np.maximum(high[hubs] - centre, centre - low[hubs])
        shown = abs(x[hubs] - day_ahead[hubs]).max(axis=2, keepdims=True)
        self.usual = np.minimum(abs(x[hubs] - centre) + shown, self.anywhere)
        """Two reaches from the tangents' point. This one covers a hub that leaves its cleared
        exchange, at any step, by as much as its largest deviation of the day."""

    def rows(self, program: Program, reach: Array, trusted: Mask | None = None) -> Program:
        """With `trusted` steps, see `Envelope.add_rows`."""
        if self._is_separated:  # prices may have passed the cap, and the rows admit `x` anyway
            program = program.fixing(self._model.overload, 0)
        for envelope in self._envelopes:
            program = envelope.add_rows(program, reach, trusted)
        return program

    def concave_steps(self, x: Array) -> Mask:
        """The steps at which a solution imports more power than it must."""
        return self._envelopes[POWER].above_tangents(x)


def connected(model: OperatorModel, program: Program, x: Array) -> tuple[Array, Array]:
    """The columns' bounds, with each hub that is not held within its connection."""
    low, high, hubs = program.lower.copy(), program.upper.copy(), model.exchange
    least = -model.connection
    least[:, GAS] = 0
    free = low[hubs] < high[hubs]
    low[hubs] = np.where(free, np.minimum(least, x[hubs]), low[hubs])
    high[hubs] = np.where(free, np.maximum(model.connection, x[hubs]), high[hubs])
    return low, high


def last_resort_surcharge(model: OperatorModel, program: Program) -> Array:
    """By column: what the program charges for the last resort above its stated cost, lest a free
    one be used for nothing. Nobody pays that, at delivered steps or at others."""
    surcharge, compiled = np.zeros(len(program.cost)), model.compiled
    for measure, block in zip(model.measures, compiled.model.last_resort.values(), strict=True):
        columns = compiled.columns(block.amount)
        surcharge[columns] = program.cost[columns] - model.data.settings.step_h * measure.cost
    return surcharge


def prove(
    model: OperatorModel,
    program: Program,
    relaxation: Relaxation,
    extra: Array,
    x: Array,
    is_concave: Mask,
    tolerance: float,
) -> Bound:
    """The least of cost + extra · x. Where the schedule `x` `is_concave`, losses lower its cost."""
    low, high = connected(model, program, x)
    program = replace(program, lower=low, upper=high)
    relaxed = replace(program.enforcing(), cost=program.cost + extra)
    lp = LpSolver(relaxed)
    cheapest = lp.solve(relaxation.rows(relaxed, relaxation.usual))[0]
    is_concave = is_concave | relaxation.concave_steps(cheapest)
    certain = relaxed.value(lp.solve(relaxation.rows(relaxed, relaxation.anywhere))[0])
    del lp  # it would add to the peak of a run's memory

    def least(trusted: Mask | None) -> float:
        rows = relaxation.rows(program, relaxation.usual, trusted)
        return lower_bound(rows, extra, x, tolerance)

    proven = least(None)
    bound = max(least(is_concave), proven)
    if np.array_equal(relaxation.usual, relaxation.anywhere):
        certain = proven
    return Bound(bound, bound - proven, bound - min(certain, proven))
