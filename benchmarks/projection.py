"""How long a larger market would take on many machines, from the parts of two measured runs.

    python benchmarks/projection.py SMALLER_RESULT LARGER_RESULT --hubs 4300 --cores 64

The operator and the coordinator each get a machine, and the hubs share `--cores`. Each part grows
by the power of the hub count that it showed between the two runs. docs/performance.md has the rest.
"""

import argparse
import math
from collections import defaultdict
from datetime import datetime
from pathlib import Path

from wire_overhead import ADDRESS, market_round

from flexmarket.studies.convergence import TIME_HEADER, logged_events, time_spent
from protocol.result_format import read_summary

IN_TURN = ("relax", "settle")
"""In the other phases the operator and the hubs solve at the same time."""


def hubs_of(folder):
    return sorted(path.name for path in (folder / "hubs").iterdir())


def hub_seconds(folder):
    """By whether the hubs had a round to themselves: for each such round, every hub's seconds."""
    rounds = {True: defaultdict(list), False: defaultdict(list)}
    for hub in hubs_of(folder):
        for event in logged_events(folder, hub, "answered"):
            rounds[event["phase"] in IN_TURN][event["round"]].append(event["s"])
    return {in_turn: list(by_round.values()) for in_turn, by_round in rounds.items()}


def on_cores(rounds, cores, times=1.0):
    """With so many times the hubs. A round lasts no less than its slowest hub."""
    return sum(max(*seconds, times * sum(seconds) / cores) for seconds in rounds)


def serial_parts(folder):
    """What more cores do not shorten, and the traffic."""
    summary, own = read_summary(folder), logged_events(folder, "operator", "started", "joined")
    at = {event["event"]: datetime.fromisoformat(event["timestamp"]) for event in own}
    waits = dict(zip(TIME_HEADER, time_spent(folder, summary["wall_s"]), strict=True))
    answers = logged_events(folder, "operator", "answered")
    beside = (one["s"] for one in answers if one["phase"] not in IN_TURN)
    return {
        "operator, building s": (at["joined"] - at["started"]).total_seconds(),
        "operator, in turn s": waits["operator_s"],
        "operator, beside hubs s": sum(beside),
        "coordinator s": summary["rounds"] * market_round(len(hubs_of(folder)), ADDRESS)[1],
        "traffic MB": summary["bytes"] / 1e6,
    }


def projected(counts, values, count):
    """The value at `count` on the power law through two points, and its exponent."""
    exponent = math.log(values[1] / values[0]) / math.log(counts[1] / counts[0])
    return values[1] * (count / counts[1]) ** exponent, exponent


def with_hubs(parts, rounds, cores, times=1.0):
    in_turn, beside = (on_cores(rounds[key], cores, times) for key in (True, False))
    total = parts["operator, building s"] + parts["operator, in turn s"] + parts["coordinator s"]
    total += in_turn + max(beside, parts["operator, beside hubs s"])
    return parts | {"hubs, in turn s": in_turn, "hubs, beside operator s": beside, "total s": total}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", nargs=2, type=Path, metavar="RESULT")
    parser.add_argument("--hubs", type=int, default=4300)
    parser.add_argument("--cores", type=int, default=64, help="of all the hubs' machines")
    asked = parser.parse_args()
    for folder in asked.results:
        summary = read_summary(folder)
        if summary.get("status") != "converged" or summary["gates"] or not summary["rounds"]:
            parser.error(f"{folder} is no converged run of a whole day")
    counts = [len(hubs_of(folder)) for folder in asked.results]
    if not 0 < counts[0] < counts[1] or min(asked.hubs, asked.cores) < 1:
        parser.error("the second run needs more hubs than the first, and the numbers 1 or more")

    parts = [serial_parts(folder) for folder in asked.results]
    rounds = [hub_seconds(folder) for folder in asked.results]
    laws = {name: projected(counts, [one[name] for one in parts], asked.hubs) for name in parts[0]}
    columns = [with_hubs(*measured, asked.cores) for measured in zip(parts, rounds, strict=True)]
    larger = {name: value for name, (value, _) in laws.items()}
    columns.append(with_hubs(larger, rounds[1], asked.cores, asked.hubs / counts[1]))
    print(f"{'Hubs':<24}{''.join(f'{count:10}' for count in (*counts, asked.hubs))}  exponent")
    for name in columns[0]:
        exponent = f"{laws[name][1]:10.2f}" if name in laws else ""
        print(f"{name:<24}{''.join(f'{column[name]:10.1f}' for column in columns)}{exponent}")


if __name__ == "__main__":
    main()
