"""The remote agents of a rolling market, in which a hub is left out of one gate at a time."""

from collections.abc import Callable, Sequence

import structlog

from coordinator.admm.gates import Day, Gate
from coordinator.admm.interface import Market, RoundRecord
from coordinator.gate_results import GateResultWriter
from coordinator.live import LiveWriter
from coordinator.server.journal import Journal
from coordinator.server.remote_agents import RemoteAgents, Timeouts
from coordinator.server.replay import pack_day
from coordinator.server.router import Router
from protocol.gates import GateQuestion
from protocol.messages import OPERATOR
from protocol.rounds import Answer, DropCause, Question

log = structlog.get_logger()

_LONG_WAIT_S = 40.0
"""A gate that waits for measurements says so once, within this time."""


class RemoteGateAgents(RemoteAgents):
    _cleared = "gate"

    def __init__(
        self,
        market: Market,
        router: Router,
        journal: Journal,
        results: GateResultWriter,
        live: LiveWriter,
        timeouts: Timeouts,
        on_round: Callable[[RoundRecord], None] | None = None,
    ) -> None:
        super().__init__(market, router, journal, results, live, timeouts, on_round)
        self._gate_results = results
        stored = journal.gate or {"missing": {}, "cleared_again": self.cleared_again}
        self._missed: dict[str, tuple[DropCause, str]] = dict(stored["missing"])
        """The hubs that missed the gate before, each with the cause."""
        self._missing: dict[str, tuple[DropCause, str]] = {}
        """The same of this gate."""
        self.cleared_again = stored["cleared_again"]
        self._asked: GateQuestion | None = None
        """If the round opens a gate or ends the day."""

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        self._missing[hub] = cause, why
        event = {"hub": hub, "round": self._router.round, "cause": cause}
        if hub not in self._missed:
            event["message"] = f"{hub} {why}. It keeps its position, and can come back."
        log.warning("missed_gate", **event)

    def drop(self, hubs: Sequence[str]) -> None:
        for hub in hubs:
            super().leave_out(hub, *self._missed[hub])

    def end_gate(self, gate: Gate, day: Day) -> None:
        progress, outcome = self._gate_results.add_gate(gate), gate.outcome
        self._missed = {hub: self._missing[hub] for hub in outcome.dropped}
        self._missing = {}
        stored = {"missing": self._missed, "cleared_again": self.cleared_again}
        self._journal.start_anew({"day": pack_day(day), "progress": progress, **stored})
        if outcome.status == "converged":
            rounds = outcome.rounds - gate.first_round + 1
            message = f"Gate {gate.number} cleared in {rounds} rounds."
            log.info("gate", gate=gate.number, status=outcome.status, message=message)
        else:
            message = (
                f"Gate {gate.number} did not clear: {outcome.reason}. The positions stand, and the"
                " operator makes up the difference."
            )
            log.warning("gate", gate=gate.number, status=outcome.status, message=message)

    def _ask(self, questions: dict[str, Question]) -> dict[str, Answer]:
        first = next(iter(questions.values()))
        self._asked = first if isinstance(first, GateQuestion) else None
        answers = super()._ask(questions)
        if first.phase == "deliver":
            frames = self._packed(questions)[1]
            self._missed_asks = {name: frames[name] for name in questions if name not in answers}
        return answers

    def _not_awaited(self) -> dict[str, tuple[DropCause, str]]:
        """A hub that missed the gate before holds up no other unless it is back."""
        participants = self._participants
        away = {
            hub: self._missed[hub]
            for hub in participants.waiting & self._missed.keys()
            if self._asked and not participants.by_name[hub].present
        }
        return super()._not_awaited() | away

    @property
    def _left_out(self) -> dict[str, str]:
        return {hub: why for hub, (_, why) in self._missing.items()} | self.dropped

    @property
    def _awaits_measurements(self) -> bool:
        is_gate = self._asked is not None and self._asked.phase == "gate"
        return is_gate and OPERATOR in self._participants.waiting

    def _answer_limit(self) -> tuple[float, str]:
        if not (self._asked and self._awaits_measurements):
            return super()._answer_limit()
        period_s = 60 * self._market.step_minutes * (self._asked.end - self._asked.first)
        return self._timeouts.solve_limit_s + period_s, "got no measurements for the next gate"

    def _say_whom_it_waits_for(self, seconds: float) -> None:
        operator = self._participants.by_name[OPERATOR]
        if not (self._asked and self._awaits_measurements and operator.said_hello):
            super()._say_whom_it_waits_for(seconds)
        elif seconds < _LONG_WAIT_S:
            message = (
                f"The gate waits for the operator's measurements of step {self._asked.end - 1}."
            )
            log.warning("waiting", round=self._router.round, agents=[OPERATOR], message=message)
