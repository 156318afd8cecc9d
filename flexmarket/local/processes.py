"""A market with one process per agent, over encrypted TCP, as its launcher sees it."""

import errno
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

from flexmarket.local.fork_server import BAD_INPUT, OUT_OF_SPACE
from flexmarket.local.plan import LaunchPlan, Reporter
from flexmarket.local.threads import one_thread_environment
from protocol.errors import InputError, Problem, SetupError

Relay = Callable[[str], str]
"""It gets the coordinator's address, and returns the one that the agents are to call."""

_STOP_S = 10.0
"""How long the fork server may take to end its children before all are killed."""


class MarketProcesses:
    """The fork server and its children. They share a process group, which Ctrl-C does not reach."""

    def __init__(self) -> None:
        if not hasattr(os, "fork"):
            raise SetupError(
                "run", "a market of processes needs Linux or macOS, so here give --in-process"
            )
        self.failures: dict[str, int] = {}
        """The exit code of each process that failed before it was told to stop."""

    def __enter__(self) -> Self:
        self._process = subprocess.Popen(
            # -P: a folder named `protocol` or `operator` where the user stands is not a module
            [sys.executable, "-P", "-m", "flexmarket.local.fork_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=one_thread_environment(),
            start_new_session=True,
        )
        self._planned = False
        return self

    def __exit__(self, *_error: object) -> None:
        self.stop()

    def clear(self, plan: LaunchPlan, reporter: Reporter, relay: Relay | None) -> None:
        """Raises what an agent's bad input or a full disk would in this process. The bad input of
        a hub that can come back at a gate ends no run."""
        from protocol.result_format import agent_dir

        out_dir = Path(plan.out_dir)
        self._run(plan, reporter, relay)
        problems = [
            Problem(**{**problem, "file": Path(problem["file"])})
            for agent, code in self.failures.items()
            if code == BAD_INPUT
            for problem in _stop_event(out_dir, agent).get("problems", [])
        ]
        if problems:
            raise InputError(list(dict.fromkeys(problems)))  # hubs may share a device file
        for agent, code in self.failures.items():
            if code == OUT_OF_SPACE:
                folder = str(agent_dir(out_dir, agent))
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), folder)
        if late := _yet_to_hear_verdict(plan):
            reporter.on_round = None
            with MarketProcesses() as second:
                second._run(replace(plan, agents=late), reporter, relay)

    def _run(self, plan: LaunchPlan, reporter: Reporter, relay: Relay | None) -> None:
        from coordinator.interface import RoundRecord

        assert self._process.stdout
        self._planned = True
        self._send(asdict(plan))
        for line in self._process.stdout:
            match json.loads(line):
                case {"listening": address}:
                    if plan.remote:
                        reporter.say(f"Waiting at {address} for {', '.join(plan.remote)}.")
                    local = address.replace("//0.0.0.0:", "//127.0.0.1:").replace("[::]", "[::1]")
                    self._send(relay(local) if relay else local)
                case {"notice": text}:
                    reporter.notice(text)
                case {"round": record}:
                    reporter.round(RoundRecord(**record))
                case {"exit": agent, "code": code, "asked": False} if code:
                    self._note_failure(plan, reporter, agent, code)
        self.stop()

    def _note_failure(self, plan: LaunchPlan, reporter: Reporter, agent: str, code: int) -> None:
        out_dir = Path(plan.out_dir)
        if code == BAD_INPUT and agent != "coordinator" and plan.restarts(agent):
            if why := _stop_event(out_dir, agent).get("why"):  # or it has started again already
                reporter.bad_input(agent, why)
            return
        self.failures[agent] = code
        if code not in (BAD_INPUT, OUT_OF_SPACE):
            reporter.say(_exit_message(out_dir, agent, code))

    def stop(self) -> None:
        process = self._process
        if process.returncode is not None:
            return
        assert process.stdin and process.stdout
        try:
            with suppress(BrokenPipeError):
                process.stdin.close()
            process.stdout.close()
            if self._planned:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_S)
        finally:
            if process.returncode != 0:  # its children may still run
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def _send(self, content: object) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(f"{json.dumps(content)}\n".encode())
            self._process.stdin.flush()


def _yet_to_hear_verdict(plan: LaunchPlan) -> list[str]:
    """A death after the verdict must not undo it, so these agents are started once more."""
    from coordinator.server.journal import has_verdict
    from protocol.result_format import read_summary

    out_dir = Path(plan.out_dir)
    summary = read_summary(out_dir / "coordinator")
    if not summary:
        return plan.agents if has_verdict(out_dir / "coordinator") else []
    if summary["resumable"]:
        return []
    return [agent for agent in plan.agents if agent in summary["unconfirmed"]]


def _stop_event(out_dir: Path, agent: str) -> dict[str, Any]:
    from protocol.logs import log_path

    try:
        event: dict[str, Any] = json.loads(log_path(out_dir, agent).read_bytes().splitlines()[-1])
    except (OSError, IndexError, ValueError):
        return {}
    return event if event.get("event") == "stopped" else {}


def _exit_message(out_dir: Path, agent: str, code: int) -> str:
    from protocol.logs import log_path

    if code < 0:
        return f"The process of {agent} was killed by signal {-code}."
    why = _stop_event(out_dir, agent).get("why", f"exit code {code}")
    return f"The process of {agent} stopped: {why} (see {log_path(out_dir, agent)})"
