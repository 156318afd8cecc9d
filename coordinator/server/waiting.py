"""Waiting for agents who may be late, away or dead."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import structlog

from coordinator.interface import AbortedError
from coordinator.server.absences import Absence
from coordinator.server.participants import Participants, ParticipantState
from coordinator.server.router import Router
from protocol.gates import GateQuestion, LeadQuestion
from protocol.messages import OPERATOR, REASONS

log = structlog.get_logger()

_ABORT_NOTICE_S = 2.0
"""How long an aborted run waits for the agents to confirm."""
_FIRST_NOTICE_S, _NEXT_NOTICE_S = 10.0, 30.0
"""When a round first says whom it waits for, and how often after that."""
_LONG_WAIT_S = 40.0
"""A gate that waits for measurements says so once, within this time."""
_NAMES_LISTED = 6


@dataclass(frozen=True)
class Timeouts:
    deadline_s: float = 30.0
    """How long a hub may be away in one round before it is dropped."""
    wait_s: float = 300.0
    """How long the operator may be away before the run is aborted."""
    solve_limit_s: float = 1800.0
    """How long an agent that is present may take over one answer."""
    allows_pauses: bool = False
    """A hub that has been here may be away for as long as the operator."""
    longest_answer_s: float = math.inf
    """At a gate by the clock, a hub may take no longer for one answer, nor keep all others waiting
    for longer in all."""

    @property
    def tick_s(self) -> float:
        return min(10, self.deadline_s, self.wait_s, self.solve_limit_s, self.longest_answer_s) / 10


@dataclass(frozen=True)
class Patience:
    """After `wait_s` only the `awaited` agents are waited for."""

    wait_s: float = math.inf
    awaited: Collection[str] = ()


class Waiting:
    """`meanwhile` is called whenever the coordinator listens."""

    def __init__(
        self,
        participants: Participants,
        router: Router,
        timeouts: Timeouts,
        step_minutes: float,
        meanwhile: Callable[[], None],
    ) -> None:
        self._participants, self._router, self._transport = participants, router, router.transport
        self._timeouts, self._step_minutes, self._meanwhile = timeouts, step_minutes, meanwhile
        self._last_tick = self._transport.now()
        self._held_up_s: dict[str, float] = defaultdict(float)
        """By hub: for how long the open gate has waited for it alone."""

    def for_byes(self, is_aborted: bool) -> Iterator[str]:
        """Yield each agent as it says that it has acted on the verdict."""
        participants, timeouts = self._participants, self._timeouts
        away_s: dict[str, float] = defaultdict(float)
        waited_s, limit_s = 0.0, _ABORT_NOTICE_S if is_aborted else timeouts.solve_limit_s
        while participants.waiting and waited_s < limit_s:
            before = set(participants.waiting)
            passed_s = self._listen()
            yield from sorted(before - participants.waiting)
            waited_s += passed_s
            for name in list(participants.waiting):
                away_s[name] += 0 if participants.by_name[name].present else passed_s
                if away_s[name] > timeouts.deadline_s or name in self._transport.dead:
                    participants.waiting.discard(name)
        participants.refuse_copies()

    def until(self, is_due: Callable[[], bool]) -> None:
        """Between gates, when nobody owes an answer."""
        while not is_due():
            self._require_launcher_and_operator()
            self._listen()

    def for_hellos(self) -> None:
        """Of all agents, or of those that come within the deadline after the operator."""
        agents, now, timeouts = self._participants.by_name, self._transport.now, self._timeouts
        last = now() + timeouts.wait_s
        self.until(lambda: agents[OPERATOR].said_hello or now() > last)
        last = now() + timeouts.deadline_s
        self.until(
            lambda: all(one.said_hello or one.end for one in agents.values()) or now() > last
        )

    def _require_launcher_and_operator(self) -> None:
        if self._transport.orphaned:
            raise AbortedError("the launcher is gone")
        if OPERATOR in self._transport.dead:
            raise AbortedError("the operator's process died")

    def for_replies(
        self,
        gate: GateQuestion | None,
        missed: Mapping[str, Absence],
        patience: Patience,
        is_closed: Callable[[], bool],
    ) -> dict[str, Absence]:
        """Return the hubs that gave none. `gate` is the question, if it opens a gate or ends the
        day. A hub that `missed` the gate before then holds up no other unless it is back."""
        participants, timeouts = self._participants, self._timeouts
        operator = participants.by_name[OPERATOR]
        absent: dict[str, Absence] = {}
        away_s: dict[str, float] = defaultdict(float)
        waited_s, arrivals = 0.0, participants.arrivals
        limit_s, slow = self._answer_limit(gate)
        total_s, notice_s = 0.0, min(_FIRST_NOTICE_S, timeouts.solve_limit_s / 3)
        until = self._transport.now() + patience.wait_s
        longest_s = math.inf if gate and gate.phase == "deliver" else timeouts.longest_answer_s
        if gate:
            self._held_up_s.clear()
        has_others = len(participants.waiting - {OPERATOR}) > 1
        while participants.waiting and not participants.misfit and not is_closed():
            self._require_launcher_and_operator()
            late = self._not_awaited(missed if gate else {})
            passed_s = 0.0 if late else self._listen(until)
            if passed_s and not operator.present:
                away_s[OPERATOR] += passed_s
                if away_s[OPERATOR] > timeouts.wait_s:
                    late[OPERATOR] = self._absence(
                        operator, f"stayed away for {timeouts.wait_s:g} s"
                    )
            if passed_s and operator.seen:  # no hub is late for a market that has no operator yet
                waited_s += passed_s
                for name in participants.waiting:
                    one = participants.by_name[name]
                    self._held_up_s[name] += passed_s * (
                        has_others and len(participants.waiting) == 1
                    )
                    if not one.seen and participants.arrivals > arrivals:
                        away_s[name] = 0.0  # others are still starting, so this one may be too
                    elif not one.present and one is not operator:
                        away_s[name] += passed_s
                    if one is not operator and away_s[name] > (most_s := self._deadline_s(one)):
                        late[name] = self._absence(one, f"stayed away for {most_s:g} s")
                    elif one.present and waited_s - away_s[name] > limit_s:
                        late[name] = "slow", f"{slow} in {limit_s:g} s"
                    elif one is not operator and max(waited_s, self._held_up_s[name]) > longest_s:
                        what = f"held up the gate for {longest_s:.3g} s, a quarter of its time"
                        late[name] = ("slow", what) if one.present else self._absence(one, what)
                arrivals = participants.arrivals
            if OPERATOR in late:
                raise AbortedError(f"the operator {late[OPERATOR][1]}")
            for name in late:
                participants.excuse(name)
            absent |= late
            if self._transport.now() >= until:
                participants.waiting.intersection_update(patience.awaited)
                until = math.inf
            total_s += passed_s
            if total_s >= notice_s and participants.waiting and not self._transport.is_simulated:
                notice_s += _NEXT_NOTICE_S
                self._say_whom_it_waits_for(total_s, gate)
        return absent

    def _deadline_s(self, hub: ParticipantState) -> float:
        timeouts = self._timeouts
        may_pause = timeouts.allows_pauses and hub.seen and not hub.fault
        return max(timeouts.deadline_s, may_pause * timeouts.wait_s)

    def _not_awaited(self, missed: Mapping[str, Absence]) -> dict[str, Absence]:
        by_name, waiting = self._participants.by_name, self._participants.waiting
        dead = {one: self._absence(by_name[one], "died") for one in waiting & self._transport.dead}
        away = (hub for hub in waiting & missed.keys() if not by_name[hub].present)
        return dead | {hub: missed[hub] for hub in away}

    def _awaits_measurements(self, gate: GateQuestion) -> bool:
        may_wait = (
            gate.waits and gate.known > 0
            if isinstance(gate, LeadQuestion)
            else gate.phase == "gate"
        )
        return may_wait and OPERATOR in self._participants.waiting

    def _answer_limit(self, gate: GateQuestion | None) -> tuple[float, str]:
        """How long an agent that is present may take, and what is said of one that does not."""
        if not (gate and self._awaits_measurements(gate)):
            return self._timeouts.solve_limit_s, "gave no answer"
        period_s = 60 * self._step_minutes * (gate.end - gate.first or gate.end)
        return self._timeouts.solve_limit_s + period_s, "got no measurements for the next gate"

    def _absence(self, participant: ParticipantState, what: str) -> Absence:
        if participant.fault == "unable":
            return "own_data", "could not use its own files; its owner was told why"
        if participant.fault:
            return "refused", f"was refused: {REASONS[participant.fault]}"
        strangers = list(self._transport.refusals.strangers)
        if not participant.seen and strangers:
            what += f" (refused meanwhile: {'; '.join(strangers[:2])})"
        return "absent", what

    def _say_whom_it_waits_for(self, seconds: float, gate: GateQuestion | None) -> None:
        participants, number = self._participants, self._router.round
        names = sorted(participants.waiting)
        if gate and self._awaits_measurements(gate) and participants.by_name[OPERATOR].said_hello:
            if seconds >= _LONG_WAIT_S:
                return
            step = (gate.known if isinstance(gate, LeadQuestion) else gate.end) - 1
            message = f"The gate waits for the operator's measurements of step {step}."
        else:
            listed = [f"{name} ({participants.state_of(name)})" for name in names]
            rest = len(listed) - _NAMES_LISTED
            whom = ", ".join(listed[:_NAMES_LISTED]) + f" and {rest} more" * (rest > 0)
            message = f"Round {number} has waited {seconds:.0f} s for {whom}."
        log.warning("waiting", round=number, agents=names, message=message)

    def _listen(self, until: float = math.inf) -> float:
        """Handle what comes. Once a tick, ping and return the time to count; else return 0."""
        tick_s = self._timeouts.tick_s
        self._meanwhile()
        due = min(self._last_tick + tick_s + 0.001, until + 1e-9)
        self._participants.listen(due - self._transport.now())
        passed_s = self._transport.now() - self._last_tick
        if passed_s < tick_s:
            return 0.0
        self._last_tick += passed_s
        passed_s = min(passed_s, 2 * tick_s)  # the coordinator's own pause counts against nobody
        self._participants.tick(passed_s)
        return passed_s
