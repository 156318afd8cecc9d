"""Each kind of fault: it is brought about in one `Run`, and the outcome is returned."""

import os
import resource
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from fault_run import CASE, DEADLINE_S, HUBS, expect, finish, free_address, until
from faulty_link import Proxy

from agent_kit.inputs.settings import update_settings
from protocol.keys import make_key_files
from protocol.result_format import agent_dir

JOINING_S = 60
"""The deadline where a hub that is started by hand has to arrive."""


@dataclass(frozen=True)
class Trial:
    fault: str
    target: str
    phase: str
    moment: float
    """From 0 to 1: how far into the phase, and into a file that is damaged."""

    def __str__(self):
        return f"{self.fault:<13} {self.target:<11} {self.phase:<7}"


def pid_in_round(run, name, due):
    """Wait for the round, and return the id of this program's process."""

    def has_come():
        asked = run.events("coordinator", "asking")
        return run.events(name, "started") and asked and asked[-1]["round"] >= due

    until(has_come, f"round {due}")
    return run.events(name, "started")[-1]["pid"]


def send(pid, number):
    """A process that has answered in `certify` may have ended."""
    try:
        os.kill(pid, number)
    except ProcessLookupError:
        return


def by_hand(run, address, operator_calls=None):
    finish(run.start("keys", "--case", CASE), 0)
    return {
        name: run.by_hand(
            name, operator_calls if name == "operator" and operator_calls else address
        )
        for name in ("coordinator", "operator", *HUBS)
    }


def finish_by_hand(run, programs):
    for process in programs.values():
        finish(process, 0)
    finish(run.start("summary", "out"), 0)


def restart(run, trial, due):
    address = free_address()
    programs = by_hand(run, address)
    send(pid_in_round(run, trial.target, due), signal.SIGKILL)
    if programs[trial.target].wait():
        programs[trial.target] = run.by_hand(trial.target, address)
    finish_by_hand(run, programs)
    return "rejoined"


def kill(run, trial, due, number=signal.SIGKILL):
    launcher = run.launch()
    send(pid_in_round(run, trial.target, due), number)
    if finish(launcher, 0, *[1] * (trial.target not in HUBS)):
        expect_aborted(run)
        finish(run.launch("--resume"), 0)
        return "resumed"
    return "dropped" if run.summary()["hubs_dropped"] else "had answered"


def freeze(run, trial, due):
    return kill(run, trial, due, signal.SIGSTOP)


def pause(run, trial, due):
    launcher = run.launch()
    send(pid := pid_in_round(run, trial.target, due), signal.SIGSTOP)
    time.sleep(DEADLINE_S / 2)  # long enough to lose the connection
    send(pid, signal.SIGCONT)
    finish(launcher, 0)
    return "unharmed"


def expect_aborted(run):
    run.check_tidy()
    expect(run.summary()["status"] == "aborted", "a run that broke off is not `aborted`")
    ends = [run.summary(path.parent) for path in run.out.resolve().rglob("summary.json")]
    expect(all(end["status"] != "converged" for end in ends), "an agent claims a result")


def cut_journal(run, trial, due, spoil=False):
    launcher = run.launch()
    send(pid_in_round(run, "coordinator", due), signal.SIGKILL)
    if not finish(launcher, 0, 1):
        return "had answered"
    path = agent_dir(run.out, trial.target) / "journal.bin"
    data = path.read_bytes()
    at = int(trial.moment * 7919 % 1 * len(data))  # unrelated to the round
    path.write_bytes(data[:at] + (bytes([data[at] ^ 0xFF]) + data[at + 1 :]) * spoil)
    finish(run.launch("--resume"), 0)
    return "cleared again" if run.summary()["cleared_again"] else "resumed"


def spoil_journal(run, trial, due):
    return cut_journal(run, trial, due, spoil=True)


