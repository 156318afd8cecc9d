"""The page of a result of many days."""

from collections.abc import Iterator
from pathlib import Path

from flexmarket.report import charts
from flexmarket.report.page import Block, Html, Page, Prose, explained, table, verdict
from flexmarket.results import days_answers
from flexmarket.results.answers import Summary, money
from flexmarket.results.days import EARNINGS, HUBS_TABLE
from flexmarket.results.days_answers import OVERLOAD_UNITS, date_of
from flexmarket.results.reading import read_rows

_YEAR_DAYS = 365
_HUBS_DRAWN = 8
"""As many as there are colours."""


def build_days_page(folder: Path, run: Summary, annuity: float | None = None) -> Page:
    """`annuity` is the yearly cost of a reinforcement that the market is to be set beside."""
    count, start = run["day_count"], f" from {run['start']}" * bool(run["start"])
    facts = f"{count} day{'s' * (count > 1)}{start}, in steps of {run['step_minutes']:g} min"
    if minutes := run.get("options", {}).get("rolling"):
        facts += f", a gate every {minutes:g} min"
    page = Page(f"Flexibility market: {run.get('case') or 'hub ' + run['hub']}", facts)
    page.section("Result", *opening(run), _money_figure(run))
    page.section("Reinforcement", *_reinforcement(run, annuity))
    page.section("Overload", *_overload(run))
    page.section("Hubs", *_hubs(folder, run))
    page.section("Days", *_days(run))
    return page


def opening(run: Summary) -> Iterator[Html | None]:
    status = days_answers.status(run)
    failed = (
        days_answers.day_line(row, run) for row in run["days"] if row["status"] != "converged"
    )
    good = {"converged": True, "failed": False}.get(run["status"])
    yield verdict(status.note, failed, good=good)
    yield explained(days_answers.answers(run))


def _money_figure(run: Summary) -> Block:
    if run["known"]["operator_bill"] is None:
        return None
    series = {"Without the market": "without_market", "Bill": "known_operator_bill"}
    return charts.figure(
        "days-bill",
        "What the operator owes on each day, and what it would have paid alone. The difference is"
        " the saving.",
        _bars(run, series, _in_money(run, "Amount")),
        columns=1,
    )


def _reinforcement(run: Summary, annuity: float | None) -> Iterator[Block]:
    """A reinforcement ends the overloads, so only their cost stands against its annuity."""
    relief, days = run["congestion_cost"], run["traded_hours"] / 24
    if relief is None:
        return
    scale, bill = _YEAR_DAYS / days, run["known"]["operator_bill"]
    rows: list[tuple[str, float, float]] = [
        ("Relieving overloads through the market", relief, scale * relief),
        ("The rest of the bill, such as imbalance", bill - relief, scale * (bill - relief)),
    ]
    if annuity is None:
        yield Prose(
            "To set the market beside a reinforcement, state its yearly cost:"
            " `flexmarket report RESULT --annuity AMOUNT`."
        )
    else:
        rows.append(("The reinforcement's annuity", annuity / scale, annuity))
        yield _comparison(run, relief / days, annuity)
    header = (
        "Cost",
        _in_money(run, f"These {_count(days)} days"),
        _in_money(run, "A year like them"),
    )
    caption = "A reinforcement would end the first cost. Most of the second would remain."
    yield table("yearly-cost", header, rows, caption)
    if round(days) < _YEAR_DAYS:
        daily = [row["congestion_cost"] for row in run["days"] if row["traded"]]
        yield (
            f"The yearly amounts take these {_count(days)} days {scale:.1f} times. That is no"
            " forecast, because overloads follow the season. A period from the worst season"
            " overstates the market's cost, and one from a quiet season understates it. Within this"
            f" period a day's relief cost from {money(run, min(daily))} to"
            f" {money(run, max(daily))}."
        )
    if untraded := [str(row["day"]) for row in run["days"] if not row["traded"]]:
        numbers = ", ".join(untraded)
        yield f"Day {numbers} had no trade and is left out, though it may have been the dearest."
    if hours := run["remaining"]["limit_hours"]:
        yield f"The market left limits broken for {hours:g} hours, which no amount here counts."
    yield "The cost of running the market itself is not counted."


