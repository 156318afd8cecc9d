"""The gates of a rolling market. docs/protocol.md explains each field."""

from dataclasses import dataclass

from protocol.rounds import Question


@dataclass(frozen=True)
class GateQuestion(Question):
    """The phase `gate` opens one, `close` tells its outcome, and `deliver` ends the day. None has
    arrays. Those of the rounds that follow a gate leave out the steps before `first`."""

    first: int = 0
    """The steps before this one are delivered."""
    end: int = 0
    """The steps before this one will be delivered when the gate has closed."""
    standing: int = 0
    """The certify round whose schedule is the agent's position; 0 is day-ahead."""


@dataclass(frozen=True)
class LeadQuestion(GateQuestion):
    """For the operator, if a gate opens before its period begins."""

    known: int = 0
    """The steps before this one have ended, so that they can have been measured."""
    waits: bool = True
    """For those measurements. A market by the clock does not."""


def gate_steps(minutes: float, step_minutes: float) -> int:
    """The steps from one gate to the next. Raises ValueError unless they are whole."""
    steps = round(minutes / step_minutes)
    if steps < 1 or abs(minutes / step_minutes - steps) > 1e-6:
        raise ValueError(
            f"must be a multiple of the case's step of {step_minutes:g} minutes, not {minutes:g}"
        )
    return steps
