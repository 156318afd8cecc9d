"""A hub's link to its own site by MQTT: setpoints go out, and reports of its devices come in."""

import json
import ssl
from collections import deque
from contextlib import suppress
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
from hub_agent.agent import Hub
from hub_agent.rolling.folder import HubFolder
from hub_agent.rolling.reports import Report
from protocol.errors import SetupError
from protocol.files import write_json
from protocol.gates import GateQuestion
from protocol.rounds import Answer, Question, Snapshot, Verdict

MQTT_FILE = "mqtt.toml"
_KEPT_FILE = "mqtt_reports.json"
"""Among the hub's results. The journal takes the reports only with its next answer."""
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
        self._kept: Path | None = None
        start = folder.data.settings.start
        self._day = start[:10] if start and datetime.fromisoformat(start).tzinfo else ""
        """Such a hub may run beside that of the next day, so its messages must show their day."""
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

    def keep_reports_in(self, out_dir: Path, is_restarted: bool) -> None:
        """Once the folder belongs to the run."""
        path = out_dir / _KEPT_FILE
        if is_restarted:
            with suppress(OSError, ValueError, LookupError):
                self._folder.reports.add_earlier(json.loads(path.read_bytes())["reports"])
        self._kept = path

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
        topic = f"{self._topic}/setpoints/{self._day}".rstrip("/")
        self._client.publish(topic, self._latest, qos=1, retain=True)

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._refusal = f"refuses the hub: {reason}" if reason.is_failure else ""
        if not reason.is_failure:
            client.subscribe(f"{self._topic}/state/#", qos=1)
            if self._latest:
                self._send_latest()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        try:  # an empty message only deletes a retained one
            if message.payload and (report := self._report(message.payload, message.retain)):
                self._folder.reports.add(report)
                if self._kept:
                    write_json(
                        self._kept, {"format": _FORMAT, "reports": self._folder.reports.added}
                    )
        except ValueError as error:
            self._faults.append(f"a message on {quoted(message.topic)} is not used: {error}")
        except OSError as error:
            self._faults.append(f"a restart would lose the latest reports: {error}")

    def _report(self, payload: bytes, is_retained: bool) -> Report | None:
        """None if it is about another day."""
        try:
            fields = json.loads(payload[:_LONGEST_MESSAGE])
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise ValueError("it must be a JSON object")
        step = self._step_of(fields, is_retained)
        try:
            report = Report.model_validate({"step": 0} | fields, strict=True)
        except ValidationError as invalid:
            fault = invalid.errors()[0]
            raise ValueError(": ".join([*map(str, fault["loc"]), explain(fault)])) from None
        if misfit := report.misfit(self._folder.latest_data):
            raise ValueError(": ".join(misfit))
        if step is None:
            return report
        report = report.model_copy(
            update={"step": step} | ({"level_kwh": None} if step < -1 else {})
        )
        says = report.model_dump(exclude_none=True, exclude={"step", "device"})
        return report if says and step <= self._folder.data.site.steps else None

    def _step_of(self, fields: dict[str, Any], is_retained: bool) -> float | None:
        """Takes `time` out of the fields. The step is negative before the day."""
        if not self._day:
            if "step" not in fields or "time" in fields or is_retained:
                raise ValueError(
                    "hub.toml states no `start` with a UTC offset, so a report needs a step, and"
                    " cannot have a time or be retained"
                )
            return None
        settings = self._folder.data.settings
        with suppress(KeyError, TypeError, ValueError):
            time = datetime.fromisoformat(fields.pop("time"))
            passed = time - datetime.fromisoformat(settings.start)
            if "step" not in fields:
                return passed.total_seconds() / 60 / settings.step_minutes
        raise ValueError("it needs a time with its UTC offset, and no step")


class MqttHub:
    """Around a hub, which publishes through the broker. It tells the owner of the link's faults."""

    def __init__(self, hub: Hub[Any]) -> None:
        self._hub, self._explain = hub, hub.explain
        self._broker = broker = Broker(hub.id, hub.optimiser.folder)
        hub.publish = broker.publish
        self.steps, self.step_minutes, self.start = hub.steps, hub.step_minutes, hub.start
        self._absence = ""
        broker.start()

    def answer(self, question: Question) -> Answer:
        self._broker.start()  # the verdict of an earlier run may have stopped it
        self._broker.keep_reports_in(self._hub.out_dir, is_restarted=False)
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
        self._broker.keep_reports_in(self._hub.out_dir, is_restarted=True)
        self._hub.restore(snapshot)

    def close(self, verdict: Verdict) -> None:
        self._broker.stop()
        self._hub.close(verdict)
