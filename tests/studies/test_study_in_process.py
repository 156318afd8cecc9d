"""Studies in one process, on a case of one battery."""

import os

import pytest
from browser import as_number, rows_of, text_of
from command_line import call_line
from pytest import approx
from rolling_case import battery_case
from tiny_case import column, read_csv

import flexmarket
from flexmarket.report.page import Page
from flexmarket.studies.runner import Findings

CASES = "flexmarket study cases case --study-cases 5 --out out"
LINKS = "flexmarket study communication case --methods accelerated --out out --in-process"
LINKS += " --simulate none"


@pytest.fixture(autouse=True)
def case(tmp_path):
    battery_case(tmp_path / "case")


def test_without_fork_the_advice_leads_to_a_finished_study(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert call_line(f"{CASES} --processes", tmp_path, 2).stderr.endswith(
        "so here give --in-process\n"
    )
    assert "--links none" in call_line(LINKS, tmp_path, 2).stderr
    assert not (tmp_path / "out/runs").exists()
    call_line(CASES, tmp_path)
    assert column(tmp_path / "out/cases/runs.csv", "system_cost") == approx([3.5], abs=2e-3)
    page = (tmp_path / "out/cases/report.html").read_text().partition("</main>")[0]
    (run,) = rows_of(page, "runs")
    assert as_number(run["System cost ($)"]) == 3.5 and "Time (s)" in run
    assert "`" not in text_of(page)
    assert "0 of them still to make" in call_line(f"{LINKS} --links none", tmp_path).stdout
    assert call_line(f"{CASES} --processes --dry-run", tmp_path).stdout.startswith("to make")


@pytest.mark.slow
def test_a_run_through_a_relay_still_has_processes_and_says_so(tmp_path):
    assert "--links still need processes" in call_line(f"{LINKS} --links 1", tmp_path).stdout
    out = tmp_path / "out"
    folders = [out / row["folder"] for row in read_csv(out / "communication/runs.csv")]
    assert [flexmarket.read_result(one).summary["in_process"] for one in folders] == [True, False]
    assert "its wall time does not compare" in (out / "communication/report.html").read_text()


def test_a_table_has_plain_headings_and_a_gap_in_per_cent_but_its_file_does_not():
    findings = Findings(Page(""), "EUR")
    header = ("hubs", "wall_s", "rounds_to_0.1", "system_cost", "gap", "operator_bytes")
    markup = findings.table("runs", header, [(3, 1.5, 7, 50.0, 0.0125, 9)]).text
    assert rows_of(markup, "runs") == [
        {
            "Hubs": "3",
            "Time (s)": "1.50",
            "Rounds to residual 0.1": "7",
            "System cost (EUR)": "50.00",
            "Gap (% of cost)": "1.25",
            "Operator's bytes": "9",
        }
    ]
    assert findings.files["runs.csv"].split() == [",".join(header), "3,1.5,7,50,0.0125,9"]
    assert "wall_s" in markup and ",0.0125," in markup  # the download is the same file
