"""Setting the meter readings against what a result has promised."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agent_kit.inputs.problems import quoted, suggestion
from flexmarket.results.folder import SETTLEMENT, SETTLEMENT_SUMMARY
from flexmarket.results.reading import Table, read_folder_summary, read_table
from flexmarket.settlement import store
from flexmarket.settlement.account import Account, Amounts, added
from flexmarket.settlement.checks import Accounts, Audit, Breach, Gap, audit, find_gaps, replay
from flexmarket.settlement.period import Period, read_period
from flexmarket.settlement.readings import Readings, read_readings
from flexmarket.settlement.rules import RULES, GreatBritain, Rule, Uftp
from flexmarket.settlement.statement import Statement
from flexmarket.settlement.totals import HUBS_HEADER, findings, hub_row
from protocol.delivery_day import standard_start
from protocol.errors import SetupError
from protocol.files import write_atomically, write_json, write_table
from protocol.folders import lock_folder

if TYPE_CHECKING:
    from flexmarket.result import Result

Cap = float | Mapping[str, float] | None
EVERY_HUB = "*"
_REVISION_OF_RULES = 1
"""Raised when the same readings settle differently, so that a stored settlement is not kept."""
_TERMS = {"rule": "rule", "penalty_factor": "penalty", "make_whole_cap": "cap on make-whole"}


@dataclass(frozen=True)
class Settlement:
    folder: Path
    summary: dict[str, Any]
    """The folder's settlement.json."""
    is_new: bool
    """False if the result was already settled on the same readings and terms."""

    @property
    def complete(self) -> bool:
        """Whether every day has ended and every order has a reading."""
        return bool(self.summary["status"] == "complete")

    def table(self, name: str) -> Table:
        """For example "hubs", "limits" or "statements/farm/statement"."""
        path = self.folder / f"{name.removesuffix('.csv')}.csv"
        if not path.is_file():
            raise KeyError(f"{self.folder} has no table {quoted(name)}")
        return read_table(path)


def settle(
    result: "Result | str | Path",
    meters: str | Path,
    *,
    rule: str = "uftp",
    penalty: float | None = None,
    make_whole_cap: Cap = None,
    case: str | Path | None = None,
    start: str | None = None,
) -> Settlement:
    """Pay each hub for what its meter shows, as `flexmarket settle` does.

    `penalty` is UFTP's, in multiples of the price. `make_whole_cap` is the most that a hub may
    claim for a day; or that by hub, with "*" for all others. `case` is needed only for a result of
    an earlier release, and `start` only for dated meter files and a result without a date.
    Missing readings raise nothing: look at `Settlement.complete`.
    """
    folder = Path(result) if isinstance(result, str | Path) else result.folder
    chosen = _rule(rule, penalty)
    read_folder_summary(folder)
    with lock_folder(folder):
        period = read_period(folder, None if case is None else Path(case))
        caps = _caps(make_whole_cap, period)
        readings = read_readings(Path(meters), period, _start(start, period))
        accounts = _accounts(period, readings, chosen, caps)
        terms: dict[str, Any] = {"rule": rule, "penalty_factor": chosen.penalty}
        terms["make_whole_cap"] = caps
        terms["runs"] = [cleared.run for _, cleared in period.traded]
        terms["digest"] = _digest(terms, period, accounts)
        target = folder / SETTLEMENT
        last = store.latest(target)
        is_same = last and last.folder == target and last.summary.get("digest") == terms["digest"]
        if last and is_same and last.is_whole:
            return Settlement(target, last.summary, False)
        with store.drafting(target) as draft:
            summary = _write(draft, period, readings, accounts, terms, last)
    return Settlement(target, summary, True)


def _rule(name: str, penalty: float | None) -> Rule:
    if name not in RULES:
        raise SetupError("--rule", f"there is no rule {quoted(name)}{suggestion(name, RULES)}")
    if penalty is None:
        return Uftp() if name == "uftp" else GreatBritain()
    if name != "uftp":
        raise SetupError("--penalty", "goes only with the rule uftp")
    return Uftp(_from_zero(penalty, "--penalty"))


def _caps(given: Cap, period: Period) -> dict[str, float]:
    if given is None:
        return {}
    by_hub, hubs = given if isinstance(given, Mapping) else {EVERY_HUB: given}, period.connections
    for hub in by_hub.keys() - {EVERY_HUB, *hubs}:
        message = f"the result has no hub {quoted(hub)}{suggestion(hub, hubs)}"
        raise SetupError("--make-whole-cap", message)
    return {hub: _from_zero(cap, "--make-whole-cap") for hub, cap in sorted(by_hub.items())}


