"""flexmarket import prices, meter, ev, noise, intraday. Data goes to stdout, remarks to stderr."""

import math
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flexmarket.commands import import_flags as shared
from flexmarket.commands import market_flags as flags


class Unit(StrEnum):
    KWH = "kWh"
    MWH = "MWh"
    CENTS = "ct/kWh"


class MeterUnit(StrEnum):
    W = "W"
    KW = "kW"
    MW = "MW"
    WH = "Wh"
    KWH = "kWh"
    MWH = "MWh"


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


def prices(
    context: typer.Context,
    file: shared.File,
    day: shared.Day = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The price's heading, or words from it.")
    ] = None,
    zone: shared.Zone = None,
    unit: Annotated[
        Unit | None, typer.Option(case_sensitive=False, help="If the heading names no unit.")
    ] = None,
    day_first: shared.DayFirst = None,
    times: shared.Times = None,
    where: shared.Where = None,
    sheet: shared.Sheet = None,
    into: shared.IntoEither = None,
    devices: flags.Devices = None,
) -> None:
    """Power prices from an exchange's or a system operator's export, or a time/value table."""
    from flexmarket.importers.horizon import read_horizon
    from flexmarket.importers.prices import read_price_file, write_prices
    from protocol.files import table_text

    notes: list[str] = []
    request = shared.request(context)
    if into:
        with _changing(into, notes, replan=True) as draft:
            horizon = read_horizon(draft)
            found = read_price_file(file, request, notes, column, unit, horizon)
            write_prices(draft, horizon, found, notes)
    else:
        span = read_price_file(file, request, notes, column, unit).span
        starts = (start.isoformat() for start in span.edges[:-1])
        rows = zip(starts, span.values[0].tolist(), strict=True)
        _print(table_text(["time", "price"], rows), notes)


def meter(
    context: typer.Context,
    file: shared.File,
    day: shared.Day = None,
    column: shared.Columns = None,
    unit: Annotated[
        MeterUnit | None, typer.Option(case_sensitive=False, help="If a heading names no unit.")
    ] = None,
    totals: Annotated[
        bool | None,
        typer.Option("--totals/--no-totals", help="Whether the values are running totals."),
    ] = None,
    zone: shared.Zone = None,
    day_first: shared.DayFirst = None,
    times: shared.Times = None,
    where: shared.Where = None,
    sheet: shared.Sheet = None,
    into: shared.IntoEither = None,
    hub: shared.Hub = None,
    devices: flags.Devices = None,
) -> None:
    """A hub's loads and PV from its meters (roles: power, import, export, net, pv, heat, cold)."""
    from agent_kit.inputs.problems import Problems
    from flexmarket.importers.horizon import hub_folder, read_horizon
    from flexmarket.importers.hub_series import column_of, write_hub_series
    from flexmarket.importers.meter import on_steps, read_meters
    from hub_agent.data import read_hub
    from protocol.files import table_text

    _check_target(into, hub)
    notes: list[str] = []
    how = shared.request(context), notes, shared.pairs(column, "--column"), unit, totals
    if not into:
        span, kw, _ = read_meters(file, *how)
        starts = (start.isoformat() for start in span.edges[:-1])
        rows = zip(starts, *(values.tolist() for values in kw.values()), strict=True)
        _print(table_text(["time", *map(column_of, kw)], rows), notes)
        return
    with _changing(into, notes, replan=True) as draft:
        folder, horizon, problems = hub_folder(draft, hub), read_horizon(draft), Problems()
        data = read_hub(folder, problems)
        problems.raise_any()
        assert data
        span, kw, table = read_meters(file, *how, horizon, list(data.site.load_kw))
        registry = None if folder == draft else draft / "operator" / "hubs.csv"
        write_hub_series(folder, data, on_steps(span, kw, horizon, table), registry, notes)


