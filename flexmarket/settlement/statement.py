"""One owner's statement, as a table and as a page. It holds no figure of anybody else."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from flexmarket.report.page import Block, Fold, Page, table, verdict
from flexmarket.settlement.account import KWH_PER_M3, Amounts, added
from flexmarket.settlement.checks import ABSOLUTE_ERROR, CARRIERS, NET_ERROR, Accounts, Audit, Gap
from flexmarket.settlement.lines import EARLIER_GATES, MAKE_WHOLE, NO_MONEY, Line, lines_of
from flexmarket.settlement.orders import LEAST_ORDER
from flexmarket.settlement.period import Day, Period
from flexmarket.settlement.rules import RESOLUTION
from flexmarket.settlement.store import STATEMENT, Stored
from protocol.files import write_table

_TRADES = ("p_kw", "gas_m3h", "up_kw", "up_m3h", "p_price", "gas_price", "payment")
_METERED = {
    "nomination": ("Nominated", 2),
    "position": ("Position", 2),
    "reading": ("Meter", 2),
    "last_resort": ("Last resort", 2),
    "ordered": ("Ordered", 2),
    "delivered": ("Delivered", 2),
    "shortfall": ("Short", 2),
}
"""Each column's heading and its decimals."""
_MONEY = {
    "price": ("Price", 4),
    "traded_back": ("Traded back", 3),
    "promised": ("Promised", 3),
    "share_paid": ("Share paid", 3),
    "withheld": ("Withheld", 3),
    "penalty_price": ("Penalty price", 4),
    "penalty": ("Penalty", 3),
    "unsettled": ("Unsettled", 3),
    "paid": ("Paid", 3),
}
_ONLY_IF_USED = {"last_resort", "penalty_price", "traded_back", "penalty", "unsettled"}


