"""One run of the coordinator, from opening its transport to the last agent's bye."""

import hashlib
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from coordinator.clock import Timetable, check_clock
from coordinator.gate_results import start_gate_tables
from coordinator.interface import AbortedError, Market, Outcome, RoundRecord
from coordinator.links import links_by_hub
from coordinator.live import LiveWriter
from coordinator.options import Options
from coordinator.results import ResultWriter, lost_file, totals, write_run_summary
from coordinator.server.journal import Journal, back_to_last_gate, has_verdict, read_entries
from coordinator.server.linked_transport import LinkedTransport
from coordinator.server.participants import largest_frame
from coordinator.server.remote_agents import RemoteAgents
from coordinator.server.replay import Clear, replay_fault
from coordinator.server.router import Router, Transport
from coordinator.server.socket_transport import SocketTransport
from coordinator.server.transcript import TRANSCRIPT_NAME, Transcript, read_transcript
from coordinator.server.waiting import Timeouts
from protocol.errors import SetupError
from protocol.folders import JOURNAL_NAME, lock_folder, remove, run_files, set_aside
from protocol.keys import KeyPair
from protocol.messages import OPERATOR
from protocol.record_log import DamagedError
from protocol.result_format import SUMMARY_FILE, read_summary, remove_summary
from protocol.sockets import SILENT_LINK_S

log = structlog.get_logger()


@dataclass(frozen=True)
class Listener:
    """Where the coordinator's socket listens, and who may connect to it."""

    address: str
    key: KeyPair
    agent_keys: dict[str, str]
    supervisor: int | None = None

    def __call__(self, market: Market, timeouts: Timeouts) -> Transport:
        return SocketTransport(
            self.address,
            self.key,
            self.agent_keys,
            # A message somewhat too large gets a refusal; at a part beyond this ZeroMQ hangs up.
            2 * largest_frame(len(market.hubs), market.steps) + 2**16,
            min(SILENT_LINK_S, timeouts.deadline_s / 3),
            self.supervisor,
        )


@dataclass(frozen=True)
class ServerSettings:
    """How the coordinator reaches the agents, and how long it waits."""

    transport: Callable[[Market, Timeouts], Transport]
    timeouts: Timeouts
    resume: bool = False
    overwrite: bool = False
    """With `resume`, only a run that has its verdict, or is of another day, is overwritten."""
    record: bool = False
    link_seed: int = 0
    on_listening: Callable[[str], None] | None = None
    on_round: Callable[[RoundRecord], None] | None = None
    wall_clock: Callable[[], float] = time.time


