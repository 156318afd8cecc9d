"""The charging sessions of a day: plug-in, plug-out and the energy drawn."""

from collections import Counter, defaultdict
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from flexmarket.importers.dated_table import DatedTable, is_missing, option
from flexmarket.importers.horizon import Horizon
from flexmarket.importers.quantities import KWH_PER_UNIT, numbers, stated_unit, unit_of, values
from flexmarket.importers.time_columns import TimeColumns, clock_columns, has_dates_alone, stamps
from flexmarket.importers.timestamps import find_zone, parse_duration
from flexmarket.importers.words import WORDS, fits, kind_of, says
from flexmarket.importers.zones import file_zone

MAX_CHARGE_KW = 1000
_ROLES = WORDS["ev"]


class Session(NamedTuple):
    vehicle: str
    plug_in: datetime
    plug_out: datetime
    """Both on the wall clock, without a zone."""
    energy_kwh: float


def read_sessions(table: DatedTable, horizon: Horizon) -> tuple[list[Session], date]:
    """Those that touch the horizon, and the day on which it begins."""
    roles = _roles(table)
    own = {
        role: _time_columns(table, role, roles[role])
        for role in ("plug_in", "plug_out")
        if role in roles
    }
    written = {role: _times(table, columns) for role, columns in own.items()}
    if "duration" in roles:
        lengths = (
            parse_duration(cell, table.header[roles["duration"]])
            for cell in table.cells(roles["duration"])
        )
        written["plug_out"] = [
            t + n if t and n is not None else None
            for t, n in zip(written["plug_in"], lengths, strict=True)
        ]
    arrivals, departures = (
        _on_the_wall(table, written[role], horizon) for role in ("plug_in", "plug_out")
    )
    energy = numbers(table, roles["energy"], table.rows)
    day = _choose_day(
        table,
        [
            (a, b)
            for a, b, e in zip(arrivals, departures, energy, strict=True)
            if a and b and b > a and not e < 0
        ],
    )
    begin = datetime.combine(day, time()) + timedelta(hours=horizon.from_h)
    end = datetime.combine(day, time()) + timedelta(days=horizon.days)
    near = [
        at
        for at, (a, b) in enumerate(zip(arrivals, departures, strict=True))
        if (a or b or begin) < end and max(filter(None, (a, b)), default=begin) >= begin
    ]
    rows = [table.rows[at] for at in near]
    for columns in own.values():
        stamps(table, columns, {line for line, _ in rows})
    kwh = values(table, roles["energy"], rows, may_lack=True) * _kwh_per_unit(
        table, roles["energy"], energy
    )
    sessions: dict[Session, None] = {}
    left_out = defaultdict(list)
    for at, (line, cells), energy_kwh in zip(near, rows, kwh.tolist(), strict=True):
        plug_in, plug_out = arrivals[at], departures[at]
        name = cells[roles["vehicle"]] if "vehicle" in roles else ""
        name = f"row {line}" if is_missing(name) else name
        if plug_in is None or plug_out is None or np.isnan(energy_kwh):
            left_out["lack a time or the energy"].append(line)
        elif plug_out <= plug_in:
            left_out["do not end after they begin"].append(line)
        elif energy_kwh < 0:
            left_out["have a negative energy"].append(line)
        elif energy_kwh > MAX_CHARGE_KW * (plug_out - plug_in) / timedelta(hours=1):
            left_out[f"would need more than {MAX_CHARGE_KW} kW"].append(line)
        elif (session := Session(name, plug_in, plug_out, energy_kwh)) in sessions:
            left_out["repeat others"].append(line)
        else:
            sessions[session] = None
    if not sessions:
        table.refuse(f"has no usable session on {day}, only ones that {' or '.join(left_out)}")
    for reason, lines in left_out.items():
        table.note_rows(f"that {reason}", lines, "sessions")
    table.note_shifts(
        (a, b) for at in near if (a := written["plug_in"][at]) and (b := arrivals[at])
    )
    table.receipt.add_result(
        "energy of the sessions", np.array([one.energy_kwh for one in sessions]), "kWh"
    )
    return list(sessions), day


