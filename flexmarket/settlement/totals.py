"""A settlement as a whole: its table of hubs, and what settlement.json says of it."""

from typing import Any

import numpy as np

from flexmarket.settlement.account import Amounts, added
from flexmarket.settlement.checks import Breach, Replay
from flexmarket.settlement.lines import SHORT, status_of
from flexmarket.settlement.period import Period
from flexmarket.settlement.statement import Statement

HUBS_HEADER = (
    *("hub", "promised", "paid", *Amounts._fields[1:], "make_whole_claimed", "make_whole_paid"),
    *("orders", "orders_short", "orders_unread", "audit_failed", "paid_before", "change"),
)


def hub_row(one: Statement) -> tuple[object, ...]:
    total, claim = one.total, _make_whole(one)
    has_claim = any(account.claim is not None for _, account in one.accounts)
    verdicts = {audit.status for audit in one.audits} & {"passed", "failed"}
    before = one.before.paid(one.hub) if one.before else None
    return (
        *(one.hub, total.promised, total.paid, *total[1:]),
        *((claim.promised, claim.paid) if has_claim else (None, None)),
        sum(int(np.count_nonzero(account.orders.ordered)) for _, account in one.accounts),
        _orders_short(one),
        sum(gap.steps_traded for gap in one.gaps),
        int("failed" in verdicts) if verdicts else None,
        *((None, None) if before is None else (before, total.paid - before)),
    )


def findings(period: Period, statements: list[Statement], flows: Replay) -> dict[str, Any]:
    faults = {str(day.number): day.fault for day in period.days if day.fault}
    is_open = period.is_open or any(gap.steps_traded for one in statements for gap in one.gaps)
    claims = added([_make_whole(one) for one in statements])

    def having(status: str) -> list[str]:
        return [one.hub for one in statements if any(a.status == status for a in one.audits)]

    return {
        "status": "incomplete" if is_open else "complete",
        "hubs": {one.hub: one.total.paid for one in statements},
        "hubs_short": [one.hub for one in statements if _orders_short(one)],
        "make_whole_claimed": claims.promised,
        "make_whole_paid": claims.paid,
        "claims_missing": [
            one.hub for one in statements if any(own.claim is None for _, own in one.accounts)
        ],
        "gaps": [gap._asdict() for one in statements for gap in one.gaps],
        "days_not_settled": faults,
        "days_without_trade": [day.number for day in period.days if not (day.cleared or day.fault)],
        "hubs_left_out": [one.hub for one in statements if period.days_left_out(one.hub)],
        "audit_failed": having("failed"),
        "not_audited": having("not audited"),
        "limits_broken": _worst(flows.breaches),
        "steps_without_flow": flows.without_flow,
        "steps_unproven": flows.unproven,
    }


def _make_whole(one: Statement) -> Amounts:
    return added([account.make_whole for _, account in one.accounts])


def _orders_short(one: Statement) -> int:
    return sum(int((status_of(account) == SHORT).sum()) for _, account in one.accounts)


def _worst(breaches: list[Breach]) -> list[dict[str, Any]]:
    """Each limit at its worst step, the worst first."""
    found: dict[tuple[str, str, float], dict[str, Any]] = {}
    for one in sorted(breaches, key=lambda one: -one.excess):
        key = one.kind, one.element, one.limit
        found.setdefault(key, one._asdict() | {"steps_broken": 0})["steps_broken"] += 1
    return list(found.values())
