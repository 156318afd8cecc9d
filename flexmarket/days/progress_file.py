"""days.json: what a run of many days was started with, and how far it has come."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from flexmarket.days.calendar import Day
from flexmarket.days.state import State
from flexmarket.results.days import DAYS, DAYS_TABLE, HUBS_TABLE, day_name
from flexmarket.results.folder import PROGRESS_FILE, is_page, refuse_if_settled
from protocol.errors import InputError, SetupError
from protocol.files import write_json
from protocol.folders import JOURNAL_NAME, contents, lock_folder, remove
from protocol.result_format import SUMMARY_FILE

_FORMAT = 1
_CASES = "cases"
_OURS = (SUMMARY_FILE, DAYS_TABLE, HUBS_TABLE, DAYS, _CASES, PROGRESS_FILE)
_PAGE = "report.html"
_REPLACED = ".replaced"
"""Holds the result that --overwrite replaces, until a day of the new run has had its market."""
_NAMED = 5


class _Stored(BaseModel):
    format: int
    terms: dict[str, Any]
    inputs: dict[str, str]
    """A digest of each file."""
    finished: int = 0
    unscheduled: dict[int, str] = {}
    """Why a day had no day-ahead schedule."""
    states: dict[str, State] = {}
    """By party, at the end of the last finished day."""


class Progress:
    """A day counts as finished only once this file says so."""

    def __init__(self, folder: Path, stored: _Stored) -> None:
        self.folder, self._stored = folder, stored

    @property
    def finished(self) -> int:
        return self._stored.finished

    def why_unscheduled(self, day: Day) -> str:
        return self._stored.unscheduled.get(day.number, "")

    def state_of(self, party: str) -> State:
        return self._stored.states.get(party, State())

    def case_of(self, day: Day) -> Path:
        return self.folder / _CASES / day_name(day.number)

    def result_of(self, day: Day) -> Path:
        return self.folder / DAYS / day_name(day.number)

    def finish(self, day: Day, states: dict[str, State], why_unscheduled: str = "") -> None:
        self._stored.finished, self._stored.states = day.number, states
        if why_unscheduled:
            self._stored.unscheduled[day.number] = why_unscheduled
        self.save()
        if not why_unscheduled:
            remove([self.folder / _REPLACED])

    @property
    def has_had_a_market(self) -> bool:
        has_journal = any(self.folder.glob(f"{DAYS}/**/{JOURNAL_NAME}"))
        return has_journal or self.finished > len(self._stored.unscheduled)

    def save(self) -> None:
        write_json(self.folder / PROGRESS_FILE, self._stored.model_dump(mode="json"))


@contextmanager
def open_progress(
    folder: Path, terms: dict[str, Any], inputs: dict[str, str], overwrite: bool, resume: bool
) -> Iterator[Progress]:
    """Lock `folder`, and leave it empty of results or holding the same run, to be resumed.

    Some checks need a day's case, so they come later. Bad input that is found before any market
    has opened leaves nothing behind, and puts back the result that was to be overwritten.
    """
    if overwrite and resume:
        raise SetupError(folder, "give --overwrite or --resume, not both")
    with lock_folder(folder):
        stored = _Stored(format=_FORMAT, terms=terms, inputs=inputs)
        if contents(folder):
            if not (folder / PROGRESS_FILE).is_file():
                message = "is not empty, and is no result of `days`; choose another --out"
                raise SetupError(folder, message)
            if not (resume or overwrite):
                message = "choose another --out, or give --resume or --overwrite"
                raise SetupError(folder, f"holds an earlier run; {message}")
            if resume:
                stored = _same_run(folder, stored)
            else:
                for result in (folder, *folder.glob(f"{DAYS}/*")):
                    refuse_if_settled(result)
                _set_aside(folder)
            remove(_pages(folder))
        progress, replaced = Progress(folder, stored), folder / _REPLACED
        progress.save()
        try:
            yield progress
        except InputError:
            if not progress.has_had_a_market and (not resume or replaced.exists()):
                remove(folder / name for name in _OURS)
                _move(replaced, folder)
                remove([replaced])
            raise
        remove([replaced])


def _pages(folder: Path) -> list[Path]:
    return [folder / _PAGE] if is_page(folder / _PAGE) else []


def _set_aside(folder: Path) -> None:
    """If a whole result is aside already, the run in `folder` was stopped on its first market."""
    replaced = folder / _REPLACED
    if (replaced / PROGRESS_FILE).exists():
        remove(folder / name for name in _OURS)
    else:
        _move(folder, replaced)


def _move(source: Path, target: Path) -> None:
    """The progress file goes last."""
    for path in (*_pages(source), *(source / name for name in _OURS)):
        if path.exists():
            target.mkdir(exist_ok=True)
            remove([target / path.name])
            path.rename(target / path.name)


def _same_run(folder: Path, wanted: _Stored) -> _Stored:
    path = folder / PROGRESS_FILE
    try:
        stored = _Stored.model_validate_json(path.read_bytes())
    except (OSError, ValidationError):
        raise SetupError(path, "is damaged or cannot be read; give another --out") from None
    if stored.format > _FORMAT:
        raise SetupError(path, "was written by a newer flexmarket")
    changes = [
        f"{name} was {stored.terms.get(name)!r}, not {wanted.terms.get(name)!r}"
        for name in _differing(stored.terms, wanted.terms)
    ]
    files = _differing(stored.inputs, wanted.inputs)
    changes += [f"{name} has changed" for name in files[:_NAMED]]
    changes += [f"so have {len(files) - _NAMED} more files"] * (len(files) > _NAMED)
    if changes:
        raise SetupError(folder, f"cannot be resumed: {'; '.join(changes)}")
    return stored


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]
