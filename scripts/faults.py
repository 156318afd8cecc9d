"""Kill or pause each kind of agent in each phase of `small`, and check what the market makes of it.

    python scripts/faults.py [--runs 50] [--seed 0] [--keep DIR] [-- CLEARING FLAGS]

Fault     Programs     What happens                         What must come of it
restart   by hand      killed, and started again            the undisturbed result
kill      `run`        killed; the run is resumed if it     a hub: the result of a market to which
                       ends as aborted                      it never came; else the undisturbed one
pause     `run`        stopped for less than the deadline   the undisturbed result
freeze    `run`        a hub, stopped for good              as for a killed hub

Results must be equal byte for byte, unless an agent was restarted: its fresh solver rounds
differently, so then the cost must agree to 0.01 %. No run may hang, leave a process or leave a torn
file. Needs psutil.
"""

import argparse
import csv
import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from flexmarket.case.public import locate, read_market

CASE = locate("small").resolve()
HUBS = read_market(CASE).hubs
KINDS = ("hub", "operator", "coordinator")
PHASES = ("open", "relax", "commit", "settle", "certify")
HANG_S = 600
DEADLINE_S = 6
COST_AGREEMENT = 1e-4


class FaultError(Exception):
    """The market did not behave as it must."""


@dataclass(frozen=True)
class Trial:
    fault: str
    target: str
    phase: str
    moment: float
    """From 0 to 1: how far into the phase."""

    def __str__(self):
        return f"{self.fault:<7} {self.target:<11} {self.phase:<7}"


def plan_trials(runs, seed):
    """Every 50 runs hold each fault, kind and phase once."""
    rng = random.Random(seed)
    trials = []
    while len(trials) < runs:
        grid = [*itertools.product(("restart", "kill", "pause"), KINDS, PHASES)]
        grid += [("freeze", "hub", phase) for phase in PHASES]
        rng.shuffle(grid)
        for fault, kind, phase in grid:
            target = rng.choice(HUBS) if kind == "hub" else kind
            trials.append(Trial(fault, target, phase, rng.random()))
    return trials[:runs]


class Run:
    """One market in a folder of its own. Every process of it has that folder as its directory."""

    def __init__(self, folder, flags):
        folder.mkdir(parents=True)
        self.folder, self.out, self.flags = folder.resolve(), folder / "out", flags
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self._started:
            process.wait()

    def start(self, *arguments):
        command = [sys.executable, "-m", "flexmarket", *map(str, arguments)]
        with (self.folder / "output.txt").open("a") as output:
            process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=output)
        self._started.append(process)
        return process

    def launch(self, *more, deadline_s=DEADLINE_S):
        return self.start("run", CASE, "--out", "out", "--deadline", deadline_s, *self.flags, *more)

    def by_hand(self, name, address):
        if name == "coordinator":
            options = ("--listen", address, "--resume", *self.flags)
            return self.start(name, CASE, "--out", "out", *options)
        role = (name, CASE / name) if name == "operator" else ("hub", CASE / "hubs" / name)
        return self.start(*role, "--out", "out", "--connect", address)

    def processes(self):
        found = psutil.process_iter(["cwd"])
        return [process for process in found if process.info["cwd"] == str(self.folder)]

    def events(self, name, event):
        path = self.out / "logs" / f"{name}.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines if f'"event": "{event}"' in line]

    def summary(self, *place):
        return json.loads(self.out.joinpath(*place, "summary.json").read_text())

    def result(self, dropped=()):
        """Every table of the result that holds no time or traffic, and the cost."""
        folders = ["operator", *(f"hubs/{hub}" for hub in HUBS if hub not in dropped)]
        summary, final_round = self.summary(), self.summary("coordinator")["final_round"]
        expect(summary["status"] == "converged", f"the run ended {summary['status']}")
        expect(summary["hubs_dropped"] == list(dropped), f"dropped: {summary['hubs_dropped']}")
        for folder in folders:
            own = self.summary(folder)
            ending = (own["status"], own["round"])
            expect(ending == ("converged", final_round), f"{folder} ended on {ending}")
        tables = [path for folder in folders for path in (self.out / folder).glob("*.csv")]
        tables.append(self.out / "coordinator/exchanges.csv")
        content = {str(path.relative_to(self.out)): path.read_bytes() for path in tables}
        return content | {key: summary[key] for key in ("system_cost", "lower_bound")}

    def check_tidy(self):
        expect(not self.processes(), "a process was left behind")
        for path in self.out.rglob("*.json"):
            json.loads(path.read_text())
        for path in self.out.rglob("*.csv"):
            text = path.read_text()
            widths = {len(row) for row in csv.reader(text.splitlines())}
            expect(text.endswith("\n") and len(widths) == 1, f"{path} is torn")


def expect(condition, complaint):
    if not condition:
        raise FaultError(complaint)


