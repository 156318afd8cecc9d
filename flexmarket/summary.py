"""Adding up the agents' own summaries, which only the owner of all their folders can do."""

import csv
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from agent_kit.problems import InputError, Problem
from protocol.files import write_json

RESULT_FORMAT = 1
_PACKAGES = ("flexmarket", "pyomo", "highspy", "piqp", "numpy", "scipy", "pyzmq")
RESIDUALS = ("primal_power", "dual_power", "primal_gas", "dual_gas")
_MILESTONES = ("10", "1", "0.1", "0.01")
NO_MONEY = 1e-4
"""Less than this is rounding, not a loss or a gap."""
_FROM_COORDINATOR = (
    "hubs_dropped",
    "messages",
    "bytes",
    "wall_s",
    "steps",
    "step_minutes",
    "options",
    "reason",
)


def read_summary(path: Path) -> dict[str, Any]:
    """Any summary.json; empty if there is none."""
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        newer = summary["format"] > RESULT_FORMAT
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError):
        raise InputError([Problem(path, "this is no summary written by flexmarket")]) from None
    if newer:
        raise InputError([Problem(path, "written by a newer flexmarket", field="format")])
    return summary


def write_summary(out_dir: Path, extra: dict[str, Any]) -> dict[str, Any]:
    """A total is null if a part of it lies in a folder that is not here: see `results_missing`."""
    run = read_summary(out_dir / "coordinator" / "summary.json")

    def final(folder: Path) -> dict[str, Any]:
        own = read_summary(folder / "summary.json")
        return own if run["final_round"] and own.get("round") == run["final_round"] else {}

    operator = final(out_dir / "operator")
    traded = [hub for hub in run["hubs"] if hub not in run["hubs_dropped"]]
    hubs = {hub: final(out_dir / "hubs" / hub) for hub in traded}
    missing = [name for name, own in ({"operator": operator} | hubs).items() if not own]
    parts = [operator, *hubs.values()]
    cost = bound = gap = None
    if not missing:
        expense = operator["expense"]
        cost = expense["components"] + expense["external"]
        cost += sum(hub["cost_increase"] for hub in hubs.values())
        bounds = [own["bound"] for own in parts if own["bound"] is not None]
        bound = run.get("lower_bound", sum(bounds))
        gap = 0.0 if abs(cost - bound) < NO_MONEY else (cost - bound) / max(abs(cost), NO_MONEY)

    def total(key: str) -> float | None:
        return None if missing else sum(hub[key] for hub in hubs.values())

    summary = {
        "format": RESULT_FORMAT,
        "status": run["status"],
        "rounds": run["rounds"],
        "residual": run["residual"],
        "rounds_to": _milestones(out_dir / "coordinator" / "rounds.csv"),
        "system_cost": cost,
        "lower_bound": bound,
        "gap": gap,
        "operator_expense": operator.get("expense"),
        "hub_receipts": total("payment"),
        "hub_profit": total("profit"),
        "hubs_worse_off": {
            name: hub["profit"] for name, hub in hubs.items() if hub and hub["profit"] < -NO_MONEY
        },
        "losses_kwh": operator.get("losses_kwh"),
        "day_ahead_losses_kwh": operator.get("day_ahead_losses_kwh"),
        "physics": operator.get("physics"),
        "model_violation": None if missing else max(own["model_violation"] for own in parts),
        "results_missing": missing if run["final_round"] else [],
        "seed": operator.get("seed"),
        "network": operator.get("network"),
        **{key: run[key] for key in _FROM_COORDINATOR},
        "versions": {package: version(package) for package in _PACKAGES},
        **extra,
    }
    write_json(out_dir / "summary.json", summary)
    return summary


def _milestones(path: Path) -> dict[str, int | None]:
    """The first round with fixed binaries in which the residual was at most each level."""
    residuals: dict[int, float] = {}
    if path.exists():
        with path.open(newline="") as file:
            for row in csv.DictReader(file):
                if row["phase"] == "open":
                    residuals = {}
                elif row["phase"] == "settle" and row[RESIDUALS[0]]:
                    residuals[int(row["round"])] = sum(float(row[name]) for name in RESIDUALS)
    return {
        level: next((at for at, value in residuals.items() if value <= float(level)), None)
        for level in _MILESTONES
    }


def print_summary(summary: dict[str, Any]) -> None:
    console = Console(highlight=False)
    if expense := summary["operator_expense"]:
        table = Table(title="The operator's flexibility expenses")
        for head in ("Study case", "Own assets", "External networks", "Hubs", "Total"):
            table.add_column(head, justify="right")
        cells = (f"{expense[key]:,.2f}" for key in ("components", "external", "hubs", "total"))
        table.add_row(str(summary["options"]["study_case"]), *cells)
        console.print(table)
    for line in _lines(summary):
        console.print(Text(line), soft_wrap=True)


def _lines(summary: dict[str, Any]) -> list[str]:
    verdict = f"Status       {summary['status']}"
    if summary["rounds"]:
        verdict += f" after {summary['rounds']} rounds"
    verdict += f" in {summary['wall_s']:.1f} s"
    if summary["residual"] is not None:
        verdict += f", residual {summary['residual']:.2g}"
    lines = [verdict]
    if summary["reason"]:
        lines.append(f"Reason       {summary['reason']}")
    if summary["status"] == "round_limit" and summary["rounds"]:
        reached = (f"{level}: {at or 'never'}" for level, at in summary["rounds_to"].items())
        lines.append(f"Round in which the residual reached {', '.join(reached)}")
    if summary["system_cost"] is not None:
        lines.append(
            f"System cost  {summary['system_cost']:,.2f}, lower bound"
            f" {summary['lower_bound']:,.2f}, gap {summary['gap']:.2%}"
        )
        lines.append(f"Hubs' profit {summary['hub_profit']:,.2f}")
    if physics := summary["physics"]:
        lines.append(
            f"Exact flows  {'passed' if physics['passed'] else 'FAILED'}: import within"
            f" {physics['import_mismatch_kw']:.2g} kW, limits within"
            f" {physics['limit_violation']:.3%}, losses {summary['losses_kwh']:,.1f} kWh"
        )
    if worse := summary["hubs_worse_off"]:
        losses = ", ".join(f"{hub} ({profit:.2g})" for hub, profit in worse.items())
        lines.append(f"Worse off than day-ahead: {losses}")
    if summary["hubs_dropped"]:
        lines.append(f"Held at their day-ahead exchange: {', '.join(summary['hubs_dropped'])}")
    if summary["results_missing"]:
        lines.append(
            f"No totals, as the results of {', '.join(summary['results_missing'])} are not in this"
            " folder. Copy them in and run `flexmarket summary` on it."
        )
    return lines
