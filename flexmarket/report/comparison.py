"""Two results side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexmarket.report import charts, flexibility, opening, proof
from flexmarket.report.contents import Contents, expecting_results, read_contents
from flexmarket.report.flexibility import Carrier, carriers_of
from flexmarket.report.page import Block, Fold, Html, Page, table
from flexmarket.results.gap import gap_of
from flexmarket.results.summary import RESIDUALS

_COLOURS = (charts.BLUE, charts.ORANGE)
_MONEY = {
    "Saving": ("saving",),
    "Operator's bill": ("operator_bill",),
    "Without the market": ("without_market",),
    "System cost": ("system_cost",),
    "Lower bound": ("lower_bound",),
    "Operator's expense": ("operator_expense", "total"),
    "On own assets": ("operator_expense", "components"),
    "On external networks": ("operator_expense", "external"),
    "On hubs": ("operator_expense", "hubs"),
    "On the last resort": ("operator_expense", "last_resort"),
    "Hubs' profit": ("hub_profit",),
    "Lost opportunity": ("lost_opportunity",),
    "Make-whole": ("make_whole",),
    "Congestion relief": ("congestion", "cost"),
}
_MEANINGS = proof.MEANINGS | {
    "Saving": "What the operator would have paid without the market, less its bill.",
    "Operator's bill": "All that the operator owes for the day.",
    "Without the market": "What the operator would have paid alone.",
    "Operator's expense": "The bill before make-whole. The rows below divide it.",
    "Congestion relief": "The part of the bill that went to overloaded limits.",
}
_OTHER = {"Losses (kWh)": "losses_kwh", "Rounds": "rounds", "Time (s)": "wall_s"}
_SETTINGS = ("case", "seed", "network", "steps", "step_minutes", "start", "currency", "reply_noise")

Row = tuple[str, Any, Any, Any]


@dataclass(frozen=True)
class Pair:
    sides: dict[str, Contents]
    """By name: the first result, then the second."""

    @property
    def header(self) -> list[str]:
        return [*self.sides, "Difference"]

    def totals(self) -> list[Row]:
        """A figure's name, its two values, and the second less the first."""
        runs = [side.run for side in self.sides.values()]
        rows = [
            self._money(label, *(_find(run, keys) for run in runs))
            for label, keys in _MONEY.items()
        ]
        gaps = [gap_of(run) for run in runs]
        rows.append(self._money("Gap", *(gap and gap.amount for gap in gaps)))
        rows.append(_row("Gap (%)", *(gap and gap.percent for gap in gaps)))
        rows += [_row(label, *(run.get(key) for run in runs)) for label, key in _OTHER.items()]
        return [row for row in rows if row[1:3] != (None, None)]

    def opening(self) -> list[Html]:
        rows = [(*row, _MEANINGS.get(row[0].partition(" (")[0], "")) for row in self.totals()]
        caption = "The difference is the second less the first."
        return [
            *(opening.banner(side, name=name) for name, side in self.sides.items()),
            table("totals", ["", *self.header, "What it is"], rows, caption),
        ]

    def page(self) -> Page:
        first, second = self.sides
        page = Page(f"Comparison: {first} and {second}")
        with expecting_results(self.sides[first].folder.parent):
            page.section("Totals", *self.opening(), self._settings())
            page.section("Flexibility", *self._flexibility())
            page.section("Networks", self._networks())
            page.section("Clearing", self._residuals())
            page.section("Hubs", self._hubs())
        return page

    def _money(self, label: str, first: Any, second: Any) -> Row:
        """Amounts in different currencies have no difference."""
        one, other = self.sides.values()
        if one.currency == other.currency:
            return _row(one.in_money(label), first, second)
        return f"{label} ({one.currency or '?'}, {other.currency or '?'})", first, second, None

    def _settings(self) -> Block:
        first, second = (
            {key: side.run.get(key) for key in _SETTINGS} | (side.run.get("options") or {})
            for side in self.sides.values()
        )
        rows = [
            (key, *(None if one.get(key) is None else str(one[key]) for one in (first, second)))
            for key in first | second
            if first.get(key) != second.get(key)
        ]
        if not rows:
            return "The two ran with the same options."
        return table("options", ["Option", *self.sides], rows, "The options that differ.")

    def _flexibility(self) -> Iterator[Block]:
        one, other = self.sides.values()
        for carrier in dict.fromkeys((*carriers_of(one), *carriers_of(other))):
            word = carrier.name.lower()
            providers = self._providers(carrier)
            prices = [_prices(name, side, carrier) for name, side in self.sides.items()]
            yield charts.figure(
                f"{word}-flexibility",
                f"Providers of {word} flexibility, on the same scale.",
                *charts.on_one_scale(*providers),
            )
            yield charts.figure(
                f"{word}-prices",
                f"Prices of {word} flexibility across hubs.",
                *charts.on_one_scale(*prices) if one.currency == other.currency else prices,
            )

    def _providers(self, carrier: Carrier) -> list[charts.Chart]:
        groups = {
            name: flexibility.providers_of(side, carrier)
            for name, side in self.sides.items()
            if carrier in carriers_of(side)
        }
        colours = flexibility.provider_colours(groups.values())
        return [
            flexibility.provider_chart(self.sides[name], carrier, own, colours, name)
            for name, own in groups.items()
            if own
        ]

    def _networks(self) -> Block:
        def chart(title: str, unit: str, file: str, column: str) -> charts.Chart | None:
            series = {
                name: charts.Series(values.min(axis=0), side.day.hours, colour)
                for (name, side), colour in zip(self.sides.items(), _COLOURS, strict=True)
                if (operator := side.scheduled_operator)
                and len(values := operator.by_step(file, column, side.day.steps))
            }
            one, other = (side.day for side in self.sides.values())
            axis = one.axis if one == other else {"x_label": one.axis["x_label"]}
            return charts.line([], series, title=title, y_label=unit, **axis) if series else None

        return charts.figure(
            "networks",
            "The exact flows at the final schedules.",
            chart("Import", "kW", "external", "p_kw"),
            chart("Losses", "kW", "balance", "losses_kw"),
            chart("Lowest voltage", "p.u.", "buses", "v_pu"),
            chart("Lowest pressure", "bar, abs.", "gas_nodes", "pressure_bar"),
        )

    def _residuals(self) -> Block:
        series = {
            name: charts.Series(sum(rounds[one] for one in RESIDUALS), rounds["round"], colour)
            for (name, side), colour in zip(self.sides.items(), _COLOURS, strict=True)
            if side.coordinator and (rounds := side.coordinator.table_if_any("rounds"))
        }
        series = {name: one for name, one in series.items() if (one.values > 0).any()}
        return charts.figure(
            "residuals",
            "The sum of the four residuals by round.",
            charts.line([], series, x_label="Round", y_label="Residual", log_y=True)
            if series
            else None,
        )

    def _hubs(self) -> Block:
        first, second = (
            {name: hub.summary["profit"] for name, hub in side.scheduled_hubs.items()}
            for side in self.sides.values()
        )
        rows = [self._money(hub, first.get(hub), second.get(hub)) for hub in first | second]
        if not rows:
            return None
        return Fold("Profit by hub", [table("profit", ["Hub", *self.header], rows)], is_open=True)


def read_pair(first: Path, second: Path) -> Pair:
    """They are named by their folders, or A and B if those names are the same."""
    names = [folder.resolve().name for folder in (first, second)]
    if len({*names, "Difference"}) < 3:
        names = [f"{letter}: {name}" for letter, name in zip("AB", names, strict=True)]
    sides = {}
    for name, folder in zip(names, (first, second), strict=True):
        with expecting_results(folder):
            sides[name] = read_contents(folder)
    return Pair(sides)


def _prices(name: str, side: Contents, carrier: Carrier) -> charts.Chart | None:
    prices = flexibility.traded_prices(side, carrier) if carrier in carriers_of(side) else {}
    return flexibility.price_chart(side, carrier, [*prices.values()], name)


def _row(label: str, first: Any, second: Any) -> Row:
    return label, first, second, None if None in (first, second) else second - first


def _find(summary: Any, keys: tuple[str, ...]) -> Any:
    for key in keys:
        summary = (summary or {}).get(key)
    return summary
