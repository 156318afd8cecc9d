"""The live page of a rolling market in which a hub misses the first of two gates."""

import json
import re
import shutil
import threading

import pytest
from browser import drawn, rows_of, text_of
from rolling_case import BATTERY, Disturbed, battery_case

from flexmarket.watch.server import WatchServer
from flexmarket.watch.view import live_page


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    """The coordinator's folder at the second gate, and at the end."""
    home = tmp_path_factory.mktemp("gates")
    case = battery_case(home / "case", hubs={"store": {"battery": BATTERY}, "idle": {}})
    folder = home / "out/coordinator"
    before = {2: lambda: shutil.copytree(folder, home / "going")}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coordinator.live._EVERY_S", 0)
        patch.setattr("flexmarket.watch.view._SILENT_S", float("inf"))
        Disturbed(case, home / "out", before, away={"idle": [0]}).clear(rolling=120)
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
