"""What a network import assumed, left out and refused, each said once for all its elements."""

from pathlib import Path
from typing import Any, NoReturn, TypeVar

from pydantic import ValidationError

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import Record
from agent_kit.inputs.text import read_text
from operator_agent.topology import listing
from protocol.errors import InputError, Problem

MAX_NETWORK_BYTES = 200_000_000

R = TypeVar("R", bound=Record)


class ImportLog:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._notes: dict[str, list[str]] = {}
        self._refusals: dict[str, list[str]] = {}

    def read_text(self, wanted: str) -> str:
        problems = Problems()
        text = read_text(self.path, problems, MAX_NETWORK_BYTES, wanted)
        problems.raise_any()
        assert text is not None
        return text

    def note(self, message: str, element: str | None = None) -> None:
        self._notes.setdefault(message, []).extend([element] if element else [])

    def refuse(self, reason: str, element: str | None = None) -> None:
        self._refusals.setdefault(reason, []).extend([element] if element else [])

    def stop(self, reason: str, element: str | None = None) -> NoReturn:
        """Refuse, where reading on makes no sense."""
        self.refuse(reason, element)
        raise self._error()

    def raise_refusals(self) -> None:
        if self._refusals:
            raise self._error()

    def record(self, model: type[R], element: str, **fields: Any) -> R:
        try:
            return model(**fields)
        except ValidationError as error:
            first = error.errors()[0]
            self.stop(f"{first['loc'][0]} would be {first['input']}: {first['msg']}", element)

    def adopt(self, problems: Problems) -> None:
        """Refuse what the network's own checks found."""
        for problem in problems.found:
            self.refuse(problem.message)
        self.raise_refusals()

    @property
    def notes(self) -> list[str]:
        return [
            f"{text} ({listing(of)})." if of else f"{text}." for text, of in self._notes.items()
        ]

    def _error(self) -> InputError:
        return InputError(
            [
                Problem(self.path, f"{listing(elements)}: {reason}" if elements else reason)
                for reason, elements in self._refusals.items()
            ]
        )
