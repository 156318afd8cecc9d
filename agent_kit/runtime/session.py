"""An agent's side of a run, frame by frame, whatever carries the frames.

Each reply is journalled before it is sent, and a repeated ask gets the same reply again. So a
lost message, a new connection and a restart all come down to saying hello once more.
"""

import hashlib
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from agent_kit.runtime.errors import DisconnectedError, NotYetError
from agent_kit.runtime.journal import Checkpoint, Journal, pack_snapshot, unpack_snapshot
from protocol.codec import decode, encode, pack_answer, unpack_question
from protocol.errors import SetupError
from protocol.folders import JOURNAL_NAME, remove, run_files, set_aside
from protocol.gates import GateQuestion
from protocol.masks import Masks
from protocol.messages import (
    REASONS,
    AnyAsk,
    Ask,
    Bye,
    End,
    EndV2,
    GateAsk,
    GateClosed,
    Hello,
    HelloV2,
    HelloV4,
    Knock,
    MaskedAsk,
    MaskedReply,
    Ping,
    Refusal,
    RefusedError,
    Welcome,
    ZoneAsk,
)
from protocol.result_format import read_summary
from protocol.rounds import CLEARING_REVISION, POSITION_REVISIONS, Participant, Verdict

log = structlog.get_logger()

_NO_RESULT = Verdict("aborted", None)
_OPEN_CLEARING = "study_case"
"""An agent restores no more than its position from a snapshot without this key."""

Turn = Callable[[], AbstractContextManager[None]]
"""It is held while the agent builds or solves its model."""


Send = Callable[[bytes, bool], None]
"""It gets a frame, and whether that may be sent in parts."""


@dataclass(frozen=True)
class Member:
    """An agent before it is built, and where it keeps its files."""

    name: str
    build: Callable[[bool], Participant]
    """It is told whether the agent has been at a gate, so that its input may have changed."""
    out_dir: Path
    masks: Masks
    fingerprint: str = ""
    """Of its input, which must not change within a run."""
    rolling_fingerprint: str = ""
    """It counts from a gate on, and leaves out the input that may change between gates."""
    overwrite: bool = False
    """Another run's files in `out_dir` are removed, and not set aside."""
    updated: Callable[[str], str] = str
    """Turns the fingerprint in an earlier release's journal into today's."""


