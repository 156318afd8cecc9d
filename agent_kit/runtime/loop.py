"""The loop that answers the coordinator.

Each reply is journalled before it is sent, and a repeated ask gets the same reply again. So a
lost message, a new connection and a restart all come down to saying hello once more.
"""

import hashlib
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import structlog

from agent_kit.runtime.agent import NotYetError
from agent_kit.runtime.connection import (
    ConnectionSettings,
    CoordinatorConnection,
    DisconnectedError,
)
from agent_kit.runtime.journal import (
    Checkpoint,
    Journal,
    pack_snapshot,
    unpack_snapshot,
)
from protocol.codec import decode, encode, pack_answer, unpack_question
from protocol.errors import InputError, SetupError
from protocol.folders import JOURNAL_NAME, lock_folder, remove, run_files, set_aside
from protocol.masks import Masks
from protocol.messages import (
    REASONS,
    AnyAsk,
    Ask,
    Bye,
    End,
    EndV2,
    GateAsk,
    Hello,
    HelloV2,
    Knock,
    MaskedAsk,
    MaskedReply,
    Ping,
    Refusal,
    RefusedError,
    Unable,
    Welcome,
    ZoneAsk,
)
from protocol.result_format import read_summary
from protocol.rounds import CLEARING_REVISION, Participant, Verdict

log = structlog.get_logger()

_NO_RESULT = Verdict("aborted", None)

Turn = Callable[[], AbstractContextManager[None]]
"""It is held while the agent builds or solves its model."""


def serve(
    build: Callable[[], Participant],
    settings: ConnectionSettings,
    out_dir: Path,
    fingerprint: str = "",
    overwrite: bool = False,
    rolling_fingerprint: str = "",
    turn: Turn = nullcontext,
) -> Verdict:
    """Take part in one run and return its verdict, or raise LostError.

    The agent knocks before `build` is called, so that a slow start is not taken for absence.
    A journal of the same run in `out_dir` is continued. Another run's files are set aside, or
    removed with `overwrite`. From a gate on the `rolling_fingerprint` counts, which leaves out the
    input that may change between gates.
    """
    with lock_folder(out_dir):
        is_ours = (out_dir / JOURNAL_NAME).exists() or "round" in read_summary(out_dir)
        if run_files(out_dir) and not is_ours:
            raise SetupError(out_dir, "is not empty, and is no agent's result; choose another")
        journal = Journal(out_dir)
        connection = CoordinatorConnection(settings)
        has_last_message = False
        try:
            connection.send(encode(Knock(agent=settings.agent)))
            with turn():
                own = build()
            agent = _Agent(own, settings, connection, out_dir, journal, rolling_fingerprint, turn)
            verdict = agent.serve(fingerprint, overwrite)
            has_last_message = True
            return verdict
        except InputError:
            connection.send(encode(Unable(agent=settings.agent)))
            has_last_message = True
            raise
        finally:
            journal.close()
            connection.close(flush=has_last_message)


class _Agent:
    def __init__(
        self,
        participant: Participant,
        settings: ConnectionSettings,
        connection: CoordinatorConnection,
        out_dir: Path,
        journal: Journal,
        rolling_fingerprint: str,
        turn: Turn,
    ) -> None:
        self._participant, self._turn = participant, turn
        self._name = settings.agent
        self._masks = Masks(settings.agent, settings.key.secret, settings.peer_key)
        self._connection = connection
        self._out_dir = out_dir
        self._journal = journal
        self._rolling_fingerprint = rolling_fingerprint
        self._joined: str | None = None
        self._put_off: tuple[AnyAsk, bytes] | None = None
        """An ask that could not be answered yet. Each ping brings another try."""
        self._speaks_2 = True

    def serve(self, fingerprint: str, overwrite: bool) -> Verdict:
        if self._journal.last and self._journal.last.verdict:
            self._participant.close(self._journal.last.verdict)  # a kill may have cut it short
        try:
            while True:
                verdict = self._handle(self._connection.receive(), fingerprint, overwrite)
                if verdict:
                    return verdict
        except RefusedError as error:
            self._withdraw()
            raise DisconnectedError(f"Refused a message of the coordinator: {error}.") from None
        except BaseException:
            self._withdraw()
            raise

    def _handle(self, frame: bytes | None, fingerprint: str, overwrite: bool) -> Verdict | None:
        if frame is None:
            self._say_hello()
            return None
        match decode(frame):
            case Welcome(run=run) if run != self._joined:
                self._join(run, fingerprint, overwrite)
            case Ask() | MaskedAsk() | ZoneAsk() | GateAsk() as ask if ask.run == self._joined:
                self._try_to_answer(ask, frame)
            case Ping() if self._put_off and self._put_off[0].run == self._joined:
                self._try_to_answer(*self._put_off)
            case End(run=run) as end if run == self._joined:
                return self._end(end)
            case Refusal(reason="version") if self._speaks_2:  # a coordinator of the first release
                self._speaks_2 = False
                self._say_hello()
            case Refusal(reason=reason) if reason != "no_hello":  # that hello is on its way
                raise DisconnectedError(f"The coordinator refused {self._name}: {REASONS[reason]}.")
        return None

    def _say_hello(self) -> None:
        last = self._journal.last
        hello = Hello(
            agent=self._name,
            run=last.run if last else None,
            round=last.round if last else 0,
            steps=self._participant.steps,
            step_minutes=float(self._participant.step_minutes),
        )
        if self._speaks_2:
            fields = hello.model_dump(exclude={"version"})
            hello = HelloV2(**fields, start=self._participant.start or None)
        self._connection.send(encode(hello))

    def _join(self, run: str, fingerprint: str, overwrite: bool) -> None:
        last = self._journal.last
        if last and last.run == run and last.round > 0:
            if last.fingerprint not in (fingerprint, self._rolling_fingerprint or None):
                raise SetupError(
                    self._out_dir, "belongs to this run, but the agent's data or options changed"
                )
            if not last.verdict and last.revision == CLEARING_REVISION:
                self._restore(last)
            log.info("rejoined", run=run, message=f"Rejoined run {run} after round {last.round}.")
        else:
            self._journal.close()
            has_results = last.round > 0 if last else bool(run_files(self._out_dir))
            if has_results and not overwrite:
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
            if self._solve(ask, last.delivered) != last.reply:
                raise DisconnectedError(
                    f"Round {ask.round} came out differently after the restart."
                )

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
            fingerprint = self._rolling_fingerprint or last.fingerprint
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
                masked = self._masks.added_to(message.masked, ask.hubs, frame)
                reply = encode(message.model_copy(update={"masked": masked}))
        self._connection.send(reply, self._speaks_2)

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
        self._connection.send(encode(Bye(agent=self._name, run=end.run)))
        return verdict

    def _withdraw(self) -> None:
        """Leave no result that the coordinator has not confirmed."""
        if self._journal.last and not self._journal.last.verdict:
            self._participant.close(_NO_RESULT)
