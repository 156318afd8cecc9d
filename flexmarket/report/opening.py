"""The top of the page: whether the result can be relied on, and what it costs."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from coordinator.own_code import file_of
from flexmarket.report.contents import Contents, Part
from flexmarket.report.page import Block, Fold, Html, number, table, tiles, verbatim, verdict
from flexmarket.results import bill
from flexmarket.results.answers import answers
from flexmarket.results.congestion import outcome, remaining
from flexmarket.results.gap import gap_of, missing_bounds
from flexmarket.results.gates import gate_remarks, gates_in_words
from flexmarket.results.zones import in_words
from protocol.rounds import is_traded

_HEADLINES = {
    "converged": "The market converged",
    "round_limit": "Not converged: the round limit was reached",
    "infeasible": "Infeasible: no schedule keeps every limit",
    "aborted": "The run was aborted",
    "dropped": "This hub was dropped and keeps its day-ahead exchange",
    "pending": "Not confirmed: the coordinator's verdict has not arrived",
    None: "No verdict: the run has not ended, or was cut off",
}
_CENTRAL_HEADLINES = {
    "converged": "The central solve reached its gap",
    "round_limit": "The central solve stopped short of its gap",
}
_NAMES_LISTED = 12


def heading(contents: Contents) -> tuple[str, str]:
    """The title and the line below it."""
    run = contents.run
    options = run.get("options") or {}
    if run.get("case"):
        title = f"Flexibility market: {run['case']}"
    elif contents.coordinator or len(contents.hubs) + bool(contents.operator) != 1:
        title = "Flexibility market"
    else:
        whose = "the operator" if contents.operator else f"hub {next(iter(contents.hubs))}"
        title = f"Flexibility market: {whose}"
    day, facts = contents.day, []
    if "hubs" in run:
        facts.append(f"{len(run['hubs'])} hub{'s' * (len(run['hubs']) != 1)}")
    if "steps" in run or contents.scheduled_hubs or contents.scheduled_operator:
        start = f" from {run['start']}" if run.get("start") else ""
        facts.append(f"{day.steps} steps of {day.step_h * 60:g} min{start}")
    if options.get("rolling"):
        facts.append(f"a gate every {options['rolling']:g} min")
    terms = {"study case": options.get("study_case")}
    terms |= {key: options.get(key) for key in ("algorithm", "method")}
    if file_of(options.get("algorithm") or ""):  # which has no method
        del terms["method"]
    terms |= {"zones": len(run.get("zones") or ()) or None, "seed": run.get("seed")}
    facts += [f"{name} {value}" for name, value in terms.items() if value is not None]
    return title, " · ".join(facts)


def banner(contents: Contents, remarks: Iterable[str] | None = None, name: str = "") -> Html:
    status, physics = _status(contents), _physics(contents)
    headline = _HEADLINES.get(status, str(status))
    if not _has_rounds(contents):
        headline = _CENTRAL_HEADLINES.get(status or "", headline)
    if failed := bool(physics and not physics["passed"] and status != "infeasible"):
        headline += ", but the physics check failed"
    if remarks is None:
        remarks = (*run_remarks(contents), *_missing_parts(contents))
    headline = f"{name}: {headline}" if name else headline
    return verdict(headline, remarks, good=status == "converged" and not failed)


def headline_figures(contents: Contents) -> Html | None:
    own = contents.scheduled_operator.summary if contents.scheduled_operator else {}
    first = answers(own | {"operator_expense": own.get("expense")} | contents.run)
    return tiles(
        [*(one for one in first if one.label != "Gap"), *_tiles(contents, _physics(contents))]
    )


def _physics(contents: Contents) -> dict[str, Any] | None:
    operator = contents.scheduled_operator
    physics: dict[str, Any] | None = (operator.summary if operator else contents.totals).get(
        "physics"
    )
    return physics


def _agents(contents: Contents) -> dict[str, Part]:
    return ({"operator": contents.operator} if contents.operator else {}) | contents.hubs


def _status(contents: Contents) -> str | None:
    statuses = [part.summary.get("status") for part in _agents(contents).values()]
    doubtful = next((one for one in statuses if one != "converged"), "converged")
    status: str | None = contents.run.get("status", doubtful if statuses else None)
    return status


def blocks(contents: Contents) -> Iterator[Block]:
    agents, status, operator = _agents(contents), _status(contents), contents.scheduled_operator
    yield banner(contents)
    for name, part in agents.items():
        if status != "converged" or not part.has_schedule:
            yield verbatim(f"{name}: {part.explanation}") if part.explanation else None
    yield headline_figures(contents)

    if operator:
        expense = operator.summary["expense"]
        yield table(
            "operator-expense",
            [*map(contents.in_money, bill.EXPENSE_HEADINGS.values())],
            [[float(expense.get(key, 0)) for key in bill.EXPENSE_HEADINGS]],
            "What the operator pays for flexibility, before any make-whole.",
        )
    settings = {**(contents.run.get("options") or {}), **contents.totals.get("versions", {})}
    if zones := contents.run.get("zones"):
        settings["zones"] = in_words(contents.run)
        settings |= {f"zone {name}": ", ".join(hubs) for name, hubs in zones.items()}
    if settings:
        rows = [(name, str(value)) for name, value in settings.items()]
        yield Fold("Options and versions", [table("options", ("Name", "Value"), rows)])


def _has_rounds(contents: Contents) -> bool:
    return (contents.run.get("options") or {}).get("method") != "central"


def run_remarks(contents: Contents) -> Iterator[str]:
    run, status = contents.run, _status(contents)
    if reason := run.get("reason"):
        yield f"Reason: {reason}"
    if gates := run.get("gates"):
        yield from itertools.islice(gate_remarks(gates), _NAMES_LISTED)
    elif not is_traded(status, run.get("final_round", 1)) and (
        contents.scheduled_hubs or contents.scheduled_operator
    ):
        yield "The schedules below are not a cleared market."
    if dropped := run.get("hubs_dropped"):
        yield f"Dropped, and held at their day-ahead exchange: {listing(dropped)}."
        reasons = list(run.get("drop_reasons", {}).items())[:_NAMES_LISTED]
        yield from (f"{hub} {why}." for hub, why in reasons)
    if worse := run.get("hubs_worse_off"):
        yield f"Worse off than day-ahead: {listing(list(worse))}."
    yield from missing_bounds(run)


def _missing_parts(contents: Contents) -> Iterator[str]:
    run = contents.run
    if run.get("final_round") is not None:
        traded = [hub for hub in run["hubs"] if hub not in run["hubs_dropped"]]
        here = contents.scheduled_hubs
        absent = ["the operator"] * (not contents.scheduled_operator)
        if absent := absent + [hub for hub in traded if hub not in here]:
            yield f"This folder has no final results of {listing(absent)}."
        elif not contents.totals:
            yield "For the system cost and the gap, run `flexmarket summary` on this folder."
    elif not run:
        yield "Without the coordinator's summary there is no system cost or gap."


def _tiles(contents: Contents, physics: dict[str, float] | None) -> Iterator[tuple[str, str, str]]:
    run, money = contents.run, contents.money
    if run.get("rounds") and _has_rounds(contents):
        residual = "" if run["residual"] is None else f"residual {run['residual']:.2g}, "
        yield "Rounds", number(run["rounds"]), f"{residual}{run['wall_s']:,.0f} s"
    if gates := run.get("gates"):
        yield "Gates", number(len(gates)), gates_in_words(gates)
    if gap := gap_of(run):
        note = "the widest of any gate"
        if run["lower_bound"] is not None:
            note = f"lower bound {money(run['lower_bound'])}"
        if run.get("unproven") is not None:
            note += f", of which {money(run['unproven'])} unproven"
        share = "" if gap.share is None else f"{gap.share:z.2%} of the cost; "
        yield "Gap", money(gap.amount), share + note
    elif agents := run.get("not_computed", {}).get("lower_bound"):
        yield "Gap", "missing", f"no bound from {listing(agents)}"
    if physics:
        note = (
            f"import within {physics['import_mismatch_kw']:.2g} kW,"
            f" limits within {physics['limit_violation']:.3%}"
        )
        yield "Physics check", "passed" if physics["passed"] else "failed", note
    if run.get("system_cost") is not None:
        note = "above the day-ahead schedule"
        note += ", with the operator's own energy and fuel" * bool(run.get("full_cost"))
        yield "System cost", money(run["system_cost"]), note
        yield "Hubs' profit", money(run["hub_profit"]), f"of {money(run['hub_receipts'])} paid"
    elif known := run.get("known"):
        note = f"without the own costs of hubs that are paid {money(known['paid_to_missing'])}"
        yield "Known system cost", money(known["system_cost"]), note
    yield from _further_tiles(contents)
    if operator := contents.scheduled_operator:
        planned = operator.summary["day_ahead_losses_kwh"]
        yield (
            "Losses",
            f"{operator.summary['losses_kwh']:,.0f} kWh",
            f"day-ahead {planned:,.0f} kWh",
        )
    if len(contents.scheduled_hubs) == 1 and run.get("system_cost") is None:
        ((name, hub),) = contents.scheduled_hubs.items()
        own = hub.summary
        yield "Profit", money(own["profit"]), f"of hub {name}"
        yield "Payment", money(own["payment"]), "for flexibility"
        planned = money(own["day_ahead_cost"])
        yield "Cost increase", money(own["cost_increase"]), f"on a day-ahead cost of {planned}"


def _further_tiles(contents: Contents) -> Iterator[tuple[str, str, str]]:
    """Those that a result of an earlier release lacks."""
    amounts = dict(contents.scheduled_operator.summary) if contents.scheduled_operator else {}
    if len(contents.hubs) == 1:
        for hub in contents.scheduled_hubs.values():
            amounts |= hub.summary
    amounts |= contents.totals
    for key, label, note in (
        (
            "uncounted_cost",
            "Not counted",
            "the operator's own energy and fuel, which the system cost leaves out by default",
        ),
        ("lost_opportunity", "Lost opportunity", "more for hubs choosing freely at these prices"),
        ("make_whole", "Make-whole", "paid on top, so that no hub loses"),
    ):
        if amounts.get(key) is not None and not (
            key == "uncounted_cost" and amounts.get("full_cost")
        ):
            yield label, contents.money(amounts[key]), note
    if (found := contents.congestion) and found["limits"]:
        if found["cost"] is None:
            yield "Overloads left", number(remaining(found)), "with all that helps in use"
        else:
            yield "Congestion relief", contents.money(found["cost"]), outcome(found)


def listing(names: Sequence[str], most: int = _NAMES_LISTED) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest} more" if rest > 0 else "")
