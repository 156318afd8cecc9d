"""Residential, commercial and industrial hubs of any size. Every figure here is assumed."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from flexmarket.casebuild.fleet import make_fleet
from flexmarket.casebuild.profiles import TimeGrid
from hub_agent.data import LOAD_COLUMNS
from hub_agent.devices.ev import EvStay
from hub_agent.settings import HubSettings
from protocol.rounds import Array

KINDS = ("residential", "commercial", "industrial")
LHV_KWH_M3 = 10.0
_MOST_EVS = 30

# Device -> the chance that a hub has it, by kind.
_CHANCES = {
    "chp": (0.4, 0.6, 0.9),
    "boiler": (1, 1, 1),
    "heat_pump": (0.7, 0.8, 0.5),
    "absorption_chiller": (0.2, 0.5, 0.8),
    "electric_heater": (0.5, 0.3, 0.5),
    "pv": (0.8, 0.8, 0.6),
    "wind": (0, 0.15, 0.4),
    "battery": (0.6, 0.7, 0.7),
    "heat_store": (0.7, 0.5, 0.8),
    "cold_store": (0.1, 0.6, 0.5),
    "power_shift": (0.9, 0.9, 1),
    "heat_shift": (0.8, 0.6, 0.5),
    "cold_shift": (0.4, 0.7, 0.5),
    "evs": (1, 1, 1),
}
DEVICES = tuple(_CHANCES)
_ELECTRIC = ("electric_heater", "heat_pump")


@dataclass(frozen=True)
class _Kind:
    power_profiles: tuple[str, str]
    heat_ratio: float
    cold_ratio: float
    """Peak heat and cold over peak power."""
    steady_cold: float
    """The part of the cold load that does not follow the weather."""
    kw_per_ev: float


_KINDS = {
    "residential": _Kind(("household", "business"), 1.4, 0.15, 0.0, 12),
    "commercial": _Kind(("office", "shop"), 0.8, 0.45, 0.25, 20),
    "industrial": _Kind(("continuous", "office"), 0.9, 0.3, 0.7, 55),
}


@dataclass(frozen=True)
class HubDraft:
    settings: HubSettings
    series: Mapping[str, Array]
    stays: list[EvStay]


def make_hub(
    kind: str,
    peak_kw: float,
    grid: TimeGrid,
    rng: np.random.Generator,
    devices: Collection[str] | None = None,
    evs: int | None = None,
    real_spread: bool = False,
    has_gas: bool = True,
) -> HubDraft:
    """A hub whose power load peaks near `peak_kw`, with `devices` or else a random choice.

    Any choice can meet its loads: a hub has no heat or cold load that nothing in it can serve.
    """
    template = _KINDS[kind]
    drawn = {name for name, by in _CHANCES.items() if rng.random() < by[KINDS.index(kind)]}
    if not drawn & {"heat_pump", "absorption_chiller"}:
        drawn.add("heat_pump")
    if not has_gas:
        drawn = drawn - {"chp", "boiler", "absorption_chiller"} | {"electric_heater", "heat_pump"}
    has = drawn if devices is None else set(devices)
    if unknown := has - set(DEVICES):
        raise ValueError(f"unknown devices: {', '.join(sorted(unknown))}")

    heater = next((d for d in ("boiler", "electric_heater", "heat_pump") if d in has), None)
    coolers = [d for d in ("heat_pump", "absorption_chiller") if d in has and d != heater]
    cooler = coolers[0] if coolers else None
    if cooler == "absorption_chiller" and not heater:
        cooler = None

    loads = _loads(kind, peak_kw, grid, rng)
    heat_kw = max(loads["heat"].max(), 0.1 * peak_kw)
    cold_kw = max(loads["cold"].max(), 0.05 * peak_kw)
    sections = _converters(peak_kw, heat_kw, cold_kw, heater, cooler, rng)
    sections |= _flexibility(peak_kw, heat_kw, cold_kw, rng)
    sections = {name: section for name, section in sections.items() if name in has}

    if evs is None:
        evs = min(round(peak_kw / template.kw_per_ev), _MOST_EVS)
    stays = make_fleet(kind, evs if "evs" in has else 0, grid, rng, real_spread)
    chargers_kw = sum({stay.ev: stay.charge_kw for stay in stays}.values())
    needed = [sections[d]["power_kw"] for d in {heater, cooler} if d in _ELECTRIC]
    settings = HubSettings.model_validate(
        {
            **grid.header,
            "kind": kind,
            "connection_kw": _round_up(1.3 * peak_kw + sum(needed) + 0.5 * chargers_kw),
            "connection_m3h": _round_up(_most_fuel_kw(sections) / LHV_KWH_M3),
            "gas_lhv_kwh_m3": LHV_KWH_M3,
            **sections,
        }
    )
    served = {"power": True, "heat": heater, "cold": cooler}
    series = {column: loads[c] for c, column in LOAD_COLUMNS.items() if served[c]}
    if "pv" in has:
        series[IRRADIANCE] = grid.profile(IRRADIANCE, rng.uniform(-0.5, 0.5)).round(1)
    if "wind" in has:
        series[WIND_SPEED] = (rng.uniform(0.75, 0.9) * grid.profile(WIND_SPEED)).round(2)
    return HubDraft(settings, series, stays)


def _loads(kind: str, peak_kw: float, grid: TimeGrid, rng: np.random.Generator) -> dict[str, Array]:
    template = _KINDS[kind]
    later_h, mix = rng.uniform(-0.75, 0.75), rng.uniform(0.6, 1)
    first, second = (grid.profile(name, later_h) for name in template.power_profiles)
    cold = template.steady_cold + (1 - template.steady_cold) * grid.profile("cooling", later_h)
    shapes = {
        "power": mix * first + (1 - mix) * second,
        "heat": template.heat_ratio * rng.uniform(0.8, 1.2) * grid.profile(f"heat_{kind}", later_h),
        "cold": template.cold_ratio * rng.uniform(0.7, 1.3) * cold,
    }
    ripples = 1 + 0.03 * rng.standard_normal((len(shapes), grid.steps)).clip(-2, 2)
    return {
        carrier: (peak_kw * shape * ripple).round(2)
        for (carrier, shape), ripple in zip(shapes.items(), ripples, strict=True)
    }


def _converters(
    peak_kw: float,
    heat_kw: float,
    cold_kw: float,
    heater: str | None,
    cooler: str | None,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """`heater` and `cooler` can each serve the peak alone; the others serve a part."""

    def draw(low: float, high: float, digits: int = 2) -> float:
        return round(rng.uniform(low, high), digits)

    chiller_cop, heating_cop, cooling_cop = draw(0.65, 0.8), draw(2.8, 3.8), draw(3, 4)
    chiller_kw = cold_kw * (1.1 if cooler == "absorption_chiller" else draw(0.4, 0.7))
    all_heat_kw = 1.1 * (heat_kw + chiller_kw / chiller_cop)
    pump_heat_kw = all_heat_kw if heater == "heat_pump" else heat_kw * draw(0.3, 0.6)
    pump_kw = max(pump_heat_kw / heating_cop, 1.1 * cold_kw / cooling_cop)
    rod_kw = all_heat_kw if heater == "electric_heater" else heat_kw * draw(0.1, 0.25)
    chp_kw = heat_kw * draw(0.2, 0.35)
    corners = {"a": (1, 0), "b": (0.85, 1.1), "c": (0.35, 0.5), "d": (0.42, 0)}
    return {
        "chp": {
            **{
                name: {"power_kw": round(chp_kw * power, 2), "heat_kw": round(chp_kw * heat, 2)}
                for name, (power, heat) in corners.items()
            },
            "power_efficiency": draw(0.33, 0.39),
            "heat_efficiency": draw(5, 7, 1),
            "upkeep_cost": draw(0.01, 0.025, 4),
        },
        "boiler": {"heat_kw": _round_up(all_heat_kw), "efficiency": draw(0.86, 0.95)},
        "heat_pump": {
            "power_kw": _round_up(pump_kw),
            "heating_cop": heating_cop,
            "cooling_cop": cooling_cop,
        },
        "absorption_chiller": {"cold_kw": _round_up(chiller_kw), "cop": chiller_cop},
        "electric_heater": {"power_kw": _round_up(rod_kw)},
        "pv": {"capacity_kw": _round_up(peak_kw * draw(0.3, 0.8)), "efficiency": draw(0.8, 0.92)},
        "wind": {"capacity_kw": _round_up(peak_kw * draw(0.15, 0.35))},
    }


def _flexibility(
    peak_kw: float, heat_kw: float, cold_kw: float, rng: np.random.Generator
) -> dict[str, Any]:
    def store(load_kw: float, low: float, high: float, floor: float) -> dict[str, float]:
        rate_kw = _round_up(load_kw * rng.uniform(0.15, 0.35))
        capacity_kwh = _round_up(rate_kw * rng.uniform(2, 4))
        efficiency = round(rng.uniform(0.93, 0.97), 3)
        return {
            "capacity_kwh": capacity_kwh,
            "initial_kwh": round(capacity_kwh * rng.uniform(0.4, 0.6), 2),
            "min_kwh": round(floor * capacity_kwh, 2),
            "charge_kw": rate_kw,
            "discharge_kw": rate_kw,
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "wear_cost": round(rng.uniform(low, high), 4),
        }

    def shift(low: float, high: float) -> dict[str, float]:
        return {
            "share": round(rng.uniform(0.05, 0.15), 2),
            "discomfort_cost": round(rng.uniform(low, high), 4),
        }

    return {
        "battery": store(peak_kw, 0.012, 0.035, floor=0.1),
        "heat_store": store(heat_kw, 0.001, 0.003, floor=0),
        "cold_store": store(cold_kw, 0.001, 0.004, floor=0),
        "power_shift": shift(0.015, 0.05),
        "heat_shift": shift(0.005, 0.02),
        "cold_shift": shift(0.005, 0.02),
    }


def _most_fuel_kw(sections: Mapping[str, Any]) -> float:
    fuel_kw = 0.0
    if boiler := sections.get("boiler"):
        fuel_kw += boiler["heat_kw"] / boiler["efficiency"]
    if chp := sections.get("chp"):
        fuel_kw += chp["a"]["power_kw"] / chp["power_efficiency"]
    return fuel_kw


def _round_up(value: float) -> float:
    """To two significant digits."""
    if value <= 0:
        return 0
    digits = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10**digits) / 10**digits, max(digits, 0))
