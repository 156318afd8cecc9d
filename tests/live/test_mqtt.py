"""A hub's link to a real broker."""

import json

import numpy as np
import pytest
from command_line import call
from mosquitto import free_port, until, write_certificate
from rolling_case import BATTERY, battery_case
from tiny_case import write_toml

import flexmarket
from agent_kit.runtime.setpoints import Setpoints
from hub_agent.mqtt import Broker
from hub_agent.rolling.folder import HubFolder

START = "2025-05-11T00:00:00+02:00"
SETPOINTS = Setpoints({"car": {"power_kw": np.array([np.nan, -3.0])}}, 1, START, 60)


@pytest.fixture
def connect(tmp_path, mosquitto):
    case, made = (
        battery_case(tmp_path / "case", hubs={"store": {"battery": BATTERY, "start": START}}),
        [],
    )

    def connect(**changed):
        write_toml(case / "hubs/store/mqtt.toml", **mosquitto.settings | changed)
        folder = HubFolder(case / "hubs/store")
        made.append(broker := Broker("store", folder))
        broker.start()
        return broker, folder

    yield connect
    for broker in made:
        broker.stop()


def reports_of(folder):
    folder.read_reports(pytest.fail)
    return [report.model_dump(exclude_none=True) for report in folder.reported]


def test_a_broker_that_comes_late_gets_the_latest_setpoints(mosquitto, connect):
    broker, _ = connect()
    broker.publish(SETPOINTS)
    assert "cannot be reached" in broker.absence
    mosquitto.start()
    with mosquitto.site("store") as site:
        _, message = until(lambda: site.received)[0]
    assert message["devices"] == {"car": {"power_kw": [None, -3]}} and not broker.absence
    assert (message["start"], message["final_steps"]) == (START, 1)


def test_sound_messages_become_reports_and_each_other_one_is_explained(
    mosquitto, connect, tmp_path
):
    mosquitto.start()
    with mosquitto.site("store") as site:

        def send(topic, fields, retain=False):
            payload = (
                fields if isinstance(fields, bytes) else json.dumps({"device": "battery"} | fields)
            )
            site.publish(f"flexmarket/store/state{topic}", payload, 1, retain).wait_for_publish(30)

        send("/a", {"step": 1, "available": 0}, retain=True)
        send("/b", {"time": "2025-05-10T10:00:00Z", "discharge_kw": 9}, retain=True)
        send("/c", {"time": "2025-05-10T10:00:00Z", "level_kwh": 1}, retain=True)
        send("/d", {"time": "2025-05-12T10:00:00Z", "available": 0}, retain=True)
        send("/rating", {"time": "2025-05-10T09:00:00Z", "discharge_kw": 4}, retain=True)
        broker, folder = connect()
        broker.keep_reports_in(tmp_path, is_restarted=False)
        until(lambda: reports_of(folder)[1:])
        for fields in (
            b"\xff",
            {"time": START, "level_kwh": 600},
            {"time": START, "level_kwh": "5"},
        ):
            send("", fields)
        send("", {"time": "2025-05-10T23:30:00Z", "level_kwh": 7})
        until(lambda: reports_of(folder)[2:])
    broker.stop()
    mosquitto.stop()
    restarted, again = connect()
    restarted.keep_reports_in(tmp_path, is_restarted=True)
    assert (
        reports_of(folder)
        == reports_of(again)
        == [
            {"step": -13, "device": "battery", "discharge_kw": 4},
            {"step": -12, "device": "battery", "discharge_kw": 9},
            {"step": 1.5, "device": "battery", "level_kwh": 7},
        ]
    )
    told = ("and no step", "JSON object", "above the 20", "level_kwh")
    assert all(map(str.__contains__, faults := broker.take_faults(), told)) and len(faults) == 4


def test_a_wrong_password_is_told_and_an_untrusted_broker_gets_none(mosquitto, connect, tmp_path):
    mosquitto.start()
    write_certificate(tmp_path / "other.pem")
    untrusting, _ = connect(ca_file=str(tmp_path / "other.pem"))
    refused, _ = connect(password="wrong")
    trusting, _ = connect()
    until(lambda: "Not authorized" in refused.absence and not trusting.absence)
    assert "certificate is not trusted" in untrusting.absence


def test_a_broker_that_is_away_never_stops_the_market(tmp_path):
    case = battery_case(tmp_path / "case")
    write_toml(case / "hubs/store/mqtt.toml", host="127.0.0.1", port=free_port())
    result = flexmarket.run(case, tmp_path / "out", rolling=60, mqtt=True, in_process=True)
    assert result.converged and not any(gate["hubs_missing"] for gate in result.summary["gates"])
    assert (tmp_path / "out/hubs/store/explanation.txt").read_text().count("MQTT broker") == 1


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        (None, "a hub with an mqtt.toml"),
        ({"ca_file": "lost.pem", "tls": True}, "mqtt.toml, field ca_file"),
        ({"password": "x"}, "needs a username"),
    ],
)
def test_faulty_settings_are_refused_before_the_run(tmp_path, settings, told):
    case = battery_case(tmp_path / "case")
    if settings:
        write_toml(case / "hubs/store/mqtt.toml", host="127.0.0.1", port=free_port(), **settings)
    done = call("run", case, "--out", tmp_path / "out", "--rolling", 60, "--mqtt", "--in-process")
    assert done.returncode == 2 and told in done.stderr
