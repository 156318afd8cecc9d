"""Each overloaded limit before and after the market, who relieved it and at what cost."""

from collections.abc import Iterator
from typing import Any

from flexmarket.report import charts
from flexmarket.report.contents import Contents, Part
from flexmarket.report.page import Block, Fold, table
from flexmarket.results.congestion import name, outcome, pivotal, providers

_DRAWN = 4
_OPEN_UP_TO = 12
"""Rows of the table of providers. A longer one is folded."""


def blocks(contents: Contents) -> Iterator[Block]:
    found, operator = contents.congestion, contents.operator
    if not found or not found["limits"]:
        return
    limits, traded = found["limits"], found["cost"] is not None
    after = "After" if traded else "Least found"
    yield (
        f"{outcome(found)}. Day-ahead is the plan under the forecast. Before is the same plan under"
        " the actual loads and weather, if nobody acts. "
        + (
            "After is the final schedule."
            if traded
            else "Nothing was traded: least found is with the hubs' best offers in use."
        )
    )
    yield _limits(contents, limits, after, traded)
    yield from pivotal(found, bool(contents.run.get("has_last_resort")))
    if operator and not operator.is_stale and operator.table_if_any("congestion"):
        yield _figure(contents, operator, limits, after)
    if operator and operator.has_schedule and (relief := operator.table_if_any("relief")):
        header = ("Element", "Limit", "Provider", "Kind", "Share (%)", "Moved (kWh)", "Moved (m³)")
        rows = [
            (
                *(row["element"], f"{row['limit']:.5g}", row["provider"]),
                row["provider_kind"].replace("_", " "),
                *(100 * row["share"], row["kwh"], row["m3"], row["cost"]),
            )
            for row in relief.rows()
        ]
        caption = "Only as much of a move counts as the limit needed."
        shares = table("relief", (*header, contents.in_money("Cost")), rows, caption)
        yield Fold("Who relieved each limit", [shares], is_open=len(rows) <= _OPEN_UP_TO)


def _limits(contents: Contents, limits: list[dict[str, Any]], after: str, traded: bool) -> Block:
    header = ["Limit", "Day-ahead", "Before", after, "Steps before", "Steps left"]
    header += (
        ["Relieved by", contents.in_money("Cost")] if traded else ["Worst at (h)", "Left in all"]
    )
    rows = [
        (
            name(one),
            *(f"{one[stage]['value']:.5g}" for stage in ("day_ahead", "before", "after")),
            *(one[stage]["steps_broken"] for stage in ("before", "after")),
            *(
                (providers(one) or None, one["cost"])
                if traded
                else (
                    contents.day.step_h * one["after"]["step"],
                    f"{one['after']['overload_h']:.4g} {one['unit']}·h",
                )
            ),
        )
        for one in limits
    ]
    caption = "Each limit's worst value of the day, and the number of steps at which it is broken."
    if traded:
        caption += " Cost is the part of the operator's bill that went to relieving it."
    return table("overloads", header, rows, caption)


def _figure(contents: Contents, operator: Part, limits: list[dict[str, Any]], after: str) -> Block:
    """The worst limit of each kind is drawn first, as its neighbours look much the same."""
    day, kinds = contents.day, [(one["kind"], one["upper"]) for one in limits]
    drawn = sorted(range(len(limits)), key=lambda at: kinds[:at].count(kinds[at]))[:_DRAWN]
    values = {
        stage: operator.by_step("congestion", stage, day.steps)
        for stage in ("day_ahead", "before", "after")
    }
    return charts.figure(
        "congestion",
        "Overloaded limits over the day." + f" {_DRAWN} are drawn." * (len(limits) > _DRAWN),
        *(
            charts.line(
                day.hours,
                {
                    "Day-ahead": charts.Series(values["day_ahead"][at], None, charts.GREY, True),
                    "Before": charts.Series(values["before"][at], colour=charts.ORANGE),
                    after: charts.Series(values["after"][at], colour=charts.BLUE),
                },
                title=f"{limits[at]['kind'].capitalize()} limit at {limits[at]['element']}",
                y_label=limits[at]["unit"],
                levels={"limit": limits[at]["limit"]},
                **day.axis,
            )
            for at in drawn
        ),
    )
