"""How far the result can be relied on: each figure with a sentence on what it means."""

from collections.abc import Iterator
from typing import Any

from flexmarket.report.contents import Contents
from flexmarket.report.opening import has_rounds, listing, physics_of
from flexmarket.report.page import Block, Fold, explained, number, table
from flexmarket.results.gap import gap_of
from flexmarket.results.gates import gates_in_words
from flexmarket.results.zones import in_words

MEANINGS = {
    "System cost": "What the day costs all parties together, above the day-ahead schedule."
    " Payments between them cancel out. The market minimises this cost.",
    "Lower bound": "No schedule that keeps the limits can have a lower system cost.",
    "Gap": "The system cost less the lower bound, and so the most that a better schedule could"
    " save.",
    "Unproven": "The bound rests on a linear model of the networks. With the exact flows it could"
    " be this much lower, if no hub moves further from its schedule than its largest move of the"
    " day.",
    "Physics check": "The final schedule is put through the exact power and gas flows.",
    "Rounds": "In each round the coordinator sends prices, and the hubs and the operator answer"
    " with quantities.",
    "Residual": "How far the two sides still disagree, in quantities and prices together.",
    "Gates": "Each gate clears the rest of the day anew, on the latest forecast.",
    "Hubs' profit": "What the hubs are paid, less the rise in their own costs.",
    "Make-whole": "Paid on top to a hub whose payment does not cover its costs, so that no hub"
    " loses.",
    "Lost opportunity": "What the hubs could earn more by choosing freely at the final prices."
    " Near zero, no hub has a reason to leave its schedule.",
    "Not counted": "The change in the operator's own energy and fuel cost, which the system cost"
    " leaves out by default.",
    "Losses": "The energy lost in the power network over the day.",
}

Term = tuple[str, str, str]


def blocks(contents: Contents) -> Iterator[Block]:
    yield explained([*_cost(contents), *_checks(contents), *_amounts(contents)])
    settings = {**(contents.run.get("options") or {}), **contents.totals.get("versions", {})}
    if zones := contents.run.get("zones"):
        settings["zones"] = in_words(contents.run)
        settings |= {f"zone {name}": ", ".join(hubs) for name, hubs in zones.items()}
    if rows := [(name, str(value)) for name, value in settings.items() if value is not None]:
        yield Fold("Options and versions", [table("options", ("Name", "Value"), rows)])


def _term(term: str, value: str, more: str = "") -> Term:
    return term, value, f"{MEANINGS[term]} {more}".strip()


def _cost(contents: Contents) -> Iterator[Term]:
    run, money = contents.run, contents.money
    if run.get("system_cost") is not None:
        more = "It includes the operator's own energy and fuel." * bool(run.get("full_cost"))
        yield _term("System cost", money(run["system_cost"]), more)
    elif known := run.get("known"):
        note = (
            "The cost to the parties whose results are here, above the day-ahead schedule. The"
            f" other hubs are paid {money(known['paid_to_missing'])}."
        )
        yield "Known system cost", money(known["system_cost"]), note
    if gap := gap_of(run):
        if run["lower_bound"] is not None:
            yield _term("Lower bound", money(run["lower_bound"]))
        more = "This is the widest of any gate. " * bool(run.get("gates"))
        more += "" if gap.share is None else f"It is {gap.share:z.2%} of the cost."
        yield _term("Gap", money(gap.amount), more)
        if run["lower_bound"] is not None and run.get("unproven") is not None:
            yield _term("Unproven", money(run["unproven"]))
    elif agents := run.get("not_computed", {}).get("lower_bound"):
        yield _term("Gap", "missing", f"There is no bound from {listing(agents)}.")


def _checks(contents: Contents) -> Iterator[Term]:
    run = contents.run
    if physics := physics_of(contents):
        more = (
            f"The import differs from the schedule by at most {physics['import_mismatch_kw']:.2g}"
            f" kW, and no limit is exceeded by more than {physics['limit_violation']:.3%}."
        )
        yield _term("Physics check", "passed" if physics["passed"] else "failed", more)
    if run.get("rounds") and has_rounds(contents):
        yield _term("Rounds", number(run["rounds"]), f"They took {run['wall_s']:,.0f} s.")
        if run["residual"] is not None:
            more = f"The market clears at {run['options']['tolerance']:g} or less."
            more += " This is the largest of any gate." * bool(run["options"].get("rolling"))
            yield _term("Residual", f"{run['residual']:.2g}", more)
    if gates := run.get("gates"):
        yield _term("Gates", number(len(gates)), f"Here {gates_in_words(gates)}.")


def _amounts(contents: Contents) -> Iterator[Term]:
    """A result of an earlier release lacks some."""
    run, money, operator = contents.run, contents.money, contents.scheduled_operator
    if run.get("system_cost") is not None:
        more = f"Their payments are {money(run['hub_receipts'])}."
        yield _term("Hubs' profit", money(run["hub_profit"]), more)
    amounts: dict[str, Any] = dict(operator.summary) if operator else {}
    if len(contents.hubs) == 1:
        for hub in contents.scheduled_hubs.values():
            amounts |= hub.summary
    amounts |= contents.totals
    terms = {"make_whole": "Make-whole", "lost_opportunity": "Lost opportunity"}
    terms |= {} if amounts.get("full_cost") else {"uncounted_cost": "Not counted"}
    for key, term in terms.items():
        if amounts.get(key) is not None:
            yield _term(term, money(amounts[key]))
    if operator:
        own = operator.summary
        more = f"The day-ahead plan had {own['day_ahead_losses_kwh']:,.0f} kWh."
        yield _term("Losses", f"{own['losses_kwh']:,.0f} kWh", more)
