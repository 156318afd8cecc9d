"""A whole market in this process. The same frames pass as over sockets, but by plain calls."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from agent_kit.runtime.session import Member, Session
from coordinator.options import Options
from coordinator.server.router import Arrival, Refusals
from coordinator.server.service import ServerSettings
from coordinator.server.waiting import Timeouts
from flexmarket.local.assembly import member_of, setup_of
from flexmarket.local.keys import market_keys
from flexmarket.local.plan import LaunchPlan, Reporter
from flexmarket.local.programs import log_start, logging_failure, run_coordinator
from flexmarket.local.threads import one_thread
from protocol.errors import InputError
from protocol.files import is_out_of_space
from protocol.logs import log_path, logging_to
from protocol.masks import Masks
from protocol.sockets import new_routing_id


def members_of(plan: LaunchPlan) -> dict[str, Member]:
    keys, public = market_keys(plan)
    members = {}
    for agent in plan.agents:
        secret = keys[agent].secret
        masks = Masks(agent, secret, public.__getitem__)
        members[agent] = member_of(setup_of(plan, agent, secret), Path(plan.out_dir), masks)
    return members


def clear_in_process(plan: LaunchPlan, members: Mapping[str, Member], reporter: Reporter) -> None:
    def pass_on(level: str, message: str) -> None:
        if level != "info":
            reporter.notice(message)

    server = ServerSettings(
        lambda *_: CallTransport(plan, members, reporter),
        Timeouts(plan.deadline_s, plan.wait_s, plan.solve_limit_s),
        resume=True,  # the launcher has cleared the folder if that was asked for
        record=plan.record,
        link_seed=plan.seed,
        on_round=reporter.round,
    )
    case_dir, out_dir = Path(plan.case_dir), Path(plan.out_dir)
    with one_thread():
        run_coordinator(case_dir, out_dir, Options(**plan.options), server, pass_on)


class CallTransport:
    """The agents work, one after the other, whenever the coordinator listens. An agent that
    raises an error counts as one whose process has died."""

    address, silent_link_s, orphaned = "in this process", 0.0, False
    is_local, is_simulated = True, False
    now = staticmethod(time.monotonic)

    def __init__(self, plan: LaunchPlan, members: Mapping[str, Member], reporter: Reporter) -> None:
        self._plan, self._members, self._reporter = plan, members, reporter
        self.dead: set[str] = set()
        self.refusals = Refusals()
        self._to_start = deque(members)
        self._deaths: Counter[str] = Counter()
        self._retry_at: dict[str, float] = {}
        """By hub that could not use its input."""
        self._sessions: dict[bytes, tuple[str, Session]] = {}
        """By route: the agents that are running."""
        self._sent: deque[tuple[bytes, bytes]] = deque()
        self._arrivals: list[Arrival] = []

    def send(self, route: bytes, frame: bytes, split: bool) -> bool:
        if is_running := route in self._sessions:
            self._sent.append((route, frame))
        return is_running

    def receive(self, timeout_s: float) -> list[Arrival]:
        for agent in [agent for agent, due in self._retry_at.items() if due <= self.now()]:
            del self._retry_at[agent]
            self._to_start.append(agent)
        if not (self._to_start or self._sent):
            time.sleep(max(timeout_s, 0))  # an agent waits for its input, and the next ping
        try:
            for _ in range(len(self._to_start)):
                self._start(self._to_start.popleft())
            while self._sent:
                self._deliver(*self._sent.popleft())
        except BaseException:
            self._to_start.clear()  # only the news that the run has stopped is still to go out
            self._retry_at.clear()
            self._sent.clear()
            raise
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def cost_of(self, agent: str) -> float:
        return next(one.latest_cost() for name, one in self._sessions.values() if name == agent)

    def close(self) -> None:
        for route in list(self._sessions):
            self._end(route)

    def _start(self, agent: str) -> None:
        member, route = self._members[agent], new_routing_id()
        with self._running(agent, route):
            log_start()
            member.out_dir.mkdir(parents=True, exist_ok=True)
            session = Session(member, partial(self._arrive, agent, route))
            self._sessions[route] = agent, session
            session.start()
            session.say_hello()

    def _deliver(self, route: bytes, frame: bytes) -> None:
        if route in self._sessions:
            agent, session = self._sessions[route]
            with self._running(agent, route):
                if session.handle(frame):
                    self._sessions.pop(route)[1].close()

    def _arrive(self, agent: str, route: bytes, frame: bytes, _split: bool) -> None:
        self._arrivals.append(Arrival(agent, route, frame))

    @contextmanager
    def _running(self, agent: str, route: bytes) -> Iterator[None]:
        out_dir = Path(self._plan.out_dir)
        try:
            with logging_to(out_dir, agent), logging_failure():
                yield
        except BaseException as error:
            self._end(route)
            self.dead.add(agent)
            self._arrivals = [one for one in self._arrivals if one.route != route]
            if isinstance(error, InputError) and self._plan.restarts(agent):
                self._reporter.bad_input(agent, str(error))
                self._retry_at[agent] = self.now() + self._plan.retry_s
                return
            is_own_fault = isinstance(error, Exception) and not isinstance(error, InputError)
            if not is_own_fault or is_out_of_space(error):
                raise
            why = f"{type(error).__name__}: {error}"
            self._reporter.say(f"{agent} stopped: {why} (see {log_path(out_dir, agent)})")
            self._deaths[agent] += 1
            if self._deaths[agent] <= self._plan.restarts(agent):
                self._to_start.append(agent)

    def _end(self, route: bytes) -> None:
        if running := self._sessions.pop(route, None):
            running[1].withdraw()
            running[1].close()
