"""Loads, weather and vehicles that a hub's owner changes between gates. The past stays."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agent_kit.inputs.made_from import digests
from agent_kit.runtime.errors import CannotAnswerError
from hub_agent.data import HUB_FILE, HubData, load_columns
from hub_agent.devices.base import CONVERTERS_FROM
from hub_agent.devices.ev import VEHICLE_FIELDS, Ev, EvStay
from hub_agent.rolling import CHANGING_TABLES
from protocol.rounds import Array

Level = Callable[[str, int], float]
"""A vehicle's kWh at the end of a delivered step."""


class CannotFollowError(CannotAnswerError):
    """The hub's changed input says that it cannot keep its position."""


def pack(data: HubData) -> bytes:
    """All that may change."""
    series = {name: one.tolist() for name, one in sorted(data.site.series.items()) if one.any()}
    return json.dumps([series, [stay.model_dump() for stay in _stays(data)]]).encode()


def unpack(data: HubData, packed: bytes) -> HubData:
    """`data` with what was packed."""
    series, stays = json.loads(packed)
    arrays = {name: np.zeros(data.site.steps) for name in data.site.series}
    arrays |= {name: np.array(values, dtype=float) for name, values in series.items()}
    return _with(data, arrays, (EvStay.model_construct(**stay) for stay in stays))


def require_trading(study_case: int) -> None:
    """A hub with changed input has to trade the difference."""
    if study_case < CONVERTERS_FROM:
        text = f"its input has changed, and in study case {study_case} no hub may trade"
        raise CannotFollowError("failed", text)


def carried_on(old: HubData, new: HubData, first: int, level: Level | None = None) -> HubData:
    """`old` before the step `first`, and `new` from there. Only vehicles need `level`."""
    now = digests(new.schedule_inputs)
    for name, digest in digests(old.schedule_inputs).items():
        if digest != now.get(name) and name.removesuffix(".csv") not in CHANGING_TABLES:
            if old.offers or new.offers:
                text = f"{name} has changed, and plain bids are fixed for the day; put it back"
                raise CannotAnswerError("failed", f"{text}. state.csv can withdraw the offers")
            text = f"{name} has changed; during the day only series.csv, evs.csv and state.csv may"
            if name == HUB_FILE:
                raise CannotFollowError("failed", f"{text}, and a rating in hub.toml may fall")
            raise CannotAnswerError("failed", text)
    none = np.zeros(old.site.steps)
    series = {
        name: np.append(
            old.site.series.get(name, none)[:first], new.site.series.get(name, none)[first:]
        )
        for name in {**old.site.series, **new.site.series}
    }
    stays = []
    for name in old.evs | new.evs:
        before, after = (data.evs[name].stays if name in data.evs else () for data in (old, new))
        assert level
        stays += _vehicle(before, after, old, first, level)
    return _with(old, series, stays)


def _vehicle(
    old: tuple[EvStay, ...], new: tuple[EvStay, ...], data: HubData, first: int, level: Level
) -> list[EvStay]:
    """A stay under way keeps its arrival, and ends now if it is no longer listed. One that should
    have begun begins now."""
    now_h = first * data.site.step_h

    def steps(stay: EvStay) -> list[int]:
        return list(stay.shares(data.site.steps, data.site.step_h))

    def changed(stay: EvStay, **fields: Any) -> EvStay:
        return stay.model_copy(update=fields)

    begun = [stay for stay in old if steps(stay)[0] < first]
    coming = [stay for stay in new if steps(stay)[0] >= first]
    listed = next((stay for stay in new if steps(stay)[0] < first <= steps(stay)[-1]), None)
    for field in VEHICLE_FIELDS if begun and new else ():
        if getattr(new[0], field) != getattr(begun[0], field):
            text = f"evs.csv, row {new[0].row}, {field}: it cannot change once the vehicle has come"
            raise CannotAnswerError("failed", text)
    stays = []
    for stay in begun:
        if steps(stay)[-1] < first:
            stays.append(stay)
        elif listed:
            ends = {"departure_h": listed.departure_h, "departure_kwh": listed.departure_kwh}
            stays.append(changed(stay, **ends))
            listed = None
        else:
            stays.append(changed(stay, departure_h=now_h, departure_kwh=stay.min_kwh))
    if listed:
        ended = (steps(stay)[-1] for stay in stays if stay.departure_h > listed.arrival_h)
        last = max(ended, default=None)
        kwh = listed.arrival_kwh if last is None else level(listed.ev, last)
        stays.append(changed(listed, arrival_h=now_h, arrival_kwh=kwh))
    return stays + coming


def _stays(data: HubData) -> list[EvStay]:
    """In the order of the vehicles, which is that of the model's columns."""
    by_vehicle = (sorted(ev.stays, key=lambda stay: stay.arrival_h) for ev in data.evs.values())
    return [stay for stays in by_vehicle for stay in stays]


def _with(data: HubData, series: Mapping[str, Array], stays: Iterable[EvStay]) -> HubData:
    fleet: dict[str, list[EvStay]] = {}
    for stay in stays:
        fleet.setdefault(stay.ev, []).append(stay)
    evs = {name: Ev(stays=tuple(own)) for name, own in fleet.items()}
    fixed = {name: one for name, one in data.devices.items() if not isinstance(one, Ev)}
    none, columns = np.zeros(data.site.steps), load_columns(data.site.carriers)
    loads = {carrier: series.get(column, none) for carrier, column in columns.items()}
    return replace(
        data,
        site=replace(data.site, series=series, load_kw=loads),
        devices=fixed | evs,
        labels={name: data.labels[name] for name in fixed} | dict.fromkeys(evs, Ev.label),
    )
