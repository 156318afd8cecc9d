"""A stack file with `--send-data`, run as plain processes that each have a folder and a node.

It answers the `docker` commands of `flexmarket collect` as Docker 20.10 does.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flexmarket.deploy.swarm import AGENT_LABEL


@dataclass
class ProcessTask:
    agent: str
    starts: int
    folder: Path
    process: subprocess.Popen
    is_lost: bool = False


class ProcessSwarm:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self._services = {
            one["deploy"]["labels"][AGENT_LABEL]: one for one in stack["services"].values()
        }
        self.starts = dict.fromkeys(self._services, 0)
        self.tasks = []
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self._address = f"127.0.0.1:{probe.getsockname()[1]}"
        for agent in self._services:
            self.start(agent)

    def newest(self, agent):
        return [task for task in self.tasks if task.agent == agent][-1]

    def wait_for_rows(self, table, count):
        """So many more rows of one of the coordinator's tables."""
        path = self.newest("coordinator").folder / "tmp/out/coordinator" / table

        def lines():
            return path.read_text().count("\n") if path.exists() else 1

        wanted, deadline = lines() + count, time.monotonic() + 120
        while lines() < wanted:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def wait(self):
        return [self.newest(agent).process.wait(120) for agent in self._services]

    def lose(self, *agents):
        """Their nodes are gone. Only a task that was not complete is replaced."""
        for task in map(self.newest, agents):
            task.is_lost = True
            _kill(task)
            if task.process.returncode:
                self.start(task.agent)

    def close(self):
        for task in self.tasks:
            _kill(task)

    def docker(self, *words):
        numbered = list(enumerate(self.tasks))
        match words:
            case "service", "ls", *_:
                lines = list(self._services)
            case "service", "ps", *_:
                lines = [str(number) for number, _ in numbered]
            case "node", "ls", *_:
                lines = [f"{n}={'Down' if task.is_lost else 'Ready'}" for n, task in numbered]
            case "inspect", "--type=service", *agents:
                lines = [json.dumps([self._service(agent) for agent in agents])]
            case "inspect", "--type=task", *numbers:
                lines = [json.dumps([self._task(number) for number in numbers])]
            case "service", "logs", "--raw", number:
                assert not self.tasks[int(number)].is_lost
                return (self.tasks[int(number)].folder / "stdout").read_bytes()
            case "service", "update", "--force", "--detach", agent:
                _kill(self.newest(agent))
                self.starts[agent] += 1
                self.start(agent)
                lines = []
        return "\n".join(lines).encode()

    def _service(self, agent):
        service = self._services[agent]
        spec = {
            "Labels": service["deploy"]["labels"],
            "EndpointSpec": {"Ports": service.get("ports")},
            "TaskTemplate": {"ForceUpdate": self.starts[agent]},
        }
        return json.loads(json.dumps({"ID": agent, "Spec": spec}).replace("$$", "$"))

    def _task(self, number):
        task = self.tasks[int(number)]
        state = {None: "running", 0: "complete"}.get(task.process.poll(), "failed")
        return {
            "ID": number,
            "NodeID": number,
            "CreatedAt": number.zfill(3),
            "ServiceID": task.agent,
            "Spec": {"ForceUpdate": task.starts},
            "DesiredState": "running" if state == "running" else "shutdown",
            "Status": {"State": state},
        }

    def start(self, agent):
        service, folder = self._services[agent], self._folder / str(len(self.tasks))
        for name in ("secrets", "tmp"):
            (folder / name).mkdir(parents=True)
        for secret in service["secrets"]:
            source = self._stack["secrets"][secret["source"]]["file"]
            shutil.copy(source, folder / "secrets" / secret["target"])
        places = {"python3": sys.executable, "/run/secrets": str(folder / "secrets")}
        places |= {"0.0.0.0:7470": self._address, "coordinator:7470": self._address}
        parts = (word.rpartition("=") for word in [*service["entrypoint"], *service["command"]])
        words = [flag + is_ + places.get(it, it) for flag, is_, it in parts]
        with (folder / "stdout").open("wb") as log:
            process = subprocess.Popen(words, cwd=folder / "tmp", stdout=log, process_group=0)
        self.tasks.append(ProcessTask(agent, self.starts[agent], folder, process))


def _kill(task):
    if task.process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(task.process.pid, signal.SIGKILL)
    task.process.wait()
