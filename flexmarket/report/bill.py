"""What the operator owes and for what, and where and when it used its last resort."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from flexmarket.report.clock import spans_of
from flexmarket.report.contents import Contents
from flexmarket.report.opening import known_figures
from flexmarket.report.page import Block, table
from flexmarket.results.answers import in_cents, is_void, owed_in
from flexmarket.results.bill import OWN_ITEMS

_MEANINGS = {
    "Payments to hubs": "The market's price times what each hub delivered",
    "Make-whole to hubs": "A top-up for a hub whose payment does not cover its own costs",
    "Own assets": "Moving the operator's own gas units and stores",
    "External networks": "Drawing more or less from the networks upstream than planned",
    "Last resort": "Curtailing generation and shedding load",
}


def blocks(contents: Contents) -> Iterator[Block]:
    run = known_figures(contents)
    if not (owed := owed_in(run)):
        return
    expense = run["operator_expense"]
    make_whole = owed.total - expense["total"]
    # Rounded as the answer at the top of the page is, so that the two agree to the cent
    hubs, *own = in_cents([expense["hubs"] + make_whole, *(expense.get(k, 0) for k in OWN_ITEMS)])
    make_whole = round(make_whole, 2)
    amounts = [float(round(one, 2)) for one in (hubs - make_whole, make_whole, *own)]
    rows = [(item, due, _MEANINGS[item]) for item, due in zip(_MEANINGS, amounts, strict=True)]
    lacking = "" if owed.is_whole else "Without the make-whole of hubs whose results are not here"
    rows.append(("Total", round(sum(amounts), 2), lacking))
    owes = "would owe at this schedule" if is_void(run) else "owes for the day"
    caption = f"What the operator {owes}. The amounts are premiums on top of the day-ahead"
    caption += " price" + ", and its own energy and fuel" * bool(run.get("full_cost")) + "."
    yield table("bill-by-item", ("Item", contents.in_money("Due"), "What for"), rows, caption)
    if (found := contents.congestion) and found["limits"] and found["cost"] is not None:
        yield (
            f"Of this bill, {contents.money(found['cost'])} went to relieving overloaded limits."
            " The rest is for imbalance, for moves beyond what a limit needed, and for make-whole."
        )


def last_resort_blocks(contents: Contents) -> Iterator[Block]:
    operator = contents.scheduled_operator
    if not operator or not (uses := operator.table_if_any("last_resort")):
        return
    places: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for row in uses.rows():
        places[_place(row), row["action"].capitalize()].append(row)
    step_h = contents.day.step_h
    sums = {"Energy (kWh)": ("p_kw", step_h), "Gas (m³)": ("gas_m3h", step_h)}
    sums = {heading: one for heading, one in sums.items() if uses[one[0]].any()}
    sums[contents.in_money("Cost")] = ("cost", 1)
    rows: list[tuple[Any, ...]] = [
        (
            *place,
            spans_of(contents, (row["step"] for row in own)),
            *(float(factor * sum(row[key] for row in own)) for key, factor in sums.values()),
        )
        for place, own in places.items()
    ]
    yield (
        "The operator curtailed generation or shed load where flexibility was lacking, or would"
        " have cost more."
    )
    yield table(
        "last-resort",
        ("Place", "Action", "Time of day", *sums),
        sorted(rows, key=lambda row: row[-1], reverse=True),
        "Each use of the last resort, the dearest first.",
    )


def _place(use: dict[str, Any]) -> str:
    """Such as "hub farm, bus 6"."""
    word = "node" if use["gas_m3h"] else "bus"
    element, spot = str(use["element"]), f"{word} {use[word]:.0f}"
    return element if element.endswith(spot) else f"{element}, {spot}"
