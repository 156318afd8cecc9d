"""One run of the coordinator, from opening its socket to the last agent's bye."""

import hashlib
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog

from coordinator.books import Books
from coordinator.floor import AbortedError, Floor, Market, Outcome, RoundRecord
from coordinator.gate import Gate
from coordinator.journal import JOURNAL_NAME, Journal, has_verdict
from coordinator.seats import largest_frame
from coordinator.transcript import TRANSCRIPT_NAME, Transcript
from coordinator.wire_floor import Patience, WireFloor
from protocol.folders import SetupError, contents, occupy, remove
from protocol.keys import KeyPair
from protocol.messages import OPERATOR
from protocol.sockets import SILENT_LINK_S

log = structlog.get_logger()


@dataclass(frozen=True)
class Venue:
    """Where and how a run is held. None of it changes the prices."""

    address: str
    key: KeyPair
    agent_keys: dict[str, str]
    patience: Patience
    resume: bool = False
    overwrite: bool = False
    """With `resume`, only a run that has its verdict is overwritten."""
    record: bool = False
    supervisor: int | None = None
    on_listening: Callable[[str], None] | None = None
    on_round: Callable[[RoundRecord], None] | None = None


def coordinate(
    clear: Callable[[Floor], Outcome],
    market: Market,
    options: dict[str, Any],
    folder: Path,
    venue: Venue,
) -> dict[str, Any]:
    """Run `clear` over the wire, write the coordinator's files and return its summary.

    On Ctrl-C the agents are told and the files written before KeyboardInterrupt goes on.
    """
    with ExitStack() as stack:
        stack.enter_context(occupy(folder))
        stale = _stale_files(folder, venue)
        gate = Gate(
            venue.address,
            venue.key,
            venue.agent_keys,
            # A frame somewhat too large gets a refusal; beyond this ZeroMQ hangs up unread.
            2 * largest_frame(len(market.hubs), market.steps) + 2**16,
            min(SILENT_LINK_S, venue.patience.deadline_s / 3),
            venue.supervisor,
        )
        stack.callback(gate.close)
        remove(stale)
        journal = stack.enter_context(closing(Journal(folder, _terms(market, options))))
        (folder / "summary.json").unlink(missing_ok=True)
        if venue.record:
            gate.transcript = stack.enter_context(closing(Transcript(folder / TRANSCRIPT_NAME)))
        books = stack.enter_context(closing(Books(folder, market, journal.traffic)))
        floor = WireFloor(market, gate, journal, books, venue.patience, venue.on_round)
        verb = "Resuming" if journal.replies else "Starting"
        message = f"{verb} run {journal.run} at {gate.address}."
        log.info("listening", run=journal.run, address=gate.address, message=message)
        if venue.on_listening:
            venue.on_listening(gate.address)
        return _hold(clear, floor, gate, journal, books, market, options)


def _hold(
    clear: Callable[[Floor], Outcome],
    floor: WireFloor,
    gate: Gate,
    journal: Journal,
    books: Books,
    market: Market,
    options: dict[str, Any],
) -> dict[str, Any]:
    interrupt = None
    decided = False
    try:
        outcome = clear(floor)
        decided = True
    except (AbortedError, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt):
            if journal.decided:
                raise  # while replaying a run whose verdict stands
            interrupt = error
        reason = "interrupted" if interrupt else str(error)
        outcome = Outcome("aborted", books.rounds, dropped=tuple(floor.dropped), reason=reason)
    if decided and not journal.decided:
        journal.add("verdict", status=outcome.status, round=outcome.final_round)
    log.info("verdict", status=outcome.status, round=outcome.final_round, reason=outcome.reason)

    closing_started = time.monotonic()
    unconfirmed = {OPERATOR, *market.hubs} - set(floor.dropped) - journal.confirmed
    try:
        books.write_exchanges(outcome)
        for agent in floor.announce(outcome.status, outcome.final_round):
            unconfirmed.discard(agent)
            if decided:
                journal.add("bye", agent=agent)
    finally:
        traffic = gate.take_traffic()
        journal.add("traffic", traffic=traffic)
        books.traffic += traffic
        summary = books.write_summary(
            outcome,
            {
                "wall_s": round(books.rounds_s + time.monotonic() - closing_started, 3),
                "options": options,
                "run": journal.run,
                "resumable": not decided,
                "unconfirmed": sorted(unconfirmed),
            },
        )
    if interrupt:
        raise interrupt
    return summary


def _stale_files(folder: Path, venue: Venue) -> list[Path]:
    """What must go before this run starts; the journal last, as it marks the folder as ours."""
    found = contents(folder)
    if all(path.name == "summary.json" for path in found) and (venue.resume or not found):
        return []  # the launcher writes a summary for a coordinator that died before its journal
    if not (folder / JOURNAL_NAME).exists():
        raise SetupError(folder, "is not empty, and is no coordinator's result; choose another")
    if venue.resume and not (venue.overwrite and has_verdict(folder)):
        return []
    if not venue.overwrite:
        raise SetupError(
            folder, "holds an earlier run; choose another --out, or give --resume or --overwrite"
        )
    return sorted(found, key=lambda path: path.name == JOURNAL_NAME)


def _terms(market: Market, options: dict[str, Any]) -> dict[str, Any]:
    figures = market.connection.tobytes() + market.price_level.tobytes()
    return {
        "steps": market.steps,
        "step_minutes": market.step_minutes,
        "hubs": list(market.hubs),
        "connection sizes or price level": hashlib.sha256(figures).hexdigest(),
        **options,
    }
