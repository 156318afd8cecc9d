"""Rows that every feasible schedule obeys, but a relaxed one need not.

With its binary relaxed, a heat pump heats and cools in the same step for free, and a CHP unit runs
below its minimum. These rows say what that would take in fact: while the device does not serve a
carrier, the other sources must carry the load (`others_serve`), and while it does, it cannot give
more than load and sinks can take (`intake`). They make the relaxation nearly exact, so its prices
are the right ones and little is left for a MILP to search.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import pyomo.environ as pyo

from hub_agent.devices.base import Flows, Site, SwitchedFlows

_SUBSETS_OF = 2
"""Every subset of so many of the smallest sources gets a row."""


def add_tightening(model: pyo.Block, flows: Mapping[str, Flows], site: Site) -> None:
    model.implied = block = pyo.Block()
    block.others_serve = pyo.ConstraintList()
    block.intake = pyo.ConstraintList()
    for name, flow in flows.items():
        for carrier, switch, position in flow.switched if isinstance(flow, SwitchedFlows) else ():
            others = [other for other_name, other in flows.items() if other_name != name]
            for t, load in enumerate(site.load_kw[carrier].tolist()):
                serves = switch[t] if position else 1 - switch[t]
                own, own_most = _output(flow, carrier, t)
                sources = [one for other in others if (one := _output(other, carrier, t))[1] > 0]
                intake = load + sum(_intake(other, carrier, t) for other in others)
                if intake < own_most:
                    block.intake.add(own - intake * serves <= 0)
                for spared, rest in _splits(sources, load):
                    block.others_serve.add(sum(rest) + (load - spared) * serves >= load - spared)


def _output(flow: Flows, carrier: str, t: int) -> tuple[Any, float]:
    """What a device gives of a carrier, and the most it can."""
    terms = [(variable, factor) for variable, factor in flow.terms(carrier, t) if factor > 0]
    limits = [factor * variable.ub for variable, factor in terms]
    one_limit = isinstance(flow, SwitchedFlows) and flow.one_limit
    most = max(limits, default=0.0) if one_limit else sum(limits)
    return sum(factor * variable for variable, factor in terms), most


def _intake(flow: Flows, carrier: str, t: int) -> float:
    return sum(-factor * variable.ub for variable, factor in flow.terms(carrier, t) if factor < 0)


def _splits(sources: list[tuple[Any, float]], load: float) -> Iterator[tuple[float, list[Any]]]:
    """Sets of sources too small for the load: what they give at most, and the other sources."""
    sources = sorted(sources, key=lambda source: source[1])
    few = range(min(len(sources), _SUBSETS_OF))
    subsets = [subset for size in range(len(few) + 1) for subset in combinations(few, size)]
    subsets += [tuple(range(size)) for size in range(len(few) + 1, len(sources) + 1)]
    if sum(most for _, most in sources) < load:
        subsets = subsets[-1:]  # the device must serve, which this one row says
    for subset in subsets:
        spared = sum(sources[at][1] for at in subset)
        if spared < load - 1e-9:
            yield spared, [output for at, (output, _) in enumerate(sources) if at not in subset]
