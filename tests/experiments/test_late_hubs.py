"""Rounds that go on without a late hub, on simulated time and with real processes."""

import json
import os
import shutil
import signal
import threading
from collections import Counter
from contextlib import suppress
from itertools import pairwise

import pytest
from held_market import Hold
from pytest import approx

import flexmarket
from coordinator.options import Options
from coordinator.transcript import read_transcript
from flexmarket.local.launcher import run_market
from protocol.codec import decode

LATE = {"round_wait": 1, "link": "late=0.2,late_by=2.5"}
SLOW = {"round_wait": 0.1, "link": "delay=1@s2"}


def run(case, out, **options):
    result = flexmarket.run(case, out, **{"in_process": True} | options)
    assert result.converged and not result.summary["hubs_dropped"], result.summary
    return result


def messages(result, kind):
    frames = read_transcript(result.folder / "coordinator/transcript.bin")
    return [(one.agent, body) for one in frames if (body := decode(one.data)).type == kind]


@pytest.mark.parametrize(
    "options",
    [LATE, SLOW, LATE | {"method": "log"}, LATE | {"algorithm": "textbook", "method": "standard"}],
    ids=["late", "slow", "log", "textbook"],
)
@pytest.mark.slow
def test_late_hubs_are_kept_and_the_market_reaches_its_optimum(stores, tmp_path, cost, options):
    result = run(stores, tmp_path, **options)
    assert result.summary["late_rounds"]["s2"] > 0
    assert result.summary["system_cost"] == approx(cost, abs=0.02)
    for hub in ("s2", "s6"):  # what the hub will do is what the operator has balanced
        cleared = result.table("coordinator/exchanges").where(hub=hub)["p_kw"]
        assert result.table(f"hubs/{hub}/exchange")["p_kw"] == approx(cleared, abs=1e-6)


def test_a_slow_hub_is_asked_less_but_never_left_behind(stores, tmp_path):
    result = run(stores, tmp_path, record=True, tune={"late_rounds": 3}, **SLOW)
    asks = messages(result, "ask")
    count = Counter(agent for agent, _ in asks)
    assert count["s2"] < 0.7 * count["s3"] and set(result.summary["late_rounds"]) == {"s2"}
    asked = [ask.round for agent, ask in asks if agent == "s2"]
    assert max(b - a for a, b in pairwise(asked)) == 4
    assert {ask.round for _, ask in asks if ask.phase not in ("relax", "settle")} <= set(asked)
    assert [reply.round for agent, reply in messages(result, "reply") if agent == "s2"] == asked


@pytest.mark.slow
def test_on_zones_the_whole_zone_waits_for_its_slow_member(stores, tmp_path):
    for path in shutil.copytree(stores, tmp_path / "case").glob("hubs/*/hub.toml"):
        path.write_text(path.read_text() + "\n[privacy]\nleast_zone = 2\n")
    zones = {"s2": "a", "s3": "a", "s4": "b", "s5": "b", "s6": "b"}
    waiting = run(tmp_path / "case", tmp_path / "waiting", zones=zones)
    result = run(tmp_path / "case", tmp_path / "out", zones=zones, record=True, **SLOW)
    count = Counter(agent for agent, _ in messages(result, "masked_ask"))
    assert count["s2"] == count["s3"] < count["s4"]
    assert result.summary["system_cost"] == approx(waiting.summary["system_cost"], abs=0.02)


@pytest.mark.slow
def test_it_works_at_gates(stores, tmp_path):
    waiting = run(stores, tmp_path / "waiting", rolling=120)
    result = run(stores, tmp_path / "out", rolling=120, **LATE)
    assert result.summary["late_rounds"] and len(result.summary["gates"]) == 2
    assert result.summary["system_cost"] == approx(waiting.summary["system_cost"], abs=0.02)


def test_the_next_gate_opens_though_a_hub_still_owes_an_answer(stores, tmp_path):
    result = flexmarket.run(stores, tmp_path, in_process=True, rolling=120, max_rounds=9, **SLOW)
    assert [gate["status"] for gate in result.summary["gates"]] == ["round_limit"] * 2
    assert not result.summary["hubs_dropped"] and result.summary["system_cost"] is not None


@pytest.mark.slow
@pytest.mark.parametrize("stop_in", [5, 6, 9, 20])
def test_a_resumed_run_repeats_which_reply_each_round_used(stores, tmp_path, cost, stop_in):
    seen = []

    def stop(record):
        seen.append(record.primal_power)
        if record.round == stop_in:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(stores, tmp_path, on_round=stop, **SLOW)
    again = []
    result = run(
        stores, tmp_path, resume=True, on_round=lambda r: again.append(r.primal_power), **SLOW
    )
    assert again[:stop_in] == seen and not result.summary["cleared_again"]
    assert result.summary["system_cost"] == approx(cost, abs=0.02)


def pid_of(out, agent):
    return json.loads((out / "logs" / f"{agent}.jsonl").read_text().splitlines()[0])["pid"]


@pytest.mark.slow
def test_real_processes_resume_after_the_coordinator_is_killed(stores, tmp_path, cost):
    out, hold = tmp_path / "out", Hold(tmp_path, 6)

    def kill(record):
        if record.round == 6:
            os.kill(pid_of(out, "coordinator"), signal.SIGKILL)
            hold.release()

    options = {"round_wait": 0.02, "link": ["delay=0.04@s2", hold.link], "in_process": False}
    assert not flexmarket.run(stores, out, on_round=kill, **options).converged
    result = run(stores, out, resume=True, **options)
    assert result.summary["late_rounds"]["s2"] and not result.summary["cleared_again"]
    assert result.summary["system_cost"] == approx(cost, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("round_wait", [None, 0.1])
def test_a_hub_that_pauses_beyond_the_deadline_stays_only_with_a_round_wait(
    stores, tmp_path, round_wait
):
    def wake(pid):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)

    def pause(record):
        if record.round == 3:
            os.kill(pid := pid_of(out, "s2"), signal.SIGSTOP)
            timers.append(threading.Timer(5, wake, [pid]))
            timers[0].start()
            hold.release()

    out, hold, timers = tmp_path / "out", Hold(tmp_path, 3), []
    options = Options(round_wait=round_wait, link=hold.link)
    summary = run_market(stores, out, options, on_round=pause, deadline_s=1)
    timers[0].cancel()
    assert summary["status"] == "converged"
    assert summary["hubs_dropped"] == ([] if round_wait else ["s2"])
