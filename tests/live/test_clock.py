"""Gates by a clock that the test sets."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from functools import partial

import pytest
from command_line import call
from pytest import approx
from rolling_case import BATTERY, Disturbed, battery_case
from tiny_case import column, read_csv

from agent_kit.inputs.settings import update_settings
from coordinator.server.service import ServerSettings
from flexmarket.local import in_process

START = "2090-05-11T00:00:00+02:00"
START_S, HOUR_S, LEAD_S = datetime.fromisoformat(START).timestamp(), 3600, 600
LOAD = {"load": [130, 130, 130, 130]}


class Clocked(Disturbed):
    """Time stands still within a gate, but for `jumps`: by a gate's first step, the phase at whose
    first question to the operator so many seconds pass. It then goes on to the next gate."""

    def __init__(self, folder, monkeypatch, jumps=None, now=START_S - LEAD_S, **given):
        case = battery_case(folder / "case", measured=LOAD, **given)
        update_settings(case / "market.toml", {"start": START})
        super().__init__(case, folder / "out")
        self.now, self.jumps, self.opened, self.asked = now, jumps or {}, {}, Counter()
        settings = partial(ServerSettings, wall_clock=lambda: self.now)
        monkeypatch.setattr(in_process, "ServerSettings", settings)

    def answer(self, name, question):
        answer, phase = super().answer(name, question), question.phase
        if name == "operator":
            self.asked[self.first, phase] += 1
            if phase == "gate":
                self.opened[question.first] = self.now
            elif phase == "close":
                is_over = question.end == 4
                due = START_S + question.end * HOUR_S + (LEAD_S if is_over else -LEAD_S)
                self.now = max(self.now, due)
            elif self.jumps.get(self.first, ("",))[0] == phase:
                self.now += self.jumps.pop(self.first)[1]
        return answer

    def clear(self):
        return super().clear(rolling=60, lead=LEAD_S / 60, clock=True)


def test_each_gate_opens_by_the_clock_and_the_day_is_that_of_the_lead_alone(tmp_path, monkeypatch):
    agents = Clocked(tmp_path, monkeypatch)
    summary = agents.clear()
    assert agents.opened == {step: START_S + step * HOUR_S - LEAD_S for step in range(4)}
    alone = Disturbed(tmp_path / "case", tmp_path / "alone").clear(rolling=60, lead=10)
    assert summary["status"] == "converged"
    assert summary["system_cost"] == approx(alone["system_cost"], abs=1e-6)


@pytest.mark.parametrize("phase", ["relax", "settle"])
@pytest.mark.slow
def test_a_gate_that_is_short_of_time_trades_its_last_balanced_schedule(
    tmp_path, monkeypatch, phase
):
    agents = Clocked(tmp_path, monkeypatch, {2: (phase, 0.7 * LEAD_S)})
    summary = Disturbed.clear(agents, rolling=60, lead=10, clock=True, tolerance=1e-13)
    gate = summary["gates"][2]
    assert (gate["status"], gate["reason"][:16]) == ("round_limit", "its time ran out")
    assert gate["final_round"] and agents.asked[2, "settle"] <= 5
    assert summary["status"] == "round_limit" and summary["physics"]["passed"]
    traded = column(tmp_path / "out/coordinator/trades.csv", "p_kw", gate=3, step=2)
    assert traded[0] < -1
    assert column(tmp_path / "out/hubs/store/exchange.csv", "p_kw")[2] == approx(traded[0])


@pytest.mark.parametrize("phase", ["open", "settle", "certify"])
def test_a_gate_whose_time_has_passed_leaves_the_positions(tmp_path, monkeypatch, phase):
    summary = Clocked(tmp_path, monkeypatch, {2: (phase, 0.95 * LEAD_S)}).clear()
    assert [gate["status"] for gate in summary["gates"]].count("converged") == 3
    assert summary["status"] == "round_limit" and "gate 3: its time ran out" in summary["reason"]
    assert summary["physics"]["passed"]
    assert not read_csv(tmp_path / "out/coordinator/trades.csv", gate=3)
    setpoints = column(tmp_path / "out/hubs/store/setpoints.csv", "power_kw", device="battery")
    assert setpoints == approx([0] * 4, abs=0.01)


@pytest.mark.parametrize(("late_s", "missing"), [(0.5, []), (30, ["slow"]), (200, ["slow"])])
@pytest.mark.slow
def test_no_hub_holds_up_a_gate_for_over_a_quarter_of_its_time(
    tmp_path, monkeypatch, late_s, missing
):
    """That is 150 s, in one answer or in several."""
    hubs = {name: {"battery": BATTERY} for name in ("store", "slow")}
    agents = Clocked(tmp_path, monkeypatch, hubs=hubs)
    agents.plan = replace(agents.plan, deadline_s=100)
    link = [f"late=1,late_by={late_s}@slow"]
    summary = Disturbed.clear(agents, rolling=60, lead=10, clock=True, link=link)
    assert summary["gates"][2]["hubs_missing"] == missing
    assert summary["status"] == "converged"
    assert column(tmp_path / "out/hubs/store/exchange.csv", "p_kw")[2] < -1


def test_a_market_that_starts_late_trades_from_the_next_gate(tmp_path, monkeypatch):
    summary = Clocked(tmp_path, monkeypatch, now=START_S + 1.5 * HOUR_S).clear()
    assert [gate["status"] for gate in summary["gates"]] == ["round_limit"] * 2 + ["converged"] * 2
    assert summary["physics"]["passed"] and summary["saving"] is not None
    exchanges = [row["p_kw"] for row in read_csv(tmp_path / "out/coordinator/exchanges.csv")]
    assert exchanges[:2] == ["", ""] and float(exchanges[2]) < 0
    assert call("report", tmp_path / "out").returncode == 0


@pytest.mark.parametrize(
    ("start", "told"),
    [("2090-05-11T00:00:00", "with its UTC offset"), ("2020-05-11T00:00:00+02:00", "is over")],
)
def test_a_day_that_the_clock_cannot_follow_is_refused(tmp_path, start, told):
    case = battery_case(tmp_path / "case")
    update_settings(case / "market.toml", {"start": start})
    flags = ("--rolling", 60, "--lead", 10, "--clock", "--in-process")
    done = call("run", case, "--out", tmp_path / "out", *flags)
    assert done.returncode == 2 and told in done.stderr