@dataclass(frozen=True)
class Statement:
    hub: str
    period: Period
    accounts: Accounts
    audits: list[Audit]
    gaps: list[Gap]
    revision: int
    before: Stored | None

    @property
    def total(self) -> Amounts:
        return added([account.total for _, account in self.accounts])

    def write(self, folder: Path) -> None:
        lines = [line for day, account in self.accounts for line in lines_of(day, account)]
        earlier = self.before.lines(self.hub) if self.before else {}
        rows = [(*line, earlier.get(line.key, {}).get("paid")) for line in lines]
        write_table(folder / STATEMENT, (*Line._fields, "paid_before"), rows)
        if trades := list(self._trades()):
            write_table(folder / "trades.csv", ("day", "gate", "step", *_TRADES), trades)
        first, last = self.period.days[0], self.period.days[-1]
        span = f"{len(self.period.days)} days" if first is not last else "One day"
        span += f" from {first.start.isoformat(' ', 'minutes')}" if first.start else ""
        page = Page(f"Statement for {self.hub}", f"{span}. Revision {self.revision}.")
        page.section("Amount", *self._amount())
        page.section("Changes", *self._changes(lines, earlier))
        page.section("Missing readings", *self._gaps())
        page.section("Orders", *self._orders(lines))
        page.section("For whole days", *self._for_whole_days(lines))
        page.section("Nominations", *self._audit())
        page.section("How to check it", *self._method(bool(trades)))
        page.write(folder / "statement.html")

    def _trades(self) -> Iterator[tuple[object, ...]]:
        for day, cleared in self.period.traded:
            for row in cleared.trades.where(hub=self.hub).rows() if cleared.trades else ():
                figures = (row[name] for name in _TRADES)
                yield day.number, row["gate"], day.first_step + row["step"], *figures

    def _money(self, amount: float) -> str:
        return f"{amount:z,.2f} {self.period.currency}".replace("-", "−").strip()

    def _amount(self) -> Iterator[Block]:
        total = self.total
        claimed = sum(account.make_whole.promised for _, account in self.accounts)
        side = "The operator owes you" if round(total.paid, 2) >= 0 else "You owe the operator"
        is_open = any(gap.steps_traded for gap in self.gaps)
        notes = [f"The market promised {self._money(total.promised)}."]
        notes += ["Some orders have no reading yet, so this amount is not final."] * is_open
        notes += ["Some days have not cleared, so this amount is not final."] * self.period.is_open
        if days := self.period.days_left_out(self.hub):
            when = f" on day {', '.join(map(str, days))}" * (len(self.period.days) > 1)
            notes.append(
                f"Your nomination{when} lay far outside your meter history, so you were left out of"
                " the market and earn nothing for that day."
            )
        has_failed = any(one.status == "failed" for one in self.audits)
        notes += ["Your nominations failed the audit below."] * has_failed
        is_short = abs(total.promised - total.paid) >= 0.005
        headline = f"{side} {self._money(abs(total.paid))}"
        yield verdict(headline, notes, good=True, has_caveat=is_short or len(notes) > 1)
        parts = [
            ("Promised for your trades", total.promised - claimed),
            ("Make-whole, as you claim it. Nobody has verified it", claimed),
            ("Withheld for what was not delivered", -total.withheld),
            ("Penalty", -total.penalty),
            ("Make-whole above the operator's cap", -total.refused),
            ("Left unsettled for want of a reading", -total.unsettled),
        ]
        rows = [(item, _fixed(amount, 2)) for item, amount in parts]
        paid = _fixed(total.paid, 2)
        rounding = paid - sum(amount for _, amount in rows)
        rows = [rows[0], *(row for row in (*rows[1:], ("Rounding", rounding)) if row[1])]
        heading = f"Amount ({self.period.currency})" if self.period.currency else "Amount"
        caption = "All amounts are premiums on top of the day-ahead price."
        yield table("amount", ("Item", heading), [*rows, ("Paid", paid)], caption)

    def _changes(self, lines: list[Line], earlier: dict[Any, dict[str, Any]]) -> Iterator[Block]:
        if not self.before:
            return
        paid = self.before.paid(self.hub)
        yield (
            f"This replaces revision {self.before.summary['revision']}, which paid"
            f" {self._money(paid)}. The change is {self._money(self.total.paid - paid)}."
        )
        rows = []
        for line in lines:
            old = earlier.get(line.key, {"reading": None, "paid": 0.0})
            if abs(line.paid - old["paid"]) > NO_MONEY:
                readings = (_fixed(one, 2) for one in (old["reading"], line.reading))
                money = (
                    _fixed(one, 3) for one in (old["paid"], line.paid, line.paid - old["paid"])
                )
                rows.append((line.day, line.step, line.item, *readings, *money))
        header = "Day", "Step", "Item", "Meter before", "Meter", "Paid before", "Paid", "Change"
        yield table("changes", header, rows, "Each line whose amount changed.") if rows else None

    def _gaps(self) -> Iterator[Block]:
        if self.gaps:
            yield "What you would earn at these steps is left unsettled until they have a reading."
            header = "Carrier", "First step", "Steps", "Of these, with an order"
            yield table("gaps", header, [gap[1:] for gap in self.gaps])

    def _orders(self, lines: list[Line]) -> Iterator[Block]:
        days = {day.number: day for day in self.period.days}
        shown = [
            one for one in lines if one.step is not None and (one.ordered or abs(one.paid) >= 5e-4)
        ]
        if not shown:
            yield "The market ordered nothing from you."
            return
        yield (
            "Power is in kW and gas in m³/h, and prices are per kWh and per m³. A positive order"
            " is to draw less than you nominated, and a positive price rewards drawing less."
        )
        for number, own in groupby(shown, key=lambda line: line.day):
            day, listed = days[number], list(own)
            tables = [one for item in CARRIERS for one in self._tables(day, item, listed)]
            if len(days) == 1:
                yield from tables
            else:
                date = f", {day.start.date()}" if day.start else ""
                paid = self._money(sum(one.paid for one in lines if one.day == number))
                yield Fold(f"Day {number}{date}: paid {paid}", tables)

    def _tables(self, day: Day, item: str, lines: list[Line]) -> Iterator[Block]:
        own = [line for line in lines if line.item == item]
        for name, columns, caption in (
            ("metered", _METERED, f"Each order for {item}, against the meter."),
            ("money", _MONEY, f"What each order for {item} is paid."),
        ):
            used = {
                column: look
                for column, look in columns.items()
                if column not in _ONLY_IF_USED or any(abs(getattr(o, column)) >= 5e-5 for o in own)
            }
            rows = [
                (
                    one.step,
                    self.period.clock_of(day, (one.step or 0) - day.first_step),
                    *(_fixed(getattr(one, column), digits) for column, (_, digits) in used.items()),
                )
                for one in own
            ]
            header = "Step", "Time", *(heading for heading, _ in used.values())
            yield table(f"{item}-{name}-{day.number}", header, rows, caption) if rows else None

    def _for_whole_days(self, lines: list[Line]) -> Iterator[Block]:
        if not (own := [line for line in lines if line.step is None]):
            return
        yield (
            "These amounts belong to no single step. Each is paid by the least share delivered of"
            " these parts of that day's orders: those that are rewarded, by value, if they are"
            " worth 0.01; and for power and for gas, those to draw less and those to draw more, if"
            f" they are over a tenth of the energy, with gas at {KWH_PER_M3} kWh/m³."
        )
        if any(line.item == MAKE_WHOLE for line in own):
            yield (
                "Make-whole is your own claim, from costs that the operator cannot see. On a day"
                " without an order, none of it is paid."
            )
        if any(line.item == EARLIER_GATES for line in own):
            yield (
                "In a sealed market the orders above have the last gate's prices. The item"
                " earlier gates is the rest of your payment. If it is negative, it stands in full."
            )
        names = "promised", "refused", "share_paid", "withheld", "unsettled", "paid"
        rows = [(one.day, one.item, *(_fixed(getattr(one, n), 3) for n in names)) for one in own]
        header = (
            "Day",
            "Item",
            "Promised",
            "Above the cap",
            "Share",
            "Withheld",
            "Unsettled",
            "Paid",
        )
        yield table("whole-days", header, rows)

    def _audit(self) -> Iterator[Block]:
        yield (
            "At steps without a trade, your meter should show what you nominated. The mean error"
            f" may be {100 * NET_ERROR:g} % of your connection, and the mean absolute error"
            f" {100 * ABSOLUTE_ERROR:g} %. The audit changes no amount."
        )
        if self.period.days_left_out(self.hub):
            yield (
                "On a day on which you were left out, your power is not audited. statement.csv then"
                " has your usual load as the nomination, as the operator planned with that."
            )
        rows = [
            (
                *(one.item, one.steps, one.connection),
                *(_fixed(e and 100 * e, 1) for e in (one.net_error, one.absolute_error)),
                one.status,
            )
            for one in self.audits
        ]
        header = "Carrier", "Steps", "Connection", "Mean error (%)", "Absolute error (%)", "Audit"
        yield table("audit", header, rows, "A positive error means that you nominated too much.")

    def _method(self, has_trades: bool) -> Iterator[Block]:
        kw, m3h = np.ravel(LEAST_ORDER).tolist()
        yield (
            f"A step lasts {self.period.step_h:g} h. Ordered is nominated less position, and"
            f" promised is ordered times the price times the step's hours. A move below {kw:g} kW"
            f" or {m3h:g} m³/h is paid as promised, without a check."
        )
        yield (
            "Delivered is how far the meter moved from the nomination in the order's direction, up"
            " to the order. Short is how far the meter stayed from the position on the wrong side."
            f" Less than {RESOLUTION:g} counts as nothing."
        )
        yield self.accounts[0][1].rule.describe()
        yield "Where the promised amount is one that you pay, it stands whatever the meter shows."
        if any(account.last_resort.any() for _, account in self.accounts):
            yield (
                "Last resort is what the operator shed at your connection, less what it curtailed."
                " It is added to the reading first, so it counts neither for nor against you."
            )
        if has_trades:
            yield (
                "With gates, the price is the mean of your trades that still stand. Traded back is"
                " your gain or loss on the others. It is part of the promised amount, and no"
                " reading changes it. trades.csv has each gate's trades."
            )
        yield (
            "Withheld is the part of the amount for an order that lies beyond the share paid."
            " Paid is promised, less withheld, penalty and unsettled."
            " statement.csv has every step"
            " with all its digits, and its column paid adds up to the amount above."
        )


class _Number(Decimal):
    """A page shows a float with two decimals, which are too few to check a line."""

    def __str__(self) -> str:
        return f"{self:zf}"


def _fixed(value: Any, decimals: int) -> Any:
    return None if value is None or math.isnan(value) else _Number(f"{value:.{decimals}f}")
