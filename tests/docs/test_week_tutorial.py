"""The tutorial on a week, run as it is written."""

import re

import pytest
from build_pictures import run_tutorial

import flexmarket


@pytest.mark.slow
def test_a_week_day_by_day(tmp_path):
    printed = run_tutorial("week", tmp_path)
    assert "Day 7 of 7, 2025-05-18: converged" in printed and "7 of 7 days converged" in printed
    tuesday, wednesday = map(float, re.findall(r"storage.csv:23,battery,.*,(.+)", printed))
    battery = flexmarket.load_case(tmp_path / "week/cases/003").hubs["com01"].settings.battery
    assert tuesday < 0.9 * wednesday and wednesday == pytest.approx(battery.capacity_kwh)
    summary = flexmarket.read_result(tmp_path / "week").summary
    assert summary["saving"] > 1 and summary["avoided"]["shedding_kwh"] > 1
    wednesday = summary["days"][2]
    assert wednesday["operator_bill"] > 0.9 * summary["operator_bill"]
    assert wednesday["remaining_shedding_kwh"] > 1
    assert "The annuity is 4,000.00 $" in (tmp_path / "week/report.html").read_text()