def finish(process, *codes):
    try:
        code = process.wait(HANG_S)
    except subprocess.TimeoutExpired:
        raise FaultError(f"`{process.args[3]}` hangs") from None
    expect(code in codes, f"`{process.args[3]}` exited with {code}")
    return code


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Bench:
    def __init__(self, folder, flags=()):
        self._folder, self._flags = folder, list(flags)
        self._expected = {}
        self.cost_shifts = []
        self._numbers = itertools.count(1)
        with self._new_run("undisturbed") as run:
            finish(run.launch(), 0)
            self._expected[()] = run.result()
            with (run.out / "coordinator/rounds.csv").open() as file:
                self._rounds = list(csv.DictReader(file))

    def expected(self, dropped):
        if dropped not in self._expected:
            with self._new_run(f"without-{dropped[0]}") as run:
                finish(run.start("keys", "coordinator", *dropped), 0)
                absent = ("--remote", *dropped, "--keys", "keys", "--listen", "127.0.0.1:0")
                finish(run.launch(*absent), 0)
                self._expected[dropped] = run.result(dropped)
        return self._expected[dropped]

    def try_out(self, trial):
        """Return the phase that the fault fell in, and what came of it."""
        with self._new_run(f"{next(self._numbers):02}") as run:
            act = self._by_hand if trial.fault == "restart" else self._launched
            phase, outcome = act(run, trial)
            run.check_tidy()
            dropped = (trial.target,) if outcome == "dropped" else ()
            result, expected = run.result(dropped), self.expected(dropped)
            if any(run.events(agent, "rejoined") for agent in ("operator", *HUBS)):
                shift = abs(result["system_cost"] / expected["system_cost"] - 1)
                self.cost_shifts.append(shift)
                expect(shift <= COST_AGREEMENT, f"converged with a cost that is {shift:.3%} off")
                expect(result.keys() == expected.keys(), "converged with other files")
            else:
                wrong = [key for key in result | expected if result.get(key) != expected.get(key)]
                expect(not wrong, f"converged with other {', '.join(wrong)}")
        return phase, outcome

    def _by_hand(self, run, trial):
        finish(run.start("keys", "--case", CASE), 0)
        address = free_address()
        programs = {name: run.by_hand(name, address) for name in ("coordinator", "operator", *HUBS)}
        phase, _ = self._signal(run, trial, signal.SIGKILL)
        programs[trial.target].wait()
        programs[trial.target] = run.by_hand(trial.target, address)
        for process in programs.values():
            finish(process, 0)
        finish(run.start("summary", "out"), 0)
        return phase, "rejoined"

    def _launched(self, run, trial):
        launcher = run.launch()
        number = signal.SIGKILL if trial.fault == "kill" else signal.SIGSTOP
        phase, pid = self._signal(run, trial, number)
        if trial.fault == "pause":
            time.sleep(DEADLINE_S / 2)  # long enough to lose the connection
            os.kill(pid, signal.SIGCONT)
        fatal = trial.fault == "kill" and trial.target not in HUBS
        if finish(launcher, 0, *[1] * fatal):
            run.check_tidy()
            expect(run.summary()["status"] == "aborted", "a run that broke off is not `aborted`")
            ends = [json.loads(path.read_text()) for path in run.out.rglob("summary.json")]
            expect(all(end["status"] != "converged" for end in ends), "an agent claims a result")
            finish(run.launch("--resume"), 0)
            return phase, "resumed"
        if trial.fault != "pause" and run.summary()["hubs_dropped"]:
            return phase, "dropped"
        return phase, "unharmed" if trial.fault == "pause" else "had answered"

    def _signal(self, run, trial, number):
        rounds = [int(row["round"]) for row in self._rounds if row["phase"] == trial.phase]
        due = rounds[int(trial.moment * len(rounds))]
        end = time.monotonic() + HANG_S
        while True:
            asked, started = (
                run.events("coordinator", "asking"),
                run.events(trial.target, "started"),
            )
            if started and asked and asked[-1]["round"] >= due:
                os.kill(started[-1]["pid"], number)
                return run.events("coordinator", "asking")[-1]["phase"], started[-1]["pid"]
            expect(time.monotonic() < end, f"round {due} never came")
            time.sleep(0.002 if asked and asked[-1]["round"] >= due - 3 else 0.02)

    def _new_run(self, name):
        return Run(self._folder / name, self._flags)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder in which the runs are kept")
    parser.add_argument("flags", nargs="*", help="passed to the coordinator")
    arguments = parser.parse_args()
    tally = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.keep or Path(scratch), arguments.flags)
        for number, trial in enumerate(plan_trials(arguments.runs, arguments.seed), 1):
            try:
                phase, outcome = bench.try_out(trial)
                note = outcome if phase == trial.phase else f"{outcome} (it fell in {phase})"
            except FaultError as error:
                outcome, note = "FAILED", f"FAILED: {error}"
            tally[outcome] += 1
            print(f"{number:3} {trial} {note}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))
    if shifts := bench.cost_shifts:
        print(f"{len(shifts)} runs restarted an agent; the cost moved by at most {max(shifts):.1e}")
    return 1 if tally["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main())
