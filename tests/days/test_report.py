"""The totals and the page of many days, on the market of two hubs that is worked by hand."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from command_line import call_line
from pytest import approx

import flexmarket
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.results import days_answers

EXAMPLE = Path(__file__).parents[2] / "examples" / "two_hubs"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Its three steps, as 8 hours each and on two days: every amount is 16 times the example's."""
    folder = tmp_path_factory.mktemp("days")
    case = shutil.copytree(EXAMPLE, folder / "case", ignore=shutil.ignore_patterns("day_ahead*"))
    for path in [*case.glob("*.toml"), *case.glob("operator/*.toml"), *case.glob("hubs/*/*.toml")]:
        update_settings(path, {"steps": 6, "step_minutes": 480})
    update_settings(case / "market.toml", {"currency": "<b>"})
    for path in case.rglob("*.csv"):
        if series := read_series(path, 3, Problems(), others=True):
            write_series(path, {name: np.tile(one, 2) for name, one in series.items()})
    seen = []
    result = flexmarket.run_days(case, folder / "out", in_process=True, on_day=seen.append)
    assert seen == result.summary["days"]
    return result


def test_the_totals_are_those_worked_by_hand(result):
    worked = {"system_cost": 2.5, "operator_bill": 4.5, "without_market": 15, "saving": 10.5}
    summary = result.summary
    assert {key: summary[key] / 16 for key in worked} == approx(worked, rel=0.01)
    assert summary["avoided"]["shedding_kwh"] == approx(15 * 16, rel=0.01)
    days, hubs = result.table("days"), result.table("hubs")
    assert days["day"].tolist() == [1, 2] and days["saving"] == approx([84, 84], rel=0.01)
    assert hubs.where(day=2)["amount_due"].sum() == approx(36, rel=0.01)
    for hub, earned in summary["earnings"].items():
        daily = (flexmarket.read_result(result.folder / f"days/00{n}") for n in (1, 2))
        assert earned["profit"] == approx(
            sum(d.agent_summary(f"hubs/{hub}")["profit"] for d in daily)
        )


def test_the_page_sets_a_years_relief_beside_the_annuity(result):
    """Relief costs 36 a day, so 13,140 a year. An annuity of 3,610 is 100 days of that."""
    call_line(f"flexmarket report {result.folder} --annuity 3610")
    page = (result.folder / "report.html").read_text()
    assert "relief would cost 13,1" in page and "only if a year has under 100 such days" in page
    assert "take these 2 days 182.5 times. That is no forecast" in page
    assert "The annuity is 3,610.00 &lt;b&gt;." in page
    assert "the market is cheaper, unless" in result.report(annuity=20_000).read_text()
    assert result.figures == ["days-bill", "days-overload", "days-hubs"]
    assert result.figure("days-hubs").csv.count("\n") == 3
    assert "2 of 2 days converged" in result._repr_html_()


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        (". --annuity -1", "from 0 up"),
        (". --step 1", "is for one, such as days/001"),
        (". --compare days/001", "has many days"),
        ("days/001 --annuity 5", "needs a result of `flexmarket days`"),
    ],
)
def test_flags_that_do_not_suit_the_result_are_refused(result, words, fault):
    assert fault in call_line(f"flexmarket report {words}", result.folder, 2).stderr


def test_hubs_that_owe_are_not_said_to_be_owed(result):
    earnings = {hub: {"amount_due": due, "profit": 1} for hub, due in (("a", -13), ("b", 1))}
    *_, hubs = days_answers.answers(result.summary | {"earnings": earnings, "currency": "$"})
    assert hubs.note == "On balance they must pay the operator 12.00 $. Their profit is 2.00 $."


def test_init_makes_many_days_without_a_schedule(tmp_path):
    done = call_line("flexmarket init mine --hubs 1 --days 30 --step-minutes 720", tmp_path)
    assert "flexmarket days mine" in done.stdout
    assert not list(tmp_path.rglob("day_ahead.csv"))
    assert "60 steps of 720 minutes" in call_line("flexmarket check mine", tmp_path).stdout
