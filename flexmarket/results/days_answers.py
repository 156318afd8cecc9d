"""What anyone asks of many days first, in plain words, for the console and the report alike."""

from collections.abc import Iterator
from typing import Any

from flexmarket.results.answers import Answer, Summary, money
from flexmarket.results.days import MISSED, NO_SCHEDULE

_NAMED = 10
_LEAST_AMOUNT = 0.05
OVERLOAD_UNITS = {
    "overload_kvah": "kVAh of line overload",
    "curtailment_kwh": "kWh of curtailment",
    "shedding_kwh": "kWh of load shedding",
    "limit_hours": "hours of broken limits",
}


def date_of(row: Summary) -> str:
    """Or its number, in a case without dates."""
    return str(row["start"][:10] or row["day"])


def day_line(row: Summary, run: Summary) -> str:
    """One day's outcome, and what the next day starts from if that needs saying."""
    date = f", {date_of(row)}" * bool(row["start"])
    text = f"Day {row['day']} of {run['day_count']}{date}: {row['status']}"
    if row["rounds"]:
        text += f" in {row['rounds']} rounds, {row['wall_s']:.1f} s"
    text += "."
    if row["known_saving"] is not None:
        text += f" Saving {_bound(row, 'at most')}{money(run, row['known_saving'])}."
    if row["known_operator_bill"] is not None:
        text += f" Bill {_bound(row, 'at least')}{money(run, row['known_operator_bill'])}."
    if row["hubs_dropped"]:
        text += f" Held at their day-ahead exchange: {', '.join(row['hubs_dropped'].split())}."
    if row["status"] == "converged":
        return text
    reason = f"\n  {row['reason']}" * bool(row["reason"])
    return text + reason + f"\n  {aftermath(row)}" * (row["day"] < run["day_count"])


def aftermath(row: Summary) -> str:
    """Of a day that failed."""
    if row["status"] == NO_SCHEDULE:
        return (
            "The next day starts with stores and units as this one began, and vehicles at their"
            " share of the charge."
        )
    if row["traded"]:
        return "Its trades stand, and the next day starts from what was delivered."
    why = "The market went on without this hub" if row["status"] == MISSED else "Nothing is traded"
    return f"{why}, so the next day starts from the end of the day-ahead schedule."


def status(run: Summary) -> Answer:
    done, count, failed = len(run["days"]), run["day_count"], run["failed_days"]
    note = f"{done - len(failed)} of {count} day{'s' * (count != 1)} converged."
    if failed:
        more = f" and {len(failed) - _NAMED} more" * (len(failed) > _NAMED)
        note += f" Failed: day {', '.join(map(str, failed[:_NAMED]))}{more}."
    if untraded := sum(not row["traded"] for row in run["days"]):
        note += f" The totals leave out the {_days(untraded)} without any trade."
    if short := sum(bool(row["hubs_dropped"]) for row in run["days"]):
        note += f" On {_days(short)} a hub took no part."
    return Answer("Status", run["status"], note + f" {count - done} to go." * (done < count))


def answers(run: Summary) -> Iterator[Answer]:
    """An owner's result has only the last."""
    known = run["known"]
    if known["operator_bill"] is not None:
        yield _saving(run)
        note = "That is all that the operator owes."
        if run["congestion_cost"] is not None:
            note = f"Of this, {money(run, run['congestion_cost'])} went to relieving overloads."
        if missing := ", ".join(run["results_missing"]):
            note += f" A make-whole may come on top for {missing}, whose results are not here."
        yield Answer("Bill", _bound(run, "at least") + money(run, known["operator_bill"]), note)
        avoided, left = _amounts(run["avoided"]), _amounts(run["remaining"])
        added = _amounts({key: -(amount or 0) for key, amount in run["avoided"].items()})
        note = f"The market avoided {avoided}." if avoided else "The market avoided no overload."
        note += f" It added {added}." * bool(added) + f" There remained {left}." * bool(left)
        is_kept = not run["remaining"]["limit_hours"]
        yield Answer("Limits", "all kept" if is_kept else "not all kept", note)
    if earnings := run["earnings"]:
        profits = [own["profit"] for own in earnings.values()]
        due = sum(own["amount_due"] for own in earnings.values())
        they, are = ("they", "are") if len(earnings) > 1 else ("it", "is")
        note = f"That is what {they} {are} owed."
        if round(due, 2) < 0:
            note = f"On balance {they} must pay the operator {money(run, -due)}."
        if None not in profits:
            whose = "Their" if len(earnings) > 1 else "Its"
            note += f" {whose} profit is {money(run, sum(profits))}."
        label = "Hubs" if len(earnings) > 1 else "Hub"
        yield Answer(label, _bound(run, "at least") + money(run, due), note)


def _saving(run: Summary) -> Answer:
    if (saving := run["known"]["saving"]) is not None:
        note = f"Alone, the operator would have paid {money(run, run['without_market'])}."
        return Answer("Saving", _bound(run, "at most") + money(run, saving), note)
    amounts = [row["known_saving"] for row in run["days"] if row["traded"]]
    note = f"On {_days(amounts.count(None))} there is no cost without the market to compare with."
    if rest := [one for one in amounts if one is not None]:
        note += f" The others saved {_bound(run, 'at most')}{money(run, sum(rest))}."
    return Answer("Saving", "no amount", note)


def _bound(figures: Summary, words: str) -> str:
    return f"{words} " * bool(figures["results_missing"])


def _days(count: int) -> str:
    return f"{count} day{'s' * (count != 1)}"


def _amounts(by_key: dict[str, Any]) -> str:
    return ", ".join(
        f"{amount:,.1f} {what}"
        for key, what in OVERLOAD_UNITS.items()
        if (amount := by_key[key] or 0) >= _LEAST_AMOUNT
    )
