"""The charging sessions of a day: plug-in, plug-out and the energy drawn."""

from collections import Counter, defaultdict
from datetime import date, datetime, time, timedelta, tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np

from flexmarket.importers.dated_table import DatedTable, is_missing, option
from flexmarket.importers.horizon import Horizon
from flexmarket.importers.quantities import KWH_PER_UNIT, numbers, stated_unit, unit_of, values
from flexmarket.importers.time_columns import TimeColumns, clock_columns, has_dates_alone, stamps
from flexmarket.importers.timestamps import parse_duration
from flexmarket.importers.words import WORDS, fits, kind_of, says
from flexmarket.importers.zones import file_zone, fixed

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
    own = {role: _time_columns(table, role, roles[role]) for role in roles if "plug" in role}
    starts = _times(table, own["plug_in"])
    ends = _ends(table, roles, own, starts)
    zones = (file_zone(table, columns)[0] for columns in ((), *(one.all for one in own.values())))
    site = table.layout.zone or next((zone for zone in zones if zone and str(zone) != "UTC"), None)
    arrivals, departures = (_on_the_wall(table, one, site, horizon) for one in (starts, ends))
    stays = list(zip(arrivals, departures, strict=True))
    day = _choose_day(table, [(a, b) for a, b in stays if a and b and b > a])
    begin = datetime.combine(day, time()) + timedelta(hours=horizon.from_h)
    end = datetime.combine(day, time()) + timedelta(days=horizon.days)
    known = ([t for t in stay if t] or [begin] for stay in stays)
    near = [at for at, times in enumerate(known) if times[0] < end and max(times) >= begin]
    rows = [table.rows[at] for at in near]
    for columns in own.values():
        stamps(table, columns, {line for line, _ in rows})
    kwh = _kwh_per_unit(table, roles["energy"]) * values(table, roles["energy"], rows, True)
    sessions: dict[Session, None] = {}
    left_out = defaultdict(list)
    for at, (line, cells), energy_kwh in zip(near, rows, kwh.tolist(), strict=True):
        plug_in, plug_out = stays[at]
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
    table.note_shifts((a, b) for at in near if (a := starts[at]) and (b := arrivals[at]))
    table.receipt.add_result("energy", np.array([one.energy_kwh for one in sessions]), "kWh")
    return list(sessions), day


def _roles(table: DatedTable) -> dict[str, int]:
    """A stay ends with `plug_out` or after a `duration`."""
    roles = {role: column for role, (column,) in table.named(list(_ROLES)).items()}
    everything, dates = range(len(table.header)), table.date_columns
    if table.layout.duration:
        roles.pop("plug_out", None)
        roles["duration"] = table.column(table.layout.duration, "--duration ")
    if (end := roles.get("plug_out")) is not None and end not in dates:
        advice = option("--duration", table.name(end))
        table.refuse("holds no dates; is it the length of the stay?", advice, column=end)
    if len(dates) == 1 and not roles.keys() & {"plug_out", "duration"}:
        roles = {"plug_in": dates[0]} | _end_without_a_date(table) | roles
    pools = {"plug_in": dates, "plug_out": dates, "energy": table.number_columns}
    for role, pattern in _ROLES.items():
        pool = [i for i in pools.get(role, everything) if i not in roles.values()]
        found = [i for i in pool if fits(pattern, table.header[i])]
        if role in roles or (role == "plug_out" and "duration" in roles):
            continue
        if found or role != "vehicle":
            roles[role] = found[0] if role == "vehicle" else table.only(role, found, pool)
    for role, column in roles.items():
        table.use(column, role)
    return roles


def _end_without_a_date(table: DatedTable) -> dict[str, int]:
    header = table.header
    if any(kind_of(_ROLES, header[i]) == "plug_out" for i in clock_columns(table)):
        return {"plug_out": table.date_columns[0]}
    lengths = [i for i, h in enumerate(header) if table.holds(i, partial(parse_duration, unit=h))]
    if len(found := [i for i in lengths if says("duration", header[i])]) != 1:
        message = "has no time of plugging out; name the column with the length of the stay"
        table.refuse(message, *table.choices("--duration ", found or lengths))
    return {"duration": found[0]}


