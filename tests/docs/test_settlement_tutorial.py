"""The tutorial on settling a week, run as it is written."""

import pytest
from build_pictures import run_tutorial
from pytest import approx
from tiny_case import column, read_csv


@pytest.mark.slow
def test_from_a_weeks_market_to_the_statements(tmp_path):
    printed, folder = run_tutorial("settlement", tmp_path), tmp_path / "week/settlement"
    assert "no reading for com01 (power, steps 0 to 83)" in printed and "Exit code 1" in printed
    assert "broken: the line limit at branch 1-2" in printed
    assert column(folder / "limits.csv", "scheduled").max() < 1060 * 1.001
    for row in read_csv(folder / "hubs.csv"):
        due = column(tmp_path / "week/hubs.csv", "amount_due", hub=row["hub"]).sum()
        assert float(row["promised"]) == approx(due, abs=1e-5) and due > 0.05
        paid = float(row["paid"])
        assert paid < 0 if row["hub"] == "ind01" else paid == approx(due, abs=0.005)
    assert column(folder / "earlier/001/hubs.csv", "unsettled", hub="com01") > 0.05
    page = (folder / "statements/com01/statement.html").read_text(encoding="utf-8")
    assert 'data-table="changes"' in page and "ind01" not in page
