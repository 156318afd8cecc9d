"""A rolling market gate by gate: what each cost, and how positions and prices moved."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexmarket.report import charts
from flexmarket.report.clock import spans_of
from flexmarket.report.contents import Contents
from flexmarket.report.flexibility import GAS, POWER, Carrier, carriers_of
from flexmarket.report.page import Block, table
from flexmarket.results.gap import gap_of
from flexmarket.results.reading import Table
from protocol.rounds import Array

_UP = {POWER: "up_kw", GAS: "up_m3h"}


def finished_gates(contents: Contents) -> list[dict[str, Any]]:
    """Those of the run's summary, or else the coordinator's, which have no costs."""
    gates = contents.coordinator.table_if_any("gates") if contents.coordinator else None
    return contents.totals.get("gates") or [
        {key: None if value != value else value for key, value in row.items()}
        | {"hubs_missing": row["hubs_missing"].split()}
        for row in (gates.rows() if gates else ())
    ]


def blocks(contents: Contents) -> Iterator[Block]:
    coordinator = contents.coordinator
    gates = coordinator.table_if_any("gates") if coordinator else None
    if coordinator is None or gates is None:
        return
    rows = finished_gates(contents)
    yield _table(contents, rows)
    if (trades := coordinator.table_if_any("trades")) is not None:
        is_listed = trades["gate"] <= gates["gate"][-1]  # a running market writes its trades first
        trades = Table({name: column[is_listed] for name, column in trades.items()})
        yield (
            "Each gate clears the rest of the day. A row of the charts below is a gate,"
            " and begins with the period that it delivers."
        )
        yield charts.figure(
            "gate-positions",
            "All hubs' position against day-ahead after each gate: blue is up, orange is down.",
            *(_positions(contents, gates, trades, carrier) for carrier in carriers_of(contents)),
        )
        yield charts.figure(
            "gate-prices",
            "Each gate's prices, as the mean over the hubs that took part.",
            *(_prices(contents, gates, trades, carrier) for carrier in carriers_of(contents)),
        )
    costs = {
        label: [row.get(key) for row in rows]
        for label, key in (("System cost", "system_cost"), ("Lower bound", "lower_bound"))
    }
    yield charts.figure(
        "gates",
        "The cost of the whole day as planned at each gate, and the rounds that the gate took.",
        charts.line(gates["gate"], costs, title="Cost", y_label=contents.currency, x_label="Gate")
        if any(cost is not None for cost in costs["System cost"])
        else None,
        charts.stacked(
            gates["gate"],
            {"Rounds": gates["rounds"]},
            title="Rounds",
            y_label="Rounds",
            x_label="Gate",
        ),
        height_in=1.7,
    )


def _table(contents: Contents, gates: list[dict[str, Any]]) -> Block:
    """A column that no gate has a value for is left out."""

    def cells(gate: dict[str, Any]) -> dict[str, Any]:
        gap, first = gap_of(contents.totals, gate), gate["first_step"]
        return {
            "Gate": gate["gate"],
            "Delivers": spans_of(contents, range(first, first + gate["steps"])),
            **{key.capitalize(): gate[key] for key in ("status", "rounds", "residual")},
            contents.in_money("Gap"): gap and gap.amount,
            "Gap (%)": gap and gap.percent,
            contents.in_money("Paid to hubs"): gate["payment"],
            contents.in_money("System cost"): gate.get("system_cost"),
            "Missed by": ", ".join(gate["hubs_missing"]) or None,
        }

    rows = [cells(gate) for gate in gates]
    header = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    caption = "The finished gates. A hub that misses a gate keeps the position that it had."
    return table("gate-table", header, ([row[key] for key in header] for row in rows), caption)


def _sums(contents: Contents, gates: Table, trades: Table, values: Array | float) -> Array:
    """(gates, steps): over the hubs."""
    sums = np.zeros((len(gates["gate"]), contents.day.steps))
    np.add.at(sums, (trades["gate"] - 1, trades["step"]), values)
    return sums


def _positions(contents: Contents, gates: Table, trades: Table, carrier: Carrier) -> charts.Chart:
    position = _sums(contents, gates, trades, trades[_UP[carrier]]).cumsum(axis=0)
    position[np.arange(contents.day.steps) < gates["first_step"][:, None]] = np.nan
    return _by_gate(contents, gates, position, f"Flexibility ({carrier.flow_unit})", carrier)


def _prices(contents: Contents, gates: Table, trades: Table, carrier: Carrier) -> charts.Chart:
    price = trades[carrier.price]
    is_connected = np.isin(trades["hub"], trades["hub"][price != 0]) | ~price.any()
    total, count = (
        _sums(contents, gates, trades, one) for one in (price, is_connected.astype(float))
    )
    mean = np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
    return _by_gate(contents, gates, mean, f"Price ({contents.per(carrier.amount_unit)})", carrier)


def _by_gate(
    contents: Contents, gates: Table, values: Array, unit: str, carrier: Carrier
) -> charts.Chart:
    rows = {f"Gate {gate}": row for gate, row in zip(gates["gate"].tolist(), values, strict=True)}
    day = contents.day
    return charts.heatmap(day.hours, rows, unit, signed=True, title=carrier.name, **day.axis)
