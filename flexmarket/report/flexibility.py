"""Who provided up and down flexibility (the paper's Figs. 4 to 7), and at what price."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from flexmarket.report import charts
from flexmarket.report.contents import Contents
from flexmarket.report.page import Block, table
from flexmarket.report.technologies import by_technology, coloured
from protocol.rounds import Array


class Carrier(NamedTuple):
    name: str
    flow_unit: str
    amount_unit: str
    exchange: str
    """This field and the following ones name columns of the result files."""
    price: str
    supply: str
    imbalance: str


POWER = Carrier("Power", "kW", "kWh", "p_kw", "p_price", "power_kw", "imbalance_kw")
GAS = Carrier("Gas", "m³/h", "m³", "gas_m3h", "gas_price", "gas_m3h", "imbalance_m3h")

_EXTERNAL, _ELSEWHERE = "External network", "Hubs not in this folder"
_LAST_RESORT = "Last resort"
_ASSETS = {"gas_unit": "Gas units", "store": "Batteries", "gas_store": "Gas stores"}
_COLOURS = {
    _EXTERNAL: "#c3cad1",
    "Gas units": charts.RED,
    "Batteries": charts.ORANGE,
    "Gas stores": charts.YELLOW,
    _ELSEWHERE: "#2f4b7c",
    _LAST_RESORT: charts.INK,
}
_HUB_COLOURS = (charts.BLUE, charts.GREEN, charts.SKY, charts.PURPLE, "#7b4ea3")
_FURTHER_COLOURS = ("#8c564b", "#bcbd22", "#f2a7a0", "#1b5e57", "#9bd8c0")
"""For the kinds of hub that only the second result of a comparison has."""


def carriers_of(contents: Contents) -> tuple[Carrier, ...]:
    return (POWER, GAS) if contents.has_gas else (POWER,)


def blocks(contents: Contents) -> Iterator[Block]:
    day, carriers = contents.day, carriers_of(contents)
    if not (contents.scheduled_operator or contents.scheduled_hubs):
        yield price_figure(contents)
        return
    yield (
        "Flexibility is a change against the day-ahead schedule. Up, above the axis, is feeding in"
        " more or drawing less; down is the opposite."
    )
    if contents.scheduled_operator or len(contents.scheduled_hubs) > 1:
        providers = {carrier: providers_of(contents, carrier) for carrier in carriers}
        colours = provider_colours(providers.values())
        yield charts.figure(
            "flexibility",
            "Who provided the flexibility, net within each group. Above the axis they feed in more"
            " or draw less."
            + " The need is the imbalance from load and weather, plus the change in power losses."
            * bool(contents.scheduled_operator),
            *(
                provider_chart(contents, carrier, providers[carrier], colours, carrier.name)
                for carrier in carriers
            ),
            columns=1,
            height_in=1.9,
        )
        yield table(
            "flexibility-totals",
            ["Provider"]
            + [f"{c.name} {way} ({c.amount_unit})" for c in carriers for way in ("up", "down")],
            (
                [label]
                + [
                    _amount(sign * providers[c][label], day.step_h)
                    if label in providers[c]
                    else None
                    for c in carriers
                    for sign in (1, -1)
                ]
                for label in providers[POWER] | providers.get(GAS, {})
            ),
            "What each group of providers gave over the day.",
        )
    yield charts.figure(
        "technologies",
        "The devices behind the flexibility of the hubs in this folder.",
        *(_technology_chart(contents, carrier) for carrier in carriers),
        columns=1,
        height_in=1.7,
    )
    if len(contents.scheduled_hubs) > 1 or contents.coordinator:
        yield price_figure(contents)


def _amount(flow: Array, step_h: float) -> float:
    return round(float(step_h * np.maximum(flow, 0).sum()), 3)


def _need(contents: Contents, carrier: Carrier) -> Array:
    operator, steps = contents.scheduled_operator, contents.day.steps
    assert operator
    need: Array = operator.by_step("balance", carrier.imbalance, steps).sum(axis=0)
    if carrier == POWER:
        balance = operator.table("balance")
        need = need + balance["losses_kw"] - balance["day_ahead_losses_kw"]
    return need


def providers_of(contents: Contents, carrier: Carrier) -> dict[str, Array]:
    steps, column = contents.day.steps, carrier.exchange
    groups: dict[str, Array] = defaultdict(lambda: np.zeros(steps))
    if operator := contents.scheduled_operator:

        def change(name: str) -> Array:
            now, planned = (operator.by_step(name, at + column, steps) for at in ("", "day_ahead_"))
            return np.asarray(now - planned)

        groups[_EXTERNAL] += change("external").sum(axis=0)
        kinds = operator.by_step("assets", "kind", steps)[:, 0]
        for kind, label in _ASSETS.items():
            if kind in kinds and kind != ("gas_store" if carrier == POWER else "store"):
                groups[label] += change("assets")[kinds == kind].sum(axis=0)
        if (uses := operator.table_if_any("last_resort")) and uses[column].any():
            sign = np.where(uses["action"] == "shedding", 1, -1)
            groups[_LAST_RESORT] += np.bincount(uses["step"], sign * uses[column], steps)
    hubs = contents.scheduled_hubs
    few_kinds = len({hub.summary["kind"] for hub in hubs.values()}) <= len(_HUB_COLOURS)
    for hub in hubs.values():
        now, planned = (hub.by_step("exchange", at + column, steps) for at in ("", "day_ahead_"))
        groups[f"Hubs: {hub.summary['kind']}" if few_kinds else "Hubs"] += (planned - now).sum(0)
    if operator:
        known = {*hubs, *contents.run.get("hubs_dropped", ())}
        if not known.issuperset(operator.table("hubs")["hub"]):
            groups[_ELSEWHERE] = _need(contents, carrier) - sum(groups.values())
    return dict(groups)


def provider_colours(charted: Iterable[Iterable[str]]) -> dict[str, str]:
    """One colour for each provider in any of several charts."""
    labels = dict.fromkeys(label for one in charted for label in one if label not in _COLOURS)
    return _COLOURS | dict(zip(labels, (*_HUB_COLOURS, *_FURTHER_COLOURS), strict=False))


def provider_chart(
    contents: Contents,
    carrier: Carrier,
    groups: dict[str, Array],
    colours: Mapping[str, str],
    title: str,
) -> charts.Chart:
    return charts.stacked(
        contents.day.hours,
        {label: charts.Series(values, colour=colours[label]) for label, values in groups.items()},
        {"Need": _need(contents, carrier)} if contents.scheduled_operator else None,
        title=title,
        y_label=f"Flexibility ({carrier.flow_unit})",
        **contents.day.axis,
    )


def _technology_chart(contents: Contents, carrier: Carrier) -> charts.Chart | None:
    day = contents.day
    change: dict[str, Array] = defaultdict(lambda: np.zeros(day.steps))
    for hub in contents.scheduled_hubs.values():
        for sign, column in ((1, carrier.supply), (-1, f"day_ahead_{carrier.supply}")):
            for label, values in by_technology(hub, "devices", column, day.steps).items():
                change[label] += sign * values
    if not (series := coloured(change)):
        return None
    return charts.stacked(
        day.hours,
        series,
        {"Net": sum(change.values())},
        title=carrier.name,
        y_label=f"Flexibility ({carrier.flow_unit})",
        **day.axis,
    )


def by_hub(contents: Contents, column: str) -> dict[str, Array]:
    """An exchange or a price, from the first that has them: coordinator, operator or hubs."""
    steps = contents.day.steps
    for agent in (contents.coordinator, contents.operator):
        if agent and agent.summary and agent.table_if_any("exchanges"):
            names = agent.by_step("exchanges", "hub", steps)[:, 0].tolist()
            return dict(zip(names, agent.by_step("exchanges", column, steps), strict=True))
    hubs = contents.scheduled_hubs
    return {name: hub.by_step("exchange", column, steps).sum(axis=0) for name, hub in hubs.items()}


def price_chart(
    contents: Contents, carrier: Carrier, prices: Any, title: str
) -> charts.Chart | None:
    """`prices` has a row for each hub."""
    if not len(prices):
        return None
    return charts.line(
        contents.day.hours,
        {
            "Highest": charts.Series(np.max(prices, axis=0), colour=charts.ORANGE),
            "Lowest": charts.Series(np.min(prices, axis=0), colour=charts.SKY),
            "Median": charts.Series(np.median(prices, axis=0), colour=charts.INK),
        },
        title=title,
        y_label=f"Price ({contents.per(carrier.amount_unit)})",
        **contents.day.axis,
    )


def traded_prices(contents: Contents, carrier: Carrier) -> dict[str, Array]:
    dropped = contents.run.get("hubs_dropped", ())
    return {hub: own for hub, own in by_hub(contents, carrier.price).items() if hub not in dropped}


def price_figure(contents: Contents, prices: Mapping[Carrier, Any] | None = None) -> Block:
    """By default, of the final prices."""
    if prices is None:
        prices = {one: [*traded_prices(contents, one).values()] for one in carriers_of(contents)}
    return charts.figure(
        "prices",
        "Flexibility prices across hubs. A positive price pays for up, a negative one for down.",
        *(price_chart(contents, carrier, own, carrier.name) for carrier, own in prices.items()),
    )
