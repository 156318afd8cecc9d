"""The process that forks the programs of a local market, and leaves none of them behind.

It imports the models once and reads no case data, so each child holds its own folder's data only.
It is started by `flexmarket.local.processes`, and the two exchange JSON lines:

    to this process    the plan; then the address that the agents are to call
    to the launcher    {"listening": address}, {"round": record}, {"notice": text},
                       {"exit": agent, "code": number}

When its standard input closes, because the launcher wants that or is dead, it stops every child.
"""

import gc
import importlib
import json
import os
import select
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexmarket.cores import cores
from flexmarket.local.plan import LaunchPlan
from flexmarket.local.pyomo_import import import_pyomo
from flexmarket.local.signals import interrupt_on_signals
from flexmarket.local.turns import turns

if TYPE_CHECKING:
    from agent_kit.runtime.session import Turn

_PRELOAD = (
    "cryptography.hazmat.backends.openssl.backend",
    "hub_agent.masking",
    "hub_agent.mqtt",
    "hub_agent.optimisers.choice",
    "hub_agent.reply_noise",
    "hub_agent.sealing",
    "operator_agent.agent",
    "coordinator.algorithms",
    "coordinator.server.service",
    "flexmarket.case.public",
    "flexmarket.local.programs",
)
_GRACE_S = 4.0
"""From SIGTERM to SIGKILL."""

_LONGEST_NOTICE = 600
"""Characters. As JSON they still fit one write to a pipe."""

_HUB_NICENESS = 15
"""The operator has as much to do as dozens of hubs. With an equal share of the cores it would end
last and alone, whenever both sides work at once."""

BAD_INPUT, OUT_OF_SPACE, INTERRUPTED = 2, 74, 130
"""Exit codes of a child."""


