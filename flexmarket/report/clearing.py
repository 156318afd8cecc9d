"""Residuals and penalties by round (the paper's Fig. 12), and the traffic that they took."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexmarket.report import charts
from flexmarket.report.contents import Contents
from flexmarket.report.page import Block, Fold, table
from flexmarket.results.zones import in_words

_RESIDUALS = {
    "primal_power": ("Power, primal", charts.BLUE, False),
    "dual_power": ("Power, dual", charts.BLUE, True),
    "primal_gas": ("Gas, primal", charts.ORANGE, False),
    "dual_gas": ("Gas, dual", charts.ORANGE, True),
}
_DIRECTIONS = {"to_agent": "To the agents", "from_agent": "From the agents"}


def round_blocks(contents: Contents) -> Iterator[Block]:
    rounds = contents.coordinator.table_if_any("rounds") if contents.coordinator else None
    if rounds is None or not (rounds["primal_power"] > 0).any():
        return
    series = {
        label: charts.Series(rounds[column], colour=colour, dashed=dashed)
        for column, (label, colour, dashed) in _RESIDUALS.items()
    }
    series["Sum"] = charts.Series(sum(rounds[column] for column in _RESIDUALS), colour=charts.INK)
    chosen = rounds.where(phase="commit")  # those with a residual are an algorithm's usual rounds
    commits = chosen["round"][np.isnan(chosen["primal_power"])].tolist()
    marks = {at: "commit" * (at == commits[0]) for at in commits}
    caption = ""
    if contents.run.get("zones"):
        marks |= dict.fromkeys(rounds.where(phase="final")["round"].tolist(), "final")
        caption = (
            f" The residuals are those of the sums over {in_words(contents.run)}. In the final"
            " round each hub gives its own exchange exactly."
        )
    if len(opened := rounds.where(phase="gate")["round"].tolist()) > 1:
        marks = {at: "gate" * (at == opened[1]) for at in opened[1:]}
    axis: dict[str, Any] = {"x_label": "Round", "marks": marks}
    tolerance = (contents.run.get("options") or {}).get("tolerance")
    yield charts.figure(
        "residuals",
        "Residuals by round. The primal one is the disagreement in quantity (kW, m³/h) and the dual"
        " one that in price. The market clears when their sum is within the tolerance. At a commit,"
        " each agent fixes its on/off decisions." + caption,
        charts.line(
            rounds["round"],
            series,
            y_label="Residual (2-norm)",
            log_y=True,
            levels={"tolerance": tolerance} if tolerance else {},
            **axis,
        ),
        height_in=2.6,
    )
    penalties = {"Power": rounds["rho_power"], "Gas": charts.Series(rounds["rho_gas"], dashed=True)}
    yield charts.figure(
        "penalties",
        "The penalty weight ρ, and the time that each round took.",
        charts.line(rounds["round"], penalties, title="Penalty", y_label="ρ", log_y=True, **axis),
        charts.stacked(
            rounds["round"],
            {"Time": rounds["seconds"]},
            title="Time",
            y_label="Seconds",
            x_label="Round",
        ),
        height_in=1.7,
    )


def traffic_blocks(contents: Contents) -> Iterator[Block]:
    traffic = contents.coordinator.table_if_any("traffic") if contents.coordinator else None
    if traffic is None:
        return
    yield (
        f"{traffic['messages'].sum():,} messages carried {traffic['bytes'].sum() / 1e6:,.2f} MB,"
        f" and {traffic['heartbeats'].sum():,} heartbeats"
        f" {traffic['heartbeat_bytes'].sum() / 1e3:,.1f} kB, before framing and encryption."
    )

    def sums(key: str, column: str) -> tuple[list[Any], dict[str, Any]]:
        keys, which = np.unique(traffic[key], return_inverse=True)
        return keys.tolist(), {
            label: np.bincount(which, traffic[column] * (traffic["direction"] == way)).astype(int)
            for way, label in _DIRECTIONS.items()
        }

    rounds, size = sums("round", "bytes")
    kilobytes = {label: values / 1e3 for label, values in size.items()}
    messages = sums("round", "messages")[1]
    yield charts.figure(
        "traffic",
        "Traffic at the coordinator's socket by round, heartbeats aside.",
        charts.stacked(rounds, kilobytes, title="Volume", y_label="kB", x_label="Round"),
        charts.stacked(rounds, messages, title="Messages", y_label="Messages", x_label="Round"),
        height_in=1.7,
    )
    agents, count = sums("agent", "messages")
    columns = [one.tolist() for one in (*count.values(), *sums("agent", "bytes")[1].values())]
    header = ("Agent", "Messages received", "Messages sent", "Bytes received", "Bytes sent")
    rows = zip(agents, *columns, strict=True)
    yield Fold("Traffic by agent", [table("traffic-by-agent", header, rows)])