def _from_zero(value: Any, flag: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise SetupError(flag, f"must be a number from 0 up, not a {type(value).__name__}")
    if not 0 <= float(value) < math.inf:
        raise SetupError(flag, f"must be a number from 0 up, not {float(value):g}")
    return float(value)


def _start(text: str | None, period: Period) -> datetime | None:
    if text is None:
        return None
    if known := period.days[0].start:
        raise SetupError("--start", f"is not needed: the result begins at {known.isoformat()}")
    if not standard_start(text):
        raise SetupError("--start", "must be such as 2025-05-11 or 2025-05-11T00:00:00+02:00")
    return datetime.fromisoformat(standard_start(text))


def _accounts(
    period: Period, readings: Readings, rule: Rule, caps: dict[str, float]
) -> dict[str, Accounts]:
    found: dict[str, Accounts] = {hub: [] for hub in period.connections}
    for day, cleared in period.traded:
        for row, hub in enumerate(cleared.hubs):
            account = Account(
                cleared.orders.of_hub(row),
                readings.by_hub[hub][:, day.span],
                cleared.last_resort[row],
                rule,
                cleared.claims.get(hub, 0.0 if hub in cleared.dropped else None),
                caps.get(hub, caps.get(EVERY_HUB, math.inf)),
                float(cleared.earlier_gates[row]),
            )
            found[hub].append((day, account))
    return found


def _digest(terms: dict[str, Any], period: Period, accounts: dict[str, Accounts]) -> str:
    """Of all that a settlement depends on."""
    faults = [day.fault for day in period.days]
    digest = hashlib.sha256(json.dumps([terms, _REVISION_OF_RULES, faults]).encode())
    for hub, own in accounts.items():
        for _, account in own:
            figures = account.reading.tolist(), account.orders.promised.round(9).tolist()
            digest.update(json.dumps([hub, account.claim, *figures]).encode())
    return digest.hexdigest()[:32]


def _in_words(term: object) -> str:
    if not isinstance(term, dict):
        return f"{term:g}" if isinstance(term, float) else str(term)
    caps = [f"{cap:g} for {hub}" for hub, cap in term.items() if hub != EVERY_HUB]
    if EVERY_HUB in term:
        caps.append(f"{term[EVERY_HUB]:g} for every {'other ' * bool(caps)}hub")
    return " and ".join(caps) or "not set"


def _write(
    folder: Path,
    period: Period,
    readings: Readings,
    accounts: dict[str, Accounts],
    terms: dict[str, Any],
    last: store.Stored | None,
) -> dict[str, Any]:
    revision, notes = last.summary["revision"] + 1 if last else 1, list(readings.notes)
    before = last if last and set(last.summary["runs"]) <= set(terms["runs"]) else None
    if last and not before:
        notes.append("The earlier settlement is of another run, so the two are not compared.")
    for key, term in _TERMS.items():
        if before and (old := before.summary.get(key)) != terms[key]:
            notes.append(f"The {term} was {_in_words(old)}, and is now {_in_words(terms[key])}.")
    if cut := [hub for hub, own in accounts.items() if any(a.last_resort.any() for _, a in own)]:
        notes.append(
            f"The last resort acted on {', '.join(cut)}. The readings are taken to include what"
            " was shed or curtailed, and are corrected for it."
        )
    statements = [
        Statement(
            hub,
            period,
            accounts[hub],
            list(audit(connection, accounts[hub])),
            list(find_gaps(hub, accounts[hub])),
            revision,
            before,
        )
        for hub, connection in period.connections.items()
    ]
    for one in statements:
        one.write(folder / store.STATEMENTS / one.hub)
    flows = replay(period, accounts)
    write_table(folder / store.HUBS, HUBS_HEADER, map(hub_row, statements))
    write_table(folder / store.AUDIT, Audit._fields, (a for one in statements for a in one.audits))
    write_table(folder / store.GAPS, Gap._fields, (gap for one in statements for gap in one.gaps))
    write_table(folder / store.LIMITS, Breach._fields, flows.breaches)
    if readings.receipts:
        text = "\n\n".join(readings.receipts) + "\n"
        write_atomically(folder / store.RECEIPTS, text.encode(errors="backslashreplace"))
    total: Amounts = added([one.total for one in statements])
    summary = {
        "format": store.FORMAT,
        "revision": revision,
        **terms,
        "currency": period.currency,
        **total._asdict(),
        "paid": total.paid,
        "paid_before": before.summary["paid"] if before else None,
        **findings(period, statements, flows),
        "notes": notes,
    }
    write_json(folder / SETTLEMENT_SUMMARY, summary)
    return summary
