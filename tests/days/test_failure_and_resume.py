"""A run of many days that is stopped, or has a day that fails."""

import json
import shutil
import socket

import pytest
from command_line import call, call_line, unboxed
from days_case import BATTERY, CHEAP_EVENING, days_case, no_flow_at, over_days
from pytest import approx
from tiny_case import LOSSLESS, read_csv, write_steps

import flexmarket
from coordinator.options import Options
from flexmarket.days.market import clear_days

DAYS = "flexmarket days case --in-process --out out"
PRICE = [*CHEAP_EVENING[:7], 0.1, *CHEAP_EVENING[4:]]
NOISY = {"forecast": {"load": 100}, "noise": {"load_sigma": 0.05}, "price": PRICE}


def figures(folder):
    return [row | {"wall_s": ""} for row in read_csv(folder / "days.csv")]


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """Cut off in the fifth round of its second day."""
    folder, rounds = tmp_path_factory.mktemp("stopped"), []
    case = days_case(folder / "case", 12, hubs={"home": {"battery": BATTERY}}, **NOISY)

    def interrupt(record):
        rounds.append(record.round)
        if rounds.count(5) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        clear_days(case, folder / "out", Options(), in_process=True, on_round=interrupt)
    return folder


@pytest.fixture
def folder(stopped, tmp_path):
    return shutil.copytree(stopped, tmp_path / "copy")


def test_a_resumed_run_ends_as_one_that_never_stopped(folder):
    before = flexmarket.read_result(folder / "out").summary
    assert (before["status"], len(before["days"])) == ("unfinished", 1)
    printed = call_line(f"{DAYS} --resume", folder).stdout
    assert "Day 1 of" not in printed and "Day 2 of 3" in printed
    log = (folder / "out/days/002/logs/home.jsonl").read_text()
    assert '"rejoined"' in log
    whole = flexmarket.run_days(folder / "case", folder / "whole", in_process=True)
    assert figures(folder / "out") == figures(whole.folder) and whole.saving > 0
    assert "Day" not in call_line(f"{DAYS} --resume", folder).stdout
    assert figures(folder / "out") == figures(whole.folder)


def test_changed_input_or_options_are_refused_and_nothing_is_lost(folder):
    kept = (folder / "out/days.json").read_bytes()
    assert "give --resume or --overwrite" in call_line(DAYS, folder, 2).stderr
    done = call_line(f"{DAYS} --resume --seed 1 --rolling 720", folder, 2)
    assert "seed was 0, not 1; rolling was None, not 720.0" in done.stderr
    write_steps(folder / "case/hubs/home/series.csv", 12, power_load_kw=[0] * 11 + [1])
    assert "hubs/home/series.csv has changed" in call_line(f"{DAYS} --resume", folder, 2).stderr
    assert (folder / "out/days.json").read_bytes() == kept
    assert (folder / "out/days/001/summary.json").exists()

    done = call_line("flexmarket days case --in-process --out case --overwrite", folder, 2)
    assert "is no result of `days`" in done.stderr
    (folder / "out/days.json").write_text(json.dumps(json.loads(kept) | {"format": 2}))
    assert "newer flexmarket" in call_line(f"{DAYS} --resume", folder, 2).stderr


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        ("--keys missing", "coordinator.key"),
        ("--in-process --listen 127.0.0.1:0", "opens no socket"),
        ("--in-process --accept hom", "did you mean 'home'"),
        pytest.param("--listen 127.0.0.1:{port}", "in use", marks=pytest.mark.slow),
    ],
)
def test_a_refused_overwrite_leaves_the_earlier_result_as_it_was(folder, flags, fault):
    call_line("flexmarket report out", folder)
    before = files_in(folder / "out")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = flags.format(port=taken.getsockname()[1])
        done = call_line(f"flexmarket days case --out out --overwrite {flags}", folder, 2)
    assert fault in done.stderr and files_in(folder / "out") == before


def test_an_overwrite_that_passes_keeps_only_the_users_own_files(folder):
    for name in ("notes.txt", "days/002/stale.txt"):
        (folder / "out" / name).write_text("mine")
    call_line(f"{DAYS} --overwrite --seed 1 --max-rounds 2", folder, 1)
    assert [
        path.name for path in (folder / "out").rglob("*.txt") if path.read_text() == "mine"
    ] == ["notes.txt"]
    assert flexmarket.read_result(folder / "out").summary["seed"] == 1


@pytest.mark.parametrize("out", ["out/days/001", "out/days/001/hubs/home", "out/days/003"])
def test_no_other_run_is_resumed_into_a_result_of_many_days(folder, out):
    case = shutil.copytree(folder / "out/cases/001", folder / "other" / out.split("/")[-1])
    before = files_in(folder / "out")
    done = call_line(f"flexmarket run {case} --in-process --out {out} --resume", folder, 2)
    assert "is a part of the result" in done.stderr
    assert all(data == before.get(path, False) for path, data in files_in(folder / "out").items())


