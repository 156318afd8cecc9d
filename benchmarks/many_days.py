"""Many days of a SimBench grid with five hubs, over the spring change of clocks.

    python benchmarks/many_days.py month DIR    28 days: time and memory a day, and midnight jumps
    python benchmarks/many_days.py week DIR     7 days one by one, against the same in one run

It needs the packages simbench and psutil. DIR must not hold that part's case already.
"""

import argparse
import resource
import subprocess
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import psutil

import flexmarket
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.case.checks import check_case
from flexmarket.casebuild.profiles import TimeGrid
from hub_agent.devices.stores import BaseStore

GRID, ZONE = "1-MV-rural--0-sw", ZoneInfo("Europe/Berlin")
FIRST_DAYS = {28: "2024-03-18", 7: "2024-03-28"}
COMMITMENT = {"min_up_h": 2, "min_down_h": 2, "start_cost": 1}
"""For each CHP unit, so that on/off states have to carry over."""
COMMAND = [sys.executable, "-m", "flexmarket"]


def command(*words):
    """Returns its CPU seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def grid_files(folder):
    if not folder.exists():
        import simbench

        source = simbench.complete_data_path(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            subnets = simbench.get_relevant_subnets(GRID, source)
            tables = simbench.get_extracted_csv_data(subnets, source)
            simbench.filter_unapplied_profiles(tables)
            folder.mkdir(parents=True)
            simbench.write2csv(str(folder), tables)
    return folder


def write_prices(path, first_day, days):
    """The reference day's shape. Its level differs from day to day, so that it pays to carry
    energy over midnight."""
    shape, rng = TimeGrid(24, 60).profile("power_price"), np.random.default_rng(0)
    levels, first = rng.uniform(0.6, 1.4, days), datetime.fromisoformat(first_day)
    begin, end = (one.replace(tzinfo=ZONE).timestamp() for one in (first, first + timedelta(days)))
    lines = ["time,price (USD/kWh)"]
    for instant in np.arange(begin, end, 3600):
        local = datetime.fromtimestamp(instant, ZONE)
        price = shape[local.hour] * levels[(local.date() - first.date()).days]
        lines.append(f"{local.isoformat()},{price:.5f}")
    path.write_text("\n".join(lines) + "\n")


def make_case(folder, days):
    case, prices, first_day = folder / f"case-{days}", folder / "prices.csv", FIRST_DAYS[days]
    grid = grid_files(folder / GRID)
    command("init", case, "--power", grid, "--hubs", 5, "--days", days, "--day", first_day)
    write_prices(prices, first_day, days)
    command("import", "prices", prices, "--into", case)
    for path in case.glob("hubs/*/hub.toml"):
        if "[chp" in path.read_text():
            update_settings(path, COMMITMENT, "chp")
    return case


def watched(words):
    """Run the command. Returns each day's CPU seconds and peak MB, over all its processes."""
    process = psutil.Popen([*COMMAND, *map(str, words)], stdout=subprocess.PIPE, text=True)
    peaks, cpu_s = [0.0], [0.0]

    def sample():
        while process.returncode is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                total = sum(one.memory_full_info().pss for one in family) / 1e6
                peaks[-1] = max(peaks[-1], total)
            time.sleep(0.5)

    threading.Thread(target=sample, daemon=True).start()
    for line in process.stdout:
        print(line, end="", flush=True)
        if line.startswith("Day "):
            cpu_s.append(sum(process.cpu_times()[:4]))
            peaks.append(0.0)
    if process.wait():
        sys.exit("Not every day converged.")
    return np.diff(cpu_s), np.array(peaks[:-1])


