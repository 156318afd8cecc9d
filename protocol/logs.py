"""A process's log: one JSON object a line, each with the agent's id and the process's."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import structlog
from structlog.typing import EventDict, WrappedLogger

from protocol.errors import SetupError
from protocol.files import GrowingFile, is_out_of_space

Show = Callable[[str, str], None]
"""Gets an event's level and its `message`, which is a sentence for people."""


def print_message(_level: str, message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def log_path(result_dir: Path, agent: str) -> Path:
    return result_dir / "logs" / f"{agent}.jsonl"


class _LineWriter:
    """A structlog logger. A line that finds no room is lost; the next journal entry says why."""

    def __init__(self, file: GrowingFile) -> None:
        self._file = file

    def write(self, line: str) -> None:
        with suppress(OSError):
            self._file.append(f"{line}\n".encode())

    debug = info = warning = error = exception = critical = write


@contextmanager
def logging_to(result_dir: Path, agent: str, show: Show | None = None) -> Iterator[None]:
    """Append structlog's events to the agent's log."""

    def stamp(_logger: WrappedLogger, level: str, event: EventDict) -> EventDict:
        if show and "message" in event:
            show(level, event["message"])
        return {**event, "agent": agent, "pid": os.getpid()}

    path = log_path(result_dir, agent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = GrowingFile(path)
    except OSError as error:
        if is_out_of_space(error):
            raise
        raise SetupError(path, f"cannot be written: {error.strerror}") from None
    before = structlog.get_config()
    structlog.configure(
        processors=[
            stamp,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ],
        logger_factory=lambda *_: _LineWriter(file),
    )
    try:
        yield
    finally:
        structlog.configure(**before)
        file.close()