def _comparison(run: Summary, daily: float, annuity: float) -> str:
    if round(_YEAR_DAYS * daily, 2) <= 0:
        return "Relieving overloads cost nothing on these days, so they show no need to reinforce."
    yearly, even_days = money(run, _YEAR_DAYS * daily), annuity / daily
    text = f"If every day were like these, relief would cost {yearly} a year."
    text += f" The annuity is {money(run, annuity)}."
    if even_days >= _YEAR_DAYS:
        return f"{text} So the market is cheaper, unless other seasons are more congested."
    return (
        f"{text} So the market is cheaper only if a year has under {_count(even_days)} such days."
    )


def _overload(run: Summary) -> Iterator[Block]:
    drawn = [
        _bars(run, {"Avoided": f"avoided_{key}", "Remaining": f"remaining_{key}"}, what)
        for key, what in OVERLOAD_UNITS.items()
        if any(
            abs(row[f"{stage}_{key}"] or 0) > 1e-3
            for row in run["days"]
            for stage in ("avoided", "remaining")
        )
    ]
    caption = "What the market avoided on each day, against the operator alone, and what remained."
    yield charts.figure("days-overload", caption, *drawn, columns=1)


def _hubs(folder: Path, run: Summary) -> Iterator[Block]:
    if not (earnings := run["earnings"]):
        return
    due = {(row["hub"], row["day"]): row["amount_due"] for row in read_rows(folder / HUBS_TABLE)}
    names = sorted(earnings, key=lambda hub: -earnings[hub]["amount_due"])
    series = {hub: [_rounded(due.get((hub, row["day"]))) for row in run["days"]] for hub in names}
    drawn = dict(series)
    if len(names) > _HUBS_DRAWN:
        rest = [drawn.pop(hub) for hub in names[_HUBS_DRAWN - 1 :]]
        drawn["The other hubs"] = [sum(filter(None, day)) for day in zip(*rest, strict=True)]
    dates, y_label = list(map(date_of, run["days"])), _in_money(run, "Amount due")
    bars = charts.bar(dates, drawn, stack=True, x_label="Day", y_label=y_label)
    yield charts.figure("days-hubs", "What each hub is owed on each day.", bars, columns=1)
    header = (_in_money(run, one) for one in ("Payment", "Make-whole", "Amount due", "Profit"))
    yield table(
        "earnings",
        ("Hub", *header),
        ((hub, *(_rounded(earnings[hub][key]) for key in EARNINGS)) for hub in names),
        "Each hub's earnings over the period. Only a hub's own results give its make-whole and its"
        " profit, which is the amount due less its costs.",
    )
    yield table(
        "earnings-by-day",
        ("Day", *names),
        zip(dates, *series.values(), strict=True),
        _in_money(run, "The amount due to each hub, day by day") + ".",
    )


def _days(run: Summary) -> Iterator[Block]:
    columns = {
        _in_money(run, "Without the market"): "without_market",
        _in_money(run, "Bill"): "known_operator_bill",
        _in_money(run, "Saving"): "known_saving",
        _in_money(run, "Relief"): "congestion_cost",
        **{f"Avoided {what}": f"avoided_{key}" for key, what in OVERLOAD_UNITS.items()},
        "Rounds": "rounds",
    }
    used = {title: key for title, key in columns.items() if any(row[key] for row in run["days"])}
    rows = (
        (row["day"], row["start"][:10], row["status"], *(_rounded(row[k]) for k in used.values()))
        for row in run["days"]
    )
    caption = Prose(
        "Each day has a report of its own, such as `flexmarket report RESULT/days/001`."
    )
    yield table("days", ("Day", "Date", "Status", *used), rows, caption)


def _bars(run: Summary, columns: dict[str, str], y_label: str) -> charts.Chart:
    series = {label: [row[key] for row in run["days"]] for label, key in columns.items()}
    return charts.bar(list(map(date_of, run["days"])), series, x_label="Day", y_label=y_label)


def _count(days: float) -> str:
    return f"{days:.2g}" if days < 10 else f"{days:.0f}"


def _rounded(amount: float | None) -> float | None:
    """Or a table would show the solvers' noise."""
    return None if amount is None else round(amount, 2)


def _in_money(run: Summary, text: str) -> str:
    return f"{text} ({run['currency']})" if run.get("currency") else text
