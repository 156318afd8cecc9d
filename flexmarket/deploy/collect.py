"""Waiting for a stack's tasks, and bringing their results from their logs into one folder.

The market itself gets over a task that is replaced during the rounds. It cannot bring back results
that were lost after the verdict, nor a position between gates. Then all tasks are started anew.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flexmarket.deploy.packs import BadPackError, decrypt, unpack
from flexmarket.deploy.stack import DockerError, Stack, Task
from flexmarket.results.summary import write_totals
from protocol.errors import SetupError
from protocol.folders import lock_folder, run_files, set_aside
from protocol.keys import KeyPair, read_key_pair
from protocol.logs import log_path
from protocol.messages import COORDINATOR, OPERATOR
from protocol.result_format import agent_dir, read_summary

_POLL_S = 2.0

Say = Callable[[str], None]


@dataclass
class Collection:
    tasks: dict[str, Task]
    packs: dict[str, bytes] = field(default_factory=dict)
    """By the task's id."""
    faults: dict[str, str] = field(default_factory=dict)
    """By agent: why its results are not all here."""
    summary: dict[str, Any] = field(default_factory=dict)
    """Empty without the coordinator's."""
    swarm_answers: bool = True


def collect(stack: Stack, keys_dir: Path, folder: Path, wait_s: float, say: Say) -> Collection:
    keys = {agent: read_key_pair(keys_dir, agent) for agent in stack.public_keys}
    for agent, key in keys.items():
        if key.public != stack.public_keys[agent]:
            raise SetupError(
                keys_dir / f"{agent}.key", f"is not the key that {stack.name} runs with"
            )
    with lock_folder(folder):
        if any(folder.iterdir()):
            raise SetupError(folder, "is not empty; choose another --out")
        found = _store(_wait(stack, keys, wait_s, say), folder, stack.case)
        if stack.has_remote_hubs or not _must_start_anew(found):  # remote hubs have left by now
            return found
        kept = f" What there was is in {set_aside(folder)}." if run_files(folder) else ""
        say(f"A lost task has left the run incomplete, so every task is started anew.{kept}")
        running_first = sorted(keys, key=lambda agent: found.tasks[agent].state != "running")
        stack = stack.replace_tasks(running_first)  # or a new task could meet an old one
        return _store(_wait(stack, keys, wait_s, say), folder, stack.case)


def _wait(stack: Stack, keys: dict[str, KeyPair], wait_s: float, say: Say) -> Collection:
    """While the coordinator and the operator run, the market's own time limits bound the wait."""
    found, changed_at = Collection(dict.fromkeys(keys, Task())), time.monotonic()
    while True:
        try:
            before, found.tasks = found.tasks, stack.tasks()
        except DockerError as error:
            found.faults = dict.fromkeys(keys, f"Swarm could not be asked ({error})")
            found.swarm_answers = False
        else:
            found.swarm_answers = True
            _fetch(stack, keys, found)
            awaited = [found.tasks[agent].state not in ("failed", "lost") for agent in found.faults]
            if found.tasks != before:
                counts = Counter(task.state for task in found.tasks.values())
                say(f"Tasks: {', '.join(f'{n} {state}' for state, n in sorted(counts.items()))}.")
            elif not any(awaited):  # seen twice, as a replacement may show a moment later
                return found
            states = {found.tasks[agent].state for agent in (COORDINATOR, OPERATOR)}
            if found.tasks != before or states == {"running"}:
                changed_at = time.monotonic()
        if time.monotonic() - changed_at > wait_s:
            say(f"Gave up waiting after {wait_s:g} s without a change.")
            return found
        time.sleep(_POLL_S)


def _fetch(stack: Stack, keys: dict[str, KeyPair], found: Collection) -> None:
    """Each task's results as soon as it is complete, before its node can be lost."""
    found.faults = {}
    for agent, task in found.tasks.items():
        if task.id in found.packs:
            continue
        if task.state != "complete":
            error_text = f" ({task.error})" if task.error else ""
            found.faults[agent] = f"its task's state is {task.state}{error_text}"
            continue
        try:
            found.packs[task.id] = decrypt(stack.output(task), keys[agent])
        except DockerError as error:
            found.faults[agent] = f"its log cannot be read ({error})"
        except BadPackError as error:
            found.faults[agent] = f"its files {error}"


def _store(found: Collection, folder: Path, case: str) -> Collection:
    for agent, task in found.tasks.items():
        if task.id not in found.packs:
            continue
        found.faults.pop(agent, None)
        own = [agent_dir(folder, agent), log_path(folder, agent)]
        try:
            if refused := unpack(found.packs[task.id], folder, own):
                found.faults[agent] = f"these names were refused: {refused}"
        except BadPackError as error:
            found.faults[agent] = f"its files {error}"
    if read_summary(folder / COORDINATOR):
        found.summary = write_totals(folder, {"case": case})
        for agent in found.tasks.keys() & found.summary["results_missing"]:
            found.faults.setdefault(agent, "its task has none of this run's final round")
    return found


def _must_start_anew(found: Collection) -> bool:
    """Whether a task was lost, the run suffered, and Swarm can run every task."""
    tasks, summary = found.tasks.values(), found.summary
    if not found.swarm_answers or any(task.state in ("waiting", "failed") for task in tasks):
        return False
    return any(task.is_replacement or task.state == "lost" for task in tasks) and bool(
        found.faults
        or not summary
        or summary["status"] == "aborted"
        or summary["hubs_dropped"]
        or any(gate["hubs_missing"] for gate in summary["gates"] or ())
    )
