"""The hubs that the market goes on without, each with the cause."""

import structlog

from protocol.rounds import DropCause

log = structlog.get_logger()

Absence = tuple[DropCause, str]
"""The text follows the hub's name in a sentence."""


class Absences:
    def __init__(self, missed: dict[str, Absence]) -> None:
        self.dropped: dict[str, str] = {}
        """Those that are out of the run, and why."""
        self.missed = missed
        """Those that missed the gate before."""
        self._missing: dict[str, Absence] = {}
        """Those that miss this gate."""

    @property
    def reasons(self) -> dict[str, str]:
        return {hub: why for hub, (_, why) in self._missing.items()} | self.dropped

    def drop(self, hub: str, absence: Absence, round_number: int) -> None:
        cause, self.dropped[hub] = absence
        message = f"Dropped {hub}, which {self.dropped[hub]}. It is held at its day-ahead exchange."
        log.warning("dropped", hub=hub, round=round_number, cause=cause, message=message)

    def miss_gate(self, hub: str, absence: Absence, round_number: int) -> None:
        self._missing[hub] = cause, why = absence
        event = {"hub": hub, "round": round_number, "cause": cause}
        if hub not in self.missed:
            event["message"] = f"{hub} {why}. It keeps its position, and can come back."
        log.warning("missed_gate", **event)

    def end_gate(self, left_out: tuple[str, ...]) -> None:
        latest = self.missed | self._missing  # a gate may close before it has asked the hubs
        self.missed, self._missing = {hub: latest[hub] for hub in left_out}, {}