class Session:
    """A journal of the same run in the member's folder is continued."""

    def __init__(self, member: Member, send: Send, turn: Turn = nullcontext) -> None:
        self._member, self._send, self._turn = member, send, turn
        self._name, self._out_dir = member.name, member.out_dir
        is_ours = (self._out_dir / JOURNAL_NAME).exists() or "round" in read_summary(self._out_dir)
        if run_files(self._out_dir) and not is_ours:
            raise SetupError(
                self._out_dir, "is not empty, and is no agent's result; choose another"
            )
        self._journal = Journal(self._out_dir)
        if last := self._journal.last:
            self._journal.last = replace(last, fingerprint=member.updated(last.fingerprint))
        self._joined: str | None = None
        self._put_off: tuple[AnyAsk, bytes] | None = None
        """An ask that could not be answered yet. Each ping brings another try."""
        self._old_certify: Checkpoint | None = None
        """A certify round of an older revision, which is repeated only if a gate names it."""
        self._hellos: list[type[Hello]] = [HelloV4, HelloV2, Hello]
        """The first is in use. An older coordinator refuses it, and then gets the next."""
        self._is_built = False

    def start(self) -> None:
        """The agent knocks before it is built, so that a slow start is not taken for absence."""
        last = self._journal.last
        self._send(encode(Knock(agent=self._name)), False)
        with self._turn():
            rejoins = last is not None and last.fingerprint == self._member.rolling_fingerprint
            self._participant, self._is_built = self._member.build(rejoins), True
        if last and last.verdict:
            self._participant.close(last.verdict)  # a kill may have cut it short

    def handle(self, frame: bytes) -> Verdict | None:
        """Returns the verdict, once it has come."""
        try:
            return self._handle(frame)
        except RefusedError as error:
            raise DisconnectedError(f"Refused a message of the coordinator: {error}.") from None

    def latest_cost(self) -> float:
        return self._participant.latest_cost()

    def withdraw(self) -> None:
        """Leave no result that the coordinator has not confirmed."""
        if self._is_built and self._journal.last and not self._journal.last.verdict:
            self._participant.close(_NO_RESULT)

    def close(self) -> None:
        self._journal.close()

    def _handle(self, frame: bytes) -> Verdict | None:
        match decode(frame):
            case Welcome(run=run) if run != self._joined:
                self._join(run)
            case Ask() | MaskedAsk() | ZoneAsk() | GateAsk() as ask if ask.run == self._joined:
                self._try_to_answer(ask, frame)
            case Ping() if self._put_off and self._put_off[0].run == self._joined:
                self._try_to_answer(*self._put_off)
            case GateClosed(run=run) as closed if run == self._joined:
                self._note_closed(closed)
            case End(run=run) as end if run == self._joined:
                return self._end(end)
            case Refusal(reason="version") if len(self._hellos) > 1:
                del self._hellos[0]
                self.say_hello()
            case Refusal(reason=reason) if reason != "no_hello":  # that hello is on its way
                raise DisconnectedError(f"The coordinator refused {self._name}: {REASONS[reason]}.")
        return None

    def say_hello(self) -> None:
        last = self._journal.last
        hello = Hello(
            agent=self._name,
            run=last.run if last else None,
            round=last.round if last else 0,
            steps=self._participant.steps,
            step_minutes=float(self._participant.step_minutes),
        )
        if issubclass(form := self._hellos[0], HelloV2):
            fields = hello.model_dump(exclude={"version"})
            hello = form(**fields, start=self._participant.start or None)
        self._send(encode(hello), False)

    def _join(self, run: str) -> None:
        last, fingerprint = self._journal.last, self._member.fingerprint
        self._old_certify = None
        if last and last.run == run and last.round > 0:
            if last.fingerprint not in (fingerprint, self._member.rolling_fingerprint or None):
                raise SetupError(
                    self._out_dir, "belongs to this run, but the agent's data or options changed"
                )
            if not last.verdict and last.revision == CLEARING_REVISION:
                self._restore(last)
            elif not last.verdict and last.revision in POSITION_REVISIONS:
                self._restore_position(last)
            log.info("rejoined", run=run, message=f"Rejoined run {run} after round {last.round}.")
        else:
            self._journal.close()
            has_results = last.round > 0 if last else bool(run_files(self._out_dir))
            if has_results and not self._member.overwrite:
                kept = set_aside(self._out_dir).relative_to(self._out_dir)
                whose = f"run {last.run}" if last else "a run whose journal is damaged"
                log.info("set_aside", message=f"The files of {whose} are now in {kept}.")
            remove(path for path in run_files(self._out_dir) if path.name != JOURNAL_NAME)
            self._journal.keep(Checkpoint(run, fingerprint))
            log.info("joined", run=run, message=f"Joined run {run}.")
        self._joined = run

    def _restore(self, last: Checkpoint) -> None:
        assert last.snapshot is not None
        self._participant.restore(unpack_snapshot(last.snapshot))
        if last.certify_ask is not None:
            ask = decode(last.certify_ask)
            assert isinstance(ask, Ask | GateAsk)
            reply = self._solve(ask, last.delivered)
            if reply != last.reply and ask.phase != "deliver":  # which reads the latest input
                raise DisconnectedError(
                    f"Round {ask.round} came out differently after the restart."
                )

    def _restore_position(self, last: Checkpoint) -> None:
        """Without the open clearing, whose rounds were those of an older revision."""
        assert last.snapshot is not None
        snapshot = unpack_snapshot(last.snapshot)
        snapshot.pop(_OPEN_CLEARING, None)
        position = replace(last, snapshot=pack_snapshot(snapshot))
        if last.certify_ask is not None and isinstance(decode(last.certify_ask), Ask):
            self._old_certify, position = last, replace(position, certify_ask=None)
        self._restore(position)

    def _recover_certified(self, gate: GateAsk | GateClosed) -> None:
        """A schedule that was traded in the journal's last round is not yet among the positions.
        Only the snapshot of its clearing holds it."""
        certified, self._old_certify = self._old_certify, None
        if certified and certified.round == gate.standing:
            self._restore(certified)

    def _note_closed(self, closed: GateClosed) -> None:
        """It is not journalled: it comes again after a restart, and the next gate says the same."""
        last = self._journal.last
        if last and not last.verdict and last.round <= closed.round:
            self._put_off = None
            self._recover_certified(closed)
            steps = closed.model_dump(include={"first", "end", "standing"})
            self._participant.answer(GateQuestion(closed.round, "close", 0, (), **steps))

    def _try_to_answer(self, ask: AnyAsk, frame: bytes) -> None:
        try:
            self._answer(ask, frame)
            self._put_off = None
        except NotYetError:
            self._put_off = ask, frame

    def _answer(self, ask: AnyAsk, frame: bytes) -> None:
        last = self._journal.last
        assert last is not None
        digest = hashlib.sha256(frame).digest()
        if ask.round < last.round:
            return
        if ask.round == last.round:
            if digest != last.ask_digest:
                raise DisconnectedError(
                    f"The coordinator asked two different things in round {ask.round}."
                )
            self._send_reply(last.reply, ask, frame)
            return
        if isinstance(ask, GateAsk):
            self._recover_certified(ask)
            fingerprint = self._member.rolling_fingerprint or last.fingerprint
            last = replace(last, fingerprint=fingerprint, delivered=ask.first)
        certify = ask.phase in ("certify", "deliver")
        before = pack_snapshot(self._participant.snapshot()) if certify else None
        reply = self._solve(ask, last.delivered)
        self._journal.keep(
            replace(
                last,
                round=ask.round,
                ask_digest=digest,
                reply=reply,
                snapshot=before or pack_snapshot(self._participant.snapshot()),
                certify_ask=frame if certify else None,
                verdict=None,
                revision=CLEARING_REVISION,
            )
        )
        self._send_reply(reply, ask, frame)

    def _send_reply(self, reply: bytes, ask: AnyAsk, frame: bytes) -> None:
        """The journal holds it unmasked, since a local run resumes with new keys."""
        if isinstance(ask, MaskedAsk):
            message = decode(reply)
            assert isinstance(message, MaskedReply)
            if message.masked:
                masked = self._member.masks.added_to(message.masked, ask.hubs, frame)
                reply = encode(message.model_copy(update={"masked": masked}))
        self._send(reply, self._hellos[0] is not Hello)

    def _solve(self, ask: AnyAsk, delivered: int) -> bytes:
        question = unpack_question(ask, self._participant.steps - delivered)
        with self._turn():
            started = time.perf_counter()
            answer = self._participant.answer(question)
        seconds = round(time.perf_counter() - started, 6)
        log.info("answered", round=ask.round, phase=ask.phase, status=answer.status, s=seconds)
        return encode(pack_answer(answer, self._name, ask.run, ask.round))

    def _end(self, end: End) -> Verdict:
        assert self._journal.last is not None
        cause = end.cause if isinstance(end, EndV2) else None
        verdict = Verdict(end.status, end.round, end.dropped, cause, end.run)
        if verdict != _NO_RESULT:  # which a resumed run may yet replace
            final = replace(self._journal.last, verdict=verdict, snapshot=None, certify_ask=None)
            self._journal.keep(final)
        self._participant.close(verdict)
        log.info("verdict", status=end.status, round=end.round, dropped=end.dropped)
        self._send(encode(Bye(agent=self._name, run=end.run)), False)
        return verdict
