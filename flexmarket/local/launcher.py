"""Run a whole market on this machine: one process per agent, over encrypted TCP."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexmarket.local.fork_server import BAD_INPUT, OUT_OF_SPACE, LaunchPlan
from flexmarket.local.pyomo_import import import_pyomo
from flexmarket.local.threads import one_thread_environment
from hub_agent.noise_level import check_noise
from operator_agent.network_names import check_network

if TYPE_CHECKING:
    from coordinator.admm.interface import Market, RoundRecord
    from coordinator.admm.options import Options

_STOP_S = 10.0
"""How long the fork server may take to end its children before all are killed."""


def run_market(
    case_dir: Path,
    out_dir: Path,
    options: "Options",
    *,
    seed: int = 0,
    network: str = "linearised",
    record: bool = False,
    reply_noise: float = 0.0,
    on_round: "Callable[[RoundRecord], None] | None" = None,
    on_notice: Callable[[str], None] | None = None,
    on_start: Callable[[], None] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    deadline_s: float = 30.0,
    solve_limit_s: float = 1800.0,
    remote: Collection[str] = (),
    keys_dir: Path | None = None,
    listen: str | None = None,
    relay: Callable[[str], str] | None = None,
    leaves: tuple[str, int] | None = None,
    follow: bool = False,
) -> dict[str, Any]:
    """Clear the case into `out_dir` and return its summary, whatever the status.

    `on_notice` gets sentences for people: a process that died, an agent's explanation.
    `on_start` is called when the input has passed its checks.
    `remote` hubs are not started, nor are those known only by a nomination; `keys_dir` then holds
    their public keys and the coordinator's key.
    `relay` gets the coordinator's address and returns the one that the agents are to call.
    `leaves` names a hub that is to fail from that round on, for an experiment.
    With `follow`, each gate waits for the operator's measurements.
    Bad input raises InputError. On KeyboardInterrupt every process is ended first.
    """
    started = time.monotonic()
    check_network(network)
    check_noise(reply_noise)
    case_dir, out_dir = Path(case_dir), Path(out_dir)
    callbacks = _Callbacks(on_round, on_notice or (lambda _: None), relay)
    with (
        _MarketProcesses() as processes
    ):  # first, so that its imports run beside ours and the checks
        import_pyomo()
        from flexmarket.case.launch import check_launch
        from flexmarket.results.folder import prepare
        from flexmarket.results.summary import write_totals
        from protocol.folders import lock_folder
        from protocol.result_format import remove_summary
        from protocol.sockets import endpoint

        # Before anything is overwritten.
        is_under_way = resume and (out_dir / "coordinator" / "gates.csv").exists()
        market, case = check_launch(
            case_dir, options, network, remote, keys_dir, follow=follow, is_under_way=is_under_way
        )
        for note in case.notes:
            callbacks.on_notice(note)
        listen = listen or ("0.0.0.0" if case.remote else "127.0.0.1:0")
        endpoint(listen)
        plan = LaunchPlan(
            case_dir=str(case_dir),
            out_dir=str(out_dir),
            agents=["operator", *(hub for hub in market.hubs if hub in case.hubs)],
            remote=case.remote,
            options=options.model_dump(mode="json"),
            seed=seed,
            network=network,
            record=record,
            reply_noise=reply_noise,
            device_files={hub: list(map(str, case.device_files_of(hub))) for hub in case.hubs},
            leaves=dict([leaves] if leaves else []),
            follow=follow,
            listen=listen,
            keys_dir=None if keys_dir is None else str(keys_dir),
            deadline_s=deadline_s,
            solve_limit_s=solve_limit_s,
            wait_s=max(20.0, 4 * deadline_s),
        )
        extra: dict[str, Any] = {"case": case_dir.resolve().name, "seed": seed, "network": network}
        extra |= {"reply_noise": reply_noise, "follow": follow or None}
        with lock_folder(out_dir):
            prepare(out_dir, {**extra, **plan.options}, overwrite, resume)
            remove_summary(out_dir)
            if on_start:
                on_start()
            try:
                _run_to_end(processes, plan, callbacks)
            finally:
                processes.stop()
                _ensure_coordinator_summary(processes, plan, market)
                extra["wall_s"] = round(time.monotonic() - started, 3)
                summary = write_totals(out_dir, extra)
            return summary


@dataclass(frozen=True)
class _Callbacks:
    on_round: "Callable[[RoundRecord], None] | None"
    on_notice: Callable[[str], None]
    relay: Callable[[str], str] | None


@dataclass
class _MarketProcesses:
    """The fork server and its children. They share a process group, which Ctrl-C does not reach."""

    failures: dict[str, int] = field(default_factory=dict)
    """The exit code of each process that failed before it was told to stop."""
    rounds: int = 0
    explained: dict[str, str] = field(default_factory=dict)
    """By agent: the part of its explanation.txt that has been shown."""

    def __enter__(self) -> "_MarketProcesses":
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

    def run(self, plan: LaunchPlan, callbacks: _Callbacks) -> None:
        from coordinator.admm.interface import RoundRecord

        assert self._process.stdout
        self._planned = True
        self._send(asdict(plan))
        for line in self._process.stdout:
            match json.loads(line):
                case {"listening": address}:
                    if plan.remote:
                        callbacks.on_notice(f"Waiting at {address} for {', '.join(plan.remote)}.")
                    local = address.replace("//0.0.0.0:", "//127.0.0.1:").replace("[::]", "[::1]")
                    self._send(callbacks.relay(local) if callbacks.relay else local)
                case {"notice": text}:
                    callbacks.on_notice(text)
                    if plan.options["rolling"]:
                        self.explain(plan, plan.agents, callbacks)
                case {"round": record}:
                    self.rounds = record["round"]
                    if record["phase"] == "gate":
                        self.explain(plan, plan.agents, callbacks)
                    if callbacks.on_round:
                        callbacks.on_round(RoundRecord(**record))
                case {"exit": agent, "code": code, "asked": False} if code:
                    self.failures[agent] = code
                    if code not in (BAD_INPUT, OUT_OF_SPACE):
                        callbacks.on_notice(_exit_message(Path(plan.out_dir), agent, code))
        self.stop()

    def explain(self, plan: LaunchPlan, agents: list[str], callbacks: _Callbacks) -> None:
        from protocol.result_format import agent_dir, read_explanation

        for agent in agents:
            text = read_explanation(agent_dir(Path(plan.out_dir), agent))
            if new := text.removeprefix(self.explained.get(agent, "")).strip():
                callbacks.on_notice(f"{agent}: {new}")
            self.explained[agent] = text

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


def _run_to_end(processes: _MarketProcesses, plan: LaunchPlan, callbacks: _Callbacks) -> None:
    from protocol.errors import InputError, Problem
    from protocol.result_format import agent_dir

    out_dir = Path(plan.out_dir)
    processes.run(plan, callbacks)
    problems = [
        Problem(**{**problem, "file": Path(problem["file"])})
        for agent, code in processes.failures.items()
        if code == BAD_INPUT
        for problem in _stop_event(out_dir, agent).get("problems", [])
    ]
    if problems:
        raise InputError(problems)
    for agent, code in processes.failures.items():
        if code == OUT_OF_SPACE:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(agent_dir(out_dir, agent)))
    if late := _yet_to_hear_verdict(plan):
        with _MarketProcesses() as second:
            second.run(replace(plan, agents=late), replace(callbacks, on_round=None))
    summary = _coordinator_summary(out_dir)
    all_explain = summary.get("status") != "converged" or plan.options["rolling"]
    failed = [agent for agent in plan.agents if all_explain or agent in summary["hubs_dropped"]]
    processes.explain(plan, failed, callbacks)


def _yet_to_hear_verdict(plan: LaunchPlan) -> list[str]:
    """A death after the verdict must not undo it, so these agents are started once more."""
    from coordinator.server.journal import has_verdict

    out_dir = Path(plan.out_dir)
    summary = _coordinator_summary(out_dir)
    if not summary:
        return plan.agents if has_verdict(out_dir / "coordinator") else []
    if summary["resumable"]:
        return []
    return [agent for agent in plan.agents if agent in summary["unconfirmed"]]


def _coordinator_summary(out_dir: Path) -> dict[str, Any]:
    from protocol.result_format import read_summary

    return read_summary(out_dir / "coordinator")


def _ensure_coordinator_summary(
    processes: _MarketProcesses, plan: LaunchPlan, market: "Market"
) -> None:
    """A coordinator that was killed has left no summary, so one is written in its place."""
    from coordinator.server.service import write_stopped_summary

    out_dir = Path(plan.out_dir)
    if not _coordinator_summary(out_dir):
        died = "coordinator" in processes.failures
        reason = "the coordinator's process died" if died else "the run was stopped"
        write_stopped_summary(
            out_dir / "coordinator", market, processes.rounds, reason, plan.options
        )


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
