"""The coordinator's journal. The algorithm is deterministic, so the replies are all its state.

Entry     Written when
start     the run begins: its id, and the market and options that a resumed run must share
route     an agent joins from a new socket
replies   all who were asked have replied or are late or dropped, before anything follows from it.
          By the clock it also says whether the gate is short of time, or has closed
restart   in place of `replies`, when an agent's journal does not fit and the rounds begin again
round     a round ends: its time and its traffic
traffic   the coordinator stops: the traffic since the last round
verdict   the algorithm has ended, before any agent is told
bye       an agent has acted on the verdict

A rolling market starts its journal anew at the end of each gate. `start` then has a `gate`, which
is all that the next one needs.
"""

import secrets
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from protocol.errors import SetupError
from protocol.folders import JOURNAL_NAME
from protocol.record_log import DamagedError, Entry, RecordAppender, read_records, write_records
from protocol.rounds import CLEARING_REVISION, POSITION_REVISIONS

log = structlog.get_logger()

_KIND, _FORMAT = "flexmarket coordinator journal", 1
_SYNCED = ("replies", "restart", "verdict")
"""Agents act on these, so they must outlast a power cut."""


def read_entries(folder: Path) -> list[Entry]:
    """Of a damaged journal, those before the damage."""
    path, entries = folder / JOURNAL_NAME, []
    with suppress(DamagedError):
        for entry in read_records(path, _KIND, _FORMAT) if path.exists() else ():
            entries.append(entry)
    return entries


def has_verdict(folder: Path) -> bool:
    return any(entry["entry"] == "verdict" for entry in read_entries(folder))


def back_to_last_gate(folder: Path, why: str) -> bool:
    """Forget the rounds since, which nobody has acted on yet. Say whether there was a gate."""
    start, *rest = read_entries(folder) or [{}]
    if "gate" not in start or start["revision"] not in POSITION_REVISIONS:
        return False
    gate = start["gate"]
    if any(entry["entry"] in ("replies", "restart") for entry in rest):
        log.warning("cleared_again", message=f"The open gate is cleared again: {why}.")
        reason = f"gate {gate['day']['plain']['gates'] + 1} only, as {why}"
        gate |= {"cleared_again": reason, "rounds_forgotten": True}
    write_records(folder / JOURNAL_NAME, _KIND, _FORMAT, [start | {"revision": CLEARING_REVISION}])
    return True


class Journal:
    """Opens the journal in `folder`, or starts one. The attributes hold what it had then."""

    def __init__(self, folder: Path, terms: dict[str, Any], again: str = "") -> None:
        """`again` says why a new journal takes the place of one that could not be resumed."""
        self.path = folder / JOURNAL_NAME
        self.is_sealed = bool(terms.get("sealed"))
        self.is_resumed = self.path.exists()
        if not self.is_resumed:
            start: Entry = {"entry": "start", "run": secrets.token_hex(8), "terms": terms}
            start |= {"revision": CLEARING_REVISION, "again": again}
            write_records(self.path, _KIND, _FORMAT, [start])
        self.run = self.again = ""
        self.revision = 0
        self.gate: Entry | None = None
        self._start: Entry = {}
        self.routes: dict[str, bytes] = {}
        self.replies: deque[Entry] = deque()
        self.rounds: dict[int, Entry] = {}
        self.traffic: list[Any] = []
        self.decided = False
        self.confirmed: set[str] = set()
        for entry in read_entries(folder):
            self._recall(entry, terms)
        if not self.run:
            raise DamagedError(self.path, "is damaged")
        self._records = RecordAppender(self.path)

    @property
    def has_forgotten_rounds(self) -> bool:
        """Of the open gate, on purpose. The agents are then expected to be ahead."""
        return bool(self.gate and self.gate.get("rounds_forgotten"))

    def add(self, entry: str, **fields: object) -> None:
        self._records.add({"entry": entry, **fields}, sync=entry in _SYNCED)

    def add_route(self, agent: str, route: bytes) -> None:
        self.routes[agent] = route
        self.add("route", agent=agent, route=route)

    def start_anew(self, gate: Entry) -> None:
        routes = ({"entry": "route", "agent": a, "route": r} for a, r in self.routes.items())
        self._records.close()  # Windows replaces no file that is open
        try:
            write_records(self.path, _KIND, _FORMAT, [self._start | {"gate": gate}, *routes])
        finally:
            self._records = RecordAppender(self.path)
        self.gate, self.rounds = gate, {}

    def close(self) -> None:
        self._records.close()

    def _recall(self, entry: Entry, terms: dict[str, Any]) -> None:
        self.traffic += entry.get("traffic", [])
        match entry["entry"]:
            case "start":
                self.run, self.again = entry["run"], entry.get("again", "")
                self._start, self.gate = entry, entry.get("gate")
                self.revision = entry.get("revision", 1)  # the first release did not store it
                stored = {"start": terms.get("start")} | entry[
                    "terms"
                ]  # the first release had none
                changed = [name for name in terms if terms[name] != stored.get(name)]
                if changed:
                    raise SetupError(
                        self.path, f"is of a run that differs in: {', '.join(changed)}"
                    )
            case "route":
                self.routes[entry["agent"]] = entry["route"]
            case "replies" | "restart":
                self.replies.append(entry)
            case "round":
                self.rounds[entry["round"]] = entry
            case "verdict":
                self.decided = True
            case "bye":
                self.confirmed.add(entry["agent"])
