"""The operator's networks over the day (the paper's Figs. 3 and 11), from the exact flows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from flexmarket.report import charts
from flexmarket.report.clock import spans_of
from flexmarket.report.contents import Contents, Day, Part
from flexmarket.report.flexibility import GAS, POWER, Carrier, traded_prices
from flexmarket.report.network_map import Link, Network, network_map, price_map
from flexmarket.report.page import Block, Fold, table
from protocol.rounds import Array

_HEATMAP_ROWS = 200


def power_blocks(contents: Contents, step: int | None) -> Iterator[Block]:
    operator, day = contents.scheduled_operator, contents.day
    if operator is None:
        return
    buses = operator.by_step("buses", "bus", day.steps)[:, 0].tolist()
    v_pu = operator.by_step("buses", "v_pu", day.steps)
    start, end, closed, kva, loading = (
        operator.by_step("branches", column, day.steps)
        for column in ("from_bus", "to_bus", "in_service", "kva", "loading")
    )
    used = np.flatnonzero(closed[:, 0])
    links = [Link(int(start[at, 0]), int(end[at, 0]), kva[at].max()) for at in used]
    network = Network("Bus", "kVA", operator.summary.get("slack_bus", buses[0]), buses, links)
    yield _map(operator, POWER, network, v_pu, "Lowest voltage (p.u.)")
    yield _prices_by_place(contents, operator, POWER, network, step)

    names = [f"{link.start}–{link.end}" for link in links]
    rated = np.flatnonzero(np.nan_to_num(loading[used]).any(axis=1))
    if len(rated):
        names, flow, quantity = (
            [names[at] for at in rated],
            100 * loading[used][rated],
            "Loading (%)",
        )
    else:
        flow, quantity = kva[used], "Flow (kVA)"
    limits = _limits(operator, v_pu, "v_min_pu", "v_max_pu")
    yield charts.figure(
        "voltage-and-loading",
        "Voltage and line loading over the day." + _cut_note(len(buses), len(names)),
        _range(day, v_pu, "Voltage range", "Voltage (p.u.)", limits),
        _heatmap(day, buses, v_pu, -v_pu, "Voltage by bus", "Bus", "Voltage (p.u.)"),
        charts.line(
            day.hours,
            {
                "Highest": charts.Series(flow.max(axis=0), colour=charts.ORANGE),
                "Median": charts.Series(np.median(flow, axis=0), colour=charts.GREY),
            },
            title="Line loading",
            y_label=quantity,
            levels={"limit": 100} if len(rated) and flow.max() > 50 else {},
            **day.axis,
        )
        if names
        else None,
        _heatmap(day, names, flow, flow, "Loading by line", "Line", quantity),
    )
    balance = operator.table("balance")
    yield charts.figure(
        "losses",
        "Losses in the power network, and the import from the external grid.",
        planned_and_final(day, balance, "losses_kw", "Losses", "Losses (kW)"),
        planned_and_final(day, operator.table("external"), "p_kw", "Import", "Import (kW)"),
    )
    yield _binding(contents, operator, POWER)


def gas_blocks(contents: Contents, step: int | None) -> Iterator[Block]:
    operator, day = contents.scheduled_operator, contents.day
    if operator is None or not contents.has_gas:
        return
    nodes = operator.by_step("gas_nodes", "node", day.steps)[:, 0].tolist()
    bar = operator.by_step("gas_nodes", "pressure_bar", day.steps)
    start, end, kind, flow = (
        operator.by_step("pipes", column, day.steps)
        for column in ("from_node", "to_node", "kind", "gas_m3h")
    )
    links = [
        Link(int(start[at, 0]), int(end[at, 0]), abs(flow[at]).max(), kind[at, 0] == "compressor")
        for at in range(len(flow))
    ]
    reached = {node for link in links if link.peak for node in link[:2]}
    drawn = [link for link in links if link.peak or not reached.issuperset(link[:2])]  # not shut
    network = Network("Node", "m³/h", operator.summary.get("source_node", nodes[0]), nodes, drawn)
    yield _map(operator, GAS, network, bar, "Lowest pressure (bar, abs.)")
    yield _prices_by_place(contents, operator, GAS, network, step)
    names = [f"{link.start}–{link.end}" for link in links]
    unit = "Pressure (bar, abs.)"
    yield charts.figure(
        "pressure-and-flow",
        "Pressure and gas flow over the day." + _cut_note(len(nodes), len(names)),
        _range(day, bar, "Pressure range", unit, _limits(operator, bar, "pressure_min_bar")),
        _heatmap(day, nodes, bar, -bar, "Pressure by node", "Node", unit),
        planned_and_final(day, operator.table("external"), "gas_m3h", "Import", "Import (m³/h)"),
        _heatmap(day, names, abs(flow), abs(flow), "Flow by pipe", "Pipe", "Flow (m³/h)"),
    )
    yield _binding(contents, operator, GAS)


def planned_and_final(day: Day, rows: Any, column: str, title: str, y_label: str) -> charts.Chart:
    series = {
        "Day-ahead": charts.Series(rows[f"day_ahead_{column}"], colour=charts.ORANGE),
        "Final": charts.Series(rows[column], colour=charts.BLUE),
    }
    return charts.line(day.hours, series, title=title, y_label=y_label, **day.axis)


def _map(operator: Part, carrier: Carrier, network: Network, values: Array, quantity: str) -> Block:
    word = network.word.lower()
    sites = {
        label: {int(at) for at in operator.table(name)[word] if at == at}
        for label, name in (("Hub", "hubs"), ("Operator's asset", "assets"))
    }
    loops = " Light blue links close loops." * (len(network.links) > len(network.layout.parents))
    return charts.figure(
        f"{carrier.name.lower()}-network",
        f"The {carrier.name.lower()} network, fed at {word} {network.feed} and not to scale. Colour"
        f" is the day's lowest value at each {word}, and width is the peak flow.{loops}",
        network_map(network, values.min(axis=1), sites, quantity),
        height_in=network.height_in,
    )


def _prices_by_place(
    contents: Contents, operator: Part, carrier: Carrier, network: Network, step: int | None
) -> Block:
    """Without `step`, at the one in which the hubs' prices differ most."""
    word, day = network.word.lower(), contents.day
    known = traded_prices(contents, carrier)
    prices: dict[int, dict[str, Array]] = defaultdict(dict)
    for row in operator.table("hubs").rows():
        if row[word] == row[word] and row["hub"] in known:
            prices[int(row[word])][row["hub"]] = known[row["hub"]]
    if not prices:
        return None
    if step is None:
        step = int(np.ptp([one for hubs in prices.values() for one in hubs.values()], 0).argmax())
    slider = {"input": "range", "min": 0, "max": day.steps - 1, "step": 1, "name": "Step "}
    return charts.figure(
        f"{carrier.name.lower()}-price-map",
        f"The hubs' flexibility price for {carrier.name.lower()} by {word}, at one step. The colour"
        f" scale is that step's own. The CSV has step {step}.",
        price_map(
            network, prices, f"Price ({contents.per(carrier.amount_unit)})", step, day.step_h
        ),
        height_in=network.height_in,
        slider={"name": "step", "value": step, "bind": slider},
    )


