"""What all converters share: a least output, and the options of unit commitment."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, Self

import pyomo.environ as pyo
from pydantic import model_validator

from agent_kit.components.commitment import CommitmentOptions, add_commitment
from agent_kit.inputs.records import RARE, NonNegative
from hub_agent.devices.base import Device, Factor, Flows, Site, SwitchedFlows


def start_cost(options: CommitmentOptions, block: pyo.Block, site: Site) -> list[Any]:
    """As an entry of `Flows.cost`, which counts per hour."""
    return [(block.start, options.start_cost / site.step_h)] if options.start_cost else []


class Unit(Device, CommitmentOptions):
    """output_min  output ≥ min_kw · on
    output_max  output ≤ rated_kw · on

    The output is the flow by which the unit is rated. Without `min_kw` there is no binary.
    """

    min_kw: Annotated[NonNegative, RARE] = 0

    @property
    @abstractmethod
    def rated_kw(self) -> float: ...

    @property
    @abstractmethod
    def rated_carrier(self) -> str:
        """That of the flow by which it is rated."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        self.check_range(self.min_kw, self.rated_kw)
        return self

    def commit(self, block: pyo.Block, site: Site, output: Sequence[Any]) -> list[Any]:
        """Add the rows, and return the entries of `Flows.cost`."""
        steps = range(site.steps)
        if self.min_kw:
            block.on = pyo.Var(steps, within=pyo.Binary)
            block.output_min = pyo.Constraint(
                steps, rule=lambda b, t: output[t] >= self.min_kw * b.on[t]
            )
            block.output_max = pyo.Constraint(
                steps, rule=lambda b, t: output[t] <= self.rated_kw * b.on[t]
            )
        add_commitment(block, self, output, self.min_kw, site.step_h)
        return start_cost(self, block, site)

    def convert(
        self,
        block: pyo.Block,
        site: Site,
        name: str,
        factors: dict[str, float],
        upkeep_cost: float = 0,
    ) -> Flows:
        """One variable `name`, up to the rating, that gives `factors` of each carrier per kW."""
        block.add_component(name, output := pyo.Var(range(site.steps), bounds=(0, self.rated_kw)))
        cost = self.commit(block, site, list(output.values()))
        if upkeep_cost:
            cost.append((output, upkeep_cost))
        supply: list[tuple[str, pyo.Var, Factor]] = [(c, output, f) for c, f in factors.items()]
        made = [c for c, factor in factors.items() if factor > 0 and c not in ("power", "gas")]
        switched = [(carrier, block.on, 1) for carrier in made] if self.min_kw else []
        return SwitchedFlows(supply, cost, switched=switched)
