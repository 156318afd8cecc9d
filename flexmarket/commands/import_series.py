"""flexmarket import prices, meter, ev, noise, intraday. Data goes to stdout, remarks to stderr."""

import math
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands.import_flags import reads_a_table
from flexmarket.commands.market_flags import Devices

if TYPE_CHECKING:
    from flexmarket.importers.dated_table import DatedTable

_INTO = typer.Option(metavar="CASE", help="Write into this case; replaced files are backed up.")
_OR_HUB = typer.Option(metavar="DIR", help="Write into this case or hub's folder, with a backup.")
IntoEither = Annotated[Path | None, _OR_HUB]
Hub = Annotated[str | None, typer.Option(metavar="ID", help="With --into CASE: the hub to change.")]


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


def _size(least: float, text: str) -> object:
    return typer.Option(min=least, callback=_finite, help=text)


@reads_a_table(without="totals registers", role="price")
def prices(table: "DatedTable", into: IntoEither = None, devices: Devices = None) -> str:
    """Power prices from an exchange's or a system operator's export, or a time/value table."""
    from flexmarket.importers.horizon import read_horizon
    from flexmarket.importers.prices import read_prices, write_prices

    if not into:
        return read_prices(table).span.text(["price"])
    with _changing(table, into, replan=True) as (draft, _):
        horizon = read_horizon(draft)
        write_prices(draft, horizon, read_prices(table, horizon), table.receipt.notes)
    return ""


@reads_a_table(without="")
def meter(
    table: "DatedTable", into: IntoEither = None, hub: Hub = None, devices: Devices = None
) -> str:
    """A hub's loads and PV from its meters (roles: power, import, export, net, pv, heat, cold)."""
    from flexmarket.importers.horizon import modelled_hub, read_horizon
    from flexmarket.importers.hub_series import column_of, write_hub_series
    from flexmarket.importers.meter import read_meters

    _check_target(into, hub)
    if not into:
        span, roles = read_meters(table)
        return span.text([column_of(role) for role in roles])
    with _changing(table, into, replan=True, hub=hub) as (draft, folder):
        horizon, data = read_horizon(draft), modelled_hub(folder)
        span, roles = read_meters(table, horizon, list(data.site.load_kw))
        kw = dict(zip(roles, span.on_steps(horizon, table).clip(min=0), strict=True))
        registry = None if folder == draft else draft / "operator" / "hubs.csv"
        write_hub_series(folder, data, kw, registry, table.receipt.notes)
    return ""


@reads_a_table(without="time period period_minutes times totals registers")
def ev(
    table: "DatedTable",
    capacity_kwh: Annotated[float, _size(1, "Each vehicle's battery.")] = 60,
    charge_kw: Annotated[float, _size(0, "Each vehicle's charging power.")] = 7.4,
    discharge_kw: Annotated[float, _size(0, "Above 0 for vehicle-to-grid.")] = 0,
    into: IntoEither = None,
    hub: Hub = None,
    devices: Devices = None,
) -> str:
    """A hub's fleet from charging sessions (roles: plug_in, plug_out, energy, vehicle)."""
    from flexmarket.importers.evs import Vehicle, make_fleet, write_fleet
    from flexmarket.importers.horizon import ONE_DAY, read_horizon
    from flexmarket.importers.sessions import read_sessions
    from hub_agent.devices.ev import EvStay
    from protocol.files import table_text

    _check_target(into, hub)
    horizon, notes = ONE_DAY, table.receipt.notes
    vehicle = Vehicle(capacity_kwh, charge_kw, discharge_kw)
    if not into:
        stays = make_fleet(*read_sessions(table, horizon), vehicle, notes)
        fields = [name for name in EvStay.model_fields if name != "final_kwh"]
        return table_text(fields, ([getattr(stay, name) for name in fields] for stay in stays))
    with _changing(table, into, replan=True, hub=hub) as (draft, folder):
        horizon = read_horizon(draft)
        stays = make_fleet(*read_sessions(table, horizon), vehicle, notes, horizon)
        write_fleet(folder, horizon, stays, notes)
    return ""


@reads_a_table(without="day duration times unit totals registers")
def noise(
    table: "DatedTable",
    correlation: Annotated[
        bool, typer.Option("--correlation", help="Also fit the correlation in time.")
    ] = False,
    into: Annotated[Path | None, _INTO] = None,
) -> str:
    """Fit the noise to a history (roles: load, gas, irradiance, wind, and each with _forecast)."""
    import tomlkit

    from flexmarket.importers.noise import fit_noise, write_noise

    fitted = fit_noise(table, correlation)
    if into:
        with _changing(table, into, replan=False) as (draft, _):
            write_noise(draft, fitted, table.receipt.notes)
    return tomlkit.dumps({"noise": fitted})


@reads_a_table(without="totals registers")
def intraday(table: "DatedTable", into: Annotated[Path, _INTO]) -> str:
    """Measured load profiles and weather, in place of noise."""
    from flexmarket.importers.intraday import write_intraday

    with _changing(table, into, replan=False) as (draft, _):
        write_intraday(draft, table)
    return ""


def _check_target(into: Path | None, hub: str | None) -> None:
    from flexmarket.case.public import is_hub_folder

    if (hub is None) != (into is None or is_hub_folder(into)):
        raise typer.BadParameter("--into CASE and --hub ID go together; a hub's folder needs no ID")


@contextmanager
def _changing(
    table: "DatedTable", into: Path, replan: bool, hub: str | None = None
) -> Iterator[tuple[Path, Path]]:
    """The draft of `into`, and in it the folder of the data's owner, which keeps the receipt.
    What needs no new schedule is the operator's, so it goes into no hub's folder."""
    from flexmarket.importers.case_edit import edit_case
    from flexmarket.importers.horizon import is_planned_by_day, owners_folder
    from flexmarket.importers.receipt import keep_receipt

    with edit_case(into, or_hub=replan) as edit:
        folder = owners_folder(edit.draft, hub)
        yield edit.draft, folder
        keep_receipt(folder, table.receipt.text())
    print(edit.summary(), file=sys.stderr)
    if replan and edit.changes_data:
        command = f"flexmarket day-ahead {shlex.quote(str(into))}"
        if not is_planned_by_day(into):
            advice = "Unless a rolling market is trading on it now, run"
            print(f"The day-ahead schedule is out of date. {advice}: {command}", file=sys.stderr)
