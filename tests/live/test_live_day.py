"""A live day on a fast clock, with real programs, a broker, and all that goes wrong in a pilot."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import datetime

import pytest
from command_line import call
from mosquitto import free_port, until
from pytest import approx
from rolling_case import BATTERY, battery_case
from tiny_case import column, read_csv, write_toml

from protocol.result_format import read_explanation, read_summary

STEPS, STEP_S, BAD, OUTAGE, KILL = 6, 8, 1, 4, 2
LOAD = [130, 135, 130, 125, 110, 70]
DRIFT_KWH = -0.5
"""In each step, on top of the setpoint."""


@pytest.mark.slow
def test_a_live_day(tmp_path, mosquitto):
    hubs = {"store": {"battery": BATTERY | {"capacity_kwh": 60, "initial_kwh": 40}}}
    premium = [0.05, 0.05, 0.05, 0.04, 0.02, 0.01]
    case = battery_case(tmp_path / "case", STEPS, hubs=hubs, premium=premium, measured=None)
    out, feed = tmp_path / "out", case / "operator/intraday/profiles.csv"
    feed.parent.mkdir()
    feed.write_text("step,load\n")
    write_toml(case / "hubs/store/mqtt.toml", **mosquitto.settings)
    call("keys", "--case", case, cwd=tmp_path)
    mosquitto.start()
    address = f"127.0.0.1:{free_port()}"
    clock = ("--rolling", 60, "--lead", 60, "--clock", "--clock-speed", 3600 / STEP_S)
    coordinating = ("coordinator", case, "--listen", address, "--resume", *clock)

    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "flexmarket", *map(str, words), "--out", out]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        def report(step, **fields):
            message = json.dumps({"step": step, "device": "battery"} | fields)
            site.publish("flexmarket/store/state", message, 1)

        def is_final(step):
            return site.received and site.received[-1][1]["final_steps"] > step

        site = stack.enter_context(mosquitto.site("store"))
        coordinator = start(*coordinating)
        agents = [
            start("operator", case / "operator", "--connect", address, "--follow"),
            start("hub", case / "hubs/store", "--connect", address, "--mqtt"),
        ]
        until((stored := out / "coordinator/clock.json").exists, 180)
        day_start = datetime.fromisoformat(json.loads(stored.read_text())["start"]).timestamp()
        levels, followed = [40], []
        for step in range(STEPS + 1):
            if step == KILL:
                until(lambda: is_final(KILL))
                coordinator.kill()
                coordinator.wait()
                coordinator = start(*coordinating)
            time.sleep(max(day_start + step * STEP_S - time.time(), 0))
            if step:
                with feed.open("a") as file:
                    file.write(f"{step - 1},{LOAD[step - 1] * (100 if step - 1 == BAD else 1)}\n")
                report(step, level_kwh=levels[-1])
            if step in (OUTAGE, OUTAGE + 1):
                report(step, available=step - OUTAGE)
            if step < STEPS:
                came, message = next(one for one in site.received if one[1]["final_steps"] > step)
                assert came < day_start + step * STEP_S
                assert column(out / "operator/setpoints.csv", "final", step=step).all()
                followed.append(message["devices"]["battery"]["power_kw"][step] * (step != OUTAGE))
                levels.append(levels[-1] - followed[-1] + DRIFT_KWH)
        assert [process.wait(120) for process in (coordinator, *agents)] == [0, 0, 0]

    assert call("summary", out).returncode == 0
    summary, own = read_summary(out), out / "hubs/store"
    assert summary["status"] == "converged" and summary["physics"]["passed"]
    assert summary["model_violation"] < 1e-4 and summary["unmeasured_steps"] == [BAD]
    assert f"step {BAD}, load" in read_explanation(out / "operator")
    assert max(followed) > 1
    assert column(own / "devices.csv", "power_kw") == approx(followed, abs=0.01)
    assert column(own / "storage.csv", "energy_kwh") == approx(levels[1:], abs=0.01)
    assert [int(row["step"]) for row in read_csv(own / "undelivered.csv")] == [OUTAGE]
