"""A hub is started again between gates, and its input is not what it was."""

import json
import os
import signal
import time

import pytest
from pytest import approx
from rolling_case import BATTERY, battery_case
from tiny_case import column, write_steps
from toy_market import until

from agent_kit.runtime import debounce
from coordinator.options import Options
from flexmarket.local.launcher import run_market
from hub_agent.agent import Hub

LOADS = [130, 130, 70, 130]
DEADLINE_S = 3


class Day:
    """Four gates, each of which waits for its measurement. After the first, `spoil` is called and
    the hub `store` dies. It has sold 10 kWh in step 0 at 0.05, and bought them back for step 3 at
    0.02. If it is there for step 2, it moves its charging to the surplus there."""

    def __init__(self, folder, in_process, monkeypatch):
        self.case = battery_case(folder / "case", hubs={"store": {"battery": BATTERY}, "idle": {}})
        self.hub, self.out, self.notices = self.case / "hubs/store", folder / "out", []
        self._in_process, self._dies = in_process, False
        honest = Hub.answer

        def answer(hub, question):
            if hub.id == "store" and self._dies:
                self._dies = False
                raise RuntimeError("out of order")
            return honest(hub, question)

        monkeypatch.setattr(Hub, "answer", answer)
        monkeypatch.setattr(debounce, "_UNCHANGED_S", 0)

    def events(self, name):
        lines = (self.out / "logs/store.jsonl").read_text().splitlines(keepends=True)
        whole = (json.loads(line) for line in lines if line.endswith("\n"))
        return [event for event in whole if event["event"] == name]

    def run(self, spoil, mend=None):
        """`mend` is called after the second gate."""
        closed = []

        def on_round(record):
            if record.phase != "certify":
                return
            closed.append(record)
            if len(closed) == 1:
                spoil()
                self._kill()
            if len(closed) == 2 and mend:
                mend()
                time.sleep(DEADLINE_S / 6)  # until the next try is due
                until(lambda: self._in_process or self.events("rejoined"))
            self._measure(len(closed) + 1)

        self._measure(1)
        return self._run(on_round=on_round)

    def resume(self):
        return self._run(resume=True)

    def _run(self, **given):
        given |= {"in_process": self._in_process, "on_notice": self.notices.append}
        given |= {"follow": True, "deadline_s": DEADLINE_S}
        summary = run_market(self.case, self.out, Options(rolling=60), **given)
        assert summary["status"] == "converged" and summary["physics"]["passed"]
        return summary

    def _kill(self):
        self._dies = self._in_process
        if not self._in_process:
            os.kill(self.events("started")[0]["pid"], signal.SIGKILL)
            until(lambda: self.events("rejoined") or self.events("stopped"))

    def _measure(self, steps):
        loads = LOADS[:steps]
        write_steps(self.case / "operator/intraday/profiles.csv", len(loads), load=loads)

    def drawn(self):
        return column(self.out / "hubs/store/exchange.csv", "p_kw")


@pytest.fixture(params=[True, pytest.param(False, marks=pytest.mark.slow)], ids=["here", "apart"])
def day(request, tmp_path, monkeypatch):
    return Day(tmp_path, request.param, monkeypatch)


def missing(summary):
    return [gate["hubs_missing"] for gate in summary["gates"]]


def change(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_file_that_stays_faulty_costs_its_hub_the_later_gates_and_nothing_else(day):
    summary = day.run(lambda: change(day.hub / "series.csv", "3,0,", "3,abc,"))
    assert missing(summary) == [[], ["store"], ["store"], ["store"]]
    assert any(f"{day.hub / 'series.csv'}, row 5, field power_load_kw" in n for n in day.notices)
    assert day.drawn() == approx([-10, 0, 0, 10], abs=0.01)
    assert summary["hub_receipts"] == approx(0.3, abs=2e-3) and not summary["results_missing"]
    assert summary["system_cost"] == approx(1 + 1.2 + 0.9 + 0.8 + 0.1, abs=2e-3)
    assert not list(day.out.rglob("hub.toml"))


def test_a_hub_whose_file_is_put_right_trades_again(tmp_path, monkeypatch):
    day = Day(tmp_path, True, monkeypatch)
    file = day.hub / "hub.toml"
    summary = day.run(lambda: change(file, "200", "two"), lambda: change(file, "two", "200 # ok"))
    assert missing(summary) == [[], ["store"], [], []]
    assert day.drawn() == approx([-10, 0, 10, 0], abs=0.01)


def test_a_hub_that_cannot_even_start_is_tried_until_it_can(day):
    """Its own copy is faulty."""
    file = day.out / "hubs/store/.input/hub.toml"
    summary = day.run(lambda: change(file, "200", "two"), lambda: change(file, "two", "200"))
    assert missing(summary) == [[], ["store"], [], []]
    assert len([n for n in day.notices if "misses each gate until that is put right" in n]) == 1
    assert day.drawn() == approx([-10, 0, 10, 0], abs=0.01)


def test_if_the_day_ends_first_a_resume_writes_its_results(tmp_path, monkeypatch):
    day = Day(tmp_path, True, monkeypatch)
    file = day.out / "hubs/store/.input/hub.toml"
    summary = day.run(lambda: change(file, "200", "two"))
    assert summary["results_missing"] == ["store"]
    assert summary["hub_receipts"] == approx(0.3, abs=2e-3)
    change(file, "two", "200")
    assert day.resume()["system_cost"] == approx(4, abs=2e-3)
    assert day.drawn() == approx([-10, 0, 0, 10], abs=0.01)
