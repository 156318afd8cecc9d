"""What each hub gains by overstating its costs, withholding capacity or inflating its nomination,
and who pays for that."""

from itertools import product

from flexmarket.report import charts
from flexmarket.report.page import verdict
from flexmarket.studies import NOMINATION_LEVELS, inflation
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.variants import bidding
from hub_agent.settings import Bidding
from protocol.errors import SetupError
from protocol.result_format import agent_dir, read_summary

FLAGS = ("bidders", "markups", "withholds", "nominations")
_MARKUPS, _WITHHOLDS = (1.5, 2.0, 5.0, 10.0), (0.5,)
_DRAWN = 8
_MORE_KWH = 0.1
"""Of the last resort: so much more without a hub makes it pivotal."""
_EFFECTS = ("profit", "gain", "operator_loses", "system_loses")

Effects = tuple[float, float, float, float]


def plan(request: Request) -> list[Run]:
    """One hub at a time departs from the case as it is. Each is also left out once."""
    runs, bidders = [request.run("as the case is")], _bids(request)
    for hub, (_, bids) in bidders.items():
        for key, value in bids:
            label, variant = f"{hub}: {key} {value:g}", bidding(hub, key, value)
            runs.append(request.run(label, variant=variant, may_fail=True))
        runs.append(request.run(f"without {hub}", leaves=(hub, 1), may_fail=True))
    for hub in bidders:
        runs += inflation.runs(request, hub, _levels(request))
    return runs


def _levels(request: Request) -> tuple[str, ...]:
    usual = () if request.keeps_to_stored_runs else NOMINATION_LEVELS
    return usual if request.nominations is None else request.nominations


def _bids(request: Request) -> dict[str, tuple[Bidding, list[tuple[str, float]]]]:
    """By hub: how it bids in the case, and each other value that it is to try."""
    from flexmarket.case.checks import check_case  # it brings Pyomo

    case = check_case(request.case_dir)
    hubs = case.hubs
    if refused := [hub for hub in request.bidders or () if hub in case.left_out]:
        raise SetupError("--bidders", f"{refused[0]} does not trade, as its nomination was refused")
    if unknown := [hub for hub in request.bidders or () if hub not in hubs]:
        raise SetupError("--bidders", f"the case has no hub named {unknown[0]}")
    markups = [("markup", one) for one in sorted(_or(request.markups, _MARKUPS))]
    shares = [("withhold", one) for one in sorted(_or(request.withholds, _WITHHOLDS))]
    found = {}
    for hub in request.bidders or hubs:
        own, bids = (
            hubs[hub].settings.bidding or Bidding(),
            markups + shares * (not hubs[hub].optimiser),
        )
        found[hub] = own, [(key, value) for key, value in bids if value != getattr(own, key)]
    return found


def _or(given: tuple[float, ...] | None, usual: tuple[float, ...]) -> tuple[float, ...]:
    return usual if given is None else given


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    base, rest = results[0], iter(results[1:])
    if base.cleared() is None:
        return
    rows, best, gains, pivotal = [], [], {}, []
    for hub, (own, bids) in _bids(request).items():
        usual = _effects(base, base, hub)
        assert usual
        found = {key: {value: usual} for key, value in own}
        for (key, value), one in zip(bids, rest, strict=False):
            effects = _effects(base, one, hub)
            rows.append((hub, key, value, one.summary["status"], *(effects or [None] * 4)))
            found[key] |= {value: effects} if effects else {}
        is_pivotal = _is_pivotal(base, next(rest))
        pivotal += [hub] * (is_pivotal == "yes")
        markups, shares = found["markup"], found["withhold"]
        markup, share = (max(one, key=one.__getitem__) for one in (markups, shares))
        best.append((hub, is_pivotal, usual[0], markup, *markups[markup], share, shares[share][1]))
        order = sorted(markups)
        gains[hub] = charts.Series([markups[one][1] for one in order], order)
    best.sort(key=lambda row: -row[5])
    currency, gap = base.summary["currency"], base.summary["gap_amount"]
    header = ("hub", "pivotal", "usual_profit", "best_markup", *_EFFECTS)
    findings.page.section(
        "Market power",
        verdict(f"A limit cannot be kept without {', '.join(pivotal)}", good=False)
        if pivotal
        else None,
        "One hub at a time overstates its costs or withholds a share of its devices' range, while"
        " the others bid as the case says. Every amount is at true costs. A hub is pivotal if the"
        " operator breaks a limit without it, or needs more of its last resort. Only the cost of"
        " that then limits the hub's gain.",
        findings.table(
            "strategy",
            (*header, "best_withhold", "withhold_gain"),
            best,
            f"In {currency}, at the best of the markups that were tried. The operator's loss"
            " includes make-whole."
            + (f" Amounts below the market's gap, {gap:.3g}, are not certain." if gap else ""),
        ),
        charts.figure(
            "gains",
            "What a markup adds to the profit of the hubs that gain most.",
            charts.line(
                [],
                {row[0]: gains[row[0]] for row in best[:_DRAWN]},
                markers=True,
                x_label="Markup",
                y_label=f"Gain ({currency})",
            ),
        ),
        findings.table("bids", ("hub", "strategy", "value", "status", *_EFFECTS), rows),
    )
    if inflated := list(rest):
        _present_nominations(request, base, inflated, findings)


def _present_nominations(
    request: Request, base: Finished, results: list[Finished], findings: Findings
) -> None:
    from flexmarket.case.checks import check_case

    case, levels = check_case(request.case_dir), _levels(request)
    tried = zip(product(request.bidders or case.hubs, levels), results, strict=True)
    findings.page.section(
        "Inflated nominations",
        "One hub at a time nominates an exchange that it does not mean to have, and sells the"
        " difference back. It knows two other days with the same forecast. With connection it"
        " nominates its whole connection all day, and asks a high price. With limit it nominates"
        " the most that the screening passes, and with usual the most that its meter has shown."
        " Both do so only where a network limit bound on those days, and take any price.",
        findings.table(
            "nominations",
            inflation.HEADER,
            (inflation.row(case, hub, level, base, one) for (hub, level), one in tried),
            "A hub that the screening refuses loses its usual profit. What stays unsold is never"
            " drawn, so the meter shows it; no penalty for that is counted. A hub without a meter"
            " history is screened as if every earlier day had been like its true schedule.",
        ),
    )


def _is_pivotal(base: Finished, without: Finished) -> str:
    if not without.converged:
        return "yes" if without.summary["status"] == "infeasible" else "unknown"
    keys = ("curtailment_kwh", "shedding_kwh")
    before, after = (sum(one.cleared("remaining", k) or 0 for k in keys) for one in (base, without))
    return "yes" if after > before + _MORE_KWH else "no"


def _effects(base: Finished, one: Finished, hub: str) -> Effects | None:
    if one.cleared() is None:
        return None
    before, after = (_amounts(run, hub) for run in (base, one))
    gain, operator, system = (new - old for old, new in zip(before, after, strict=True))
    return after[0], gain, operator, system


def _amounts(one: Finished, hub: str) -> tuple[float, float, float]:
    owed = one.cleared("operator_bill")
    return read_summary(agent_dir(one.folder, hub))["profit"], owed, one.cleared("system_cost")
