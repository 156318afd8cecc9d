"""A day, cleared by any algorithm: once, or at each gate of a rolling market.

A gate clears the remaining steps against the last positions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from coordinator.interface import (
    NO_ANSWER,
    OUT_OF_TIME,
    OVERLOADED,
    Agents,
    Algorithm,
    GateClosedError,
    Market,
    Outcome,
    Point,
    RestartError,
    RoundRecord,
    Start,
    WarmStart,
    Zoning,
)
from coordinator.options import Options
from protocol.gates import GateQuestion, LeadQuestion, gate_steps
from protocol.messages import OPERATOR
from protocol.rounds import Array, Phase, Question, RunStatus

_NEVER_OPENED = "its time ran out before it could open, as the market or its operator was not there"


@dataclass
class Day:
    """All that one gate leaves to the next. Arrays go by hub, over the whole day."""

    day_ahead: Array
    position: Array
    price: Array
    """That of the last gate at which the hub traded the step."""
    price_scale: Array | None = None
    rho: Array | None = None
    gates: int = 0
    round: int = 0
    standing: dict[str, int] = field(default_factory=dict)
    """By agent: the certify round of the last gate at which it traded."""
    last_gate: dict[str, int] = field(default_factory=dict)
    """By hub: the last one that it did not miss."""
    proposed: dict[str, str] = field(default_factory=dict)
    """The operator's zones, which hold all day."""
    zones: dict[str, list[str]] = field(default_factory=dict)
    disclosed_in: list[int] = field(default_factory=list)
    """Both of the latest gate."""
    residual: float | None = None
    failures: int = 0
    status: RunStatus = "converged"
    reason: str = ""
    """Both of the first gate that failed."""
    cut_short: int = 0
    """The gates that traded a schedule which had not converged."""
    period_start: int = 0
    """The first step of the latest gate."""


@dataclass(frozen=True)
class Gate:
    number: int
    """From 1."""
    first: int
    end: int
    first_round: int
    outcome: Outcome
    """Its arrays begin at the step `first`. They count only if it `is_traded`."""
    before: Array
    """The positions at which it opened."""


class GateAgents(Agents, Protocol):
    """`leave_out` holds for one gate."""

    def stored_day(self) -> Day | None:
        """That of the last `end_gate`, if this run is resumed."""

    def await_gate(self, first: int, day: Day) -> None:
        """Tell the agents how the last gate ended. By the clock, then wait for the time of the
        gate that begins with the step `first`, or for the end of the day."""

    def end_gate(self, gate: Gate, day: Day) -> None: ...

    def drop(self, hubs: Sequence[str]) -> None:
        """They have missed every gate, and have no results."""


class _OperatorError(Exception):
    """It could not open a gate, so it has no position."""


def clear_day(
    agents: GateAgents, market: Market, options: Options, algorithm: Algorithm
) -> Outcome:
    if options.rolling:
        period = gate_steps(options.rolling, market.step_minutes)
        return _clear_at_gates(agents, market, options, algorithm, period)
    start = Start(absent=market.left_out)
    while True:
        try:
            return algorithm.clear(agents, market, start)
        except RestartError as restart:
            start = Start(restart.last_round, market.left_out)


def _clear_at_gates(
    agents: GateAgents, market: Market, options: Options, algorithm: Algorithm, period: int
) -> Outcome:
    day = agents.stored_day() or Day(*np.zeros((3, len(market.hubs), 2, market.steps)))
    gates = _Gates(agents, market, options, algorithm, day)
    while True:
        first = min(day.gates * period, market.steps)
        agents.await_gate(first, day)
        try:
            if first == market.steps:
                return gates.deliver()
            agents.end_gate(gates.clear(first, min(first + period, market.steps)), day)
        except RestartError as restart:
            day.round = restart.last_round
        except _OperatorError:
            reason = f"operator could not open gate {day.gates + 1}; see its explanation.txt"
            return Outcome("aborted", day.round, reason=reason)


