"""The sections of the live page, for a run that is starting, going or over."""

import json
import math
import time
from collections.abc import Container, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.live import read_live
from flexmarket.report import charts, clearing, flexibility, gates, hubs, opening
from flexmarket.report.clock import spans_of
from flexmarket.report.contents import Contents, Day, Part
from flexmarket.report.flexibility import GAS, POWER, Carrier
from flexmarket.report.page import Block, Page, Prose, labels, number, tiles, verdict
from flexmarket.results.summary import RESIDUALS
from flexmarket.watch import FINISHED
from protocol.errors import SetupError
from protocol.folders import contents as files_in
from protocol.gates import gate_steps
from protocol.messages import COORDINATOR, OPERATOR
from protocol.result_format import read_summary

_SILENT_S = 15.0
"""A running coordinator writes about once a second."""
_OF_A_RUN = {COORDINATOR, "run.json", "rounds.csv", "logs"}
_UNMEASURED = "waiting for measurements"


def check_folder(folder: Path) -> None:
    """An empty one may yet get a run."""
    if not folder.is_dir():
        raise SetupError(folder, "there is no such folder")
    names = {path.name for path in files_in(folder)}
    if names and not names & _OF_A_RUN:
        raise SetupError(folder, "holds no coordinator's results; give the --out of a run")


def coordinator_folder(folder: Path) -> Path:
    places = (folder / COORDINATOR, folder / FINISHED)
    is_own = (folder / "rounds.csv").exists()
    return folder if is_own else next((one for one in places if one.is_dir()), places[0])


def live_page(folder: Path) -> Page:
    """`folder` is the coordinator's."""
    live = read_live(folder)  # first: it goes only after the summary has come
    if summary := read_summary(folder):
        return _finished(_contents(folder, summary))
    if not live:
        page = Page("Flexibility market")
        page.section("Status", verdict("Waiting for the coordinator to start", good=None))
        return page
    may_wait = _prepares_gate(live) and not live["options"].get("clock")
    if may_wait and live["agents"][OPERATOR] == "solving" and _may_follow(folder):
        live["agents"][OPERATOR] = _UNMEASURED
    contents = _contents(folder, live)
    page = Page(*opening.heading(contents))
    page.section("Status", _progress(contents), tiles(_figures(contents)))
    page.section("Agents", labels(_agents(contents, live["agents"], live["left_out"])))
    page.section("Gates", *gates.blocks(contents))
    page.section("Prices and exchanges", *_trade(contents, live["trade"]))
    _add_history(page, contents)
    return page


def _prepares_gate(live: dict[str, Any]) -> bool:
    """A gate opens only once the operator has answered, for which it needs its measurements."""
    return live["phase"] == "gate" and OPERATOR in live["waiting"]


