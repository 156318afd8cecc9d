"""The tutorials, run as they are written, and what they say will happen."""

import re
from pathlib import Path

import pytest
from build_pictures import run_tutorial
from pytest import approx

import flexmarket


def summaries(folder, *names):
    return [flexmarket.read_result(folder / name).summary for name in names]


@pytest.mark.slow
def test_a_first_market(tmp_path):
    printed = run_tutorial("first-market", tmp_path)
    first, second = summaries(tmp_path, "first", "second")
    assert "Limits  all kept. Relieved: branch 2-3, bus 6." in printed and "round 1" not in printed
    assert first["saving"] == approx(346.28, rel=0.02)
    assert second["operator_bill"] == approx(first["operator_bill"], rel=0.1)
    assert second["saving"] == approx(first["saving"] / 2, rel=0.1)


@pytest.mark.slow
def test_your_own_grid(tmp_path):
    printed = run_tutorial("own-grid", tmp_path)
    assert "the line limit at branch 3-4" in printed and "Relieved: branch 3-4." in printed
    assert summaries(tmp_path, "result")[0]["saving"] > 1


@pytest.mark.slow
def test_a_hub_on_another_machine(tmp_path):
    printed = run_tutorial("remote-hub", tmp_path)
    assert "school is paid" in printed and "Bill    at least" in printed
    (summary,) = summaries(tmp_path, "market/result")
    assert summary["hubs_dropped"] == [] and None not in (summary["gap"], summary["operator_bill"])
    assert not (tmp_path / "market/result/hubs/school/devices.csv").exists()


@pytest.mark.slow
def test_an_experiment(tmp_path):
    assert "greedy: farm's profit" in run_tutorial("experiment", tmp_path)
    honest, greedy = summaries(tmp_path, "honest/hubs/farm", "greedy/hubs/farm")
    assert greedy["profit"] > 3 * honest["profit"]
    honest, greedy = summaries(tmp_path, "honest", "greedy")
    bill, cost = (greedy[key] - honest[key] for key in ("operator_bill", "system_cost"))
    assert bill > 4 * cost


@pytest.mark.extended
def test_a_live_day(tmp_path):
    printed = run_tutorial("live-day", tmp_path)
    assert "\n16,,1,battery," in printed and "\n48,battery,0,0," in printed
    assert re.search(r"^15,battery,.*,50$", printed, re.M)
    (summary,) = summaries(tmp_path, "live")
    assert summary["unmeasured_steps"] == list(range(15, 96)) and not summary["hubs_short"]


def test_the_two_hubs_clear_as_worked_by_hand(tmp_path):
    case = Path(__file__).parents[2] / "examples" / "two_hubs"
    summary = flexmarket.run(case, tmp_path / "out", in_process=True).summary
    worked = {"system_cost": 2.5, "operator_bill": 4.5, "without_market": 15, "saving": 10.5}
    assert {key: summary[key] for key in worked} == approx(worked, rel=0.01)
