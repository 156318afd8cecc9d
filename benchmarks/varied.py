"""The market against `central` and a local search, on generated cases. See docs/benchmark.md.

    python benchmarks/varied.py tuning --cache results/varied

The cache keeps the cases and `central`'s results for good, and the market's for as long as the
source code stays the same. So a run that was cut off goes on where it stopped.
"""

import argparse
import hashlib
import json
import shutil
import statistics
import sys
import time
from dataclasses import asdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))

from local_agents import LocalAgents  # noqa: E402
from local_search import local_search  # noqa: E402
from varied_cases import HALVES, Recipe, recipes  # noqa: E402

from flexmarket.central.run import solve_central  # noqa: E402
from protocol.files import write_json  # noqa: E402
from protocol.result_format import read_summary  # noqa: E402

CENTRAL_GAP = 0.001
ROUNDS, NEAR, FAR, BEATEN = 120, 0.005, 0.03, 0.001
"""The targets: rounds, cost above `central`'s for most cases and for all, and a bound's error."""
_PACKAGES = ("protocol", "agent_kit", "hub_agent", "operator_agent", "coordinator", "flexmarket")
_COLUMNS = {
    "case": "12",
    "hubs": "4",
    "status": "11",
    "rounds": "6",
    "cpu_s": "6.1f",
    "cost": "10.4g",
    "central_status": "14",
    "above_central": "13.2%",
    "gap": "7.2%",
    "bound_beaten": "12.2%",
    "lost_opportunity": "16.1%",
    "make_whole": "10.2%",
}


def measure(recipe: Recipe, cache: Path, time_limit_s: float = 120) -> dict:
    """One case's figures. Those that need a missing schedule are None."""
    folder = cache / recipe.name
    if _stored(folder / "recipe.json") != asdict(recipe):
        shutil.rmtree(folder, ignore_errors=True)
        recipe.write(folder / "case")
        write_json(folder / "recipe.json", asdict(recipe))
    if not (central := _stored(folder / "central.json")):
        limits = {"gap": CENTRAL_GAP, "time_limit_s": time_limit_s, "overwrite": True}
        central = solve_central(folder / "case", folder / "central", seed=recipe.seed, **limits)
        write_json(folder / "central.json", central)
    if (market := _stored(folder / "market.json")).get("source") != _source_digest():
        market = _clear(recipe, folder) | {"source": _source_digest()}
        write_json(folder / "market.json", market)
    return {"case": recipe.name, "hubs": recipe.hubs} | market | _compared(market, central)


def _clear(recipe: Recipe, folder: Path) -> dict:
    out, started = folder / "market", time.process_time()
    shutil.rmtree(out, ignore_errors=True)
    summary = LocalAgents(folder / "case", out, recipe.seed).clear()
    figures = {key: summary[key] for key in ("status", "rounds", "gap", "lower_bound")}
    figures |= {"cpu_s": time.process_time() - started, "cost": summary["system_cost"]}
    if summary["hubs_dropped"]:
        figures["status"] = "hub dropped"
    if figures["status"] != "converged":
        return figures | {"cost": None}
    hubs = [read_summary(hub) for hub in sorted((out / "hubs").iterdir())]
    profit = sum(hub["profit"] for hub in hubs)
    return figures | {
        "unproven": read_summary(out / "operator").get("unproven") or 0,
        "searched_cost": local_search(folder / "case", out),
        "least_profit": min(hub["profit"] for hub in hubs),
        "lost_opportunity": _share(sum(hub["lost_opportunity"] for hub in hubs), profit),
        "make_whole": _share(sum(hub["make_whole"] for hub in hubs), figures["cost"]),
    }


def _compared(market: dict, central: dict) -> dict:
    """`central` counts if its schedule passed the checks, even where its time ran out."""
    physics = central["physics"]
    rival = central["system_cost"] if physics and physics["passed"] else None
    figures = {"central_status": central["status"], "central_cost": rival}
    if market["cost"] is None:
        return figures
    best = min(
        cost for cost in (market["cost"], market["searched_cost"], rival) if cost is not None
    )
    return figures | {
        "above_central": None if rival is None else _share(market["cost"] - rival, rival),
        "bound_beaten": _share(market["lower_bound"] - market["unproven"] - best, best),
    }


def verdicts(rows: list[dict]) -> list[tuple[str, bool]]:
    """Each target's figure, and whether it is met. A case counts as feasible unless `central`
    finds it infeasible and the market does not clear it."""
    feasible = [r for r in rows if r["central_status"] != "infeasible" or r["cost"] is not None]
    cleared = [row for row in feasible if row["cost"] is not None]
    compared = [r for r in feasible if r["cost"] is None or r["central_cost"] is not None]
    above = [row["above_central"] for row in cleared if row["central_cost"] is not None]

    def count(what: str, hits: list[bool], among: list[dict], share: float) -> tuple[str, bool]:
        text = f"{what}: {sum(hits)} of {len(among)} (target {share:.0%})"
        return text, sum(hits) >= share * len(among)

    return [
        count("Converged", [True] * len(cleared), feasible, 1),
        count(f"Within {ROUNDS} rounds", [r["rounds"] <= ROUNDS for r in cleared], feasible, 0.95),
        count(f"At most {NEAR:.1%} above central", [a <= NEAR for a in above], compared, 0.95),
        count(f"At most {FAR:.0%} above central", [a <= FAR for a in above], compared, 1),
        count(
            f"Bound beaten by at most {BEATEN:.1%} beyond its unproven part",
            [row["bound_beaten"] <= BEATEN for row in cleared],
            cleared,
            1,
        ),
        count("No hub at a loss", [row["least_profit"] >= 0 for row in cleared], cleared, 1),
    ]


def _share(part: float, whole: float) -> float | None:
    return part / abs(whole) if whole else None


def _stored(path: Path) -> dict:
    return json.loads(path.read_text()) if path.exists() else {}


def _source_digest() -> str:
    files = sorted(file for package in _PACKAGES for file in (ROOT / package).rglob("*.py"))
    files.append(ROOT / "benchmarks" / "local_search.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _line(row: dict) -> str:
    return "  ".join(
        _text("-", style) if row.get(name) is None else format(row[name], ">" + style)
        for name, style in _COLUMNS.items()
    )


def _text(text: str, style: str) -> str:
    return text.rjust(int(style.partition(".")[0]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("half", choices=HALVES)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for cases and results")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="these cases, from 0")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for `central`")
    arguments = parser.parse_args()
    chosen = recipes(arguments.half)
    if not set(arguments.only or ()) <= set(range(len(chosen))):
        parser.error(f"the cases are 0 to {len(chosen) - 1}")

    print("  ".join(_text(name, style) for name, style in _COLUMNS.items()))
    rows = []
    for number in arguments.only or range(len(chosen)):
        rows.append(measure(chosen[number], arguments.cache, arguments.time_limit))
        print(_line(rows[-1]), flush=True)
    print()
    for name in ("rounds", "above_central", "gap", "lost_opportunity"):
        if values := [row[name] for row in rows if row.get(name) is not None]:
            style = _COLUMNS[name].lstrip("0123456789")
            print(f"{name}: median {statistics.median(values):{style}}, most {max(values):{style}}")
    print(f"The markets took {sum(row['cpu_s'] for row in rows):.0f} CPU s.\n")
    results = verdicts(rows)
    for text, is_met in results:
        print(f"{'met   ' if is_met else 'MISSED'}  {text}")
    return int(not all(is_met for _, is_met in results))


if __name__ == "__main__":
    sys.exit(main())
