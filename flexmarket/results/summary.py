"""Adding up the agents' own summaries, which only the owner of all their folders can do."""

import math
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flexmarket.results import bill
from flexmarket.results.gap import gap_fields
from flexmarket.results.gates import add_up_gates
from flexmarket.results.reading import read_rows
from protocol.errors import InputError, Problem
from protocol.result_format import SUMMARY_FILE, read_summary, write_summary

_PACKAGES = ("flexmarket", "pyomo", "highspy", "piqp", "numpy", "scipy", "pyzmq")
RESIDUALS = ("primal_power", "dual_power", "primal_gas", "dual_gas")
_MILESTONES = ("10", "1", "0.1", "0.01")
NO_MONEY = 1e-4
"""Less than this is rounding, not a loss or a gap, at a premium level of `_USUAL_LEVEL`."""
_USUAL_LEVEL = 0.05
_NEGLIGIBLE_SHARE = 1e-3
"""Of the day's energy bill: a cost below it is near zero. So is one below 100 times `NO_MONEY`."""
_OPTIONAL = ("lost_opportunity", "make_whole", "own_change_cost")
"""Of a hub's summary. A hub of an earlier release writes none, and the last needs gates."""
_FROM_OPERATOR = ("unproven", "unproven_at_most", "full_cost", "uncounted_cost", "imbalance_cost")
_WORTH = ("without_market", "avoided", "remaining", "has_last_resort")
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


def is_final(own: dict[str, Any], run: dict[str, Any]) -> bool:
    """Whether an agent's summary is of the round and the run that the coordinator's stands on."""
    same_run = own.get("run") in (None, run.get("run"))
    return bool(same_run and run["final_round"] and own.get("round") == run["final_round"])


def write_totals(out_dir: Path, extra: dict[str, Any]) -> dict[str, Any]:
    """A total is null if a part of it lies in a folder that is not here: see `results_missing`."""
    run = read_summary(out_dir / "coordinator")

    def final(folder: Path) -> dict[str, Any]:
        own = read_summary(folder)
        return own if is_final(own, run) else {}

    operator, is_rolling = final(out_dir / "operator"), bool(run["options"].get("rolling"))
    traded = [hub for hub in run["hubs"] if hub not in run["hubs_dropped"]]
    hubs = {hub: final(out_dir / "hubs" / hub) for hub in traded}
    for hub, own in hubs.items():
        if own:
            _check_hub_summary(out_dir / "hubs" / hub, own, is_rolling)
    agents = {"operator": operator} | hubs
    missing = [name for name, own in agents.items() if not own]
    no_money = NO_MONEY * operator.get("premium_level", _USUAL_LEVEL) / _USUAL_LEVEL
    cost = None if missing else _cost(operator, list(hubs.values()))
    gates = add_up_gates(out_dir, operator, hubs, no_money) if is_rolling else None
    not_computed = {} if missing else _not_computed(run, agents, gates)
    if missing or "lower_bound" in not_computed:
        bound, gap = None, gap_fields(cost, None, no_money)
    elif gates is None:
        bound = run["lower_bound"] if _is_central(run) else sum(a["bound"] for a in agents.values())
        gap = gap_fields(cost, bound, no_money)
    else:
        bound, gap = gates[0]["lower_bound"] if len(gates) == 1 else None, _widest(gates)

    def total(key: str) -> float | None:
        amounts: list[Any] = [hub.get(key) for hub in hubs.values()]
        return None if missing or None in amounts else sum(amounts)

    bill.write_bill(out_dir, operator, hubs)
    owed = (
        dict.fromkeys(("operator_bill", "saving"))
        if missing
        else bill.totals(operator, [*hubs.values()])
    )
    labels: dict[str, str] = {key: run[key] for key in ("start", "currency") if key in run}
    summary: dict[str, Any] = {
        "status": run["status"],
        "rounds": run["rounds"],
        "residual": run["residual"],
        "rounds_to": _milestones(out_dir / "coordinator" / "rounds.csv"),
        **owed,
        **{key: operator.get(key) for key in _WORTH},
        "system_cost": cost,
        "lower_bound": bound,
        **gap,
        "negligible_cost": max(_NEGLIGIBLE_SHARE * operator.get("energy_bill", 0), 100 * no_money),
        "not_computed": not_computed,
        **{key: operator.get(key) for key in _FROM_OPERATOR},
        "operator_expense": operator.get("expense"),
        "hub_receipts": operator["expense"]["hubs"] if operator and missing else total("payment"),
        "hub_profit": total("profit"),
        **{key: total(key) for key in _OPTIONAL},
        "hubs_worse_off": {
            name: hub["profit"] for name, hub in hubs.items() if hub and hub["profit"] < -no_money
        },
        "losses_kwh": operator.get("losses_kwh"),
        "day_ahead_losses_kwh": operator.get("day_ahead_losses_kwh"),
        "physics": operator.get("physics"),
        "model_violation": None if missing else max(a["model_violation"] for a in agents.values()),
        "results_missing": missing if run["final_round"] else [],
        "known": _known(operator, [hub for hub in hubs.values() if hub]) if missing else None,
        "hubs_short": run.get("hubs_short", []),
        "unmeasured_steps": operator.get("unmeasured_steps", []),
        "drop_reasons": run.get("drop_reasons", {}),
        "seed": operator.get("seed"),
        "network": operator.get("network"),
        "follow": None,
        **{key: run[key] for key in _FROM_COORDINATOR},
        **labels,
        **{key: run.get(key) for key in ("zones", "disclosed_in", "tuning", "simulated_s")},
        "late_rounds": run.get("late_rounds", {}),
        "cleared_again": run.get("cleared_again", ""),
        "versions": {package: version(package) for package in _PACKAGES},
        **extra,
        "congestion": operator.get("congestion") or _least_overload(out_dir / "operator", run),
        "gates": gates,
    }
    return write_summary(out_dir, summary)