@pytest.mark.parametrize("command", ["run out/cases/001 --in-process", "central out/cases/001"])
@pytest.mark.parametrize("out", ["out", "out/days/001", "out/days/001/hubs/home", "out/days/003"])
def test_a_single_day_is_not_written_over_a_result_of_many(folder, command, out):
    before = files_in(folder / "out")
    done = call_line(f"flexmarket {command} --out {out} --overwrite", folder, 2)
    assert "choose another --out" in done.stderr
    after = files_in(folder / "out")
    assert {path: after[path] for path in before} == before and not any(
        after[path] for path in after.keys() - before.keys()
    )


def test_the_days_go_on_past_one_without_a_schedule(tmp_path):
    """On day 2 the operator's load is beyond what the line can carry at any voltage. The car
    arrives on day 2, and has made half of its charge by midnight."""
    car = LOSSLESS | {"ev": "car", "arrival_h": 42, "departure_h": 54, "capacity_kwh": 60}
    car |= {"arrival_kwh": 10, "departure_kwh": 40, "charge_kw": 10}
    hub = {"battery": BATTERY | {"initial_kwh": 30}}
    days_case(
        tmp_path / "case", 12, hubs={"home": hub | {"evs": [car]}}, **NOISY | no_flow_at(5, 12)
    )
    done = call_line(DAYS, tmp_path, 1)
    assert "Day 2 of 3, 2025-05-13: no_schedule." in done.stdout
    assert "  operator: " in done.stdout
    assert "The next day starts with stores and units as this one began" in done.stdout
    assert "2 of 3 days converged. Failed: day 2." in done.stdout

    result = flexmarket.read_result(tmp_path / "out")
    first, _, third = result.summary["days"]
    assert result.summary["failed_days"] == [2] and not result.converged
    assert result.operator_bill == approx(first["operator_bill"] + third["operator_bill"])
    assert result.summary["traded_hours"] == 48
    levels = over_days(result, "hubs/home/storage", "energy_kwh", device="battery")
    third_case = flexmarket.load_case(tmp_path / "out/cases/003").hubs["home"]
    assert [levels[3], third_case.settings.battery.initial_kwh] == approx([60, 60])
    assert read_csv(tmp_path / "out/cases/003/hubs/home/evs.csv")[0]["arrival_kwh"] == "25"
    assert "Day 2 had no trade" in result.report().read_text()


def test_after_a_market_that_fails_the_plan_stands(tmp_path):
    given = NOISY | {"price": CHEAP_EVENING, "hubs": {"home": {"battery": BATTERY}}}
    days_case(tmp_path / "case", 8, **given)
    printed = call_line(f"{DAYS} --max-rounds 2", tmp_path, 1).stdout
    assert "the next day starts from the end of the day-ahead schedule" in printed
    summary = flexmarket.read_result(tmp_path / "out").summary
    assert [(day["status"], day["traded"]) for day in summary["days"]] == [("round_limit", 0)] * 2
    assert summary["operator_bill"] is None and summary["earnings"] == {}
    second = flexmarket.load_case(tmp_path / "out/cases/002").hubs["home"]
    assert second.settings.battery.initial_kwh == approx(60)
    call_line("flexmarket report out", tmp_path)


def test_bad_input_on_a_late_day_is_found_before_the_first(tmp_path):
    store = BATTERY | {"charge_kw": 1, "final_kwh": 60}
    case = days_case(tmp_path / "case", 8, hubs={"home": {"battery": store}})
    (case / "hubs/home/extra.csv").write_text("step,kw\n8,1\n")
    faults = call_line(DAYS, tmp_path, 2).stderr
    assert "extra.csv, row 2, field step: 8 is outside steps 0 to 7" in faults
    assert "hub.toml, field battery.final_kwh: from 0, the store gets no nearer to 60" in faults
    assert not (tmp_path / "out").exists()


def test_a_fault_in_the_set_up_leaves_no_result_to_overwrite(tmp_path):
    days_case(tmp_path / "case", 8)
    assert "opens no socket" in call_line(f"{DAYS} --listen 127.0.0.1:0", tmp_path, 2).stderr
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        ("case --nominate", "--nominate: is for a hub's folder"),
        ("case --clock", "No such option"),
        ("case --resume", "needs --out"),
        ("case/hubs/idle", "--join: is needed"),
        ("case/hubs/idle --join j.toml --seed 1", "--seed: is for a case"),
    ],
)
def test_flags_for_the_other_side_are_refused(tmp_path, words, fault):
    days_case(tmp_path / "case", 8)
    done = call("days", *words.split(), cwd=tmp_path)
    assert done.returncode == 2 and fault in unboxed(done.stderr)
