"""The figures behind a result's answers, as `--verbose` prints them."""

from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from flexmarket.results import bill, congestion, zones
from flexmarket.results.answers import owed_in
from flexmarket.results.gap import gap_of
from flexmarket.results.gates import gates_in_words

_LIMITS_LISTED = 6


def print_details(summary: dict[str, Any]) -> None:
    console = Console(highlight=False)
    if owed := owed_in(summary):
        expense, total = summary["operator_expense"], owed.total
        table = Table(title="The operator's bill")
        parts = {item.capitalize(): expense.get(key, 0) for key, item in bill.OWN_ITEMS.items()}
        parts |= {"Payments": expense["hubs"], "Make-whole": total - expense["total"]}
        for head in (*parts, "Total"):
            table.add_column(head, justify="right")
        table.add_row(*(f"{amount:z,.2f}" for amount in (*parts.values(), total)))
        console.print(table)
    for line in _lines(summary):
        console.print(Text(line), soft_wrap=True)


def _congestion_lines(found: dict[str, Any] | None) -> list[str]:
    if not found or not found["limits"]:
        return []
    limits = found["limits"]
    cost = "" if found["cost"] is None else f"; their relief cost {found['cost']:,.2f}"
    lines = [f"Congestion   {congestion.outcome(found)}{cost}"]
    for one in limits[:_LIMITS_LISTED]:
        before, after, unit = one["before"], one["after"], one["unit"]
        line = f"  {congestion.name(one)}: {before['value']:.5g} before,"
        line += f" {after['value']:.5g} {unit} {'at best' if found['cost'] is None else 'after'}"
        if count := after["steps_broken"]:
            line += f"; still broken at step {after['step']}" + f" and {count - 1} more" * (
                count > 1
            )
            line += f", by {after['overload_h']:.4g} {unit}·h in all"
        if providers := congestion.providers(one):
            line += f"; relieved by {providers} for {one['cost']:,.2f}"
        lines.append(line)
    rest = len(limits) - _LIMITS_LISTED
    if rest > 0:
        others = sum(one["cost"] or 0 for one in limits[_LIMITS_LISTED:])
        lines.append(f"  and {rest} more, in summary.json, for {others:,.2f}")
    return lines


def _besides(summary: dict[str, Any], labels: dict[str, str]) -> str:
    """The amounts that are known, to go on a line."""
    known = ((label, summary.get(key)) for key, label in labels.items())
    return "".join(f", {label} {amount:z,.2f}" for label, amount in known if amount is not None)


def _lines(summary: dict[str, Any]) -> list[str]:
    verdict = f"Status       {summary['status']}"
    if rounds := summary["rounds"]:
        verdict += f" after {rounds} round{'s' * (rounds > 1)}"
    verdict += f" in {summary['wall_s']:.1f} s"
    if summary["residual"] is not None:
        verdict += f", residual {summary['residual']:.2g}"
    lines = [verdict]
    if summary["reason"]:
        lines.append(f"Reason       {summary['reason']}")
    if gates := summary.get("gates"):
        lines.append(f"Gates        {gates_in_words(gates)}")
    elif summary["status"] == "round_limit" and summary["rounds"]:
        reached = (f"{level}: {at or 'never'}" for level, at in summary["rounds_to"].items())
        lines.append(
            f"Round with whole binaries in which the residual reached {', '.join(reached)}"
        )
    if summary["system_cost"] is not None:
        line = f"System cost  {summary['system_cost']:z,.2f}"
        line += _besides(summary, {"lower_bound": "lower bound"})
        if gap := gap_of(summary):
            line += f", {'widest gap of a gate' if gates else 'gap'} {gap}"
        lines.append(line + _besides(summary, {"unproven": "unproven part of the bound"}))
        if uncounted := summary.get("uncounted_cost"):
            line = f"Not counted  {uncounted:z,.2f} for the operator's own energy and fuel, which"
            line += " the system cost leaves out by default"
            if (fixed := summary.get("imbalance_cost")) is not None:
                line += f"; {fixed:z,.2f} of it is the forecast error's"
            lines.append(line)
        labels = {"make_whole": "after make-whole of", "lost_opportunity": "lost opportunity"}
        lines.append(f"Hubs' profit {summary['hub_profit']:,.2f}{_besides(summary, labels)}")
    if physics := summary["physics"]:
        lines.append(
            f"Exact flows  {'passed' if physics['passed'] else 'FAILED'}: import within"
            f" {physics['import_mismatch_kw']:.2g} kW, limits within"
            f" {physics['limit_violation']:.3%}, losses {summary['losses_kwh']:,.1f} kWh"
        )
    lines += _congestion_lines(summary.get("congestion"))
    if summary.get("zones"):
        lines.append(f"Masked sums  {zones.in_words(summary)}")
    if late := summary.get("late_rounds"):
        most = max(late, key=late.get)
        count = f"{len(late)} hub{'s' * (len(late) > 1)}"
        lines.append(f"Late         {count}; {most} most often, in {late[most]} rounds")
    if (simulated_s := summary.get("simulated_s")) is not None:
        lines.append(
            f"Links        {simulated_s:,.1f} s of simulated time, {summary['bytes']:,} bytes"
        )
    if (missing := ", ".join(summary["results_missing"])) and (known := summary["known"]):
        cost, paid = known["system_cost"], known["paid_to_missing"]
        line = f"System cost  {cost:,.2f} without the own costs of {missing}"
        if gates:  # a hub bears the cost of its own changes, which only it knows
            line += f", which were paid {paid:z,.2f} and may have changed their loads"
        else:
            line += f"; at most {cost + paid:,.2f} unless they lose on their payment of {paid:,.2f}"
        lines.append(line)
        lines.append(f"Hubs' profit {known['hub_profit']:,.2f} without them")
    return lines