def _not_computed(
    run: dict[str, Any], agents: dict[str, dict[str, Any]], gates: list[dict[str, Any]] | None
) -> dict[str, list[str]]:
    """By total: the agents that owe a part of it, and could not compute that part."""

    def without(key: str) -> list[str]:
        return [name for name, own in agents.items() if key in own and own[key] is None]

    found = {"lower_bound": without("bound"), "lost_opportunity": without("lost_opportunity")}
    if _is_central(run):
        found["lower_bound"] = ["central"] * (run["lower_bound"] is None)
        has_tangents = agents["operator"]["network"] == "linearised"
        found["unproven"] = ["central"] if has_tangents and without("unproven") else []
    elif gates is not None:
        names = (name for gate in gates for name in gate["not_computed"].get("lower_bound", ()))
        found["lower_bound"] = list(dict.fromkeys(names))
        found["lost_opportunity"] = [
            name for name in found["lost_opportunity"] if len(gates) == 1 and agents[name]["gates"]
        ]
    return {field: names for field, names in found.items() if names}


def _is_central(run: dict[str, Any]) -> bool:
    """A central solve has one bound, of which the agents have no shares."""
    return "lower_bound" in run


def _widest(gates: list[dict[str, Any]]) -> dict[str, float | None]:
    cleared = [gate for gate in gates if gate["gap"] is not None]
    return {key: max((one[key] for one in cleared), default=None) for key in ("gap", "gap_amount")}


def _least_overload(folder: Path, run: dict[str, Any]) -> dict[str, Any] | None:
    """An infeasible run of an earlier release has no final round, but says what remains."""
    own = read_summary(folder)
    is_current = own.get("status") == run["status"] == "infeasible"
    return own.get("congestion") if is_current and own["run"] in (None, run.get("run")) else None


def _check_hub_summary(folder: Path, own: dict[str, Any], is_rolling: bool) -> None:
    """It may have come from the hub's owner, and every hub's has the same file name."""
    path, problems = folder / SUMMARY_FILE, []
    if own.get("hub") != folder.name:
        problems.append(Problem(path, f"this is not the summary of {folder.name}", field="hub"))
    for key in ("payment", "cost_increase", "profit", "model_violation", "bound", *_OPTIONAL):
        value = own.get(key, None if key in _OPTIONAL else "")
        if not _is_number(value) and not (value is None and key in ("bound", *_OPTIONAL)):
            problems.append(Problem(path, "needs a number", field=key))
    gates = own.get("gates")
    if is_rolling and not (isinstance(gates, list) and all(map(_has_figures, gates))):
        problems.append(Problem(path, "needs the figures of each gate", field="gates"))
    if problems:
        raise InputError(problems)


def _has_figures(gate: object) -> bool:
    if not isinstance(gate, dict):
        return False
    has_bound = _is_number(gate.get("bound")) or gate.get("bound", "") is None
    return has_bound and all(_is_number(gate.get(key)) for key in ("round", "cost_increase"))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _cost(operator: dict[str, Any], hubs: list[dict[str, Any]]) -> float:
    return float(bill.own_cost(operator) + sum(hub["cost_increase"] for hub in hubs))


def _known(operator: dict[str, Any], hubs: list[dict[str, Any]]) -> dict[str, float] | None:
    """The totals over the agents that are here, and what the other hubs are paid."""
    if not operator:
        return None
    return {
        **bill.totals(operator, hubs),
        "system_cost": _cost(operator, hubs),
        "hub_profit": sum(hub["profit"] for hub in hubs),
        "model_violation": max(own["model_violation"] for own in (operator, *hubs)),
        "paid_to_missing": operator["expense"]["hubs"] - sum(hub["payment"] for hub in hubs),
    }


def _milestones(path: Path) -> dict[str, int | None]:
    """The first round with whole binaries in which the residual was at most each level."""
    residuals: dict[int, float] = {}
    for row in read_rows(path):
        if row["phase"] == "open":
            residuals = {}
        elif row["phase"] in ("commit", "settle") and not math.isnan(row[RESIDUALS[0]]):
            residuals[row["round"]] = sum(row[name] for name in RESIDUALS)
    return {
        level: next((at for at, value in residuals.items() if value <= float(level)), None)
        for level in _MILESTONES
    }
