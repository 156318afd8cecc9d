"""The cases of the varied benchmark: one set to tune on, and one that is only reported on."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic import BaseModel

from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import write_series
from flexmarket.casebuild.around import case_around
from flexmarket.casebuild.draft import NOISE, CaseDraft, write_case
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.reference import like_reference
from flexmarket.casebuild.small import small_case
from flexmarket.casebuild.templates import KINDS, make_hub
from flexmarket.casebuild.tighten import tighten
from flexmarket.day_ahead import make_day_ahead
from operator_agent.power.network import Branch, Bus, PowerNetwork, PowerSettings
from protocol.zones import LEAST_ZONE

R = TypeVar("R", bound=BaseModel)

SETS = {"tuning": (0, 1, 2, 3, 4), "reporting": (5,)}
"""The draws of 32 cases in each. Once a draw has been studied, it belongs to the tuning set."""
_HUBS = (1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 6, 6, 6, 6, 6, 8, 8, 10, 12, 16)
_HUBS += (22, 30, 43)
_LEVELS = {
    "network": ("small", "feeder", "reference"),
    "meshed": (False, True),
    "step_minutes": (60, 60, 60, 60, 60, 30, 30, 15),
    "noise": (0.01, 0.015, 0.02, 0.03, 0.05, 0.08, 0.11, 0.15),
    "loading": (None, None, None, 1.03),
    "reactive": (0, 0.3, 0.3, 0.75),
    "currency": (1, 1, 1, 0.01, 7, 150, 1300, 25000),
    "premiums": (1, 1, 1, 1, 1, 0.2, 3, 10),
    "negative": (False, False, False, True),
}
"""Within a draw each level comes up about equally often, independently of the other factors."""
_HARDER_LEVELS = _LEVELS | {
    "noise": (0.0001, 0.003, 0.01, 0.02, 0.03, 0.05, 0.08, 0.15),
    "premiums": (1, 1, 1, 1, 0, 0.2, 3, 10),
    "identical": (False, False, False, True),
    "start_costs": (False, False, False, True),
    "market": ("open", "open", "zones", "gates"),
}
"""From the third draw on."""
_GATE_MINUTES = 480
_MOST_ON_SMALL = 6
"""More hubs than this go on the reference networks instead."""
_MOST_HUB_STEPS = 1100
"""A case with more hubs × steps gets longer steps."""
_NEGATIVE_H = (10, 16)
_DEVICES_OF_IDENTICAL = ("chp", "boiler", "heat_pump", "battery", "heat_store", "power_shift")
_START_COST_KW = 0.03
"""Money per start and kW of rating."""


@dataclass(frozen=True)
class Recipe:
    name: str
    hubs: int = 3
    network: str = "small"
    """Those of `small` or `reference`, or a random `feeder` with one gas node."""
    meshed: bool = False
    step_minutes: int = 60
    noise: float = 0.08
    """The loads' standard deviation. That of sun and wind is in proportion."""
    loading: float | None = None
    """Of one tightened line in the day-ahead schedule. Above 1 it is congested."""
    reactive: float = 0.3
    """The gas units' kvar to either side, per kW."""
    currency: float = 1
    """A factor on all money. The price levels in market.toml stay as they are."""
    premiums: float = 1
    """A further factor on the operator's premiums."""
    negative: bool = False
    """The power price is below zero at midday."""
    identical: bool = False
    """All hubs are copies of one that has a CHP unit."""
    start_costs: bool = False
    """CHP and gas units have start costs, minimum times and, the latter, a high least output."""
    market: str = "open"
    """Or on `zones`, or at `gates`."""
    seed: int = 0
    """Of the devices and of the noise."""

    @property
    def options(self) -> dict:
        """For `flexmarket.run`."""
        zones = max(self.hubs // LEAST_ZONE, 1)
        by_market = {"zones": {"zones": zones}, "gates": {"rolling": _GATE_MINUTES}}
        return by_market.get(self.market, {})

    def write(self, folder: Path) -> Path:
        case = self._draft()
        write_case(folder, case)
        factor = self.currency * self.premiums
        premiums = {n: factor * case.grid.profile(n) for n in ("power_premium", "gas_premium")}
        write_series(folder / "operator" / "premiums.csv", premiums)
        update_settings(folder / "operator" / "operator.toml", _noise(self.noise), "noise")
        make_day_ahead(folder)
        if self.loading:
            tighten(folder, self.loading)
        return folder

    def _draft(self) -> CaseDraft:
        rng = np.random.default_rng(self.seed)
        grid = TimeGrid(1440 // self.step_minutes, self.step_minutes)
        if self.network == "small":
            case = _on_small(self.hubs, grid, rng)
        elif self.network == "reference":
            case = _regridded(like_reference(self.hubs, self.seed), grid, rng)
        else:
            around = case_around(self.name, _feeder(self.hubs, rng), None, self.hubs, self.seed)
            case = _regridded(around[0], grid, rng)
        if self.identical:
            case = _with_identical_hubs(case, rng)
        if self.start_costs:
            _add_start_costs(case)
        if self.meshed:
            case.power = _meshed(case.power, rng)
        case.gas_units = [
            unit.model_copy(update={"min_kvar": -kvar, "max_kvar": kvar})
            for unit in case.gas_units
            for kvar in [round(self.reactive * unit.max_kw, 3)]
        ]
        case.prices = self.currency * grid.pair("power_price", "gas_price")
        if self.negative:
            case.prices[0, slice(*(round(hour / grid.step_h) for hour in _NEGATIVE_H))] *= -0.5
        for assets in (case.gas_units, case.stores, case.gas_stores):
            assets[:] = [self._in_currency(asset) for asset in assets]
        for name, hub in case.hubs.items():
            stays = [self._in_currency(stay) for stay in hub.stays]
            case.hubs[name] = replace(hub, settings=self._in_currency(hub.settings), stays=stays)
        return case

    def _in_currency(self, record: R) -> R:
        changed = {}
        for field, value in record:
            if isinstance(value, BaseModel):
                changed[field] = self._in_currency(value)
            elif field.endswith("_cost"):
                changed[field] = self.currency * value
            elif field == "premium":
                changed[field] = self.currency * self.premiums * value
        return record.model_copy(update=changed)


def recipes(name: str) -> list[Recipe]:
    drawn = [recipe for number in SETS[name] for recipe in _draw(number)]
    return [replace(recipe, name=f"{name}-{at:02d}") for at, recipe in enumerate(drawn)]


def _draw(number: int) -> list[Recipe]:
    rng, count = np.random.default_rng([13, number]), len(_HUBS)
    factors = _LEVELS if number < 2 else _HARDER_LEVELS
    orders = {factor: rng.permutation(count) for factor in factors}
    found = []
    for at, hubs in enumerate(_HUBS):
        drawn = {f: levels[orders[f][at] % len(levels)] for f, levels in factors.items()}
        if drawn.get("market") == "zones":  # which cannot relieve a line behind a single hub
            hubs, drawn["loading"] = max(hubs, LEAST_ZONE), None
        if drawn["network"] == "small" and hubs > _MOST_ON_SMALL:
            drawn["network"] = "reference"
        while hubs * 1440 / drawn["step_minutes"] > _MOST_HUB_STEPS:
            drawn["step_minutes"] *= 2
        found.append(Recipe("", hubs, **drawn, seed=1000 * (number + 1) + at))
    return found


def _noise(sigma: float) -> dict[str, float]:
    """The bundled cases' noise, with every spread in proportion."""
    share = sigma / NOISE.load_sigma
    return {
        "load_sigma": sigma,
        "gas_sigma": sigma,
        "local_sigma": NOISE.local_sigma * share,
        "pv_alpha": NOISE.pv_alpha / share**2,
        "pv_beta": NOISE.pv_beta / share**2,
        "wind_shape": NOISE.wind_shape / share,
    }


def _on_small(hubs: int, grid: TimeGrid, rng: np.random.Generator) -> CaseDraft:
    """Random hubs that share the places and the peak loads of `small`'s three."""
    small = small_case(grid.step_minutes)
    case = replace(small, hubs={}, connections=[])
    for number in rng.integers(3) + np.arange(hubs):
        place = small.connections[number % 3]
        like = small.hubs[place.hub]
        peak_kw = like.series["power_load_kw"].max() * min(1, 3 / hubs)
        hub = make_hub(like.settings.kind, peak_kw, grid, rng)
        case.connect(f"{KINDS[number % 3][:3]}{number:02d}", hub, place.bus, place.node)
    return case


def _regridded(case: CaseDraft, grid: TimeGrid, rng: np.random.Generator) -> CaseDraft:
    """With hubs of the same kinds and sizes at the same places."""
    new = replace(case, grid=grid, hubs={}, connections=[])
    for place in case.connections:
        like = case.hubs[place.hub]
        hub = make_hub(like.settings.kind, like.series["power_load_kw"].max(), grid, rng)
        new.connect(place.hub, hub, place.bus, place.node)
    return new


def _with_identical_hubs(case: CaseDraft, rng: np.random.Generator) -> CaseDraft:
    """Of the smallest hub's kind and size, so that they fit in every place."""
    like = min(case.hubs.values(), key=lambda hub: hub.series["power_load_kw"].max())
    peak_kw = like.series["power_load_kw"].max()
    hub = make_hub(like.settings.kind, peak_kw, case.grid, rng, _DEVICES_OF_IDENTICAL)
    new = replace(case, hubs={}, connections=[])
    for place in case.connections:
        new.connect(place.hub, hub, place.bus, place.node)
    return new


def _add_start_costs(case: CaseDraft) -> None:
    def options(kw: float) -> dict[str, float]:
        return {"start_cost": round(_START_COST_KW * kw, 3), "min_up_h": 2, "min_down_h": 2}

    case.gas_units = [
        unit.model_copy(update=options(unit.max_kw) | {"min_kw": round(0.4 * unit.max_kw, 3)})
        for unit in case.gas_units
    ]
    for name, hub in case.hubs.items():
        if chp := hub.settings.chp:
            changed = {"chp": chp.model_copy(update=options(chp.a.power_kw))}
            case.hubs[name] = replace(hub, settings=hub.settings.model_copy(update=changed))


def _feeder(hubs: int, rng: np.random.Generator) -> PowerNetwork:
    count = 10 + hubs + int(rng.integers(10))
    loads_kw = np.append(0, rng.uniform(60, 300, count - 1)).round().tolist()
    buses = [
        Bus(bus=bus, kv=20, p_kw=kw, q_kvar=0.4 * kw, v_min_pu=0.95, v_max_pu=1.05)
        for bus, kw in enumerate(loads_kw, 1)
    ]
    branches = []
    for bus in range(2, count + 1):
        parent, km = int(rng.integers(max(bus - 4, 1), bus)), round(rng.uniform(0.5, 2.5), 1)
        branches.append(
            Branch(from_bus=parent, to_bus=bus, r_ohm=0.4 * km, x_ohm=0.3 * km, rating_kva=15000)
        )
    return PowerNetwork(PowerSettings(slack_bus=1, slack_v_pu=1.01), buses, branches)


def _meshed(power: PowerNetwork, rng: np.random.Generator) -> PowerNetwork:
    """Up to three ties between the ends of feeders, each like the longest branch."""
    ends = [bus for branch in power.branches for bus in (branch.from_bus, branch.to_bus)]
    leaves = [b for b in ends if ends.count(b) == 1 and b != power.settings.slack_bus]
    order = rng.permutation(leaves).tolist()[:6]
    longest = max(power.branches, key=lambda branch: branch.r_ohm)
    ties = [
        longest.model_copy(update={"from_bus": a, "to_bus": b})
        for a, b in zip(order[::2], order[1::2], strict=False)
    ]
    return replace(power, branches=[*power.branches, *ties])
