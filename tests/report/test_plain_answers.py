"""What the report says first, and whether a reader can follow it."""

import json
import re
import shutil

import pytest
from browser import as_number, rows_of, text_of
from local_agents import LocalAgents
from pytest import approx
from tiny_case import cleared, column, read_csv, scheduled_case

from agent_kit.inputs.settings import update_settings
from flexmarket.report.clock import spans_of
from flexmarket.report.comparison import read_pair
from flexmarket.report.contents import Contents, Day
from flexmarket.report.page import Page
from flexmarket.report.result_page import build_page
from flexmarket.results import answers
from flexmarket.results.folder import prepare
from flexmarket.results.summary import write_totals
from protocol.result_format import read_summary

SHOP = {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": 0.1}}


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def figures_in(markup):
    return re.findall('data-name="(.*?)"', markup)


def overloaded(folder, **last_resort):
    """From 00:30 to 01:30 a line of 200 has 230 kW, of which the shop can move 10."""
    case = scheduled_case(
        folder / "case",
        6,
        30,
        forecast={"load": 100},
        measured={"load": [100, 180, 180, 100, 100, 100]},
        hubs={"shop": SHOP},
        line={"rating_kva": 200},
    )
    if last_resort:
        update_settings(case / "operator/operator.toml", last_resort, "last_resort")
    LocalAgents(case, folder / "out").clear()
    return folder / "out"


@pytest.fixture(scope="module")
def page(congested):
    return build_page(congested)


@pytest.fixture
def twin(congested, tmp_path):
    return shutil.copytree(congested, tmp_path / "twin")


def test_it_opens_on_the_answers_of_the_console_and_one_picture(page, congested):
    run, top = read_summary(congested), next(iter(page.sections.values()))
    given = list(answers.answers(run))
    assert [one.label for one in given] == ["Saving", "Bill", "Limits", "Gap"]
    for text in (*map("".join, given), answers.status(run).note, *answers.remarks(run)):
        assert text in text_of(top)
    assert figures_in(top) == ["congestion"]
    assert figures_in("".join(page.sections.values())).count("congestion") == 1
    for term in ("Lower bound", "Unproven", "Physics check", "Lost opportunity", "Not counted"):
        assert term.lower() not in text_of(top).lower()
        sentence = f"<dt>{term}</dt><dd>[^<]+</dd><dd>[A-Z][^<]{{30,}}\\.</dd>"
        assert re.search(sentence, page.sections["Proof"])


def test_without_an_overload_the_picture_is_who_provided_the_flexibility(tmp_path):
    page = build_page(cleared(tmp_path, 2)[1])
    assert figures_in(page.sections["Result"]) == ["flexibility"]
    assert "Last resort" not in page.sections


@pytest.mark.parametrize("has_every_hub", [True, False])
def test_the_bill_adds_up_to_the_cent_with_make_whole(twin, has_every_hub):
    edit(twin / "hubs/farm/summary.json", make_whole=1.236)
    if not has_every_hub:
        shutil.rmtree(twin / "hubs/depot")
    write_totals(twin, {})
    page = build_page(twin, ["farm"])
    rows = rows_of(page.sections["Bill"], "bill-by-item")
    *parts, total = (as_number(row["Due ($)"]) for row in rows)
    assert sum(parts) == approx(total)
    due = column(twin / "bill.csv", "due")
    assert total == approx(due.sum(), abs=0.005)
    assert parts[1:] == approx([1.236, *due[-3:]], abs=0.02)
    assert f"{'at least ' * (not has_every_hub)}{total:.2f} $" in page.sections["Result"]
    assert ("not here" in rows[-1]["What for"]) != has_every_hub


def test_the_last_resort_is_listed_by_place_and_time_of_day(tmp_path):
    out = overloaded(tmp_path, shedding_cost=1)
    rows = rows_of(build_page(out).sections["Last resort"], "last-resort")
    assert {row["Place"] for row in rows} <= {"bus 2", "hub shop, bus 2"}
    assert {(row["Action"], row["Time of day"]) for row in rows} == {("Shedding", "00:30–01:30")}
    for heading in ("Energy (kWh)", "Cost ($)"):
        assert sum(as_number(row[heading]) for row in rows) == approx(20, abs=0.05)


def test_an_infeasible_market_says_that_its_trades_stand(tmp_path):
    out = overloaded(tmp_path)
    for part in ("", "operator", "coordinator", "hubs/shop"):
        top = build_page(out / part).sections["Result"]
        assert "Infeasible: a limit cannot be kept, but the schedules and trades stand" in top
        assert "not a cleared market" not in top
    (limit,) = rows_of(build_page(out).sections["Congestion"], "overloads")
    assert limit["Still broken"] == "00:30–01:30"


def test_the_congestion_table_gives_the_time_of_day(page, congested):
    line, _ = rows_of(page.sections["Congestion"], "overloads")
    flow = column(congested / "operator/congestion.csv", "before", kind="line")
    hours = [hour for hour in range(24) if flow[hour] > 300]
    assert line["Broken before"] == f"{hours[0]}:00–{hours[-1] + 1}:00"
    assert line["Worst at"] == f"{flow.argmax()}:00"


@pytest.mark.parametrize(
    ("start", "spans"),
    [
        ("", "00:00–00:30, 23:45–24:00"),
        ("2025-06-01T06:00:00+02:00", "06:00–06:30, 05:45 (day 2)–06:00 (day 2)"),
    ],
)
def test_times_of_day_count_from_the_start_of_the_case(tmp_path, start, spans):
    contents = Contents(tmp_path, {"start": start}, None, None, {}, Day(96, 0.25))
    assert spans_of(contents, [95, 1, 0]) == spans


def test_what_the_devices_changed_adds_up_to_their_hub(page, congested):
    for hub in ("depot", "estate", "farm"):
        own = read_summary(congested / "hubs" / hub)
        rows = rows_of(page.sections["Hubs"], f"hub-{hub}-changes")
        up, down = (
            sum(as_number(row[f"Power {way} (kWh)"].replace("–", "0")) for row in rows)
            for way in ("up", "down")
        )
        assert up - down == approx(own["up_kwh"] - own["down_kwh"], abs=0.05)
        assert up > own["up_kwh"] - 0.05 > 0
    moved = {row["label"] for row in read_csv(congested / "hubs/farm/devices.csv")}
    assert {"Battery"} <= {row["Device"] for row in rows} <= moved


def test_a_provider_has_one_colour_in_both_panels_of_a_comparison(congested, twin):
    edit(twin / "hubs/depot/summary.json", kind="industrial")
    edit(twin / "hubs/farm/summary.json", kind="harbour")
    figure = read_pair(congested, twin).page().figures[0]
    pairs = set()
    for chart in figure.spec["concat"]:
        colour = chart["layer"][0]["encoding"]["color"]
        labels = json.loads(re.search(r"\[.*?\]", colour["legend"]["labelExpr"])[0])
        pairs |= set(zip(labels, colour["scale"]["range"], strict=True))
    labels, colours = map(set, zip(*pairs, strict=True))
    assert {".Hubs: harbour", ".Hubs: commercial", ".Hubs: industrial"} < labels
    assert len(pairs) == len(labels) == len(colours)


def test_our_commands_are_set_as_code_and_the_backticks_of_users_stay(twin):
    (twin / "summary.json").unlink()
    edit(twin / "coordinator/summary.json", reason="a `b` c")
    markup = "".join(build_page(twin, ["farm"]).sections.values())
    assert "<code>flexmarket summary</code>" in markup
    assert "<code>flexmarket report --hub ID</code>" in markup
    assert re.findall("`.*?`", text_of(markup)) == ["`b`"]


@pytest.mark.parametrize("resume", [True, False])
def test_running_again_removes_our_pages_and_no_other_file(tmp_path, resume):
    prepare(tmp_path, {"seed": 0}, overwrite=False, resume=False)
    ours = [tmp_path / "report.html", tmp_path / "hubs/farm/report.html"]
    for path in (*ours, tmp_path / "for-the-board.html"):
        Page("The run was aborted").write(path)
    (tmp_path / "comparison.html").write_text("mine")
    prepare(tmp_path, {"seed": 0}, overwrite=not resume, resume=resume)
    left = {path.name for path in tmp_path.rglob("*.html")}
    assert left == {"comparison.html", "for-the-board.html"}


def test_a_run_that_did_not_converge_has_no_saving_and_no_debt(tmp_path):
    summary = cleared(tmp_path, 1, forecast={"load": 10}, measured={"load": 20})[0]
    assert [one.label for one in answers.answers(summary)][:2] == ["Saving", "Bill"]
    bill, limits, _ = answers.answers(summary | {"status": "round_limit", "congestion": None})
    assert bill.note.startswith("Nothing is traded.") and "danger" not in limits.note