class _ForkServer:
    def __init__(self) -> None:
        self._events = os.dup(1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # a solver's output must not pass for events
        self._input = b""
        self._children: dict[int, str] = {}
        self._programs: dict[str, Callable[[], None]] = {}
        self._deaths: Counter[str] = Counter()
        self._retry_at: dict[str, float] = {}
        """By hub that could not use its input."""
        self._notices_out, self._notices_in = os.pipe()
        self._woken, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        self._stop_at: float | None = None
        self._kill_at: float | None = None
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._stop_within(0))

    def run(self) -> None:
        command = self._next_command()
        if command is None:
            return
        from flexmarket.local.keys import market_keys

        plan = LaunchPlan(**command)
        keys, public = market_keys(plan)
        own = keys.pop("coordinator")
        self._fork("coordinator", partial(self._coordinator, plan, own, public))
        os.close(self._notices_out)
        if command := self._next_command(plan):
            turn = turns(cores() + 1)  # one may be waiting for the disk
            for agent, key in keys.items():
                self._reap(plan)
                if self._stop_at is None and not select.select([0], [], [], 0)[0]:
                    program = partial(_agent, plan, agent, command, key, own.public, public, turn)
                    self._programs[agent] = program
                    self._fork(agent, program)
        self._watch(plan)

    def _coordinator(self, plan: LaunchPlan, key: Any, public: dict[str, str]) -> None:
        from coordinator.options import Options
        from coordinator.server.service import Listener, ServerSettings
        from coordinator.server.waiting import Timeouts
        from flexmarket.local.programs import run_coordinator

        server = ServerSettings(
            Listener(plan.listen, key, public, supervisor=self._notices_out),
            Timeouts(plan.deadline_s, plan.wait_s, plan.solve_limit_s),
            resume=True,  # the launcher has cleared the folder if that was asked for
            record=plan.record,
            link_seed=plan.seed,
            on_listening=lambda address: self._send(listening=address),
            on_round=lambda record: self._send(round=asdict(record)),
        )
        case_dir, out_dir = Path(plan.case_dir), Path(plan.out_dir)
        run_coordinator(case_dir, out_dir, Options(**plan.options), server, self._pass_on)

    def _pass_on(self, level: str, message: str) -> None:
        if level != "info":
            self._send(notice=message[:_LONGEST_NOTICE])

    def _fork(self, name: str, program: Callable[[], None]) -> None:
        stops = {signal.SIGTERM, signal.SIGINT}
        signal.pthread_sigmask(signal.SIG_BLOCK, stops)  # until the child has its own handlers
        pid = os.fork()
        if pid:
            self._children[pid] = name
            signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
            return
        code = 1
        try:
            from protocol.errors import InputError
            from protocol.files import is_out_of_space

            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.close(self._notices_in)
            if name != "coordinator":
                os.close(self._events)
            interrupt_on_signals()
            gc.enable()
            try:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
                program()
                code = 0
            except InputError:
                code = BAD_INPUT
            except KeyboardInterrupt:
                code = INTERRUPTED
            except OSError as error:
                code = OUT_OF_SPACE if is_out_of_space(error) else 1
        finally:
            os._exit(code)  # the program's log says why

    def _next_command(self, plan: LaunchPlan | None = None) -> Any:
        """The launcher's next line, or None if it is time to stop."""
        while b"\n" not in self._input and self._stop_at is None:
            self._sleep(None)
            if plan:
                self._reap(plan)
        if self._stop_at is not None:
            return None
        line, self._input = self._input.split(b"\n", 1)
        return json.loads(line)

    def _watch(self, plan: LaunchPlan) -> None:
        while self._children:
            now = time.monotonic()
            if self._kill_at is None and self._stop_at is not None and now >= self._stop_at:
                self._kill_at = now + _GRACE_S
                self._signal_all(signal.SIGTERM)
                self._signal_all(signal.SIGCONT)
            if self._kill_at is not None and now >= self._kill_at:
                self._kill_at = now + _GRACE_S
                self._signal_all(signal.SIGKILL)
            due = self._kill_at or self._stop_at or self._retry(now)
            self._sleep(None if due is None else max(0.0, due - now))
            self._reap(plan)

    def _retry(self, now: float) -> float | None:
        """Start the hubs that are due, and return when the next is."""
        for name in [name for name, due in self._retry_at.items() if due <= now]:
            del self._retry_at[name]
            self._fork(name, self._programs[name])
        return min(self._retry_at.values(), default=None)

    def _sleep(self, timeout_s: float | None) -> None:
        sources = [self._woken] if self._kill_at else [self._woken, 0]
        ready = select.select(sources, [], [], timeout_s)[0]
        if self._woken in ready:
            os.read(self._woken, 65536)
        if 0 in ready:
            data = os.read(0, 65536)
            self._input += data
            if not data:
                self._stop_within(0)

    def _reap(self, plan: LaunchPlan) -> None:
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if not pid:
                return
            name, code = self._children.pop(pid), os.waitstatus_to_exitcode(status)
            self._send(exit=name, code=code, asked=self._kill_at is not None)
            may_come_back = name != "coordinator" and plan.restarts(name) > 0
            if name == "coordinator":
                self._stop_within(0 if code else 1.0)  # those who said bye need only a moment
            elif code == OUT_OF_SPACE or (code == BAD_INPUT and not may_come_back):
                self._stop_within(0)
            elif code and self._kill_at is None:
                with suppress(BrokenPipeError):
                    os.write(self._notices_in, f"{name}\n".encode())
                self._start_again(plan, name, code)
            if list(self._children.values()) == ["coordinator"]:
                self._stop_within(2 * plan.deadline_s + _GRACE_S)  # in case it is frozen

    def _start_again(self, plan: LaunchPlan, name: str, code: int) -> None:
        if code == BAD_INPUT:  # its owner may put that right at any time
            self._retry_at[name] = time.monotonic() + plan.retry_s
            return
        self._deaths[name] += 1
        if self._deaths[name] <= plan.restarts(name) and self._stop_at is None:
            self._fork(name, self._programs[name])

    def _stop_within(self, seconds: float) -> None:
        due = time.monotonic() + seconds
        self._stop_at = due if self._stop_at is None else min(self._stop_at, due)

    def _signal_all(self, number: int) -> None:
        for pid in self._children:
            os.kill(pid, number)

    def _send(self, **event: object) -> None:
        with suppress(BrokenPipeError):  # one short write, so lines of two processes never mix
            os.write(self._events, f"{json.dumps(event)}\n".encode())


def _agent(
    plan: LaunchPlan,
    agent: str,
    address: str,
    key: Any,
    coordinator_key: str,
    public: dict[str, str],
    turn: "Turn",
) -> None:
    from agent_kit.runtime.connection import ConnectionSettings
    from flexmarket.local.assembly import setup_of
    from flexmarket.local.programs import logging_failure, run_agent
    from hub_agent.devices.registry import use_device_files
    from protocol.logs import logging_to

    contact = ConnectionSettings(agent, address, key, coordinator_key, plan.wait_s)
    if agent != "operator":
        os.nice(_HUB_NICENESS)
        with logging_to(Path(plan.out_dir), agent), logging_failure():
            use_device_files(plan.device_files[agent])
    turn = nullcontext if agent == "operator" else turn
    setup = setup_of(plan, agent, key.secret)
    run_agent(setup, Path(plan.out_dir), contact, public.__getitem__, turn=turn)


def main() -> None:
    gc.disable()  # a collection would write to every page that the children could share
    server = _ForkServer()
    import_pyomo()
    for module in _PRELOAD:
        importlib.import_module(module)
    gc.freeze()
    from flexmarket.local.sharing import prepare_to_share

    prepare_to_share()
    server.run()
    sys.stderr.flush()
    os._exit(0)  # skips half a second of tearing Pyomo down


if __name__ == "__main__":
    main()