def _limits(operator: Part, values: Array, *keys: str) -> dict[str, float]:
    """The network's widest limits, if they are near enough not to flatten the chart."""
    room = 2 * np.ptp(values)
    known = zip(("lower limit", "upper limit"), map(operator.summary.get, keys), strict=False)
    return {
        label: limit
        for label, limit in known
        if limit is not None and values.min() - room <= limit <= values.max() + room
    }


def _range(
    day: Day, values: Array, title: str, y_label: str, limits: dict[str, float]
) -> charts.Chart:
    series = {
        "Highest": charts.Series(values.max(axis=0), colour=charts.ORANGE),
        "Median": charts.Series(np.median(values, axis=0), colour=charts.GREY),
        "Lowest": charts.Series(values.min(axis=0), colour=charts.BLUE),
    }
    return charts.line(day.hours, series, title=title, y_label=y_label, levels=limits, **day.axis)


def _heatmap(
    day: Day, names: Sequence[object], values: Array, stress: Array, title: str, row: str, unit: str
) -> charts.Chart | None:
    if not names:
        return None
    rows: dict[str, Array] = {}
    for at in sorted(np.argsort(-stress.max(axis=1))[:_HEATMAP_ROWS]):
        label = str(names[at])
        while label in rows:  # parallel lines
            label += "′"
        rows[label] = values[at]
    return charts.heatmap(day.hours, rows, unit, title=title, y_label=row, **day.axis)


def _cut_note(*counts: int) -> str:
    cut = max(counts) > _HEATMAP_ROWS
    return f" A colour chart shows at most the {_HEATMAP_ROWS} most stressed rows." * cut


def _binding(contents: Contents, operator: Part, carrier: Carrier) -> Block:
    reached = defaultdict(list)
    for row in operator.table("binding").rows():
        is_gas = (
            row["kind"] in ("pressure", "compressor", "regulator") or row["unit"] == GAS.flow_unit
        )
        if is_gas == (carrier == GAS):
            reached[row["kind"], row["element"], row["limit"], row["unit"]].append(row["step"])
    if not reached:
        return "No limit of this network is reached."
    rows = [
        (*limit, len(steps), spans_of(contents, steps))
        for limit, steps in sorted(reached.items(), key=lambda item: -len(item[1]))
    ]
    header = ("Kind", "Element", "Limit", "Unit", "Steps", "Time of day")
    name = f"{carrier.name.lower()}-limits"
    return Fold(f"Limits reached: {len(rows)}", [table(name, header, rows)])
