"""A hub's fleet from charging sessions: plug-in, plug-out and the energy drawn."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

from agent_kit.inputs.tables import write_rows
from flexmarket.importers.horizon import ONE_DAY, Clock, Horizon, modelled_hub
from flexmarket.importers.sessions import Session
from hub_agent.devices.ev import EvStay
from hub_agent.settings import HubSettings

DEPARTURE_SHARE = 0.9
"""Of its capacity: the level at which an imported vehicle leaves."""
RESERVE_SHARE = 0.1
"""Of its capacity: its least level."""
_EFFICIENCY = EvStay.model_fields["charge_efficiency"].default


@dataclass(frozen=True)
class Vehicle:
    """What sessions do not tell. Capacity and charging power grow where a session needs it."""

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float


def make_fleet(
    sessions: list[Session],
    day: date,
    vehicle: Vehicle,
    notes: list[str],
    horizon: Horizon = ONE_DAY,
) -> list[EvStay]:
    """A stay for each session that touches the horizon, which begins on `day`."""
    clock, steps, step_h = horizon.clock or Clock(), horizon.steps, horizon.step_h
    begin = datetime.combine(day, time()) + timedelta(hours=horizon.from_h)
    visits: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    spellings: dict[str, str] = {}
    split = 0
    for session in sorted(sessions, key=lambda one: one.plug_in):
        arrival_h, departure_h = (
            round(clock.elapsed_h((t - begin) / timedelta(hours=1)), 6)
            for t in (session.plug_in, session.plug_out)
        )
        if min(departure_h, steps * step_h) - max(arrival_h, 0) < 1e-4:
            continue
        # What was due before the horizon, at an even rate, has been drawn already.
        drawn_kwh = (
            session.energy_kwh * (departure_h - max(arrival_h, 0)) / (departure_h - arrival_h)
        )
        name = base = spellings.setdefault(
            _name(session.vehicle).casefold(), _name(session.vehicle)
        )
        copy = 1
        while visits[name] and math.ceil(visits[name][-1][1] / step_h) > arrival_h / step_h:
            copy += 1
            name = f"{base} #{copy}"
        split += copy > 1
        visits[name].append((arrival_h, departure_h, drawn_kwh))
    stays = [stay for name, own in visits.items() for stay in _stays(name, own, vehicle)]
    more = f" and {horizon.days - 1} more days" * (horizon.days > 1)
    notes.append(f"{len(stays)} sessions of {len(visits)} vehicles touch {day}{more}.")
    notes.append(
        f"Assumed {vehicle.capacity_kwh:g} kWh, {vehicle.charge_kw:g} kW charging at"
        f" {_EFFICIENCY:.0%}, {vehicle.discharge_kw:g} kW discharging, and that each vehicle"
        f" leaves {DEPARTURE_SHARE:.0%} full."
    )
    for field in ("capacity_kwh", "charge_kw"):
        if raised := {s.ev for s in stays if getattr(s, field) > getattr(vehicle, field)}:
            notes.append(f"Raised {field} of {len(raised)} vehicles to what their sessions need.")
    if split:
        notes.append(
            f"{split} sessions share a step with the same vehicle's last one and became"
            " vehicles of their own, named with #."
        )
    return stays


def write_fleet(folder: Path, horizon: Horizon, stays: list[EvStay], notes: list[str]) -> None:
    """Replace the vehicles in a hub's folder."""
    write_rows(folder / "evs.csv", EvStay, stays)
    data = modelled_hub(folder)
    draw_kw = data.site.load_kw["power"].copy()
    for stay in stays:
        plugged_h = stay.departure_h - max(stay.arrival_h, 0)
        even_kw = (stay.departure_kwh - stay.arrival_kwh) / stay.charge_efficiency / plugged_h
        for step, share in stay.shares(horizon.steps, horizon.step_h).items():
            draw_kw[step] += share * even_kw
    if draw_kw.max() > data.settings.connection_kw:
        notes.append(
            f"Load and even charging reach {draw_kw.max():.0f} kW, above the hub's connection of"
            f" {data.settings.connection_kw:g} kW. If no schedule is found, raise connection_kw in"
            " hub.toml and operator/hubs.csv, or take fewer sessions with --where."
        )


def _stays(name: str, visits: list[tuple[float, float, float]], vehicle: Vehicle) -> list[EvStay]:
    most_kwh = max(kwh for _, _, kwh in visits) * _EFFICIENCY
    most_kw = max(kwh / (departure - max(arrival, 0)) for arrival, departure, kwh in visits)
    capacity_kwh = max(
        vehicle.capacity_kwh, math.ceil(most_kwh / (DEPARTURE_SHARE - RESERVE_SHARE))
    )
    departure_kwh = round(DEPARTURE_SHARE * capacity_kwh, 6)
    min_kwh = round(RESERVE_SHARE * capacity_kwh, 6)
    return [
        EvStay(
            ev=name,
            arrival_h=arrival_h,
            departure_h=departure_h,
            arrival_kwh=max(round(departure_kwh - kwh * _EFFICIENCY, 6), min_kwh),
            departure_kwh=departure_kwh,
            capacity_kwh=capacity_kwh,
            charge_kw=max(vehicle.charge_kw, math.ceil(most_kw * 10.001) / 10),
            discharge_kw=vehicle.discharge_kw,
            min_kwh=min_kwh,
        )
        for arrival_h, departure_h, kwh in visits
    ]


def _name(text: str) -> str:
    """A name that evs.csv accepts and that no device of hub.toml has."""
    name = re.sub(r"[^\w .:/-]", "_", text)[:50].strip()
    usable = re.match(r"\w", name) and name.lower() not in HubSettings.model_fields
    return name if usable else f"ev {name}"
