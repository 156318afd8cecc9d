"""What anyone asks of a result first, in plain words, for the console and the report alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from coordinator.interface import LEFT_OUT
from flexmarket.results import bill, congestion
from flexmarket.results.gap import gap_of, missing_bounds
from flexmarket.results.gates import gate_remarks, gates_in_words

Summary = Mapping[str, Any]

_NAMED = 3
_AVOIDED = {
    "curtailment_kwh": "kWh of curtailment",
    "shedding_kwh": "kWh of load shedding",
    "overload_kvah": "kVAh of line overload",
}
_LEAST_AMOUNT = 0.05
"""kWh or kVAh."""


class Answer(NamedTuple):
    label: str
    value: str
    """A figure or a word or two."""
    note: str
    """Whole sentences."""


def answers(run: Summary) -> Iterator[Answer]:
    """Those that a result of any release can give, or the operator's part of one."""
    if owed := owed_in(run):
        if "without_market" in run and run.get("remaining") and not is_void(run):
            yield _saving(run, owed)
        yield _bill(run, owed)
    if run.get("physics") or run.get("congestion"):
        yield _limits(run)
    if gap := gap_of(run):
        share = "" if gap.share is None else f" ({gap.share:z.1%})"
        note = "A perfect planner could save at most about this much more"
        if run.get("gates"):
            note += ", at any gate."
        elif gap.amount > max(abs(run["system_cost"]), run.get("negligible_cost") or 0):
            cost = money(run, run["system_cost"])
            note = f"That is more than the system cost of {cost}, so it proves little here."
        else:
            note += f", of a system cost of {money(run, run['system_cost'])}."
        yield Answer("Gap", money(run, gap.amount) + share, note)


def is_void(run: Summary) -> bool:
    """Its schedule is kept for inspection, and nothing is traded. Gates that cleared stand."""
    return run.get("status") in ("round_limit", "aborted") and not run.get("gates")


def status(run: Summary) -> Answer:
    took = f"{run['wall_s']:.1f} s"
    if rounds := run["rounds"]:
        took = f"{rounds} round{'s' * (rounds > 1)}, {took}"
    if run["status"] == "converged":
        note = f"The market cleared in {took}." if run["rounds"] else f"Solved in {took}."
    elif run["status"] == "infeasible" and run["operator_expense"] and not run.get("gates"):
        note = f"The market cleared in {took}, but a network limit cannot be kept."
    else:
        note = f"After {took}: {run['reason']}."
    if run.get("gates"):
        note += f" Gates: {gates_in_words(run['gates'])}."
    return Answer("Status", run["status"], note)


def remarks(run: Summary) -> Iterator[str]:
    """What a reader must know beside the answers."""
    reasons = run.get("drop_reasons", {})
    left_out = [hub for hub, why in reasons.items() if why == LEFT_OUT]
    yield from gate_remarks(run.get("gates") or [], left_out)
    if run["hubs_dropped"]:
        yield f"Held at their day-ahead exchange: {', '.join(run['hubs_dropped'])}"
    for hub, why in reasons.items():
        yield f"  {hub} {why}." + " It was planned at its usual load." * (hub in left_out)
    if short := run.get("hubs_short"):
        yield (
            f"Not delivered in full, by their own word: {', '.join(short)}. The flows and the bill"
            " are those of their positions; `flexmarket settle` sets both against the meters."
        )
    if gaps := run.get("unmeasured_steps"):
        yield f"The forecast stood in for the measurements of step {_some([*map(str, gaps)])}."
    if worse := run["hubs_worse_off"]:
        losses = ", ".join(f"{hub} ({profit:.2g})" for hub, profit in worse.items())
        yield f"Worse off than day-ahead: {losses}"
    if run.get("congestion"):
        yield from congestion.pivotal(run["congestion"], bool(run.get("has_last_resort")))
    yield from missing_bounds(run)
    if why := run.get("cleared_again"):
        yield f"Cleared again from its first round: {why}."
    if missing := ", ".join(run["results_missing"]):
        yield (
            f"The system cost and the gap need the summary.json of {missing} from this very run."
            " An owner who wishes can send it; it holds totals, and no load or device. Put it in"
            " its place in this folder (hubs/ID/ or operator/), and run `flexmarket summary` again."
        )


def money(run: Summary, amount: float) -> str:
    return f"{amount:z,.2f} {run.get('currency', '')}".strip()


class Owed(NamedTuple):
    total: float
    is_whole: bool
    """It has every hub's make-whole."""


