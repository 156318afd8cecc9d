"""Bring about each kind of fault in a market of `small`, and check what comes of it.

    python scripts/faults.py [--runs N] [--seed 0] [--jobs 1] [--keep DIR] [--rolling MINUTES]
                             [-- CLEARING FLAGS]

Fault                        What happens                               What must come of it
restart                      killed, and started again by hand          the undisturbed result
kill, freeze                 killed or stopped for good under `run`,    a hub is dropped; else the
                             which is resumed if it aborts              undisturbed result
pause                        stopped for less than the deadline         the undisturbed result
cut_journal, spoil_journal   resumed on a damaged journal               the undisturbed result
full_disk                    resumed after a write has failed           the undisturbed result
second_copy, web_proxy,      a hub is started twice; a proxy answers    the undisturbed result
slow_link                    503; an ask takes 12 s
other_plan, stale_plan,      an owner's mistake                         the hub is dropped, and both
bad_file, wrong_key,                                                    sides are told why
wrong_grid, wrong_day,
at_random, never_steady, sleep

With --rolling, web_proxy and those from restart to full_disk are tried at and between gates, and:

come_back                    a hub is started again after the deadline  it misses one gate
lose_journal                 a hub's journal is deleted                 its position stands
lose_trades                  the coordinator's trades.csv is deleted    the undisturbed result
kill_by_clock                a program dies in a live market            setpoints for every step
bad_measurement              one is 100 times too large                 it is named and set aside
outage, lower_rating         a store fails during the day               it is not said to deliver
faulty_file                  a hub restarts with a bad cell             the others go on
changed_workbook             prices are edited before --resume          it is noticed
left_backup, broker_away     neither concerns the market                the undisturbed result

A day with changed input or a missed gate must pass the replay, and its payments must add up.
Without a dropped hub the result must be that of a market to which it never came. Results must be
equal byte for byte, unless an agent was restarted: its fresh solver rounds differently, so then the
cost must agree to 0.01 %. No run may hang, leave a process or leave a torn file. Needs psutil.
"""

import argparse
import csv
import itertools
import random
import sys
import tempfile
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fault_gates import GATE_KINDS, LATE, check_day, missed_gates
from fault_input import CHANGED
from fault_kinds import KINDS, Trial
from fault_run import HUBS, FaultError, Run, expect, finish

COST_AGREEMENT = 1e-4


def plan_trials(runs, seed, faults=KINDS):
    """Each fault comes once for each kind of agent and phase, before any repeats."""
    rng = random.Random(seed)
    trials = []
    while len(trials) < runs:
        grid = [(name, *where) for name in faults for where in itertools.product(*faults[name][1:])]
        rng.shuffle(grid)
        for fault, kind, phase in grid:
            target = rng.choice(HUBS) if kind == "hub" else kind
            trials.append(Trial(fault, target, phase, rng.random()))
    return trials[:runs]


class Bench:
    def __init__(self, folder, flags=(), rolling=None):
        self._folder, self._flags = folder, [*flags, *(("--rolling", rolling) if rolling else ())]
        self._kinds = GATE_KINDS if rolling else KINDS
        self._expected, self._making = {}, threading.Lock()
        self.cost_shifts = []
        self._numbers = itertools.count(1)
        with self._new_run("undisturbed") as run:
            finish(run.launch(), 0)
            self._expected[()] = run.result()
            with (run.out / "coordinator/rounds.csv").open() as file:
                self._rounds = list(csv.DictReader(file))

    def expected(self, dropped):
        with self._making:
            if dropped not in self._expected:
                with self._new_run(f"without-{dropped[0]}") as run:
                    finish(run.start("keys", "coordinator", *dropped), 0)
                    absent = ("--remote", *dropped, "--keys", "keys", "--listen", "127.0.0.1:0")
                    finish(run.launch(*absent), 0)
                    self._expected[dropped] = run.result(dropped)
        return self._expected[dropped]

    def try_out(self, trial, number=None):
        """Return what came of it."""
        rounds = [int(row["round"]) for row in self._rounds if row["phase"] == trial.phase]
        with self._new_run(f"{number or next(self._numbers):03}") as run:
            due = rounds[int(trial.moment * len(rounds))]
            outcome = self._kinds[trial.fault][0](run, trial, due)
            run.check_tidy()
            if self._kinds is GATE_KINDS:
                lost = trial.target if outcome == "lost its position" else None
                check_day(run, lost, "round_limit" if outcome == LATE else "converged")
                if missed_gates(run, trial.target) or outcome in (CHANGED, LATE):
                    return outcome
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
        return outcome

    def _new_run(self, name):
        return Run(self._folder / name, self._flags)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, help="by default each combination once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="markets at a time")
    parser.add_argument("--fault", action="append", help="only this; repeatable")
    parser.add_argument("--rolling", type=float, help="the minutes between gates, such as 480")
    parser.add_argument("--keep", type=Path, help="a new folder in which the runs are kept")
    parser.add_argument("flags", nargs="*", help="passed to the coordinator")
    arguments = parser.parse_args()

    def attempt(number, trial):
        try:
            outcome = note = bench.try_out(trial, number)
        except FaultError as error:
            outcome, note = "FAILED", f"FAILED: {error}"
        print(f"{number:3} {trial} {note}\n", end="", flush=True)
        return outcome

    kinds = GATE_KINDS if arguments.rolling else KINDS
    if unknown := set(arguments.fault or ()) - kinds.keys():
        parser.error(f"--fault {unknown.pop()}: choose from {', '.join(kinds)}")
    kinds = {name: kinds[name] for name in arguments.fault or kinds}
    runs = arguments.runs or sum(len(who) * len(when) for _, who, when in kinds.values())
    trials = plan_trials(runs, arguments.seed, kinds)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        bench = Bench(arguments.keep or Path(scratch), arguments.flags, arguments.rolling)
        tally = Counter(pool.map(attempt, itertools.count(1), trials))
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))
    if shifts := bench.cost_shifts:
        print(f"{len(shifts)} runs restarted an agent; the cost moved by at most {max(shifts):.1e}")
    return 1 if tally["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main())