def _time_columns(table: DatedTable, role: str, column: int) -> TimeColumns:
    """Dates alone go with the times of day that are headed alike, or else with their neighbour."""
    if not has_dates_alone(table, column):
        return TimeColumns(column)
    kinds = {i: kind_of(_ROLES, table.header[i]) for i in clock_columns(table)}
    beside = [
        i for i in kinds if i == column + 1 and not (kinds[i] or says("duration", table.header[i]))
    ]
    clocks = [i for i, kind in kinds.items() if kind == role] or beside
    if not clocks and (kinds or len(table.rows) > 3):
        table.refuse(f"has dates alone, and no column has the time of {role}", column=column)
    clock = min(clocks, key=lambda i: (i < column, abs(i - column)), default=None)
    if clock is not None:
        table.use(clock, f"the time of {role}")
    return TimeColumns(column, clock)


def _times(table: DatedTable, own: TimeColumns) -> list[datetime | None]:
    zone, place = file_zone(table, own.all)
    found = [stamp and stamp.time for stamp in stamps(table, own)]
    is_own = any(t.tzinfo for t in found if t)
    told = f"{zone}, {place}" if zone else "none is named: the times count as the wall clock"
    offsets = "each time's own offset" + f", and {told}" * bool(zone)
    table.receipt.facts["Zone"] = offsets if is_own else told
    return [t and t.replace(tzinfo=t.tzinfo or zone) for t in found]


def _ends(
    table: DatedTable,
    roles: dict[str, int],
    own: dict[str, TimeColumns],
    starts: list[datetime | None],
) -> list[datetime | None]:
    if "duration" in roles:
        heading, cells = table.header[roles["duration"]], table.cells(roles["duration"])
        pairs = zip(starts, (parse_duration(cell, heading) for cell in cells), strict=True)
        return [t and _after(t, length) for t, length in pairs]
    ends = _times(table, own["plug_out"])
    if roles["plug_in"] != roles["plug_out"]:
        return ends
    return [b + timedelta(days=b < a) if a and b else b for a, b in zip(starts, ends, strict=True)]


def _after(t: datetime, length: timedelta | None) -> datetime | None:
    if length is None:
        return None
    return (fixed(t) + length).astimezone(t.tzinfo) if t.tzinfo else t + length


def _on_the_wall(
    table: DatedTable, times: list[datetime | None], site: tzinfo | None, horizon: Horizon
) -> list[datetime | None]:
    """In --tz. Without it, UTC goes to the zone that the file gives its site, or to the case's."""
    zone = table.layout.zone

    def local(t: datetime) -> datetime:
        if site and t.tzinfo and (zone or t.tzname() == "UTC"):
            t = t.astimezone(site)
        if not zone and t.tzname() == "UTC":
            t = horizon.local(t)
            moved = f"Put the times from UTC on the clock of {t.tzname()}, whatever their season"
            done = moved if t.utcoffset() else "Left the times in UTC"
            table.note(f"{done}. --tz names the site's zone.")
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


def _kwh_per_unit(table: DatedTable, column: int) -> float:
    (own, place), given = unit_of(table, column), stated_unit(table, KWH_PER_UNIT)
    if own and (own not in KWH_PER_UNIT or given not in (None, own)):
        table.refuse(f"is in {own}, not the energy drawn in {given or 'kWh'}", column=column)
    unit, place = own or given or "kWh", place if own else "as stated" if given else "assumed"
    usual = np.median(np.nan_to_num(numbers(table, column, table.rows)))
    if not given and usual * KWH_PER_UNIT[unit] > 1000:
        table.refuse(f"is too high for {unit}", *["--unit Wh"] * (not own), column=column)
    table.use(column, f"energy, in {unit} ({place})")
    return KWH_PER_UNIT[unit]
