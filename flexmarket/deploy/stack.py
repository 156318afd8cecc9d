"""A deployed stack with `--send-data`, as the `docker` command shows it on a Swarm manager."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from flexmarket.deploy.swarm import AGENT_LABEL, CASE_LABEL, KEY_LABEL
from protocol.errors import SetupError
from protocol.messages import COORDINATOR, OPERATOR

_ANSWER_S = 60.0
"""`docker service logs` would wait without end for a node that has just been lost."""

State = Literal["waiting", "running", "complete", "failed", "lost"]


class DockerError(SetupError):
    def __init__(self, message: str) -> None:
        super().__init__("docker", message)


@dataclass(frozen=True)
class Task:
    """The newest one of a service. If it is `failed` or `lost`, Swarm will start no other."""

    id: str = ""
    state: State = "waiting"
    error: str = ""
    is_replacement: bool = False


class Stack:
    def __init__(self, name: str) -> None:
        self.name = name
        ids = _words("service", "ls", "-q", f"--filter=label=com.docker.stack.namespace={name}")
        if not ids:
            raise SetupError(name, "is no stack of this Swarm; see `docker stack ls`")
        found = [one for one in _inspect("service", ids) if AGENT_LABEL in one["Spec"]["Labels"]]
        self._services = {one["Spec"]["Labels"][AGENT_LABEL]: one for one in found}
        if not {COORDINATOR, OPERATOR} <= self._services.keys():
            raise SetupError(
                name,
                "has no coordinator and operator from `deploy --send-data`. If it shares a result"
                " folder, add that up with `flexmarket summary`",
            )
        labels = {agent: one["Spec"]["Labels"] for agent, one in sorted(self._services.items())}
        self.public_keys: dict[str, str] = {agent: own[KEY_LABEL] for agent, own in labels.items()}
        self.case = Path(found[0]["Spec"]["Labels"][CASE_LABEL]).name
        self.has_remote_hubs = any(one["Spec"]["EndpointSpec"].get("Ports") for one in found)

    def tasks(self) -> dict[str, Task]:
        """By agent."""
        nodes = _words("node", "ls", "--format={{.ID}}={{.Status}}")
        alive = {node.split("=")[0] for node in nodes if not node.endswith("=Down")}
        ids = _words("service", "ps", "-q", *(one["ID"] for one in self._services.values()))
        history = sorted(_inspect("task", ids), key=lambda task: task["CreatedAt"])
        return {agent: _newest(one, history, alive) for agent, one in self._services.items()}

    def output(self, task: Task) -> bytes:
        return _docker("service", "logs", "--raw", task.id)

    def replace_tasks(self, agents: list[str]) -> "Stack":
        """Start them anew, in this order. Returns the stack as it is then."""
        for agent in agents:
            _docker("service", "update", "--force", "--detach", self._services[agent]["ID"])
        return Stack(self.name)


def _newest(service: dict[str, Any], history: list[dict[str, Any]], alive: set[str]) -> Task:
    starts = service["Spec"]["TaskTemplate"]["ForceUpdate"]
    own = [
        t for t in history if (t["ServiceID"], t["Spec"]["ForceUpdate"]) == (service["ID"], starts)
    ]
    if not own:
        return Task()
    task, status = own[-1], own[-1]["Status"]
    state: State = "running" if status["State"] == "running" else "waiting"
    if status["State"] == "complete" or task["DesiredState"] == "shutdown":
        state = "complete" if status["State"] == "complete" else "failed"
        if task.get("NodeID") not in alive:
            state = "lost"
    return Task(task["ID"], state, status.get("Err", ""), len(own) > 1)


def _inspect(kind: str, ids: list[str]) -> list[dict[str, Any]]:
    return json.loads(_docker("inspect", f"--type={kind}", *ids)) if ids else []


def _words(*command: str) -> list[str]:
    return _docker(*command).decode().split()


def _docker(*command: str) -> bytes:
    try:
        done = subprocess.run(
            ["docker", *command], stdin=subprocess.DEVNULL, capture_output=True, timeout=_ANSWER_S
        )
    except subprocess.TimeoutExpired:
        raise DockerError(f"gave no answer in {_ANSWER_S:g} s") from None
    except OSError as error:
        raise DockerError(f"cannot be started: {error.strerror}") from None
    if done.returncode:
        raise DockerError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return done.stdout