def _roles(table: DatedTable) -> dict[str, int]:
    roles = {role: column for role, (column,) in table.named(list(_ROLES)).items()}
    everything, dates = range(len(table.header)), table.date_columns
    lengths = [
        i for i in everything if table.holds(i, partial(parse_duration, heading=table.header[i]))
    ]
    if stated := table.columns(table.layout.duration, "--duration "):
        roles["duration"] = stated[0]
    elif roles.get("plug_out") in set(lengths) - set(dates):
        message = "holds no dates; is it the length of the stay?"
        table.refuse(
            message, option("--duration", table.name(roles["plug_out"])), column=roles["plug_out"]
        )
    pools = {"plug_in": dates, "plug_out": dates, "energy": table.number_columns}
    for role, pattern in _ROLES.items():
        if role in roles or (role == "plug_out" and stated):
            continue
        pool = [i for i in pools.get(role, everything) if i not in roles.values()]
        found = [i for i in pool if fits(pattern, table.header[i])]
        if role == "plug_out" and not pool and lengths:
            if len(found := [i for i in lengths if says("duration", table.header[i])]) != 1:
                message = "has no time of plugging out; name the column with the length of the stay"
                table.refuse(message, *table.choices("--duration ", found or lengths))
            roles["duration"] = found[0]
        elif found or role != "vehicle":
            roles[role] = found[0] if role == "vehicle" else table.only(role, found, pool)
    if stated:
        roles.pop("plug_out", None)
    for role, column in roles.items():
        table.use(column, role)
    return roles


def _time_columns(table: DatedTable, role: str, column: int) -> TimeColumns:
    """Dates alone go with the times of day that are headed alike, or else with their neighbour."""
    if not has_dates_alone(table, column):
        return TimeColumns(column)
    kinds = {
        i: kind_of(_ROLES, table.header[i])
        for i in clock_columns(table)
        if not says("duration", table.header[i])
    }
    clocks = [i for i, kind in kinds.items() if kind == role]
    clocks = clocks or [i for i, kind in kinds.items() if i == column + 1 and kind is None]
    if not clocks and (kinds or len(table.rows) > 3):
        table.refuse(
            f"has dates alone, and no column is headed as the time of {role}", column=column
        )
    clock = min(clocks, key=lambda i: (i < column, abs(i - column)), default=None)
    if clock is not None:
        table.use(clock, f"the time of {role}")
    return TimeColumns(column, clock)


def _times(table: DatedTable, own: TimeColumns) -> list[datetime | None]:
    zone, place = file_zone(table, own.all)
    found = [stamp and stamp.time for stamp in stamps(table, own)]
    is_own = any(t.tzinfo for t in found if t)
    told = f"{zone}, {place}" if zone else "none is named: the times count as the wall clock"
    table.receipt.facts["Zone"] = (
        "each time's own offset" + f", and {told}" * bool(zone) if is_own else told
    )
    return [t and t.replace(tzinfo=t.tzinfo or zone) for t in found]


def _on_the_wall(
    table: DatedTable, times: list[datetime | None], horizon: Horizon
) -> list[datetime | None]:
    """In --tz. Without it, UTC goes to the zone that the file gives its site, or to the case's."""
    zone = find_zone(table.layout.tz) if table.layout.tz else None
    site = zone or file_zone(table, ())[0]

    def local(t: datetime) -> datetime:
        if site and t.tzinfo and (zone or t.tzname() == "UTC"):
            t = t.astimezone(site)
        if not zone and t.tzname() == "UTC":
            t = horizon.local(t)
            table.note(
                f"Put the times from UTC on the clock of {t.tzname()}, whatever their season."
                " --tz names the site's zone."
                if t.utcoffset()
                else "Left the times in UTC. --tz names the site's zone."
            )
        return t.replace(tzinfo=None)

    return [t and local(t) for t in times]


def _choose_day(table: DatedTable, stays: list[tuple[datetime, datetime]]) -> date:
    plug_ins, day = Counter(sorted(plug_in.date() for plug_in, _ in stays)), table.request.day
    if not stays:
        table.refuse("has no usable session: none has an end after its start, and an energy")
    busiest = plug_ins.most_common(1)[0][0]
    if day is None:
        table.note(f"Took {busiest}, the day with the most plug-ins. --day chooses another.")
    elif not any(a.date() <= day and b > datetime.combine(day, time()) for a, b in stays):
        message = f"has no session on {day}; its days run from {min(plug_ins)} to {max(plug_ins)}"
        table.refuse(message, option("--day", busiest))
    return day or busiest


def _kwh_per_unit(table: DatedTable, column: int, energy: np.ndarray) -> float:
    (own, place), given = unit_of(table, column), stated_unit(table, KWH_PER_UNIT)
    if own and (own not in KWH_PER_UNIT or given not in (None, own)):
        table.refuse(f"is in {own}, not the energy drawn in {given or 'kWh'}", column=column)
    unit, place = own or given or "kWh", place if own else "as stated" if given else "assumed"
    if not given and np.median(np.nan_to_num(energy)) * KWH_PER_UNIT[unit] > 1000:
        table.refuse(f"is too high for {unit}", *["--unit Wh"] * (not own), column=column)
    table.use(column, f"energy, in {unit} ({place})")
    return KWH_PER_UNIT[unit]
