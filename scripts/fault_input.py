"""Faults in what a rolling market reads during the day: changed files, measurements, a broker."""

import csv
import shutil
import signal
from contextlib import contextmanager

import openpyxl
from fault_kinds import expect_said, pid_in_round, send
from fault_run import CASE, expect, finish, free_address, until

from agent_kit.inputs.settings import update_settings
from protocol.result_format import agent_dir, read_explanation

CHANGED = "followed its changed input"
"""Such a day has no undisturbed twin."""
_STORES = {"com01": "battery", "res01": "battery", "ind01": "heat_store"}


def own_case(run):
    return shutil.copytree(CASE, run.folder / "case")


def _rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@contextmanager
def _paused(run, due):
    """After the first gate, at this round if that is later."""
    until(lambda: run.events("coordinator", "gate"), "the first gate")
    send(pid := pid_in_round(run, "coordinator", due), signal.SIGSTOP)
    yield pid
    send(pid, signal.SIGCONT)


def _cut_off(run, case, due):
    """Returns whether the run was still under way."""
    launcher = run.launch(case=case)
    with _paused(run, due) as pid:
        send(pid, signal.SIGKILL)
    return finish(launcher, 0, 1)


def changed_workbook(run, trial, due):
    """`--resume` refuses it, until it is put back."""
    case = own_case(run)
    path = case / "hubs" / trial.target / "prices.csv"
    rows = _rows(path)
    path.unlink()

    def save(factor):
        book = openpyxl.Workbook()
        book.active.append(list(rows[0]))
        for step, *prices in (row.values() for row in rows):
            book.active.append([int(step), *(factor * float(price) for price in prices)])
        book.save(path.with_suffix(".xlsx"))

    save(1)
    original = path.with_suffix(".xlsx").read_bytes()
    if not _cut_off(run, case, due):
        return "had answered"
    save(3)
    finish(run.launch("--resume", case=case), 2)
    expect_said(run, "prices.xlsx: has changed")
    path.with_suffix(".xlsx").write_bytes(original)
    finish(run.launch("--resume", case=case), 0)
    gaps = [gate["gap"] for gate in run.summary()["gates"]]
    expect(all(gap is not None and gap > -1e-3 for gap in gaps), f"the gates' gaps are {gaps}")
    return CHANGED


def left_backup(run, trial, due):
    """As an import leaves one."""
    case = own_case(run)
    if not _cut_off(run, case, due):
        return "had answered"
    own = agent_dir(case, trial.target)
    (own / "backups" / "001").mkdir(parents=True)
    shutil.copy(own / "prices.csv", own / "backups" / "001")
    finish(run.launch("--resume", case=case), 0)
    return "resumed"


def faulty_file(run, trial, due):
    """The hub is killed, and starts again with it. It is put right once the hub has said so."""
    case = own_case(run)
    launcher, path = run.launch(case=case), case / "hubs" / trial.target / "series.csv"
    original = path.read_bytes()
    with _paused(run, due):
        path.write_bytes(original.replace(b"\n95,", b"\n95,abc"))
        send(run.events(trial.target, "started")[-1]["pid"], signal.SIGKILL)
    until(
        lambda: run.events(trial.target, "cannot_answer") or launcher.poll() is not None, "the end"
    )
    path.write_bytes(original)
    finish(launcher, 0)
    return CHANGED


def bad_measurement(run, trial, due):
    case, step = own_case(run), int(trial.moment * 96)
    rows = _rows(case / "operator/profiles.csv")
    lines = (
        f"{t},{float(row['load']) * (100 if t == step else 1.05)}" for t, row in enumerate(rows)
    )
    (case / "operator/intraday").mkdir()
    (case / "operator/intraday/profiles.csv").write_text("\n".join(["step,load", *lines, ""]))
    finish(run.launch("--follow", case=case), 0)
    expect_said(run, f"step {step}, load")
    expect(run.summary()["unmeasured_steps"] == [step], "another step was set aside")
    return CHANGED


def outage(run, trial, due):
    """It is reported at any time, also too late for its first steps."""
    case, store, step = own_case(run), _STORES[trial.target], int(trial.moment * 7919 % 1 * 96)
    launcher, own = run.launch(case=case), agent_dir(run.out, trial.target)
    with _paused(run, due):
        is_heard = run.events("coordinator", "asking")[-1]["phase"] != "deliver"
        state = f"step,device,available\n{step},{store},0\n"
        (case / "hubs" / trial.target / "state.csv").write_text(state)
    finish(launcher, 0)
    rows = [row for row in _rows(own / "storage.csv") if row["device"] == store][step:]
    moved = max(float(row["charge_kw"]) + float(row["discharge_kw"]) for row in rows)
    expect(moved < 1e-3 or not is_heard, f"a store that is out is said to move {moved:g} kW")
    return CHANGED


def lower_rating(run, trial, due):
    """It counts from the next gate that opens."""
    case, store = own_case(run), _STORES[trial.target]
    launcher = run.launch(case=case)
    with _paused(run, due):
        begun = len(run.events("coordinator", "gate")) + 1
        update_settings(case / "hubs" / trial.target / "hub.toml", {"discharge_kw": 1}, store)
    finish(launcher, 0)
    gates, own = run.summary()["gates"], agent_dir(run.out, trial.target)
    expect(not any(gate["hubs_missing"] for gate in gates), "a gate was missed")
    first = min((gate["first_step"] for gate in gates[begun:]), default=96)
    rows = [row for row in _rows(own / "storage.csv") if row["device"] == store][first:]
    most_kw = max((float(row["discharge_kw"]) for row in rows), default=0)
    expect(most_kw < 1.001, f"a store of 1 kW is said to give {most_kw:g}")
    return CHANGED


def broker_away(run, trial, due):
    case, (host, port) = own_case(run), free_address().split(":")
    settings = f'format = 1\nhost = "{host}"\nport = {port}\n'
    (case / "hubs" / trial.target / "mqtt.toml").write_text(settings)
    finish(run.launch("--mqtt", case=case), 0)
    told = read_explanation(agent_dir(run.out, trial.target))
    expect("MQTT broker" in told, f"the hub explains: {told!r}")
    return "unharmed"
