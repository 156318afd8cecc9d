"""A hub's link to its own site by MQTT: setpoints go out, and reports of its devices come in."""

import json
import ssl
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from agent_kit.inputs.fields import explain
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.records import Record
from agent_kit.inputs.settings import read_settings
from agent_kit.runtime.setpoints import Setpoints
from hub_agent.rolling.folder import HubFolder
from hub_agent.rolling.reports import Report
from protocol.errors import SetupError
from protocol.gates import GateQuestion
from protocol.rounds import Answer, Participant, Question, Snapshot, Verdict

MQTT_FILE = "mqtt.toml"
_FORMAT = 1
_LONGEST_MESSAGE, _FAULTS_KEPT = 4096, 10


class MqttSettings(Record):
    """mqtt.toml"""

    format: Annotated[int, Field(ge=1, le=_FORMAT)]
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """By default 1883, and 8883 with TLS."""
    topic: Annotated[str, Field(pattern=r"^[^#+]+$")] | None = None
    """What its topics begin with. By default flexmarket/ and the hub's id."""
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    tls: bool = False
    ca_file: str | None = None
    """The certificate that signed the broker's, from the hub's folder. By default the system's."""


def read_mqtt(folder: Path) -> tuple[MqttSettings, ssl.SSLContext | None]:
    """Raises InputError, also if paho-mqtt is not installed."""
    path, problems, context = folder / MQTT_FILE, Problems(), None
    settings = read_settings(path, MqttSettings, problems)
    if settings and settings.password is not None and not settings.username:
        problems.add(path, "needs a username", field="password")
    if settings and settings.ca_file and not settings.tls:
        problems.add(path, "needs tls = true", field="ca_file")
    if settings and settings.tls:
        try:
            context = ssl.create_default_context(
                cafile=settings.ca_file and folder / settings.ca_file
            )
        except OSError as error:
            problems.add(path, f"is no certificate that can be read: {error}", field="ca_file")
    problems.raise_any()
    try:
        import paho.mqtt  # noqa: F401
    except ImportError:
        raise SetupError("--mqtt", "needs paho-mqtt; in a clone: pip install '.[mqtt]'") from None
    assert settings
    return settings, context


class Broker:
    """The connection is made and remade in a thread of its own, so that nothing waits for it."""

    def __init__(self, hub: str, folder: HubFolder) -> None:
        settings, context = read_mqtt(folder.path)
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self._hub, self._folder = hub, folder
        self._topic = (settings.topic or f"flexmarket/{hub}").rstrip("/")
        self._address = settings.host, settings.port or (8883 if settings.tls else 1883)
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if settings.username:
            client.username_pw_set(settings.username, settings.password)
        if context:
            client.tls_set_context(context)
        client.reconnect_delay_set(1, 2)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        self._latest, self._is_running = b"", False
        self._refusal = ""
        self._faults: deque[str] = deque(maxlen=_FAULTS_KEPT)

    def start(self) -> None:
        if not self._is_running:
            self._client.connect_async(*self._address, keepalive=15)
            self._client.loop_start()
            self._is_running = True

    def stop(self) -> None:
        if self._is_running:
            self._client.disconnect()
            self._client.loop_stop()
            self._is_running = False

    def publish(self, setpoints: Setpoints) -> None:
        devices = {
            device: {
                name: np.where(np.isnan(one), np.array(None), one.round(6) + 0.0).tolist()
                for name, one in own.items()
            }
            for device, own in setpoints.schedules.items()
        }
        head = {"format": _FORMAT, "hub": self._hub, "start": setpoints.start or None}
        grid = {"step_minutes": setpoints.step_minutes, "final_steps": setpoints.final_steps}
        self._latest = json.dumps(head | grid | {"devices": devices}).encode()
        if self._client.is_connected():
            self._send_latest()

    def take_faults(self) -> list[str]:
        """The messages that were not used since the last call."""
        return [self._faults.popleft() for _ in range(len(self._faults))]

    @property
    def absence(self) -> str:
        """Why there is no connection; empty if there is one."""
        if self._client.is_connected():
            return ""
        why = self._refusal or "cannot be reached, or its certificate is not trusted"
        return "the MQTT broker at {}:{} {}".format(*self._address, why)

    def _send_latest(self) -> None:
        self._client.publish(f"{self._topic}/setpoints", self._latest, qos=1, retain=True)

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._refusal = f"refuses the hub: {reason}" if reason.is_failure else ""
        if not reason.is_failure:
            client.subscribe(f"{self._topic}/state/#", qos=1)
            if self._latest:
                self._send_latest()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        try:
            if message.payload:  # an empty one only deletes a retained message
                self._folder.reports.add(self._report(message.payload, message.retain))
        except ValueError as error:
            self._faults.append(f"a message on {quoted(message.topic)} is not used: {error}")

    def _report(self, payload: bytes, is_retained: bool) -> Report:
        try:
            fields = json.loads(payload[:_LONGEST_MESSAGE])
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise ValueError("it must be a JSON object")
        if "time" in fields and "step" not in fields:
            step = self._step_at(fields.pop("time"))
            if step < -1 and fields.pop("level_kwh", None) is not None and len(fields) == 1:
                raise ValueError("its level was measured before the day")
            fields["step"] = max(step, 0)
        elif is_retained:
            raise ValueError("it is retained and has no time, so it may be of another day")
        try:
            report = Report.model_validate(fields, strict=True)
        except ValidationError as invalid:
            fault = invalid.errors()[0]
            raise ValueError(": ".join([*map(str, fault["loc"]), explain(fault)])) from None
        if misfit := report.misfit(self._folder.latest_data):
            raise ValueError(": ".join(misfit))
        return report

    def _step_at(self, time: object) -> float:
        settings = self._folder.data.settings
        try:
            passed = datetime.fromisoformat(str(time)) - datetime.fromisoformat(settings.start)
        except (TypeError, ValueError):
            raise ValueError("time: it and `start` in hub.toml both need a UTC offset") from None
        return passed.total_seconds() / 60 / settings.step_minutes


class MqttHub:
    """Around a hub, which publishes through the broker. It tells the owner of the link's faults."""

    def __init__(self, hub: Participant, broker: Broker, explain: Callable[[str], None]) -> None:
        self._hub, self._broker, self._explain = hub, broker, explain
        self.steps, self.step_minutes, self.start = hub.steps, hub.step_minutes, hub.start
        self._absence = ""
        broker.start()

    def answer(self, question: Question) -> Answer:
        self._broker.start()  # the verdict of an earlier run may have stopped it
        answer = self._hub.answer(question)
        if isinstance(question, GateQuestion):
            for fault in self._broker.take_faults():
                self._explain(fault)
        if question.phase == "close" and (absence := self._broker.absence) != self._absence:
            self._absence = absence
            if absence:
                self._explain(f"{absence}. The hub goes on, and keeps trying")
        return answer

    def latest_cost(self) -> float:
        return self._hub.latest_cost()

    def snapshot(self) -> Snapshot:
        return self._hub.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._hub.restore(snapshot)

    def close(self, verdict: Verdict) -> None:
        self._broker.stop()
        self._hub.close(verdict)
