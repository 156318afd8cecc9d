"""A settlement as the command prints it."""

from collections.abc import Iterator, Sequence
from typing import Any

Summary = dict[str, Any]

_NAMED = 5


def answers(own: Summary) -> Iterator[tuple[str, str]]:
    """Each with its label."""

    def money(amount: float) -> str:
        return f"{amount:z,.2f} {own['currency']}".strip()

    parts = [
        f"{own[key]:,.2f} {what}"
        for key, what in (
            ("withheld", "withheld"),
            ("penalty", "in penalties"),
            ("refused", "of make-whole refused"),
            ("unsettled", "left unsettled"),
        )
        if round(own[key], 2)
    ]
    less = f", less {_some(parts)}" if parts else ""
    yield "Paid", f"{money(own['paid'])}. The market promised {money(own['promised'])}{less}."
    if (before := own["paid_before"]) is not None:
        change = f"{own['paid'] - before:+z,.2f} {own['currency']}".strip()
        yield "Change", f"{change}. The earlier settlement paid {money(before)}, and is kept."
    if own["hubs_short"]:
        yield "Short", f"{_some(own['hubs_short'])} delivered less than ordered."
    claims = []
    if round(own["make_whole_claimed"], 2):
        claimed, paid = money(own["make_whole_claimed"]), money(own["make_whole_paid"])
        claims.append(f"{claimed} of make-whole, which nobody has verified. {paid} of it is paid.")
    if own["claims_missing"]:
        claims.append(f"None handed in by {_some(own['claims_missing'])}.")
    if claims:
        yield "Claims", " ".join(claims)
    yield "Limits", _limits(own)
    failed, unchecked = own["audit_failed"], own["not_audited"]
    verdict = f"the nominations of {_some(failed)} fail." if failed else "no nomination fails."
    rest = f" No step without a trade has a reading for {_some(unchecked)}." * bool(unchecked)
    yield "Audit", verdict + rest
    if left_out := own["hubs_left_out"]:
        yield "Hubs", f"the screening left out {_some(left_out)}, which earns nothing that day."
    if gaps := [_gap(one) for one in own["gaps"]]:
        yield "Gaps", f"no reading for {_some(gaps)}."
    if idle := [f"day {day}" for day in own["days_without_trade"]]:
        yield "Days", f"nothing was traded on {_some(idle)}, so there is nothing to settle."
    faults = own["days_not_settled"]
    for fault in dict.fromkeys(faults.values()):
        days = [f"day {day}" for day in faults if faults[day] == fault]
        yield "Days", f"not settled: {_some(days)}, as {fault}."


def _limits(own: Summary) -> str:
    broken = [
        f"the {one['kind']} limit at {one['element']} ({one['metered']:.5g} {one['unit']} against"
        f" {one['limit']:.5g}, at step {one['step']})"
        for one in own["limits_broken"]
    ]
    lost, unproven = own["steps_without_flow"], own["steps_unproven"]
    said = [f"broken: {_some(broken)}."] * bool(broken)
    said += [f"A network cannot carry the readings of step {_some(lost)}."] * bool(lost)
    if not said:
        said = ["none broken, as far as the readings go." if unproven else "all held."]
    if unproven:
        count = f"{len(unproven)} step{'s' * (len(unproven) > 1)}"
        said.append(f"At {count} the schedule stood in for a missing reading.")
    return " ".join(said)


def _gap(gap: Summary) -> str:
    first, last = gap["first_step"], gap["first_step"] + gap["steps"] - 1
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    return f"{gap['hub']} ({gap['item']}, {steps})"


def _some(items: Sequence[object]) -> str:
    named = [str(one) for one in items[:_NAMED]]
    named += [f"{len(items) - _NAMED} more"] * (len(items) > _NAMED)
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
