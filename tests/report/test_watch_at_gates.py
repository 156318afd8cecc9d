"""The live page of a rolling market in which a hub misses the first of two gates."""

import json
import re
import shutil
import threading

import pytest
from browser import drawn, rows_of, text_of
from rolling_case import BATTERY, Disturbed, battery_case

from coordinator.live import LiveWriter
from coordinator.options import Options
from flexmarket.local.launcher import run_market
from flexmarket.watch.server import WatchServer
from flexmarket.watch.view import live_page


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    """The coordinator's folder at the second gate, and at the end."""
    home = tmp_path_factory.mktemp("gates")
    case = battery_case(home / "case", hubs={"store": {"battery": BATTERY}, "idle": {}})
    folder = home / "out/coordinator"

    class Copying(Disturbed):
        def answer(self, name, question):
            if (name, question.phase, self.first) == ("operator", "open", 2):
                shutil.copytree(folder, home / "going")
            return super().answer(name, question)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coordinator.live._EVERY_S", 0)
        patch.setattr("flexmarket.watch.view._SILENT_S", float("inf"))
        Copying(case, home / "out", away={"idle": [0]}).clear(rolling=120)
        yield home / "going", folder


def test_it_names_the_open_gate_and_shows_the_finished_one(stages):
    sections = live_page(stages[0]).sections
    assert "Gate 2 of 2 is open, for 02:00–04:00" in sections["Status"]
    assert "idle missed an earlier gate" in sections["Status"]
    (gate,) = rows_of(sections["Gates"], "gate-table")
    assert (gate["Delivers"], gate["Missed by"]) == ("00:00–02:00", "idle")
    assert "<details" not in sections["Gates"]


def test_it_does_not_end_all_green_if_a_hub_missed_a_gate(stages):
    sections = live_page(stages[1]).sections
    headline = 'verdict caveat"><strong>The market converged, but idle missed a gate'
    assert headline in sections["Status"]
    assert re.findall('caveat">(.*?)</small>', sections["Agents"]) == [
        "idle<small>done, missed gate 1"
    ]
    assert "`" not in text_of(sections["Status"])


def test_it_ends_on_the_residual_of_the_summary(stages, tmp_path):
    """That is the largest of any gate, and not that of the last round."""
    path = shutil.copytree(stages[1], tmp_path / "coordinator") / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"residual": 0.00077}))
    assert "Residual0.00077the largest" in text_of(live_page(path.parent).sections["Status"])


@pytest.mark.slow
def test_an_update_keeps_the_focus_of_the_keyboard(stages, tab, tmp_path, monkeypatch):
    monkeypatch.setattr("flexmarket.watch.server._REST", 0)
    shutil.copytree(stages[0], tmp_path / "coordinator")
    with WatchServer(tmp_path, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            tab.goto(server.url)
            canvas = drawn(tab, "gates").locator("canvas").element_handle()
            link = tab.locator('[data-name="gates"] a.csv')
            link.focus()
            before = link.get_attribute("href")
            shutil.copytree(stages[1], tmp_path / "coordinator", dirs_exist_ok=True)
            tab.locator(".verdict.caveat").wait_for()
        finally:
            server.shutdown()
    assert link.evaluate("link => link === document.activeElement")
    assert link.get_attribute("href") != before
    assert canvas.evaluate("canvas => canvas.isConnected")
    sections = live_page(stages[1]).sections
    assert tab.locator("nav a").all_inner_texts() == tab.locator("h2").all_inner_texts()
    assert tab.locator("h2").all_inner_texts() == [*sections]
    assert tab.text_content("#status") == text_of(sections["Status"]).removesuffix("\n")
    assert tab.locator('[data-table="gate-table"] tbody tr').count() == 2


@pytest.mark.parametrize("follow", [True, False])
def test_a_gate_is_named_only_once_the_operator_has_opened_it(tmp_path, monkeypatch, follow):
    """With a feed, a period is measured only when the page shows the operator at its gate."""
    case, write, shown = battery_case(tmp_path / "case"), LiveWriter.write, {}
    feed = case / "operator/intraday/profiles.csv"
    rows = feed.read_text().splitlines(keepends=True)
    feed.write_text("".join(rows[: 1 if follow else None]))

    def look(writer, status):
        write(writer, status)
        now = status()
        state = now["round"], now["agents"]["operator"]
        if now["phase"] == "gate" and state not in shown:
            sections = live_page(tmp_path / "out/coordinator").sections
            label = re.search("operator<small>(.*?)<", sections["Agents"])[1]
            shown[state] = re.search(r"<strong>(.*?)\. Round", sections["Status"])[1], label
            if follow and state[1] == "solving":
                feed.write_text("".join(rows[: 3 if now["round"] == 1 else None]))

    monkeypatch.setattr("coordinator.live._EVERY_S", 0)
    monkeypatch.setattr("agent_kit.runtime.debounce._UNCHANGED_S", 0)
    monkeypatch.setattr(LiveWriter, "write", look)
    given = {"follow": follow, "in_process": True, "deadline_s": 1}
    run_market(case, tmp_path / "out", Options(rolling=120), **given)
    waits = "waiting for measurements"
    before = (f"No gate is open: the operator is {waits}", waits)
    before = before if follow else ("No gate is open", "solving")
    assert [*shown.values()] == [
        ("No gate is open", "not connected"),
        before,
        ("Gate 1 of 2 is open, for 00:00–02:00", "ready"),
        before,
        ("Gate 2 of 2 is open, for 02:00–04:00", "ready"),
    ]
