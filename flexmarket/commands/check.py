"""`flexmarket check`"""

from collections import Counter
from collections.abc import Sized
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands import market_flags as flags

if TYPE_CHECKING:
    from flexmarket.case.checks import Case


def check(
    case: Annotated[str, typer.Argument(help="A case folder, or reference or small.")],
    devices: flags.Devices = None,
) -> None:
    """List every problem in a case's files, or describe the case if there is none."""
    from flexmarket.case.checks import check_case
    from flexmarket.case.public import locate

    typer.echo("\n".join(_description(check_case(locate(case)))))


def _description(case: "Case") -> list[str]:
    from operator_agent.conditions import forecast

    market, data, hubs = case.market, case.operator, case.hubs.values()
    expected = forecast(data)
    net_kw = expected.power[:, : len(data.power.buses)].sum(axis=1)
    load_kw = net_kw + sum(expected.generation_kw.values())
    kinds = Counter(hub.settings.kind for hub in hubs)
    rows = {
        "Time": f"{market.steps} steps of {market.step_minutes:g} minutes"
        + (f" from {market.start}" if market.start else ""),
        "Power": f"{_counts(buses=data.power.buses, branches=data.power.branches)};"
        f" peak load {load_kw.max():,.0f} kW",
        "Gas": _counts(nodes=data.gas.nodes, pipes=data.gas.pipes, compressors=data.gas.compressors)
        + f"; peak load {expected.gas.sum(axis=1).max():,.0f} m³/h",
        "Hubs": ", ".join(f"{kind} {count}" for kind, count in kinds.items())
        + f"; EVs {sum(len(hub.evs) for hub in hubs):,}",
        "Assets": _counts(
            gas_units=data.gas_units,
            wind=data.wind,
            PV=data.pv,
            stores=data.stores,
            gas_stores=data.gas_stores,
        ),
        "Prices": f"{data.prices[0].min():.4g} to {data.prices[0].max():.4g} {market.currency}/kWh;"
        f" {data.prices[1].min():.4g} to {data.prices[1].max():.4g} {market.currency}/m³",
    }
    return [
        f"No problems in {case.folder}.",
        *(f"  {name:<7}{text}" for name, text in rows.items()),
    ]


def _counts(**tables: Sized) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {len(rows):,}" for name, rows in tables.items())
