"""The communication study's runs over simulated links, and the fewest bytes that still clear."""

import math
from dataclasses import replace

from coordinator.links import BuiltInLink, read_link
from flexmarket.case.public import read_market
from flexmarket.report.page import verdict
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import change_percent
from protocol.errors import SetupError
from protocol.messages import OPERATOR

_LINKS = (
    *("delay=0.05", "delay=0.05,loss=0.05", "delay=0.05,late=0.1"),
    *("bits=16", "bits=8", "bits=4", "rounding=0.001", "rounding=0.1"),
)
_ROUND_WAIT_S = 1.0
_NEAR_PERCENT = 0.1
_HEADER = (
    *("link", "round_wait_s", "tolerance", "status", "rounds", "bytes", "reply_bytes"),
    *("simulated_s", "system_cost", "dearer_percent"),
)


def plan_links(request: Request, method: str) -> list[Run]:
    """A link with late replies is tried with and without waiting for them."""
    runs, market, options = [], read_market(request.case_dir), request.options
    usual = () if request.keeps_to_stored_runs else _LINKS
    for given in usual if request.simulate is None else request.simulate:
        read, tolerance, waits = read_link(given), options.tolerance, [options.round_wait]
        if unknown := [hub for hub in read.hubs if hub not in market.hubs]:
            raise SetupError("--simulate", f"the case has no hub named {unknown[0]}")
        link = read.function
        if isinstance(link, BuiltInLink):
            # The residual counts the rounding, so a tighter tolerance could never be met.
            values = len(market.hubs) * market.steps
            tolerance = max(tolerance, float(f"{2 * (link.rounding or 0) * math.sqrt(values):.2g}"))
            waits = [None, options.round_wait or _ROUND_WAIT_S] if link.late else waits
        for wait_s in waits:
            label = given + (f", round wait {wait_s:g} s" if wait_s else "")
            changes = {"link": (*(options.link or ()), given), "round_wait": wait_s}
            run = request.run(label, method=method, tolerance=tolerance, may_fail=True, **changes)
            runs.append(replace(run, in_process=True))
    return runs


def present_links(base: Finished, linked: list[Finished], findings: Findings) -> None:
    rows, near = [], []
    for one in (base, *linked):
        options, summary, cost = one.run.options, one.summary, one.cleared("system_cost")
        dearer = change_percent(base.cleared("system_cost"), cost)
        link = " ".join(options.link or ["none"])
        settings = link, options.round_wait, options.tolerance
        status = "hub dropped" if summary["hubs_dropped"] else summary["status"]
        volume = status, summary["rounds"], summary["bytes"], _reply_bytes(one)
        rows.append((*settings, *volume, summary.get("simulated_s"), cost, dearer))
        if dearer is not None and dearer <= _NEAR_PERCENT:
            near.append((summary["bytes"], link, options.tolerance))
    fewest = None
    if near:
        size, link, tolerance = min(near)
        findings.csv("fewest_bytes", ("link", "tolerance", "bytes"), [(link, tolerance, size)])
        how = f"Link: {link}, at a tolerance of {tolerance:g}. That is"
        how += f" {size / base.summary['bytes']:.0%} of the bytes without a link."
        headline = f"The fewest bytes that clear within {_NEAR_PERCENT:g} % of the cost: {size:,}"
        fewest = verdict(headline, [how], good=True)
    findings.page.section(
        "Simulated links",
        fewest,
        findings.table(
            "simulated_links",
            _HEADER,
            rows,
            "Time is simulated, and solves take none of it. Bytes include"
            " lost and repeated messages, and the reply bytes are the hubs'. Rounded replies cannot"
            " meet a tolerance below their own error, so they get a looser one.",
        ),
    )


def _reply_bytes(one: Finished) -> int:
    sent = (row for row in one.rows("coordinator/traffic.csv") if row["direction"] == "from_agent")
    return sum(row["bytes"] for row in sent if row["agent"] != OPERATOR)
