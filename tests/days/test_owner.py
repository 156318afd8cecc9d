"""A hub whose folder stays with its owner, over several days, with real processes."""

import shlex
import shutil
import subprocess
import sys

import pytest
from command_line import call_line
from days_case import BATTERY, CHEAP_EVENING, days_case, no_flow_at, over_days
from pytest import approx
from tiny_case import LOSSLESS, column, read_csv, write_steps
from toy_market import free_port

import flexmarket
from flexmarket.days.owner_plans import OwnerPlans
from flexmarket.days.state import State

PRICE = [*CHEAP_EVENING[:7], 0.1, *CHEAP_EVENING[4:]]
CAR = LOSSLESS | {"ev": "car", "arrival_h": 18, "departure_h": 30, "capacity_kwh": 60}
CAR |= {"arrival_kwh": 10, "departure_kwh": 40, "charge_kw": 10}
OWNER = "days school --join join.toml"


def parted(folder, **given):
    """Of the case `whole`, the market keeps all but the school. Returns both sides' folders."""
    hubs = {"school": {"battery": BATTERY, "evs": [CAR]}, "home": {}}
    noise = {"forecast": {"load": 100}, "noise": {"load_sigma": 0.05}, "premium": 0.2}
    whole = days_case(folder / "whole", 12, price=PRICE, hubs=hubs, **noise | given)
    market, owner = folder / "market", folder / "owner"
    shutil.copytree(whole, market / "case")
    shutil.move(market / "case/hubs/school", owner / "school")
    address = f"127.0.0.1:{free_port()}"
    call_line(f"flexmarket invite case --address {address} --out {owner}/join.toml", market)
    call_line("flexmarket keys school", owner)
    shutil.copy(owner / "keys/school.pub", market / "keys")
    return market, owner, address


def run_both(market, owner, address, code):
    call_line(f"flexmarket {OWNER} --nominate", owner)
    (market / "case/operator/nominations").mkdir()
    shutil.copy(owner / "school/nomination.csv", market / "case/operator/nominations/school.csv")
    words = [sys.executable, "-m", "flexmarket", *shlex.split(f"{OWNER} --out out --wait 120")]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(words, cwd=owner, text=True, **pipes) as hub:
        try:
            line = f"flexmarket days case --keys keys --listen {address} --deadline 120 --out out"
            printed = call_line(line, market, code).stdout
            said = hub.communicate(timeout=120)[0]
        finally:
            hub.kill()
    assert hub.returncode == code, said
    return printed, said


@pytest.mark.slow
def test_one_nomination_serves_and_the_result_is_that_of_one_machine(tmp_path):
    market, owner, address = parted(tmp_path)
    printed, _ = run_both(market, owner, address, code=0)
    assert "Bill    at least" in printed
    assert [path for path in market.rglob("school") if path.is_dir()] == []

    alike = flexmarket.run_days(tmp_path / "whole", tmp_path / "alike", in_process=True)
    theirs, own = (flexmarket.read_result(side / "out") for side in (market, owner))
    assert theirs.operator_bill is None and theirs.summary["results_missing"] == ["school"]
    earned = alike.summary["earnings"]["school"]
    known = theirs.summary["known"]["operator_bill"]
    assert known + earned["make_whole"] == approx(alike.operator_bill, rel=1e-6)
    assert own.summary["earnings"] == {"school": approx(earned, rel=1e-4, abs=1e-4)}
    assert earned["profit"] > 0.1
    levels = [over_days(one, "hubs/school/storage", "energy_kwh") for one in (own, alike)]
    assert levels[0] == approx(levels[1], abs=1e-3)
    assert "hub school" in own.report().read_text()

    for day in ("001", "002", "003"):
        sent = f"out/days/{day}/hubs/school"
        shutil.copytree(
            owner / sent, market / sent, ignore=shutil.ignore_patterns("*.csv", "*.bin")
        )
        call_line(f"flexmarket summary out/days/{day}", market)
    call_line("flexmarket days case --keys keys --out out --resume", market)
    assert flexmarket.read_result(market / "out").saving == approx(alike.saving, rel=1e-4)


@pytest.mark.slow
def test_the_hub_finds_the_market_after_a_day_that_never_opened(tmp_path):
    market, owner, address = parted(tmp_path, **no_flow_at(5, 12))
    _, said = run_both(market, owner, address, code=1)
    assert "The market went on without this hub" in said
    statuses = [[r["status"] for r in read_csv(side / "out/days.csv")] for side in (market, owner)]
    assert statuses[0] == ["converged", "no_schedule", "converged"]
    assert statuses[1] == ["converged", "missed", "converged"]
    assert read_csv(market / "out/days.csv")[2]["hubs_dropped"] == ""


@pytest.mark.slow
def test_the_hub_is_told_when_the_last_day_has_no_market(tmp_path):
    market, owner, address = parted(tmp_path, **no_flow_at(9, 12))
    _, said = run_both(market, owner, address, code=1)
    assert "Gave up" not in said and "2 of 3 days converged. Failed: day 3." in said
    statuses = [read_csv(side / "out/days.csv")[2]["status"] for side in (market, owner)]
    assert statuses == ["no_schedule", "infeasible"]


def test_an_owners_nomination_allows_for_an_outage_from_the_next_midnight(tmp_path):
    _, owner, _ = parted(tmp_path)
    (owner / "school/state.csv").write_text("step,device,available\n6,battery,0\n")
    call_line(f"flexmarket {OWNER} --nominate", owner)
    planned = column(owner / "school/nomination.csv", "p_kw")
    assert planned == approx([0, 0, 0, 15, -10, 0, 0, 10, 0, 0, 0, 0], abs=1e-3)


def test_the_nomination_follows_the_hubs_state(tmp_path):
    _, owner, _ = parted(tmp_path)
    path, line = owner / "school/nomination.csv", f"flexmarket {OWNER} --out out"
    assert "is missing; run this command with --nominate" in call_line(line, owner, 2).stderr
    call_line(f"flexmarket {OWNER} --nominate", owner)
    assert column(path, "p_kw") == approx([0, 0, 0, 15, -10, 0, 0, 10, -10, 0, 0, 0])

    plans, said = OwnerPlans(owner / "school", owner / "join.toml"), []
    half_full = State(levels={"battery": 30, "car": 40})
    plans.schedule(tmp_path / "second", plans.days[1], half_full, said.append)
    assert column(path, "p_kw") == approx([0, 0, 0, 15, -5, 0, 0, 10, -10, 0, 0, 0])
    assert "Send the market the new" in said[0]

    write_steps(owner / "school/series.csv", 12, power_load_kw=1)
    assert "is not the plan of these files" in call_line(line, owner, 2).stderr
    assert list((owner / "out").iterdir()) == []