def _may_follow(folder: Path) -> bool:
    """The coordinator is not told whether the operator follows a feed. Only `run` notes that."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return bool(json.loads((folder.parent / "run.json").read_bytes())["follow"])
    return True


def _contents(folder: Path, run: dict[str, Any]) -> Contents:
    day = Day(run["steps"], run["step_minutes"] / 60)
    return Contents(folder, {}, Part(folder, run), None, {}, day)


def _finished(contents: Contents) -> Page:
    run, page = contents.run, Page(*opening.heading(contents))
    closing = Prose(
        "The coordinator knows no cost and no network. `flexmarket report` has the cost, the gap"
        " and the physics check."
    )
    page.section("Status", opening.banner(contents, [closing]), tiles(_figures(contents)))
    states = dict.fromkeys(("operator", *run["hubs"]), "done")
    states |= dict.fromkeys(run.get("unconfirmed", ()), "not connected")
    page.section("Agents", labels(_agents(contents, states, run["hubs_dropped"])))
    page.section("Gates", *gates.blocks(contents))
    figures = flexibility.price_figure(contents), hubs.overview(contents)
    page.section("Prices and exchanges", *figures)
    _add_history(page, contents)
    return page


def _add_history(page: Page, contents: Contents) -> None:
    page.section("Clearing", *clearing.round_blocks(contents))
    if rounds := _rounds(contents):
        size = {"Traffic": rounds["bytes"] / 1e3}
        chart = charts.stacked(rounds["round"], size, x_label="Round", y_label="Traffic (kB)")
        caption = "Traffic at the coordinator's socket by round, heartbeats aside."
        page.section("Traffic", charts.figure("traffic", caption, chart, height_in=1.4))


def _rounds(contents: Contents) -> Any:
    assert contents.coordinator
    return contents.coordinator.table_if_any("rounds")


def _progress(contents: Contents) -> Block:
    live, finished = contents.run, gates.finished_gates(contents)
    where = f"Round {live['round']}, {live['phase']}"
    headline = f"{_open_gate(contents, finished)}{where}"
    if (silent_s := time.time() - live["time"]) > _SILENT_S:
        detail = f"{where} was its last. It may have been stopped; --resume goes on from there."
        return verdict(
            f"The coordinator has been silent for {silent_s:,.0f} s", [detail], good=False
        )
    details = [f"{hub} {why}." for hub, why in live["left_out"].items()]
    if waiting := [f"{name} ({live['agents'][name]})" for name in live["waiting"]]:
        whom = opening.listing(waiting, most=3)
        details.insert(0, f"After {live['waited_s']:,.0f} s it waits for {whom}.")
    if absent := sorted({hub for gate in finished for hub in gate["hubs_missing"]}):
        details.append(f"{opening.listing(absent)} missed an earlier gate.")
    return verdict(headline, details, good=None)


def _open_gate(contents: Contents, finished: list[dict[str, Any]]) -> str:
    """The start of a headline. It is empty without gates."""
    live = contents.run
    if not (minutes := live["options"].get("rolling")):
        return ""
    steps, period = contents.day.steps, gate_steps(minutes, live["step_minutes"])
    count, first = math.ceil(steps / period), len(finished) * period
    if len(finished) >= count:
        return "Every gate has closed. "
    next_round = finished[-1]["first_round"] + finished[-1]["rounds"] if finished else 1
    if live["round"] < next_round or _prepares_gate(live):
        why = ": the operator is waiting for measurements"
        return f"No gate is open{why * (live['agents'][OPERATOR] == _UNMEASURED)}. "
    delivers = spans_of(contents, range(first, min(first + period, steps)))
    return f"Gate {len(finished) + 1} of {count} is open, for {delivers}. "


def _figures(contents: Contents) -> Iterator[tuple[str, str, str]]:
    run, rounds = contents.run, _rounds(contents)
    if states := run.get("agents"):
        joined = sum(state != "not connected" for state in states.values())
        yield "Connected", f"{joined} of {len(states)}", "the operator and the hubs"
    if not rounds:
        return
    note = f"tolerance {run['options']['tolerance']:g}"
    if states:
        yield "Time", f"{rounds['seconds'].sum():,.0f} s", "so far"
        residuals = np.sum([rounds[name] for name in RESIDUALS], axis=0)
        residual = next(iter(residuals[np.isfinite(residuals)][::-1]), None)
    else:
        yield "Time", f"{run['wall_s']:,.0f} s", f"{number(run['rounds'])} rounds"
        residual = run["residual"]
        note = "the largest of any gate; " * bool(run["options"].get("rolling")) + note
    if residual is not None:
        yield "Residual", f"{residual:.2g}", note
    messages = f"{rounds['messages'].sum():,} messages"
    yield "Traffic", f"{rounds['bytes'].sum() / 1e6:,.2f} MB", messages


def _agents(
    contents: Contents, states: dict[str, str], left_out: Container[str]
) -> Iterator[tuple[str, str, str]]:
    finished = gates.finished_gates(contents)
    for name, state in sorted(states.items(), key=lambda item: item[0] != "operator"):
        missed = [gate["gate"] for gate in finished if name in gate["hubs_missing"]]
        which = f"gate {missed[0]}" if len(missed) == 1 else f"{len(missed)} gates"
        yield name, "left out" if name in left_out else state, f"missed {which}" * bool(missed)


def _trade(contents: Contents, trade: dict[str, Any] | None) -> Iterator[Block]:
    """At a gate, the steps that are delivered stay empty."""
    if trade is None:
        return
    day, rows = contents.day, trade["rows"]
    delivered = (0, 0), (day.steps - trade["price"].shape[2], 0)

    def of(name: str, carrier: Carrier) -> Any:
        values = trade[name][:, (POWER, GAS).index(carrier)]
        return np.pad(values, delivered, constant_values=np.nan)

    def totals(carrier: Carrier) -> charts.Chart:
        hubs, operator = (
            (of("opening", carrier) - of(side, carrier)).sum(axis=0)
            for side in ("hubs", "operator")
        )
        series = {"Hubs offer": hubs, "Operator asks": charts.Series(operator, dashed=True)}
        unit = f"Flexibility ({carrier.flow_unit})"
        return charts.line(day.hours, series, title=carrier.name, y_label=unit, **day.axis)

    def by_row(carrier: Carrier) -> charts.Chart:
        moves = dict(zip(rows, of("opening", carrier) - of("hubs", carrier), strict=True))
        unit = f"Flexibility ({carrier.flow_unit})"
        return charts.heatmap(day.hours, moves, unit, signed=True, title=carrier.name, **day.axis)

    carriers = (
        (POWER, GAS) if trade["opening"][:, 1].any() or trade["hubs"][:, 1].any() else (POWER,)
    )
    is_in = [row not in contents.run["left_out"] for row in rows]
    yield flexibility.price_figure(contents, {one: of("price", one)[is_in] for one in carriers})
    caption = "All hubs' flexibility in the last round. The market clears when the two sides agree."
    yield charts.figure("offers", caption, *map(totals, carriers))
    caption = "The flexibility that each hub or zone offers: blue is up, orange is down."
    height = 2.6 if len(rows) > 12 else 1.5
    yield charts.figure("hubs", caption, *map(by_row, carriers), height_in=height)
