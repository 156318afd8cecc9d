"""flexmarket import prices | ev | noise | intraday. Data goes to stdout, remarks to stderr."""

import math
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flexmarket.commands import market_flags as flags
from flexmarket.importers.case_edit import edit_case


class Unit(StrEnum):
    KWH = "kWh"
    MWH = "MWh"
    CENTS = "ct/kWh"


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2025-05-10") from None


def _parse_zone(text: str) -> tzinfo:
    from flexmarket.importers.timestamps import find_zone

    try:
        return find_zone(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


File = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file, as downloaded.")]
_INTO = typer.Option(metavar="CASE", help="Write into this case; replaced files are backed up.")
Into = Annotated[Path | None, _INTO]
DayOption = Annotated[
    date | None, typer.Option(parser=_parse_day, metavar="YYYY-MM-DD", help="The day to take.")
]
Zone = Annotated[
    tzinfo | None,
    typer.Option(
        "--tz",
        parser=_parse_zone,
        metavar="ZONE",
        help="The zone in which the day runs, such as Europe/Berlin; also that of times for"
        " which the file names none.",
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="How to read 01/02/2025, if the file does not show it."
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE=HEADING", help="Name a column that is not found by its heading."),
]


def prices(
    file: File,
    day: DayOption = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The price's heading, or words from it.")
    ] = None,
    zone: Zone = None,
    unit: Annotated[
        Unit | None, typer.Option(case_sensitive=False, help="If the heading names no unit.")
    ] = None,
    day_first: DayFirst = None,
    into: Into = None,
    devices: flags.Devices = None,
) -> None:
    """A day of power prices from a SMARD, ENTSO-E or Elia export, or a time/value table."""
    from flexmarket.importers.prices import read_day_prices, write_prices
    from protocol.files import table_text

    notes: list[str] = []
    found = read_day_prices(file, notes, day, column, zone, unit, day_first)
    if into:
        with _changing(into, notes, replan=True) as draft:
            write_prices(draft, found, notes)
    else:
        times = (start.isoformat() for start in found.day.starts)
        rows = zip(times, found.day.values[0].tolist(), strict=True)
        _print(table_text(["time", "price"], rows), notes)


def ev(
    file: File,
    day: DayOption = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=VALUE", help="Take only these rows, such as one garage's."),
    ] = None,
    column: Columns = None,
    capacity_kwh: Annotated[
        float, typer.Option(min=1, callback=_finite, help="Each vehicle's battery.")
    ] = 60,
    charge_kw: Annotated[
        float, typer.Option(min=0, callback=_finite, help="Each vehicle's charging power.")
    ] = 7.4,
    discharge_kw: Annotated[
        float, typer.Option(min=0, callback=_finite, help="Above 0 for vehicle-to-grid.")
    ] = 0,
    zone: Zone = None,
    day_first: DayFirst = None,
    into: Into = None,
    devices: flags.Devices = None,
    hub: Annotated[
        str | None, typer.Option(metavar="ID", help="The hub whose fleet is replaced.")
    ] = None,
) -> None:
    """A hub's fleet from charging sessions (roles: plug_in, plug_out, energy, vehicle)."""
    if (into is None) != (hub is None):
        raise typer.BadParameter("--into CASE and --hub ID go together")
    from flexmarket.importers import evs
    from hub_agent.devices.ev import EvStay
    from protocol.files import table_text

    notes: list[str] = []
    columns, filters = _pairs(column, "--column"), _pairs(where, "--where")
    sessions = evs.read_sessions(file, notes, columns, filters, zone, day_first)
    day = evs.choose_day(file, sessions, day, notes)
    vehicle = evs.Vehicle(capacity_kwh, charge_kw, discharge_kw)
    if into and hub is not None:
        with _changing(into, notes, replan=True) as draft:
            evs.write_fleet(draft, hub, sessions, day, vehicle, notes)
    else:
        stays = evs.make_fleet(sessions, day, vehicle, notes)
        rows = (list(stay.model_dump().values()) for stay in stays)
        _print(table_text(list(EvStay.model_fields), rows), notes)


def noise(
    file: File,
    column: Columns = None,
    correlation: Annotated[
        bool, typer.Option("--correlation", help="Also fit the correlation in time.")
    ] = False,
    day_first: DayFirst = None,
    into: Into = None,
) -> None:
    """Fit the noise to a history (roles: load, gas, irradiance, wind, and each with _forecast)."""
    import tomlkit

    from flexmarket.importers.noise import fit_noise, write_noise

    notes: list[str] = []
    fitted = fit_noise(file, notes, _pairs(column, "--column"), correlation, day_first)
    if into:
        with _changing(into, notes, replan=False) as draft:
            write_noise(draft, fitted, notes)
    _print(tomlkit.dumps({"noise": fitted}), [] if into else notes)


def intraday(
    file: File,
    into: Annotated[Path, _INTO],
    day: DayOption = None,
    column: Columns = None,
    zone: Zone = None,
    day_first: DayFirst = None,
) -> None:
    """Measured load profiles and weather of one day, in place of noise."""
    from flexmarket.importers.intraday import write_intraday

    notes: list[str] = []
    with _changing(into, notes, replan=False) as draft:
        write_intraday(draft, file, notes, _pairs(column, "--column"), day, zone, day_first)


@contextmanager
def _changing(case: Path, notes: list[str], replan: bool) -> Iterator[Path]:
    with edit_case(case) as edit:
        yield edit.draft
    notes.append(edit.summary())
    if replan and edit.written:
        command = f"flexmarket day-ahead {shlex.quote(str(case))}"
        notes.append(f"The day-ahead schedule is out of date. Run: {command}")
    _print("", notes)


def _print(data: str, notes: list[str]) -> None:
    sys.stdout.write(data)
    for note in notes:
        print(note, file=sys.stderr)


def _pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals) or name in pairs:
            message = f"{text!r} must be NAME=VALUE, with each name given once"
            raise typer.BadParameter(message, param_hint=option)
        pairs[name] = value
    return pairs
