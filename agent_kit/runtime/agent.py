"""What a hub and the operator do alike: explain a failure at home, and keep or withdraw results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Generic

import structlog

from agent_kit.inputs.records import AgentSettings
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.runtime.position import Agreed, Position
from agent_kit.runtime.setpoints import Schedules, Setpoints
from agent_kit.solvers.presolve import InfeasibleError, SolverError, cause_of
from protocol.files import write_atomically
from protocol.gates import GateQuestion
from protocol.messages import DROP_CAUSES
from protocol.result_format import EXPLANATION_FILE, read_explanation, read_summary, write_summary
from protocol.rounds import Answer, Question, Verdict


class Agent(ABC, Generic[Agreed]):
    result_tables: ClassVar[tuple[str, ...]]

    def __init__(self, settings: AgentSettings, out_dir: Path, rolling: float | None) -> None:
        """With `rolling` it takes part only in a market with a gate every so many minutes."""
        self.steps, self.step_minutes = settings.steps, settings.step_minutes
        self.step_h, self.start = settings.step_h, settings.start
        self.out_dir = out_dir
        self._fails_from: int | None = None
        self.position: Position[Agreed] = Position(self.steps, self.step_minutes, rolling)
        self.publish: Callable[[Setpoints], None] = lambda _: None
        """It gets the setpoints once they are in their file."""
        self._issued: tuple[int, int] | None = None

    def fail_from(self, round_number: int) -> None:
        """For an experiment with a drop-out."""
        self._fails_from = round_number

    @abstractmethod
    def _answer(self, question: Question) -> Answer: ...

    def answer(self, question: Question) -> Answer:
        if question.phase == "open" and not self.position.has_gates:
            (self.out_dir / EXPLANATION_FILE).unlink(missing_ok=True)
        try:
            if self._fails_from and question.round >= self._fails_from:
                raise CannotAnswerError("failed", "it leaves the market, as the study has planned")
            self.position.follow(question)
            return self._answer(question)
        except CannotAnswerError as error:
            self.explain(error.text)
            return Answer(error.status)
        except (SolverError, InfeasibleError) as error:
            self.explain(f"round {question.round} ({question.phase}) failed: {cause_of(error)}")
            return Answer("failed")

    def explain(self, text: str, further: bool = False) -> None:
        """A `further` text is added to the last. So is every one in a rolling market."""
        shown, first = {}, self.position.first
        earlier = read_explanation(self.out_dir) if further or self.position.has_gates else ""
        if further and text in earlier:
            return
        if self.position.has_gates:
            text = shown["message"] = f"From step {first}: {text}" if first < self.steps else text
        if text not in earlier:
            whole = f"{earlier}\n{text}".lstrip("\n")
            write_atomically(self.out_dir / EXPLANATION_FILE, f"{whole}\n".encode())
            structlog.get_logger().error("cannot_answer", explanation=text, **shown)

    def issue_setpoints(self, gate: GateQuestion, schedules: Callable[[], Schedules]) -> None:
        """Of the position that the gate names. They cover the whole day, so that the devices have
        a schedule to follow if no later gate comes."""
        final_steps = gate.end if gate.phase == "close" else gate.first
        if self._issued != (gate.standing, final_steps):
            setpoints = Setpoints(schedules(), final_steps, self.start, self.step_minutes)
            setpoints.write(self.out_dir)
            self.publish(setpoints)
            self._issued = gate.standing, final_steps

    def store_summary(self, round_number: int, figures: dict[str, Any]) -> None:
        """Written after the tables. It stays `pending` until the coordinator's verdict."""
        write_summary(self.out_dir, {"status": "pending", "round": round_number} | figures)

    def close(self, verdict: Verdict) -> None:
        summary = read_summary(self.out_dir)
        if verdict.dropped or verdict.round is None or summary.get("round") != verdict.round:
            summary = {"round": None}
            for table in self.result_tables:
                (self.out_dir / table).unlink(missing_ok=True)
        status = "dropped" if verdict.dropped else verdict.status
        summary |= {"status": status, "run": verdict.run}
        if verdict.cause:
            summary["reason"] = DROP_CAUSES[verdict.cause]
        write_summary(self.out_dir, summary)
