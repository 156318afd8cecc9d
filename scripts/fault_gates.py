"""The faults of a rolling market: at a gate, between two, and at the end of the day."""

import csv
import shutil
import signal

from fault_input import (
    CHANGED,
    bad_measurement,
    broker_away,
    changed_workbook,
    faulty_file,
    left_backup,
    lower_rating,
    outage,
    own_case,
)
from fault_kinds import (
    PHASES,
    by_hand,
    cut_journal,
    finish_by_hand,
    full_disk,
    kill,
    pause,
    pid_in_round,
    restart,
    send,
    spoil_journal,
    web_proxy,
)
from fault_run import HUBS, expect, finish, free_address, until

from agent_kit.inputs.settings import update_settings
from protocol.result_format import agent_dir, read_explanation

MISSED, LATE = "missed a gate", "ran out of time"
_ROUNDING = 1e-5


def missed_gates(run, hub):
    return [gate["gate"] for gate in run.summary()["gates"] if hub in gate["hubs_missing"]]


def check_day(run, lost=None, status="converged"):
    """A day in which a hub was away has no undisturbed twin, so it must add up by itself."""
    summary = run.summary()
    expect(summary["status"] == status, f"the run ended {summary['status']}")
    expect(summary["physics"]["passed"], "the day fails the replay")
    expect(summary["results_missing"] == [lost] * bool(lost), "results are missing")
    with (run.out / "coordinator/trades.csv").open() as file:
        trades = list(csv.DictReader(file))
    paid = sum(float(row["payment"]) for row in trades)
    expect(abs(paid - summary["operator_expense"]["hubs"]) < _ROUNDING, "the operator pays amiss")
    for hub in set(HUBS) - {lost, *summary["hubs_dropped"]}:
        own, rows = run.summary("hubs", hub), [row for row in trades if row["hub"] == hub]
        paid = sum(float(row["payment"]) for row in rows)
        expect(abs(paid - own["payment"]) < _ROUNDING, f"{hub} counts on another payment")
        expect(own["profit"] > -_ROUNDING, f"{hub} ends at a loss")
        traded = {int(row["gate"]) for row in rows}
        expect(not traded & {*missed_gates(run, hub)}, f"{hub} traded at a gate that it missed")


def kill_at_gate(run, trial, due):
    """`run` starts a hub again, which may even be in time for its round."""
    outcome = kill(run, trial, due)
    return MISSED if missed_gates(run, trial.target) else outcome


def freeze_at_gate(run, trial, due):
    kill(run, trial, due, signal.SIGSTOP)
    return MISSED if missed_gates(run, trial.target) else "had answered"


def come_back(run, trial, due):
    """The operator is paused while the hub starts again, or the day would end first."""
    address = free_address()
    run.flags = [*run.flags, "--deadline", 6]
    programs = by_hand(run, address)
    send(pid_in_round(run, trial.target, due), signal.SIGKILL)
    programs[trial.target].wait()
    until(lambda: run.events("coordinator", "missed_gate"), "the missed gate")
    send(operator := programs["operator"].pid, signal.SIGSTOP)
    again = programs[trial.target] = run.by_hand(trial.target, address)

    def is_back():
        """It may have been killed before it first joined."""
        joins = run.events(trial.target, "joined") + run.events(trial.target, "rejoined")
        return any(join["pid"] == again.pid for join in joins)

    until(is_back, "the hub")
    send(operator, signal.SIGCONT)
    finish_by_hand(run, programs)
    expect(len(missed_gates(run, trial.target)) <= 1, "it missed more than one gate")
    return MISSED


def lose_journal(run, trial, due):
    """A hub without its journal cannot know what it has delivered."""
    launcher = run.launch()
    until(lambda: run.events("coordinator", "gate"), "the first gate")
    send(pid_in_round(run, "coordinator", due), signal.SIGKILL)
    finish(launcher, 1)
    (agent_dir(run.out, trial.target) / "journal.bin").unlink()
    finish(run.launch("--resume"), 0)
    told = read_explanation(agent_dir(run.out, trial.target))
    expect("does not know its position" in told, f"the hub explains: {told!r}")
    return "lost its position"


def lose_trades(run, trial, due):
    launcher = run.launch()
    until(lambda: run.events("coordinator", "gate"), "the first gate")
    send(pid_in_round(run, "coordinator", due), signal.SIGKILL)
    finish(launcher, 1)
    shutil.move(run.out / "coordinator/trades.csv", run.folder)
    finish(run.launch("--resume"), 0)
    expect("trades.csv" in run.summary()["cleared_again"], "the loss went unnoticed")
    return "cleared again"


def kill_by_clock(run, trial, due):
    """The gates keep their times. One may be lost, but every step gets its setpoints."""
    clock = ("--lead", 480, "--clock", "--clock-speed", 2400)
    case = own_case(run)  # only a last resort can meet what no gate has foreseen
    update_settings(case / "operator/operator.toml", {"shedding_cost": 3.0}, "last_resort")
    launcher = run.launch(*clock, case=case)
    until(lambda: run.events("coordinator", "gate"), "the first gate")
    send(pid_in_round(run, trial.target, min(due, 40)), signal.SIGKILL)
    if finish(launcher, 0, 1) and run.summary("coordinator")["resumable"]:
        finish(run.launch(*clock, "--resume", case=case), 0, 1)
    late = [gate for gate in run.summary()["gates"] if gate["status"] != "converged"]
    expect(
        all("time ran out" in gate["reason"] for gate in late), "a gate failed, and not for time"
    )
    for agent in ("operator", *HUBS):
        with (agent_dir(run.out, agent) / "setpoints.csv").open() as file:
            final = {int(row["step"]) for row in csv.DictReader(file) if row["final"] == "1"}
        expect(final == set(range(96)), f"{agent} lacks setpoints")
    return LATE if late else CHANGED


_ANY, _ALL = ("hub", "operator", "coordinator"), ("gate", *PHASES, "deliver")
GATE_KINDS = {
    fault.__name__: (fault, targets, phases)
    for faults, targets, phases in (
        ((restart, kill_at_gate), _ANY, _ALL),
        ((pause, full_disk), _ANY, ("gate", "settle")),
        ((freeze_at_gate,), ("hub",), ("gate", "settle", "certify")),
        ((come_back,), ("hub",), ("gate", "relax")),
        ((cut_journal, spoil_journal, lose_trades), ("coordinator",), ("gate", "settle")),
        ((kill_by_clock,), _ANY, ("settle",)),
        ((lose_journal,), ("hub",), ("gate", "settle")),
        ((web_proxy, broker_away), ("hub",), ("gate",)),
        ((changed_workbook, left_backup, faulty_file), ("hub",), ("gate", "settle")),
        ((outage, lower_rating), ("hub",), ("gate", "settle")),
        ((bad_measurement,), ("operator",), ("gate",)),
    )
    for fault in faults
}
"""Like `fault_kinds.KINDS`. A fault in `certify` or `gate` falls between two gates."""