def owed_in(run: Summary) -> Owed | None:
    if not (expense := run.get("operator_expense")):
        return None
    if run.get("system_cost") is not None:
        return Owed(expense["total"] + (run.get("make_whole") or 0), True)
    return Owed((run.get("known") or {}).get("operator_bill", expense["total"]), False)


def _saving(run: Summary, owed: Owed) -> Answer:
    alone, avoided = run["without_market"], run["avoided"]
    if avoided is None:
        return Answer("Saving", "unknown", "The day without the market could not be computed.")
    gained = _amounts(avoided)
    if not gained and avoided["limit_hours"] > 0:
        gained = [f"{avoided['limit_hours']:g} hours of broken limits"]
    spared = f" The market avoided {_and(gained)}." if gained else ""
    if added := _amounts({key: -amount for key, amount in avoided.items()}):
        spared += f" It added {_and(added)}."
    if alone is None:
        why = "even with its" if run.get("has_last_resort") else "and the case states no"
        note = f"Alone the operator cannot keep its limits, {why} last resort."
        return Answer("Saving", "no amount", note + spared)
    value = money(run, alone - owed.total)
    note = f"Alone, the operator would have paid {money(run, alone)}."
    return Answer("Saving", value if owed.is_whole else f"at most {value}", note + spared)


def _bill(run: Summary, owed: Owed) -> Answer:
    expense = run["operator_expense"]
    parts = {"to the hubs": expense["hubs"] + owed.total - expense["total"]}
    parts |= {
        f"for its {item}" if key != "external" else f"to the {item}": expense.get(key, 0)
        for key, item in bill.OWN_ITEMS.items()
    }
    shown = [
        f"{amount:,.2f} {name}"
        for name, amount in zip(parts, in_cents(list(parts.values())), strict=True)
        if amount
    ]
    owes = "Nothing is traded. At this schedule the operator would owe" if is_void(run) else ""
    note = f"{owes or 'The operator owes'} {_and(shown) or 'nothing'}."
    if not owed.is_whole:
        note += " Hubs whose results are not here may claim a make-whole on top."
    value = money(run, owed.total)
    return Answer("Bill", value if owed.is_whole else f"at least {value}", note)


def in_cents(parts: list[float]) -> list[float]:
    """Rounded so that they add up to their rounded total. The largest takes the difference."""
    rounded = [round(one, 2) for one in parts]
    largest = max(range(len(parts)), key=lambda at: abs(parts[at]))
    rounded[largest] = round(rounded[largest] + round(sum(parts), 2) - sum(rounded), 2)
    return rounded


def _limits(run: Summary) -> Answer:
    found = run.get("congestion") or {"limits": []}
    broken = [one for one in found["limits"] if one["after"]["steps_broken"]]
    relieved = [one["element"] for one in found["limits"] if not one["after"]["steps_broken"]]
    notes = [f"Still broken: {_some([_breach(one) for one in broken], '; ')}."] * bool(broken)
    notes += [f"Relieved: {_some(list(dict.fromkeys(relieved)))}."] * bool(relieved)
    if used := _amounts({**(run.get("remaining") or {}), "overload_kvah": 0}):
        notes.append(f"The last resort was {_and(used)}.")
    if ignored := [one["element"] for one in found.get("ignored", ())]:
        notes.append(f"Broken, but listed as ignored: {_some(ignored)}.")
    if broken:
        return Answer("Limits", f"{len(broken)} not kept", " ".join(notes))
    if run.get("physics") and not run["physics"]["passed"]:
        return Answer("Limits", "not confirmed", "The exact flows disagree with the schedule.")
    usual = "None was in danger." if run.get("congestion") else "The exact flows confirm it."
    return Answer("Limits", "all kept", " ".join(notes) or usual)


def _breach(limit: Summary) -> str:
    value = f"{limit['after']['value']:.5g} {limit['unit']}"
    return f"{limit['element']} reaches {value} against {limit['limit']:.5g}"


def _amounts(by_key: Summary) -> list[str]:
    return [
        f"{amount:,.{0 if amount >= 100 else 1}f} {what}"
        for key, what in _AVOIDED.items()
        if (amount := by_key.get(key, 0)) >= _LEAST_AMOUNT
    ]


def _and(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def _some(names: Sequence[str], between: str = ", ") -> str:
    rest = len(names) - _NAMED
    return between.join(names[:_NAMED]) + f" and {rest} more" * (rest > 0)
