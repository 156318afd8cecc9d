"""How a run got to its end: its residuals, and where its time went."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from flexmarket.report import charts
from flexmarket.report.page import Figure
from flexmarket.results.reading import read_rows
from flexmarket.results.summary import RESIDUALS
from flexmarket.studies.plans import Finished
from flexmarket.studies.runner import LEVELS
from protocol.logs import log_path
from protocol.result_format import read_summary

SPEED_HEADER = ("status", "rounds", *(f"rounds_to_{level}" for level in LEVELS), "wall_s")
TIME_HEADER = (
    "start_and_end_s",
    "relax_s",
    "commit_s",
    "settle_s",
    "certify_s",
    "hubs_s",
    "operator_s",
    "both_s",
)
_PHASES = ("relax", "commit", "settle", "certify")


def speed(one: Finished) -> list[object]:
    """The columns of SPEED_HEADER."""
    summary = one.summary
    reached = (summary["rounds_to"][level] for level in LEVELS)
    return [summary["status"], summary["rounds"], *reached, summary["wall_s"]]


def time_spent(folder: Path, wall_s: float) -> list[float | None]:
    """The columns of TIME_HEADER. The first five add up to `wall_s`.

    The last three split the four phases by whom the coordinator had last asked. A run on simulated
    time has none of them.
    """
    if read_summary(folder / "coordinator").get("simulated_s") is not None:
        return [None] * len(TIME_HEADER)
    phases = dict.fromkeys(_PHASES, 0.0)
    for row in read_rows(folder / "coordinator" / "rounds.csv"):
        if row["phase"] in phases:
            phases[row["phase"]] += row["seconds"]
    waits: dict[str, float] = defaultdict(float)
    events = logged_events(folder, "coordinator", "asking", "verdict")
    asks_in = Counter(event["round"] for event in events if event["event"] == "asking")
    for ask, after in pairwise(events):
        if ask.get("phase") in phases:
            whom = "operator" if asks_in[ask["round"]] > 1 else "both"
            start, end = (datetime.fromisoformat(event["timestamp"]) for event in (ask, after))
            waits[whom if ask["operator"] else "hubs"] += (end - start).total_seconds()
    split = (waits[whom] for whom in ("hubs", "operator", "both"))
    return [wall_s - sum(phases.values()), *phases.values(), *split]


def logged_events(folder: Path, agent: str, *names: str) -> list[dict[str, Any]]:
    path = log_path(folder, agent)
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    events = (json.loads(line) for line in lines if line.endswith(b"\n"))
    return [event for event in events if event["event"] in names]


def convergence_figure(results: Sequence[Finished]) -> Figure | None:
    residuals, penalties = {}, {}
    for one in results:
        rows = [r for r in one.rows("coordinator/rounds.csv") if not math.isnan(r[RESIDUALS[0]])]
        if rounds := [row["round"] for row in rows]:
            sums = [sum(row[name] for name in RESIDUALS) or None for row in rows]
            residuals[one.run.label] = charts.Series(sums, rounds)
            weights = [row["rho_power"] or None for row in rows]
            penalties[one.run.label] = charts.Series(weights, rounds)
    if not residuals:
        return None
    rule = {"tolerance": results[0].run.options.tolerance}
    return charts.figure(
        "convergence",
        "The sum of the four residuals, and the penalty weight for power. The residual jumps where"
        " the agents fix their binaries.",
        charts.line([], residuals, x_label="Round", log_y=True, title="Residual", levels=rule),
        charts.line([], penalties, x_label="Round", log_y=True, title="Penalty weight ρ"),
        height_in=2.6,
    )
