"""What late hubs, zones, seals and the day without the market cost, and what some options save.

    python benchmarks/experiments.py late reference --seeds 0 1 2 3 4
    python benchmarks/experiments.py slow reference --hub com03
    python benchmarks/experiments.py many small --runs 100
    python benchmarks/experiments.py sealed reference
    python benchmarks/experiments.py alone reference

Each sets two ways side by side, and exits 1 if the ratio misses its target. All but `late` are
timed, so they need an idle machine.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import flexmarket
from flexmarket.case.public import locate
from flexmarket.cores import cores
from flexmarket.local.threads import use_one_thread
from operator_agent.known_day import KnownDay
from operator_agent.without_market import WithoutMarket

LATE = ("--round-wait", "1", "--link", "late=0.1,late_by=1.5")
"""A tenth of the replies miss their round, and come in the next."""
MOST_ROUNDS, MOST_DEARER, MOST_TIME_SLOW, MOST_TIME_MANY = 1.5, 0.002, 1 / 2, 1 / 3
MOST_TIME_SEALED, MOST_TIME_ALONE = 1.1, 0.05


def timed(*words):
    started = time.monotonic()
    command = [sys.executable, "-m", "flexmarket", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return time.monotonic() - started


def market(case, out, *flags):
    seconds = timed("run", case, "--out", out, "--overwrite", *flags)
    summary = flexmarket.read_result(out).summary
    if summary["hubs_dropped"]:
        sys.exit(f"dropped: {summary['hubs_dropped']}")
    return seconds, summary


def late(given, out):
    print("seed  rounds  with late hubs  ratio  late replies  dearer by")
    is_met = True
    for seed in given.seeds:
        (_, usual), (_, own) = (
            market(given.case, out, "--in-process", "--seed", seed, *flags) for flags in ((), LATE)
        )
        ratio, dearer = (
            own["rounds"] / usual["rounds"],
            own["system_cost"] / usual["system_cost"] - 1,
        )
        missed = sum(own["late_rounds"].values())
        rounds = f"{usual['rounds']:6}  {own['rounds']:14}  {ratio:5.2f}"
        print(f"{seed:4}  {rounds}  {missed:12}  {dearer:9.2%}", flush=True)
        is_met &= ratio <= MOST_ROUNDS and dearer <= MOST_DEARER
    return is_met


def slow(given, out):
    link, times = ("--link", f"late=1,late_by=2@{given.hub}"), []
    for label, flags in (("waiting", ()), ("not waiting", ("--round-wait", given.round_wait))):
        seconds, summary = market(given.case, out, *link, *flags)
        figures = f"{summary['rounds']} rounds, system cost {summary['system_cost']:.2f}"
        print(f"{label}: {seconds:.0f} s, {figures}", flush=True)
        times.append(seconds)
    print(f"ratio {times[1] / times[0]:.2f}")
    return times[1] <= MOST_TIME_SLOW * times[0]


def many(given, out):
    sweep = ("--seeds", f"0-{given.runs - 1}", "--study-cases", 5, "--jobs", cores())
    study_s = timed("study", "seeds", given.case, "--out", out / "study", *sweep)
    runs_s = sum(market(given.case, out / "run", "--seed", seed)[0] for seed in range(given.runs))
    print(f"the study {study_s:.0f} s, the commands {runs_s:.0f} s, ratio {study_s / runs_s:.3f}")
    return study_s <= MOST_TIME_MANY * runs_s


def sealed(given, out):
    print("seed  market  rounds  seconds  traffic MB  dearer by     gap")
    zones, ratios = ("--zones", 8), []
    for seed in given.seeds:
        ways = {"open": (), "zones": zones, "sealed": (*zones, "--sealed")}
        runs = {way: market(given.case, out, "--seed", seed, *flags) for way, flags in ways.items()}
        for way, (seconds, own) in runs.items():
            dearer = own["system_cost"] / runs["open"][1]["system_cost"] - 1
            figures = f"{own['rounds']:6}  {seconds:7.1f}  {own['bytes'] / 1e6:10.0f}"
            print(f"{seed:4}  {way:6}  {figures}  {dearer:9.2%}  {own['gap']:6.2%}", flush=True)
        ratios.append(runs["sealed"][0] / runs["zones"][0])
    print(f"sealed against zones, median ratio {median(ratios):.2f}")
    return median(ratios) <= MOST_TIME_SEALED


def alone(given, out):
    """The operator's time for `without_market`, as if the run waited for all of it."""
    use_one_thread()
    shares = []
    for seed in given.seeds:
        seconds, summary = market(given.case, out, "--seed", seed)
        day = KnownDay(locate(given.case) / "operator", seed)
        own, _, started = WithoutMarket(day, print), day.day_ahead, time.monotonic()
        own.plan(study_case=5)
        own.figures(summary["remaining"])
        shares.append((time.monotonic() - started) / seconds)
        study_case_2 = market(given.case, out, "--seed", seed, "--study-case", 2, "--in-process")[1]
        amounts = f"{summary['without_market']:.2f} against {study_case_2['operator_bill']:.2f}"
        print(f"seed {seed}: {shares[-1]:.1%} of {seconds:.1f} s; {amounts}", flush=True)
    return median(shares) <= MOST_TIME_ALONE


def main():
    parts = {"late": late, "slow": slow, "many": many, "sealed": sealed, "alone": alone}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("case")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=range(5), help="for late, sealed and alone"
    )
    parser.add_argument("--hub", default="com03", help="for slow: its replies take 2 s longer")
    parser.add_argument("--round-wait", default="0.3", help="for slow")
    parser.add_argument("--runs", type=int, default=100, help="for many")
    given = parser.parse_args()
    with TemporaryDirectory() as out:
        is_met = parts[given.part](given, Path(out))
    print("met" if is_met else "MISSED")
    sys.exit(0 if is_met else 1)


if __name__ == "__main__":
    main()