class _Gates:
    def __init__(
        self, agents: GateAgents, market: Market, options: Options, algorithm: Algorithm, day: Day
    ) -> None:
        self._agents, self._market, self._options = agents, market, options
        self._algorithm, self._day = algorithm, day

    def clear(self, first: int, end: int) -> Gate:
        day, first_round = self._day, self._day.round + 1
        market = replace(self._market, steps=self._market.steps - first)
        missed = (hub for hub in market.hubs if day.last_gate.get(hub, 0) < day.gates)
        absent = tuple(missed) or market.left_out
        try:
            absent = tuple(self._open(first, end))
            start = Start(day.round, absent, day.proposed, self._warm(first), first_round)
            outcome = self._algorithm.clear(self._agents, market, start)
        except GateClosedError as closed:
            reason = OUT_OF_TIME if closed.last_round > first_round else _NEVER_OPENED
            outcome = Outcome("round_limit", closed.last_round, dropped=absent, reason=reason)
        opening = outcome.opening
        if not day.standing and opening is not None and (opening.any() or outcome.is_traded):
            if not day.day_ahead.any():  # no gate has named the exchanges of the earlier steps
                day.position[..., :first] = np.nan
            day.day_ahead[..., first:] = day.position[..., first:] = opening
        if zoning := outcome.zoning:
            day.proposed = day.proposed or zoning.proposed
            day.zones = {name: list(members) for name, members in zoning.zones.items()}
            day.disclosed_in = list(zoning.disclosed_in)
        day.gates, day.round, day.period_start = day.gates + 1, outcome.rounds, first
        day.cut_short += outcome.is_cut_short
        day.last_gate |= {hub: day.gates for hub in market.hubs if hub not in outcome.dropped}
        gate = Gate(day.gates, first, end, first_round, outcome, day.position[..., first:].copy())
        if outcome.is_traded:
            self._trade(first, outcome)
        else:
            if not day.failures:
                day.status, day.reason = outcome.status, f"gate {day.gates}: {outcome.reason}"
            day.failures += 1
        return gate

    def _open(self, first: int, end: int) -> list[str]:
        """Returns the hubs that miss it. The operator comes first, as it may wait for its
        measurements, and the hubs are to read their folders after that."""
        day, hubs = self._day, self._market.hubs
        day.round += 1
        operator = self._agents.ask_operator(self._question(OPERATOR, "gate", first, end))
        asked = (hub for hub in hubs if hub not in self._market.left_out)
        questions = {hub: self._question(hub, "gate", first, end) for hub in asked}
        answers = self._agents.ask_hubs(questions) if operator.status == "ok" else {}
        self._agents.end_round(RoundRecord(day.round, "gate"))
        if operator.status != "ok":
            raise _OperatorError
        absent = [hub for hub in hubs if hub not in answers]
        for hub, answer in answers.items():
            if what := NO_ANSWER.get(answer.status):
                self._agents.leave_out(hub, "own_data", f"{what}; its own explanation.txt says why")
                absent.append(hub)
        return absent

    def _warm(self, first: int) -> WarmStart | None:
        day = self._day
        if day.price_scale is None or day.rho is None:
            return None
        hubs = Point((day.position - day.day_ahead)[..., first:], day.price[..., first:])
        return WarmStart(hubs, day.price_scale, day.rho)

    def _trade(self, first: int, outcome: Outcome) -> None:
        day, hubs = self._day, self._market.hubs
        assert outcome.exchange is not None and outcome.price is not None and outcome.final_round
        rows = [row for row, hub in enumerate(hubs) if hub not in outcome.dropped]
        day.position[rows, :, first:] = outcome.exchange[rows]
        day.price[rows, :, first:] = outcome.price[rows]
        traded = (OPERATOR, *(hubs[row] for row in rows))
        day.standing |= dict.fromkeys(traded, outcome.final_round)
        day.residual = max(day.residual or 0.0, outcome.residual or 0.0)
        if rows:
            day.price_scale, day.rho = outcome.price_scale, outcome.rho

    def deliver(self) -> Outcome:
        """Every agent checks its day as a whole, and stores it."""
        day, hubs, steps = self._day, self._market.hubs, self._market.steps
        dropped = tuple(hub for hub in hubs if hub not in day.last_gate)
        self._agents.drop([hub for hub in dropped if hub not in self._market.left_out])
        day.round += 1
        answers, operator = self._agents.ask_all(
            {hub: self._question(hub, "deliver", steps, steps) for hub in day.last_gate},
            self._question(OPERATOR, "deliver", steps, steps),
        )
        self._agents.end_round(RoundRecord(day.round, "deliver"))
        is_overloaded = operator.status == "infeasible"
        failed = [OPERATOR] * (operator.status != "ok" and not is_overloaded) + [
            hub
            for hub, answer in answers.items()
            if answer.status in NO_ANSWER and day.last_gate[hub] == day.gates
        ]
        status, reasons = day.status, []
        if day.failures:
            reasons.append(
                f"{day.failures} of {day.gates} gates did not clear, and the operator made up the"
                f" difference. The first was {day.reason}"
            )
        if day.cut_short:
            status = status if day.failures else "round_limit"
            reasons.append(
                f"{day.cut_short} of {day.gates} gates ran out of time, and traded a balanced"
                " schedule that had not converged"
            )
        if is_overloaded:
            status = status if day.failures else "infeasible"
            reasons.append(OVERLOADED)
        if failed:
            status = status if day.failures else "aborted"
            reasons.append(f"the final check failed for {', '.join(failed)}; see explanation.txt")
        zones = {name: tuple(members) for name, members in day.zones.items()}
        return Outcome(
            status,
            day.round,
            day.round,
            day.residual,
            day.position,
            day.price,
            dropped,
            "; ".join(reasons),
            Zoning(zones, tuple(day.disclosed_in)) if self._options.zones else None,
            short=tuple(hub for hub, answer in answers.items() if answer.status == "strained"),
        )

    def _question(self, agent: str, phase: Phase, first: int, end: int) -> Question:
        hubs = self._market.hubs if agent == OPERATOR else (agent,)
        options, standing = self._options, self._day.standing.get(agent, 0)
        head = self._day.round, phase, options.study_case, hubs
        gate = GateQuestion(*head, first=first, end=end, standing=standing)
        if agent != OPERATOR or options.lead is None:
            return gate
        unknown = math.ceil(options.lead / self._market.step_minutes - 1e-9)
        known = end if phase == "deliver" else max(first - unknown, 0)
        return LeadQuestion(**vars(gate), known=known, waits=not options.clock)
