"""Template vehicles: residents stay overnight, commuters stay for the working day."""

import math

import numpy as np
from scipy import special

from flexmarket.casebuild.profiles import TimeGrid
from hub_agent.devices.ev import EvStay

# Mean hours of arrival and departure; a departure after 24 is on the next day.
_HOURS = {"residential": (18.0, 31.25), "commercial": (8.5, 17.25), "industrial": (6.5, 15.25)}
_SPREAD_H = 1.0
"""The standard deviation of arrival and departure."""
_V2G_SHARE = 0.7
_HOME_ARRIVAL_H = (8.0, 12.25, 14.7, 15.7, 16.4, 17.15, 18.25, 19.25, 20.3, 22.5, 24.0)
_HOME_DEPARTURE_H = (29.5, 30.7, 31.25, 31.5, 31.8, 32.1, 33.1, 34.4, 35.8, 38.6, 42.0)
"""Deciles. See "Vehicles" in docs/own-data.md for their source."""
_LONGEST_STAY_H = 22


def make_fleet(
    kind: str, count: int, grid: TimeGrid, rng: np.random.Generator, real_spread: bool
) -> list[EvStay]:
    """The bundled cases have no `real_spread`: their residents come and go within a few hours."""
    names = (f"ev{n + 1:02d}" for n in range(count))
    return [stay for name in names for stay in _vehicle(name, kind, grid, rng, real_spread)]


def _times(kind: str, rng: np.random.Generator, real_spread: bool) -> tuple[float, float]:
    scores = rng.standard_normal(2)
    if not (real_spread and kind == "residential"):
        arrival_h, departure_h = _HOURS[kind] + _SPREAD_H * scores.clip(-2, 2)
        return arrival_h, departure_h
    arrival_h, departure_h = (
        float(np.interp(special.ndtr(score), np.linspace(0, 1, len(deciles)), deciles))
        for score, deciles in zip(scores, (_HOME_ARRIVAL_H, _HOME_DEPARTURE_H), strict=True)
    )
    return arrival_h, min(departure_h, arrival_h + _LONGEST_STAY_H)


def _vehicle(
    name: str, kind: str, grid: TimeGrid, rng: np.random.Generator, real_spread: bool
) -> list[EvStay]:
    arrival_h, departure_h = _times(kind, rng, real_spread)
    capacity_kwh = float(rng.choice([40, 52, 60, 77]))
    charger_kw = float(rng.choice([7.4, 11.0]))
    departure_kwh = round(capacity_kwh * rng.uniform(0.7, 0.9), 1)
    trip_kwh = rng.uniform(5, 16)
    vehicle = {
        "ev": name,
        "departure_kwh": departure_kwh,
        "capacity_kwh": capacity_kwh,
        "min_kwh": round(0.2 * capacity_kwh, 1),
        "charge_kw": charger_kw,
        "discharge_kw": charger_kw if rng.random() < _V2G_SHARE else 0,
        "wear_cost": round(rng.uniform(0.012, 0.04), 4),
    }
    stays: list[EvStay] = []
    taken: set[int] = set()
    for day in range(-1, math.ceil(grid.hours / 24)):
        begin_h, end_h = arrival_h + 24 * day, departure_h + 24 * day
        # A stay under way at hour 0 has made its share of the charge, as it will have tomorrow.
        left = min(end_h / (end_h - begin_h), 1)
        if left <= 0:
            continue
        times = {"arrival_h": round(begin_h, 2), "departure_h": round(end_h, 2)}
        arrival_kwh = round(departure_kwh - left * trip_kwh, 1)
        stay = EvStay.model_validate({**vehicle, **times, "arrival_kwh": arrival_kwh})
        steps = stay.shares(grid.steps, grid.step_h).keys()
        if steps and taken.isdisjoint(steps):
            stays.append(stay)
            taken.update(steps)
    return stays
