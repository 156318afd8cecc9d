"""Whether a solution misses a network limit, and what follows for the model if it does."""

from agent_kit.solvers.program import Program
from operator_agent.bound import connected
from operator_agent.formulations.broken_limits import BrokenLimits
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.model import OperatorModel
from protocol.rounds import Array

OVERLOAD = 1e-2
"""kW or m³/h of overload above which a step's limits count as missed."""


def is_overloaded(model: OperatorModel, x: Array) -> bool:
    return bool(x[model.overload].max() > OVERLOAD)


def mark_overload(
    model: OperatorModel, program: Program, tangents: list[Linearisation], x: Array
) -> Array:
    """(2, steps): the overload of a fresh solution, that of its elastic rows included. A network
    that has any separates its limits from now on. `program` gives the columns' ranges."""
    overload = x[model.overload]
    for carrier, network in enumerate(tangents):
        overload[carrier] = network.overload(x)
        if overload[carrier].max() > OVERLOAD and not network.is_separated:
            start = network.start, network.start_flow, *connected(model, program, network.start)
            network.broken = BrokenLimits.judged(model, network.grid, *start)
    return overload
