"""A hub's fleet from charging sessions: plug-in, plug-out and the energy drawn."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from pathlib import Path

import numpy as np

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.tables import write_rows
from flexmarket.importers.clock import Clock
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import DatedTable, Request, is_missing
from flexmarket.importers.horizon import ONE_DAY, Horizon
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, unit_of
from hub_agent.data import read_hub
from hub_agent.devices.ev import EvStay
from hub_agent.settings import HubSettings
from protocol.errors import InputError, Problem

DEPARTURE_SHARE = 0.9
"""Of its capacity: the level at which an imported vehicle leaves."""
RESERVE_SHARE = 0.1
"""Of its capacity: its least level."""
MAX_CHARGE_KW = 1000
_EFFICIENCY = EvStay.model_fields["charge_efficiency"].default
_HEADINGS = {
    "plug_in": r"plug(ged)?_?in|start|arriv|(?<!dis)connect|begin|ankunft",
    "plug_out": r"plug(ged)?_?out|unplug|(^|_)end|end(_|$)|depart|disconnect|stop|abfahrt",
    "energy": r"wh($|_|deliv|total)|energ",
    "vehicle": r"^(ev|vehicle|car|user|driver|fahrzeug)(_?(id|name))?$",
}


@dataclass(frozen=True)
class Session:
    row: int
    vehicle: str
    plug_in: datetime
    plug_out: datetime
    """Both on the wall clock, without a zone."""
    energy_kwh: float


@dataclass(frozen=True)
class Vehicle:
    """What sessions do not tell. Capacity and charging power grow where a session needs it."""

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float


def read_sessions(
    path: Path,
    request: Request,
    notes: list[str],
    columns: Mapping[str, str],
    horizon: Horizon = ONE_DAY,
) -> list[Session]:
    table = read_dated_table(path, request)
    roles = _roles(table, columns)
    notes.append(
        f"Read {', '.join(f'{r} from {quoted(table.header[i])}' for r, i in roles.items())}."
    )
    problems = Problems()
    arrivals, departures = (
        _wall_times(table, roles[role], request.zone, horizon, problems)
        for role in ("plug_in", "plug_out")
    )
    energies = table.values(roles["energy"], table.rows, problems)
    problems.raise_any()
    unit = unit_of(table, roles["energy"]) or "kWh"
    if unit in KW_PER_UNIT:
        table.refuse(f"is a power in {unit}, not the energy drawn", column=roles["energy"])
    kwh_per_unit = KWH_PER_UNIT.get(unit, 1)
    sessions, left_out = [], defaultdict(list)
    for (row, cells), plug_in, plug_out, energy in zip(
        table.rows, arrivals, departures, energies, strict=True
    ):
        name = cells[roles["vehicle"]] if "vehicle" in roles else ""
        if plug_in is None or plug_out is None or energy is None:
            left_out["lack a time or the energy"].append(row)
        elif plug_out <= plug_in:
            left_out["do not end after they begin"].append(row)
        elif energy < 0:
            left_out["have a negative energy"].append(row)
        elif energy * kwh_per_unit > MAX_CHARGE_KW * (plug_out - plug_in) / timedelta(hours=1):
            left_out[f"would need more than {MAX_CHARGE_KW} kW"].append(row)
        else:
            name = f"row {row}" if is_missing(name) else name
            sessions.append(Session(row, name, plug_in, plug_out, energy * kwh_per_unit))
    reasons = [
        f"{len(rows)} sessions that {reason} (rows {', '.join(map(str, rows[:5]))}"
        f"{', ...' * (len(rows) > 5)})"
        for reason, rows in left_out.items()
    ]
    if not sessions:
        table.refuse(f"has no usable session, only {' and '.join(reasons)}")
    if np.median([session.energy_kwh for session in sessions]) > 1000:
        message = "is too high for kWh; if it is in Wh, end the heading with (Wh)"
        table.refuse(message, column=roles["energy"])
    notes.extend(f"Left out {reason}." for reason in reasons)
    return sessions


def choose_day(path: Path, sessions: list[Session], day: date | None, notes: list[str]) -> date:
    plug_ins = Counter(sorted(session.plug_in.date() for session in sessions))
    if day is None:
        day = plug_ins.most_common(1)[0][0]
        notes.append(f"Took {day}, the day with the most plug-ins. --day chooses another.")
    midnight = datetime.combine(day, time())
    if not any(s.plug_in.date() <= day and s.plug_out > midnight for s in sessions):
        message = f"has no session on {day}; its days run from {min(plug_ins)} to {max(plug_ins)}"
        raise InputError([Problem(path, message)])
    return day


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
    unique = {(s.vehicle, s.plug_in, s.plug_out, s.energy_kwh): s for s in sessions}
    if len(unique) < len(sessions):
        notes.append(f"Left out {len(sessions) - len(unique)} sessions that repeat others.")
    split = 0
    for session in sorted(unique.values(), key=lambda s: (s.plug_in, s.row)):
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
    problems = Problems()
    write_rows(folder / "evs.csv", EvStay, stays)
    data = read_hub(folder, problems)
    problems.raise_any()
    assert data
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


def _roles(table: DatedTable, columns: Mapping[str, str]) -> dict[str, int]:
    roles = table.named(columns, list(_HEADINGS))
    times, everything = table.time_columns(), range(len(table.header))
    pools = {"plug_in": times, "plug_out": times, "energy": table.number_columns()}
    for role, pattern in _HEADINGS.items():
        if role in roles:
            continue
        pool = [i for i in pools.get(role, everything) if i not in roles.values()]
        found = [i for i in pool if re.search(pattern, key_of(table.header[i]))]
        if len(found) == 1 or (found and role == "vehicle"):
            roles[role] = found[0]
        elif role != "vehicle":
            choices = table.listed(pool or everything)
            table.refuse(f"say which column is {role}, with --column {role}=HEADING: {choices}")
    return roles


def _wall_times(
    table: DatedTable, column: int, zone: tzinfo | None, horizon: Horizon, problems: Problems
) -> list[datetime | None]:
    clock = table.clock_column(column)
    file_zone = table.zone_of(column, column if clock is None else clock)

    def on_the_wall(t: datetime) -> datetime:
        t = t.replace(tzinfo=t.tzinfo or file_zone)
        if zone and t.tzinfo:
            t = t.astimezone(zone)
        elif t.tzinfo and t.tzname() == "UTC":
            t = horizon.local(t)
        return t.replace(tzinfo=None)

    if clock is None and len(table.rows) > 3 and table.has_dates_alone(column):
        table.refuse("has dates alone; the times of day must be in the next column", column=column)
    stamps = table.times(column, clock, problems)
    return [on_the_wall(stamp.time) if stamp else None for stamp in stamps]