def midnight_jumps(case, days):
    """By store or vehicle and midnight: the level that the next day's first step implies, less the
    level that the day before ended with. The efficiencies are those of the whole period's files."""
    step_h, jumps = case.market.step_h, []

    def add(store, end, level, charge, discharge):
        shared = getattr(store, "efficiency", None)
        gain = (shared or store.charge_efficiency) * charge
        drain = discharge / (shared or store.discharge_efficiency)
        kept = (1 - getattr(store, "standing_loss", 0)) ** step_h
        jumps.append((level - step_h * (gain - drain)) / kept - end)

    midnight_h = 0
    for before, after in pairwise(days):
        last = before.summary["steps"] - 1
        midnight_h += (last + 1) * step_h
        ends, firsts = before.table("operator/assets"), after.table("operator/assets")
        for store in case.operator.all_stores:
            (first,) = firsts.where(asset=store.name, step=0).rows()
            end = ends.where(asset=store.name, step=last)["level"].item()
            add(store, end, first["level"], first["charge"], first["discharge"])
        for hub, data in case.hubs.items():
            stores = {n: one for n, one in data.devices.items() if isinstance(one, BaseStore)}
            stays = (stay for ev in data.evs.values() for stay in ev.stays)
            stores |= {s.ev: s for s in stays if s.arrival_h < midnight_h < s.departure_h}
            ends, firsts = (one.table(f"hubs/{hub}/storage") for one in (before, after))
            for name, store in stores.items():
                (first,) = firsts.where(device=name, step=0).rows()
                end = ends.where(device=name, step=last)["energy_kwh"].item()
                add(store, end, first["energy_kwh"], first["charge_kw"], first["discharge_kw"])
    return np.array(jumps)


def day_results(out):
    return [flexmarket.read_result(folder) for folder in sorted(out.glob("days/*"))]


def month(folder):
    case, out = make_case(folder, 28), folder / "result-28"
    cpu_s, peak_mb = watched(["days", case, "--out", out])
    rows = flexmarket.read_result(out).table("days")
    print(f"Days by their steps: {dict(Counter(rows['steps'].tolist()))}")
    print("| Week | CPU s a day, mean | Rounds a day, mean | Peak memory, MB |")
    for week, at in enumerate(np.arange(28).reshape(4, 7), 1):
        rounds = rows["rounds"][at].mean()
        print(f"| {week} | {cpu_s[at].mean():.1f} | {rounds:.0f} | {peak_mb[at].max():.0f} |")
    jumps = midnight_jumps(check_case(case, day_ahead=False), day_results(out))
    print(f"Largest of {len(jumps)} jumps at midnight: {abs(jumps).max():.1e} kWh or m³")


def give_outturn(case):
    """Measured series in place of the noise, so that both ways meet the same forecast errors."""
    steps, rng = check_case(case, day_ahead=False).market.steps, np.random.default_rng(0)
    memory, measured = 0.6**0.25, {}
    for name, forecast in read_series(
        case / "operator/profiles.csv", steps, Problems(), others=True
    ).items():
        error = rng.standard_normal(steps)
        for t in range(1, steps):
            error[t] = memory * error[t - 1] + np.sqrt(1 - memory**2) * error[t]
        measured[name] = forecast * (1 + 0.08 * error)
    write_series(case / "operator/intraday/profiles.csv", measured)


def costs(results, hubs):
    def total(key):
        return sum(one.summary[key] for one in results)

    own = (one.agent_summary(f"hubs/{hub}") for one in results for hub in hubs)
    return {
        "The market's system cost": total("system_cost"),
        "The operator's bill": total("operator_bill"),
        "The saving": total("saving"),
        "The hubs' day-ahead cost": sum(one["day_ahead_cost"] for one in own),
    }


def week(folder):
    case, by_day, whole = make_case(folder, 7), folder / "result-7", folder / "result-whole"
    give_outturn(case)
    hubs = list(check_case(case, day_ahead=False).hubs)
    seconds = [command("days", case, "--out", by_day)]
    seconds.append(command("day-ahead", case) + command("run", case, "--out", whole))
    daily, once = costs(day_results(by_day), hubs), costs([flexmarket.read_result(whole)], hubs)
    print("| | Day by day | In one run | Difference |")
    for name, amount in daily.items():
        print(f"| {name} | {amount:,.2f} | {once[name]:,.2f} | {amount / once[name] - 1:+.1%} |")
    print("| CPU s | {:.0f} | {:.0f} | |".format(*seconds))
    print(f"The gap of the one run: {flexmarket.read_result(whole).summary['gap']:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["month", "week"])
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    {"month": month, "week": week}[given.part](given.folder)
