"""`flexmarket check`"""

from collections import Counter
from collections.abc import Sized
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands import market_flags as flags

if TYPE_CHECKING:
    from flexmarket.case.checks import Case
    from hub_agent.data import HubData


def check(
    case: Annotated[
        str, typer.Argument(help="A case, by folder or bundled name; or a hub's folder.")
    ],
    devices: flags.Devices = None,
    join: flags.Join = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Leave out operator/intraday/, which is a live feed.")
    ] = False,
) -> None:
    """List every problem in a case's or a hub's files, or describe them if there is none."""
    from flexmarket.case.checks import check_case, check_hub_folder
    from flexmarket.case.public import is_hub_folder, locate
    from flexmarket.importers.horizon import is_planned_by_day
    from flexmarket.screening.screen import read_histories

    if is_hub_folder(case):
        folder = Path(case)
        hub = check_hub_folder(folder, join)
        _check_reports({folder: hub})
        rows = _hub_description(folder, hub)
    elif join:
        raise typer.BadParameter("is for a hub's folder", param_hint="--join")
    else:
        folder = locate(case)
        checked = check_case(folder, day_ahead=not is_planned_by_day(folder), intraday=not follow)
        _check_reports({folder / "hubs" / name: hub for name, hub in checked.hubs.items()})
        notes = [*checked.notes, *read_histories(checked)[1]]
        rows = _description(checked) | ({"Note": " ".join(notes)} if notes else {})
    typer.echo(f"No problems in {folder}.")
    for name, text in rows.items():
        typer.echo(f"  {name:<7}{text}")


def _check_reports(hubs: dict[Path, "HubData"]) -> None:
    """A run would go on without a faulty one."""
    from agent_kit.inputs.problems import Problems
    from hub_agent.rolling.reports import Reports

    problems = Problems()
    for folder, hub in hubs.items():
        Reports(folder).read(hub, problems)
    problems.raise_any()


def _time(steps: int, step_minutes: float, start: str) -> str:
    return f"{steps} steps of {step_minutes:g} minutes" + f" from {start}" * bool(start)


def _hub_description(folder: Path, hub: "HubData") -> dict[str, str]:
    from agent_kit.inputs.nomination import NOMINATION_FILE
    from flexmarket.case.checks import unread_workbooks

    own, loads = hub.settings, hub.site.load_kw
    fixed = [name for name in hub.devices if name not in hub.evs]
    rows = {
        "Time": _time(own.steps, own.step_minutes, own.start),
        "Grid": f"connections of {own.connection_kw:g} kW and {own.connection_m3h:g} m³/h",
        "Peaks": ", ".join(f"{carrier} {kw.max():,.0f} kW" for carrier, kw in loads.items()),
        "Has": ", ".join([*fixed, f"{len(hub.evs)} EVs"]),
    }
    if hub.optimiser:
        rows["Has"] = f"its own optimiser, {hub.optimiser.__name__}"
    if hub.offers:
        kw = loads["power"]
        rows["Peaks"] = f"it nominates {kw.min():,.0f} to {kw.max():,.0f} kW"
        prices = sorted(one.price for one in hub.offers.offers)
        rows["Has"] = f"{len(prices):,} offers"
        rows["Has"] += f", at {prices[0]:g} to {prices[-1]:g} a kWh" if prices else ""
    if notes := unread_workbooks(folder, folder.glob("*.xlsx")):
        rows["Note"] = " ".join(notes)
    if not (folder / NOMINATION_FILE).exists():
        rows["Next"] = f"`flexmarket day-ahead` writes its schedule and its {NOMINATION_FILE}"
    return rows


def _description(case: "Case") -> dict[str, str]:
    from operator_agent.conditions import forecast

    market, data, hubs = case.market, case.operator, case.hubs.values()
    expected = forecast(data)
    net_kw = expected.power[:, : len(data.power.buses)].sum(axis=1)
    load_kw = net_kw + sum(expected.generation_kw.values())
    kinds = Counter([*(hub.settings.kind for hub in hubs), *["by nomination"] * len(case.remote)])
    kinds.update(["left out"] * len(case.left_out))
    return {
        "Time": _time(market.steps, market.step_minutes, market.start),
        "Power": f"{_counts(buses=data.power.buses, branches=data.power.branches)};"
        f" peak load {load_kw.max():,.0f} kW",
        "Gas": _counts(nodes=data.gas.nodes, pipes=data.gas.pipes, compressors=data.gas.compressors)
        + f", regulators {len(data.gas.regulators):,}" * bool(data.gas.regulators)
        + f"; peak load {expected.gas.sum(axis=1).max():,.0f} m³/h"
        if data.has_gas
        else "none",
        "Hubs": ", ".join(f"{kind} {count}" for kind, count in kinds.items())
        + f"; EVs {sum(len(hub.evs) for hub in hubs):,}",
        "Assets": _counts(
            gas_units=data.gas_units,
            wind=data.wind,
            PV=data.pv,
            stores=data.stores,
            gas_stores=data.gas_stores,
        )
        + f", generators {len(data.generators):,}" * bool(data.generators),
        "Prices": f"{data.prices[0].min():.4g} to {data.prices[0].max():.4g} {market.currency}/kWh"
        + f"; {data.prices[1].min():.4g} to {data.prices[1].max():.4g} {market.currency}/m³"
        * data.has_gas,
    }


def _counts(**tables: Sized) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {len(rows):,}" for name, rows in tables.items())