def full_disk(run, trial, due):
    """The program's files can grow no further than a few bytes past its log's end."""
    launcher = run.launch()
    process = psutil.Process(pid_in_round(run, trial.target, due))
    room = (run.out / "logs" / f"{trial.target}.jsonl").stat().st_size + 20
    process.rlimit(resource.RLIMIT_FSIZE, (room, room))
    if not finish(launcher, 0, 1):
        return "had answered"
    expect_said(run, "No space left on device")
    expect(not list(run.out.rglob("*.draft")), "a draft was left")
    run.check_tidy()
    finish(run.launch("--resume"), 0)
    return "resumed"


def expect_said(run, text, output="output.txt"):
    said = run.output(output)
    expect(text in said and "Traceback" not in said, f"{output} lacks {text!r}: {said[-600:]}")


class Remote:
    """`run` with the trial's hub left to its owner, who has a copy of its folder."""

    def __init__(self, run, trial):
        self.run, self.hub, self.address = run, trial.target, free_address()
        self.folder = shutil.copytree(CASE / "hubs" / self.hub, run.folder / self.hub)
        for name in ("coordinator", self.hub):
            make_key_files(run.folder / "keys", name)

    def launch(self, *more, **settings):
        remote = ("--remote", self.hub, "--keys", "keys", "--listen", self.address)
        return self.run.launch(*remote, *more, **settings)

    def owner(self, *more, out="far", address=None):
        flags = ("--out", out, "--connect", address or self.address, *more)
        return self.run.start("hub", self.hub, *flags, output=f"{out}.txt")

    def faulty_owner(self, fault, due):
        program = [Path(__file__).with_name("faulty_hub.py").resolve()]
        return self.run.start(fault, due, self.hub, self.address, output="far.txt", program=program)

    def expect_dropped(self, launcher, market_is_told):
        finish(launcher, 0)
        expect_said(self.run, market_is_told)
        reason = self.run.summary()["drop_reasons"].get(self.hub, "")
        expect(market_is_told in reason, f"the summary gives the reason {reason!r}")
        return "dropped"

    def refuse(self, market_is_told, owner_is_told, *flags, code=1, **settings):
        """The owner comes while the operator is paused, so that no deadline runs."""
        launcher = self.launch(**settings)
        send(operator := pid_in_round(self.run, "operator", 1), signal.SIGSTOP)
        owner = self.owner(*flags)
        until(lambda: self.has_come() or owner.poll() is not None, "the hub")
        send(operator, signal.SIGCONT)
        outcome = self.expect_dropped(launcher, market_is_told)
        finish(owner, code)
        expect_said(self.run, owner_is_told, "far.txt")
        return outcome

    def has_come(self):
        return any(one["sender"] == self.hub for one in self.run.events("coordinator", "hello"))

    def hand_over(self, launcher, owner):
        finish(launcher, 0)
        finish(owner, 0)
        shutil.copytree(self.run.folder / "far/hubs", self.run.out / "hubs", dirs_exist_ok=True)
        finish(self.run.start("summary", "out"), 0)
        return "unharmed"


