"""The top of the page: whether the market cleared, and the same answers as on the console."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from coordinator.own_code import file_of
from flexmarket.report.contents import Contents, Part
from flexmarket.report.gates import finished_gates
from flexmarket.report.page import Block, Html, Prose, explained, verbatim, verdict
from flexmarket.results import answers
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
_TRADES_STAND = "Infeasible: a limit cannot be kept, but the schedules and trades stand"
_NAMES_LISTED = 12
_REMARKS_LISTED = 24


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


def blocks(contents: Contents) -> Iterator[Block]:
    yield banner(contents)
    yield headline_figures(contents)
    for name, part in _agents(contents).items():
        if _status(contents) != "converged" or not part.has_schedule:
            yield verbatim(f"{name}: {part.explanation}") if part.explanation else None


def banner(contents: Contents, closing: Iterable[str] | None = None, name: str = "") -> Html:
    """`closing` takes the place of the lines on what the folder lacks."""
    status, physics = _status(contents), physics_of(contents)
    headline = _HEADLINES.get(status, str(status))
    if not has_rounds(contents):
        headline = _CENTRAL_HEADLINES.get(status or "", headline)
    if status == "infeasible" and _is_traded(contents):
        headline = _TRADES_STAND
    absent = {hub for gate in finished_gates(contents) for hub in gate["hubs_missing"]}
    dropped = contents.run.get("hubs_dropped", ())
    if failed := bool(physics and not physics["passed"] and status != "infeasible"):
        headline += ", but the physics check failed"
    elif status == "converged" and dropped:
        headline += f", but without {listing(dropped, most=3)}"
    elif status == "converged" and absent:
        headline += f", but {listing(sorted(absent), most=3)} missed a gate"
    return verdict(
        f"{name}: {headline}" if name else headline,
        [*_remarks(contents), *(_missing_parts(contents) if closing is None else closing)],
        good=status == "converged" and not failed,
        has_caveat=bool(absent or dropped),
    )


def known_figures(contents: Contents) -> dict[str, Any]:
    """The run's summary, or as much of it as the operator's own gives."""
    own = contents.scheduled_operator.summary if contents.scheduled_operator else {}
    return own | {"operator_expense": own.get("expense")} | contents.run


def headline_figures(contents: Contents) -> Html | None:
    return explained([*answers.answers(known_figures(contents)), *_own_answers(contents)])


def physics_of(contents: Contents) -> dict[str, Any] | None:
    operator = contents.scheduled_operator
    physics: dict[str, Any] | None = (operator.summary if operator else contents.totals).get(
        "physics"
    )
    return physics


def has_rounds(contents: Contents) -> bool:
    return (contents.run.get("options") or {}).get("method") != "central"


def _agents(contents: Contents) -> dict[str, Part]:
    return ({"operator": contents.operator} if contents.operator else {}) | contents.hubs


def _status(contents: Contents) -> str | None:
    statuses = [part.summary.get("status") for part in _agents(contents).values()]
    doubtful = next((one for one in statuses if one != "converged"), "converged")
    status: str | None = contents.run.get("status", doubtful if statuses else None)
    return status


def _is_traded(contents: Contents) -> bool:
    """An agent's own folder has no final round, but has a schedule only if there was one."""
    return is_traded(_status(contents), contents.run.get("final_round", _has_schedules(contents)))


def _has_schedules(contents: Contents) -> bool:
    return bool(contents.scheduled_hubs or contents.scheduled_operator)


def _remarks(contents: Contents) -> Iterator[str]:
    """Those of the console. `_missing_parts` speaks of missing results, for this very folder."""
    run: dict[str, Any] = {"hubs_dropped": [], "hubs_worse_off": {}} | known_figures(contents)
    run |= {"gates": finished_gates(contents), "congestion": contents.congestion}
    run["results_missing"] = []
    if "status" in contents.run:
        note = answers.status(run | {"operator_expense": _is_traded(contents)}).note
        yield note
        if (reason := run.get("reason")) and reason not in note:
            yield f"Reason: {reason}"
    if not run["gates"] and not _is_traded(contents) and _has_schedules(contents):
        yield "The schedules below are not a cleared market."
    lines = [line.strip() for line in answers.remarks(run)]
    yield from lines[:_REMARKS_LISTED]
    if (rest := len(lines) - _REMARKS_LISTED) > 0:
        yield f"And {rest} more such remarks."


def _missing_parts(contents: Contents) -> Iterator[str]:
    run = contents.run
    if run.get("final_round") is not None:
        traded = [hub for hub in run["hubs"] if hub not in run["hubs_dropped"]]
        here = contents.scheduled_hubs
        absent = ["the operator"] * (not contents.scheduled_operator)
        if absent := absent + [hub for hub in traded if hub not in here]:
            yield f"This folder has no final results of {listing(absent)}."
        elif not contents.totals:
            yield Prose("For the system cost and the gap, run `flexmarket summary` on this folder.")
    elif not run:
        yield "Without the coordinator's summary there is no system cost or gap."


def _own_answers(contents: Contents) -> Iterator[tuple[str, str, str]]:
    """What the owner of a hub asks of its folder alone."""
    if len(contents.scheduled_hubs) != 1 or contents.run.get("system_cost") is not None:
        return
    ((name, hub),) = contents.scheduled_hubs.items()
    own, money = hub.summary, contents.money
    owes = "would owe" if answers.is_void(own) else "owes"
    note = f"The operator {owes} this to hub {name} for its flexibility."
    if own.get("make_whole"):
        note += f" It includes {money(own['make_whole'])} of make-whole, which covers a loss."
    yield "Amount due", money(own["payment"] + (own.get("make_whole") or 0)), note
    note = f"The hub's own costs rose by this, from {money(own['day_ahead_cost'])} day-ahead."
    yield "Cost increase", money(own["cost_increase"]), note
    yield "Profit", money(own["profit"]), "What the hub is paid, less the rise in its own costs."


def listing(names: Sequence[str], most: int = _NAMES_LISTED) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest} more" if rest > 0 else "")