def ev(
    context: typer.Context,
    file: shared.File,
    day: shared.Day = None,
    where: shared.Where = None,
    column: shared.Columns = None,
    capacity_kwh: Annotated[
        float, typer.Option(min=1, callback=_finite, help="Each vehicle's battery.")
    ] = 60,
    charge_kw: Annotated[
        float, typer.Option(min=0, callback=_finite, help="Each vehicle's charging power.")
    ] = 7.4,
    discharge_kw: Annotated[
        float, typer.Option(min=0, callback=_finite, help="Above 0 for vehicle-to-grid.")
    ] = 0,
    zone: shared.Zone = None,
    day_first: shared.DayFirst = None,
    sheet: shared.Sheet = None,
    into: shared.IntoEither = None,
    devices: flags.Devices = None,
    hub: shared.Hub = None,
) -> None:
    """A hub's fleet from charging sessions (roles: plug_in, plug_out, energy, vehicle)."""
    from flexmarket.importers import evs
    from flexmarket.importers.horizon import ONE_DAY, Horizon, hub_folder, read_horizon
    from hub_agent.devices.ev import EvStay
    from protocol.files import table_text

    _check_target(into, hub)
    notes: list[str] = []
    columns = shared.pairs(column, "--column")
    vehicle = evs.Vehicle(capacity_kwh, charge_kw, discharge_kw)

    def fleet(horizon: Horizon) -> list[EvStay]:
        sessions = evs.read_sessions(file, shared.request(context), notes, columns, horizon)
        return evs.make_fleet(
            sessions, evs.choose_day(file, sessions, day, notes), vehicle, notes, horizon
        )

    if into:
        with _changing(into, notes, replan=True) as draft:
            folder, horizon = hub_folder(draft, hub), read_horizon(draft)
            evs.write_fleet(folder, horizon, fleet(horizon), notes)
    else:
        stays = fleet(ONE_DAY)
        rows = (list(stay.model_dump().values()) for stay in stays)
        _print(table_text(list(EvStay.model_fields), rows), notes)


def noise(
    context: typer.Context,
    file: shared.File,
    column: shared.Columns = None,
    correlation: Annotated[
        bool, typer.Option("--correlation", help="Also fit the correlation in time.")
    ] = False,
    zone: shared.Zone = None,
    day_first: shared.DayFirst = None,
    where: shared.Where = None,
    sheet: shared.Sheet = None,
    into: shared.Into = None,
) -> None:
    """Fit the noise to a history (roles: load, gas, irradiance, wind, and each with _forecast)."""
    import tomlkit

    from flexmarket.importers.noise import fit_noise, write_noise

    notes: list[str] = []
    columns = shared.pairs(column, "--column")
    fitted = fit_noise(file, shared.request(context), notes, columns, correlation)
    if into:
        with _changing(into, notes, replan=False) as draft:
            write_noise(draft, fitted, notes)
    _print(tomlkit.dumps({"noise": fitted}), [] if into else notes)


def intraday(
    context: typer.Context,
    file: shared.File,
    into: Annotated[Path, shared.INTO],
    day: shared.Day = None,
    column: shared.Columns = None,
    zone: shared.Zone = None,
    day_first: shared.DayFirst = None,
    times: shared.Times = None,
    where: shared.Where = None,
    sheet: shared.Sheet = None,
) -> None:
    """Measured load profiles and weather, in place of noise."""
    from flexmarket.importers.intraday import write_intraday

    notes: list[str] = []
    columns = shared.pairs(column, "--column")
    with _changing(into, notes, replan=False) as draft:
        write_intraday(draft, file, shared.request(context), notes, columns)


def _check_target(into: Path | None, hub: str | None) -> None:
    from flexmarket.case.public import is_hub_folder

    if (hub is None) != (into is None or is_hub_folder(into)):
        raise typer.BadParameter("--into CASE and --hub ID go together; a hub's folder needs no ID")


@contextmanager
def _changing(folder: Path, notes: list[str], replan: bool) -> Iterator[Path]:
    """What needs no new schedule is the operator's, so it goes into no hub's folder."""
    from flexmarket.importers.case_edit import edit_case

    with edit_case(folder, or_hub=replan) as edit:
        yield edit.draft
    notes.append(edit.summary())
    if replan and edit.written:
        command = f"flexmarket day-ahead {shlex.quote(str(folder))}"
        notes.append(f"The day-ahead schedule is out of date. Run: {command}")
    _print("", notes)


def _print(data: str, notes: list[str]) -> None:
    sys.stdout.write(data)
    for note in notes:
        print(note, file=sys.stderr)