def scale_column(path, column, factor):
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    at = header.index(column)
    for row in rows[: len(rows) // 2]:
        row[at] = str(factor * float(row[at]))
    path.write_text("".join(",".join(row) + "\n" for row in (header, *rows)))


def other_plan(run, trial, due):
    remote = Remote(run, trial)
    scale_column(remote.folder / "series.csv", "power_load_kw", 0.9)
    finish(run.start("day-ahead", remote.hub), 0)
    return remote.refuse("has another day-ahead exchange", "Send the market your nomination.csv")


def stale_plan(run, trial, due):
    remote = Remote(run, trial)
    scale_column(remote.folder / "series.csv", "power_load_kw", 0.9)
    (remote.folder / "day_ahead.json").unlink(missing_ok=True)  # as for a schedule from elsewhere
    return remote.refuse("could not answer", "no longer fits the hub's data")


def bad_file(run, trial, due):
    remote = Remote(run, trial)
    scale_column(remote.folder / "series.csv", "heat_load_kw", -1)
    return remote.refuse("could not use its own files", "series.csv, row 2", code=2)


def wrong_key(run, trial, due):
    remote = Remote(run, trial)
    make_key_files(run.folder / "other", remote.hub)
    shutil.copy(run.folder / "keys/coordinator.pub", run.folder / "other")
    return remote.refuse("an unknown key", "does not know this key", "--keys", "other")


def wrong_grid(run, trial, due):
    remote = Remote(run, trial)
    update_settings(remote.folder / "hub.toml", {"step_minutes": 14.99})
    finish(run.start("day-ahead", remote.hub), 0)
    return remote.refuse("step_minutes differ", "step_minutes differ")


def wrong_day(run, trial, due):
    remote, case = Remote(run, trial), shutil.copytree(CASE, run.folder / CASE.name)
    update_settings(case / "market.toml", {"start": "2025-05-11T00:00:00+02:00"})
    update_settings(remote.folder / "hub.toml", {"start": "2025-05-11T12:00:00+02:00"})
    return remote.refuse(*["not the start of the market's day"] * 2, case=case)


def at_random(run, trial, due, fault="random"):
    remote = Remote(run, trial)
    launcher, owner = remote.launch(deadline_s=JOINING_S), remote.faulty_owner(fault, due)
    outcome = remote.expect_dropped(launcher, "kept the market from converging")
    finish(owner, 0)
    expect_said(run, "inconsistent", "far.txt")
    return outcome


def never_steady(run, trial, due):
    return at_random(run, trial, due, "adjusting")


def sleep(run, trial, due):
    remote = Remote(run, trial)
    launcher = remote.launch("--solve-limit", 12, deadline_s=JOINING_S)
    owner = remote.faulty_owner("sleep", due)
    outcome = remote.expect_dropped(launcher, "gave no answer in 12 s")
    expect_said(run, f"for {remote.hub} (solving)")
    owner.kill()
    owner.wait()
    return outcome


def second_copy(run, trial, due):
    """The coordinator waits for a paused operator meanwhile, or the run would end first."""
    remote = Remote(run, trial)
    launcher, owner = remote.launch(deadline_s=2 * DEADLINE_S), remote.owner()
    until(remote.has_come, "the hub")
    send(operator := pid_in_round(run, "operator", due), signal.SIGSTOP)
    finish(remote.owner(out="copy"), 1)
    send(operator, signal.SIGCONT)
    expect_said(run, "another process takes part with the same key", "copy.txt")
    return remote.hand_over(launcher, owner)


def web_proxy(run, trial, due):
    remote = Remote(run, trial)
    with Proxy(remote.address, refusals=2) as proxy:
        owner = remote.owner(address=proxy.address)
        return remote.hand_over(remote.launch(deadline_s=JOINING_S), owner)


def slow_link(run, trial, due):
    """For two rounds the operator's link needs 12 s for an ask, which is over the heartbeat's."""
    address = free_address()
    with Proxy(address) as proxy:
        programs = by_hand(run, address, proxy.address)
        pid_in_round(run, "operator", due)
        proxy.bits_per_s = 9000
        pid_in_round(run, "operator", due + 2)
        proxy.bits_per_s = None
        finish_by_hand(run, programs)
        expect(proxy.passed == 1, "the connection was cut")
    return "unharmed"


PHASES = ("open", "relax", "commit", "settle", "certify")
_ANY, _HUB, _TRADING = ("hub", "operator", "coordinator"), ("hub",), PHASES[1:4]
_AT_THE_START = (other_plan, stale_plan, bad_file, wrong_key, wrong_grid, wrong_day, web_proxy)

KINDS = {
    fault.__name__: (fault, targets, phases)
    for faults, targets, phases in (
        ((restart, kill, pause), _ANY, PHASES),
        ((freeze, sleep), _HUB, PHASES),
        ((cut_journal, spoil_journal), _ANY, _TRADING),
        ((full_disk,), _ANY, PHASES[:4]),
        ((at_random,), _HUB, _TRADING),
        ((never_steady,), _HUB, ("settle",)),
        ((second_copy,), _HUB, PHASES[:3]),
        (_AT_THE_START, _HUB, ("open",)),
        ((slow_link,), ("operator",), ("relax",)),
    )
    for fault in faults
}
"""By name: the function, whom it can affect, and when."""
