"""All hubs side by side, then each one's programme (the paper's Figs. 8 to 10)."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

from agent_kit.inputs.problems import quoted, suggestion
from flexmarket.report import charts
from flexmarket.report.contents import Contents, Part
from flexmarket.report.flexibility import GAS, POWER, Carrier, by_hub, carriers_of
from flexmarket.report.networks import planned_and_final
from flexmarket.report.page import Block, Fold, Link, Prose, search, table
from flexmarket.report.technologies import by_technology, coloured
from protocol.errors import InputError, Problem

ALL_UP_TO = 50
SAMPLE = 12
_OPEN_UP_TO = 3
_LEAST_CHANGE = 0.005
"""kWh or m³. Less is solver noise."""
_MEANINGS = {
    "amount_due": "The amount due is the payment plus the make-whole, which covers a loss.",
    "profit": "Profit is what the hub is paid less the rise in its own costs.",
    "lost_opportunity": "Lost opportunity is what it could earn more at the same prices.",
}


def choose(contents: Contents, chosen: Sequence[str]) -> list[str]:
    """Those asked for; else all; or, of very many, the best paid of each kind in turn."""
    hubs = contents.scheduled_hubs
    for name in chosen:
        if name not in hubs:
            message = f"has no schedule of a hub {quoted(name)}{suggestion(name, hubs)}"
            raise InputError([Problem(contents.folder, message)])
    if chosen or len(hubs) <= ALL_UP_TO:
        return list(dict.fromkeys(chosen or hubs))
    kinds = defaultdict(list)
    for name in sorted(hubs, key=lambda name: -hubs[name].summary["payment"]):
        kinds[hubs[name].summary["kind"]].append(name)
    turns = itertools.chain.from_iterable(itertools.zip_longest(*kinds.values()))
    return sorted([name for name in turns if name][:SAMPLE])


def blocks(contents: Contents, drawn: Sequence[str]) -> Iterator[Block]:
    hubs = contents.scheduled_hubs
    yield search("Find a hub") if len(hubs) > 1 else None
    yield _settlement(contents)
    if len(hubs) != 1:
        yield overview(contents)
    if len(drawn) < len(hubs):
        yield Prose(
            f"{len(drawn)} of {len(hubs)} hubs have their charts below."
            " `flexmarket report --hub ID` draws any other."
        )
    for name, hub in hubs.items():
        title = f"{name}: {hub.summary['kind']}, profit {contents.money(hub.summary['profit'])}"
        inside = [_changes(contents, name, hub)]
        inside += [_programme(contents, name, hub)] if name in drawn else []
        is_open = name in drawn and len(drawn) <= _OPEN_UP_TO
        yield Fold(title, inside, is_open, key=name)


def figures_named(contents: Contents, name: str) -> Iterator[Block]:
    """That of `blocks` with this name, whether or not its hub would be drawn."""
    hubs = contents.scheduled_hubs
    if name == "hubs" and len(hubs) != 1:
        yield overview(contents)
    yield from (_programme(contents, hub, hubs[hub]) for hub in hubs if _figure_name(hub) == name)


def _figure_name(hub: str) -> str:
    return f"hub-{hub.replace('/', '-')}"


def overview(contents: Contents) -> Block:
    return charts.figure(
        "hubs",
        "Each hub's flexibility: blue is up, orange is down."
        if contents.scheduled_hubs
        else "Each hub's final exchange: blue is drawn, orange is fed in.",
        *(_overview(contents, carrier) for carrier in carriers_of(contents)),
        height_in=2.6 if len(by_hub(contents, "p_kw")) > 12 else 1.5,
    )


def _settlement(contents: Contents) -> Block:
    operator, hubs = contents.scheduled_operator, contents.scheduled_hubs
    registry = {row["hub"]: row for row in operator.table("hubs").rows()} if operator else {}
    dropped = dict.fromkeys(contents.run.get("hubs_dropped", ()), "dropped")
    headings = {
        "kind": "Kind",
        "bus": "Bus",
        "node": "Node",
        "up_kwh": "Up (kWh)",
        "down_kwh": "Down (kWh)",
        "up_m3": "Up (m³)",
        "down_m3": "Down (m³)",
        "amount_due": contents.in_money("Amount due"),
        "payment": contents.in_money("Payment"),
        "cost_increase": contents.in_money("Cost increase"),
        "own_change_cost": contents.in_money("Of it, own changes"),
        "make_whole": contents.in_money("Make-whole"),
        "profit": contents.in_money("Profit"),
        "lost_opportunity": contents.in_money("Lost opportunity"),
    }
    known = {}
    for name in registry | hubs:
        row = registry.get(name, {}) | (hubs[name].summary if name in hubs else {})
        for key in ("bus", "node"):  # names, not amounts
            if key in row:
                row[key] = f"{row[key]:.0f}" if row[key] == row[key] else None
        known[name] = row | ({"kind": "(dropped)"} if name in dropped else {})
    if not known:
        return None
    keys = [key for key in headings if any(row.get(key) is not None for row in known.values())]
    return table(
        "settlement",
        ["Hub", *(headings[key] for key in keys)],
        (
            [Link(name) if name in hubs else name, *map(row.get, keys)]
            for name, row in known.items()
        ),
        f"The settlement of {len(known)} hub{'s' * (len(known) > 1)}. Up is feeding in more or"
        " drawing less." + "".join(f" {_MEANINGS[key]}" for key in keys if key in _MEANINGS),
    )


def _changes(contents: Contents, name: str, hub: Part) -> Block:
    """How much more and how much less each device supplied than day-ahead."""
    day, devices = contents.day, hub.table("devices")
    columns: dict[str, dict[str, float]] = {}
    for column in (one for one in devices if f"day_ahead_{one}" in devices):
        now, planned = (
            by_technology(hub, "devices", at + column, day.steps, by_name=True)
            for at in ("", "day_ahead_")
        )
        form, _, flow_unit = column.rpartition("_")
        unit = "m³" if flow_unit == "m3h" else "kWh"
        for way, sign in (("up", 1), ("down", -1)):
            amounts = {
                device: day.step_h * float((sign * (now[device] - planned[device])).clip(0).sum())
                for device in now
            }
            if moved := {device: one for device, one in amounts.items() if one >= _LEAST_CHANGE}:
                columns[f"{form.capitalize()} {way} ({unit})"] = moved
    if not columns:
        return "No device of this hub changed its day-ahead schedule."
    changed = sorted({device for column in columns.values() for device in column})
    return table(
        f"{_figure_name(name)}-changes",
        ["Device", *columns],
        ([device, *(column.get(device) for column in columns.values())] for device in changed),
        f"What each device of {name} changed against day-ahead. Up is supplying more or using"
        " less. Vehicles count as one, and a device that did not change is left out.",
    )


def _overview(contents: Contents, carrier: Carrier) -> charts.Chart | None:
    day, column, hubs = contents.day, carrier.exchange, contents.scheduled_hubs
    rows = {
        name: hub.table("exchange")[f"day_ahead_{column}"] - hub.table("exchange")[column]
        for name, hub in hubs.items()
    } or by_hub(contents, column)
    if not rows:
        return None
    unit = f"{'Flexibility' if hubs else 'Exchange'} ({carrier.flow_unit})"
    return charts.heatmap(day.hours, rows, unit, signed=True, title=carrier.name, **day.axis)


def _programme(contents: Contents, name: str, hub: Part) -> Block:
    day, exchange = contents.day, hub.table("exchange")

    def price(carrier: Carrier) -> charts.Chart:
        return charts.line(
            day.hours,
            {"Price": charts.Series(exchange[carrier.price], colour=charts.INK)},
            title=f"{carrier.name} flexibility price",
            y_label=contents.per(carrier.amount_unit),
            **day.axis,
        )

    def balance(form: str) -> charts.Chart | None:
        supply = by_technology(hub, "devices", f"{form}_kw", day.steps, by_name=True)
        series = coloured(supply | ({"Grid": exchange["p_kw"]} if form == "power" else {}))
        if not series:
            return None
        load = {"Load": exchange[f"{form}_load_kw"]}
        title = f"{form.capitalize()} balance"
        return charts.stacked(day.hours, series, load, title=title, y_label="kW", **day.axis)

    stored = coloured(by_technology(hub, "storage", "energy_kwh", day.steps, by_name=True))
    uses_gas = exchange["gas_m3h"].any() or exchange["day_ahead_gas_m3h"].any()
    carriers = (POWER, GAS) if uses_gas else (POWER,)
    return charts.figure(
        _figure_name(name),
        f"Hub {name}. An exchange is positive when drawn from the network. In a balance, supply is"
        " above the axis and use by devices is below. EVs count while plugged in.",
        *(
            planned_and_final(day, exchange, one.exchange, f"{one.name} exchange", one.flow_unit)
            for one in carriers
        ),
        *map(price, carriers),
        *(balance(one.removesuffix("_load_kw")) for one in exchange if one.endswith("_load_kw")),
        charts.line(day.hours, stored, title="Stored energy", y_label="kWh", **day.axis)
        if stored
        else None,
        height_in=1.45,
    )
