"""The privacy study's runs on zone sums, and its table of leakage against cost."""

from dataclasses import replace

from flexmarket.privacy.facts import COSTS
from flexmarket.privacy.leakage import EXACT, Leakage
from flexmarket.privacy.posterior import NEAR
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.variants import true_costs

Measured = list[tuple[Finished, Leakage]]

_LEAVES_IN = 20
"""A round after the first disclosure, and before the binaries are chosen."""
_HEADER = (
    *("run", "system_cost", "dearer_percent", "rounds", "bytes", "cost_figures"),
    *("final_prices_exact", "final_prices_near", "transcript_exact", "transcript_near"),
    "exact_in_zone",
    *(f"{fact}_error" for fact in COSTS),
)


def plan_zones(request: Request) -> list[Run]:
    """The first number of zones is also run without cost noise, and with a drop-out."""
    runs = request.zone_runs(record=True)
    if not runs:
        return []
    first, hub = runs[0], _hub_with_most_to_show(request)
    return [
        *runs,
        replace(first, label=f"{first.label}, no cost noise", variant=true_costs()),
        replace(first, label=f"{first.label}, {hub} leaves", leaves=(hub, _LEAVES_IN)),
    ]


def _hub_with_most_to_show(request: Request) -> str:
    from flexmarket.case.checks import check_case  # it brings Pyomo
    from hub_agent.devices.chp import Chp

    def rank(name: str) -> tuple[bool, float]:
        has_chp = any(isinstance(one, Chp) for one in hubs[name].devices.values())
        return has_chp, hubs[name].settings.connection_kw

    hubs = check_case(request.case_dir).hubs
    return max(hubs, key=rank)


def compare(measured: Measured, findings: Findings) -> None:
    first = measured[0][0]
    is_open = not (first.run.reply_noise or first.run.options.zones)
    base = first.cleared("system_cost") if is_open else None
    rows = []
    for one, leakage in measured:
        cost = one.cleared("system_cost")
        errors = (leakage.error(fact, "transcript") for fact in COSTS)
        rows.append(
            (
                one.run.label,
                cost,
                100 * (cost - base) / abs(base) if base else None,
                one.cleared("rounds"),
                one.cleared("bytes"),
                sum(map(leakage.holders, COSTS)),
                *(
                    sum(leakage.exact(fact, view, within) for fact in COSTS)
                    for view in ("final_prices", "transcript")
                    for within in (EXACT, NEAR)
                ),
                sum(map(leakage.seen_in_zone, COSTS)) if one.run.options.zones else None,
                *(None if error is None else 100 * error for error in errors),
            )
        )
    findings.page.section(
        "Leakage against cost",
        "The cost figures are the hubs' CHP upkeep and discomfort costs. One is tied to its hub if"
        f" the estimate for that hub is exact, within {EXACT:.1%}, or near, within {NEAR:.0%}."
        " Some guesses are near by chance. This is the coordinator's view. Unless a market is"
        " sealed, it has the schedules and final prices, and the transcript adds to those.",
        findings.table(
            "defences",
            _HEADER,
            rows,
            "Exact in zone: figures that were read off a zone's sums, with or without their owner."
            " The errors are the transcript's, in per cent.",
        ),
    )
