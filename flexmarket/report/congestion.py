"""Each overloaded limit before and after the market, who relieved it and at what cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexmarket.report import charts
from flexmarket.report.clock import spans_of, time_of
from flexmarket.report.contents import Contents, Part
from flexmarket.report.page import Block, Fold, table
from flexmarket.results.congestion import name, outcome, providers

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
    columns: dict[str, list[Any]] = {
        "Limit": [name(one) for one in limits],
        "Broken before": _broken(contents, limits, "before"),
        "Worst at": [time_of(contents, one["before"]["step"]) for one in limits],
    }
    for heading, stage in (("Day-ahead", "day_ahead"), ("Before", "before"), (after, "after")):
        columns[heading] = [f"{one[stage]['value']:.5g}" for one in limits]
    if any(one["after"]["steps_broken"] for one in limits):
        columns["Still broken"] = _broken(contents, limits, "after")
        columns["Left in all"] = [
            f"{one['after']['overload_h']:.4g} {one['unit']}·h" for one in limits
        ]
    caption = "When each limit is broken, and its worst value of the day."
    if traded:
        columns["Relieved by"] = [providers(one) or None for one in limits]
        columns[contents.in_money("Cost")] = [one["cost"] for one in limits]
        caption += " Cost is the part of the operator's bill that went to relieving it."
    return table("overloads", [*columns], zip(*columns.values(), strict=True), caption)


def _broken(contents: Contents, limits: list[dict[str, Any]], stage: str) -> list[str | None]:
    """The times of day for each limit. The summary counts the broken steps, so they are that many
    of the worst. Without the operator's table, only their number and the worst one are known."""
    operator, values = contents.operator, None
    if operator and not operator.is_stale and operator.table_if_any("congestion"):
        values = operator.by_step("congestion", stage, contents.day.steps)
    times: list[str | None] = []
    for at, one in enumerate(limits):
        if not (count := one[stage]["steps_broken"]):
            times.append(None)
        elif values is None:
            worst = spans_of(contents, [one[stage]["step"]])
            times.append(worst + f" and {count - 1} more" * (count > 1))
        else:
            worst_first = np.argsort(-values[at] if one["upper"] else values[at])
            times.append(spans_of(contents, worst_first[:count]))
    return times


def _figure(contents: Contents, operator: Part, limits: list[dict[str, Any]], after: str) -> Block:
    """The worst limit of each kind is drawn first, as its neighbours look much the same."""
    day, kinds = contents.day, [(one["kind"], one["upper"]) for one in limits]
    drawn = sorted(range(len(limits)), key=lambda at: kinds[:at].count(kinds[at]))[:_DRAWN]
    end = "after it" if after == "After" else "the least found"
    values = {
        stage: operator.by_step("congestion", stage, day.steps)
        for stage in ("day_ahead", "before", "after")
    }
    return charts.figure(
        "congestion",
        f"Overloaded limits over the day: as planned day-ahead, before the market, and {end}."
        + f" {_DRAWN} of {len(limits)} are drawn." * (len(limits) > _DRAWN),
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
