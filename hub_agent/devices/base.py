"""The interface of a device: what it is told of its hub, and what it gives back."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple

import pyomo.environ as pyo
from pydantic import AfterValidator, ValidationInfo

from agent_kit.inputs.problems import quoted, suggestion
from agent_kit.inputs.records import Record
from protocol.rounds import Array

CARRIERS = ("power", "heat", "cold", "gas")
"""Every hub has these. Gas counts in m³/h; all others, a hub's own too, in kW."""
CONDENSING_LIMIT = 1.11
"""The most that a condensing unit gives, as a share of its fuel's lower heating value."""

# Table 2: the first study case in which a technology may leave its day-ahead schedule.
CONVERTERS_FROM = 3
STORES_FROM = 4
EVS_FROM = 5

Factor = float | Array
"""One number, or one for each step."""


def _known_carrier(name: str, info: ValidationInfo) -> str:
    known = (info.context or {}).get("carriers")
    if known and name.casefold() not in known:
        raise ValueError(
            f"{quoted(name)} is no carrier of this hub (its own go in `carriers`)"
            + suggestion(name, known)
        )
    return name.casefold()


Carrier = Annotated[str, AfterValidator(_known_carrier)]
"""A field that names one of the hub's carriers."""


@dataclass(frozen=True)
class Site:
    steps: int
    step_h: float
    gas_lhv_kwh_m3: float
    carriers: tuple[str, ...]
    load_kw: Mapping[str, Array]
    """By carrier, gas aside."""
    series: Mapping[str, Array]
    """The columns of series.csv."""

    def per_kw(self, carrier: str) -> float:
        """A kW of the carrier in the unit of its balance."""
        return 1 / self.gas_lhv_kwh_m3 if carrier == "gas" else 1


class StoreVariables(NamedTuple):
    """What storage.csv reports: kW at the terminals, and kWh at the end of each step."""

    charge: pyo.Var
    discharge: pyo.Var
    level: pyo.Var


@dataclass(frozen=True)
class Flows:
    """A device's part in the balances and in the cost, as multiples of its variables."""

    supply: list[tuple[str, pyo.Var, Factor]]
    """kW or m³/h given to the hub per unit of the variable; negative where the device takes."""
    cost: list[tuple[pyo.Var, Factor]] = field(default_factory=list)
    """Money per unit of the variable and hour."""
    store: StoreVariables | None = None

    def terms(self, carrier: str, t: int) -> Iterator[tuple[Any, float]]:
        """Each variable of the carrier's balance at step `t`, with its factor."""
        for of, var, factor in self.supply:
            if of == carrier and t in var:
                yield var[t], at_step(factor, t)


@dataclass(frozen=True)
class SwitchedFlows(Flows):
    """What a built-in device promises beyond that, so that its relaxation can be tightened."""

    switched: Sequence[tuple[str, pyo.Var, int]] = ()
    """The device gives the carrier only while the binary is at this position."""
    one_limit: bool = False
    """Its variables together give no more of a carrier than the largest of them can alone."""


def at_step(factor: Factor, t: int) -> float:
    return factor if isinstance(factor, int | float) else float(factor[t])


class Device(Record):
    """Its fields are its keys in hub.toml. docs/devices.md gives the rules."""

    kind: ClassVar[str]
    """The `type` that selects it in hub.toml."""
    label: ClassVar[str] = ""
    """What figures call it. Without one they use the device's name."""
    free_from: ClassVar[int] = CONVERTERS_FROM
    """The first study case in which it may leave its day-ahead schedule."""

    def columns(self) -> Sequence[str]:
        """Those of series.csv that `build` reads from `site.series`."""
        return ()

    @abstractmethod
    def build(self, block: pyo.Block, site: Site) -> Flows: ...