def coordinate(
    clear: Clear,
    market: Market,
    options: dict[str, Any],
    folder: Path,
    server: ServerSettings,
    notes: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Run `clear`, write the coordinator's files and return its summary.

    A resumed run must have the same `options`. The `notes` only go into the summary.

    On Ctrl-C the agents are told and the files written before KeyboardInterrupt goes on.
    """
    links = links_by_hub(options.get("link") or (), market.hubs, bool(options.get("zones")))
    with_links = partial(LinkedTransport, links, market, server.link_seed)
    with ExitStack() as stack:
        stack.enter_context(lock_folder(folder))
        stale = _stale_files(folder, server, market.start)
        by_clock = Options(**options) if options.get("clock") else None
        if by_clock:
            check_clock(by_clock, market, not stale and (folder / JOURNAL_NAME).exists())
        transport = stack.enter_context(closing(server.transport(market, server.timeouts)))
        remove(stale)
        fault_in = partial(replay_fault, clear, market, knows_costs=transport.is_local)
        journal = stack.enter_context(closing(_open_journal(fault_in, market, options, folder)))
        remove_summary(folder)
        transcript = None
        if server.record:
            transcript = stack.enter_context(closing(Transcript(folder / TRANSCRIPT_NAME)))
        router = Router(transport, transcript, with_links if options.get("link") else None)
        live = stack.enter_context(closing(LiveWriter(folder, market, journal.run, options)))
        progress = journal.gate["progress"] if journal.gate else None
        results = ResultWriter(folder, market, journal.traffic, progress)
        stack.callback(results.close)
        if options.get("rolling"):
            start_gate_tables(results)
        timeouts = replace(server.timeouts, allows_pauses=bool(options.get("round_wait")))
        timetable = Timetable(by_clock, market, folder, server.wall_clock) if by_clock else None
        if timetable:
            timeouts = replace(timeouts, longest_answer_s=timetable.longest_answer_s)
        agents = RemoteAgents(
            market, router, journal, results, live, timeouts, server.on_round, timetable
        )
        verb = "Resuming" if journal.replies or journal.gate else "Starting"
        message = f"{verb} run {journal.run} at {transport.address}."
        log.info("listening", run=journal.run, address=transport.address, message=message)
        if server.on_listening:
            server.on_listening(transport.address)
        known = {"options": options, **(notes or {})}
        return _clear_and_announce(clear, agents, router, journal, results, market, known)


def _open_journal(
    fault_in: Callable[[Journal], str], market: Market, options: dict[str, Any], folder: Path
) -> Journal:
    """The folder's journal if the run can go on from it, or else that of a new run."""
    terms = _terms(market, options)
    has_ended = _has_ended(folder)
    try:
        _check_files(folder)
    except DamagedError as error:
        why = _damage(error)
    else:
        journal, why = _resumed(fault_in, terms, folder, has_ended)
        if why and not has_ended and back_to_last_gate(folder, why):
            journal, why = _resumed(fault_in, terms, folder, has_ended)
        if journal:
            return journal
    if has_ended:
        raise SetupError(
            folder,
            f"holds a run that has ended. Its results stand, but it cannot be resumed: {why}."
            " To clear it anew, give --overwrite or another --out",
        )
    kept = set_aside(folder).relative_to(folder.parent)
    message = f"The run is cleared again from its first round: {why}. What it left is in {kept}."
    log.warning("cleared_again", message=message)
    return Journal(folder, terms, again=why)


def _check_files(folder: Path) -> None:
    """Those that a resumed run adds to."""
    if (folder / TRANSCRIPT_NAME).exists():
        deque(read_transcript(folder / TRANSCRIPT_NAME), maxlen=0)
    if (folder / "rounds.csv").exists() and not (folder / JOURNAL_NAME).exists():
        raise DamagedError(folder / JOURNAL_NAME, "is missing")
    for start in read_entries(folder)[:1]:
        if "gate" in start and (name := lost_file(folder, start["gate"]["progress"])):
            raise DamagedError(folder / name, "has lost rows")


def _resumed(
    fault_in: Callable[[Journal], str], terms: dict[str, Any], folder: Path, has_ended: bool
) -> tuple[Journal | None, str]:
    """The journal, or why the run cannot go on from it."""
    try:
        journal = Journal(folder, terms)
    except DamagedError as error:
        return None, _damage(error)
    why = "its journal has lost its end" * (has_ended and not journal.decided)
    if not (why := why or fault_in(journal)):
        return journal, ""
    journal.close()
    return None, why


def _damage(error: DamagedError) -> str:
    return f"the coordinator's {error.problems[0].file.name} is damaged"


def _clear_and_announce(
    clear: Clear,
    agents: RemoteAgents,
    router: Router,
    journal: Journal,
    results: ResultWriter,
    market: Market,
    known: dict[str, Any],
) -> dict[str, Any]:
    interrupt, started = None, time.monotonic()
    decided = False
    try:
        outcome = clear(agents)
        decided = True
    except (AbortedError, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt):
            if journal.decided:
                raise  # while replaying a run whose verdict stands
            interrupt = error
        if error.__cause__:  # a mistake in a user's code
            log.exception("own_mistake")
        reason = "interrupted" if interrupt else str(error)
        outcome = Outcome(
            "aborted", results.rounds, dropped=tuple(agents.absences.dropped), reason=reason
        )
    if decided and not journal.decided:
        journal.add("verdict", status=outcome.status, round=outcome.final_round)
    log.info("verdict", status=outcome.status, round=outcome.final_round, reason=outcome.reason)

    closing_started, is_simulated = time.monotonic(), router.transport.is_simulated
    unconfirmed = {OPERATOR, *market.hubs} - set(agents.absences.dropped) - journal.confirmed
    if not journal.is_sealed:
        results.write_exchanges(outcome)
    elif not journal.gate:
        results.write_zone_changes(outcome)
    try:
        for agent in agents.announce(outcome.status, outcome.final_round):
            unconfirmed.discard(agent)
            if decided:
                journal.add("bye", agent=agent)
    finally:
        traffic = router.take_traffic()
        journal.add("traffic", traffic=traffic)
        results.traffic += traffic
        since, before_s = (started, 0) if is_simulated else (closing_started, results.rounds_s)
        summary = results.write_summary(
            outcome,
            {
                "wall_s": round(before_s + time.monotonic() - since, 3),
                "simulated_s": round(results.rounds_s, 3) if is_simulated else None,
                "late_rounds": dict(agents.late),
                **known,
                "run": journal.run,
                "cleared_again": agents.cleared_again,
                "drop_reasons": agents.absences.dropped,
                "resumable": not decided,
                "unconfirmed": sorted(unconfirmed),
            },
        )
    if interrupt:
        raise interrupt
    return summary


def write_stopped_summary(
    folder: Path, market: Market, rounds: int, reason: str, options: dict[str, Any]
) -> None:
    """The summary of a coordinator that died before it could write its own."""
    entries = read_entries(folder)
    messages, size = totals([row for entry in entries for row in entry.get("traffic", [])])
    seconds = sum(entry.get("s", 0.0) for entry in entries)
    for earlier in (entry["gate"]["progress"] for entry in entries if "gate" in entry):
        messages, size = messages + earlier["traffic"][0], size + earlier["traffic"][1]
        seconds += earlier["seconds"]
    extra: dict[str, Any] = {
        "wall_s": round(seconds, 3),
        "options": options,
        "run": entries[0]["run"] if entries else None,
        "resumable": True,
        "unconfirmed": [],
    }
    outcome = Outcome("aborted", rounds, reason=reason)
    write_run_summary(folder, market, outcome, (messages, size), extra)


def _has_ended(folder: Path) -> bool:
    return has_verdict(folder) or read_summary(folder).get("resumable") is False


def _stale_files(folder: Path, server: ServerSettings, start: str) -> list[Path]:
    """What must go before this run starts."""
    found = run_files(folder)
    if all(path.name == SUMMARY_FILE for path in found) and (server.resume or not found):
        return []  # the launcher writes a summary for a coordinator that died before its journal
    if not any((folder / name).exists() for name in (JOURNAL_NAME, "rounds.csv")):
        raise SetupError(folder, "is not empty, and is no coordinator's result; choose another")
    starts = [entry["terms"].get("start", start) for entry in read_entries(folder)[:1]]
    is_over = _has_ended(folder) or any(stored != start for stored in starts)
    if server.resume and not (server.overwrite and is_over):
        return []
    if not server.overwrite:
        raise SetupError(
            folder, "holds an earlier run; choose another --out, or give --resume or --overwrite"
        )
    return found


def _terms(market: Market, options: dict[str, Any]) -> dict[str, Any]:
    figures = market.connection.tobytes() + market.price_level.tobytes()
    return {
        "steps": market.steps,
        "step_minutes": market.step_minutes,
        "start": market.start,
        "hubs": list(market.hubs),
        "connection sizes or price level": hashlib.sha256(figures).hexdigest(),
        **options,
    }
