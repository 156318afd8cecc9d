"""Change the files of a case or a hub all together or not at all, and keep what is replaced."""

import filecmp
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from agent_kit.inputs.made_from import digests, read_made_from, write_made_from
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE
from flexmarket.case.public import is_hub_folder
from flexmarket.importers.receipt import RECEIPTS_FILE
from hub_agent.data import read_hub
from operator_agent.data import read_operator
from protocol.errors import InputError, Problem, SetupError

BACKUPS = "backups"
_HUB_FILES = (".toml", ".csv", ".xlsx", ".json", ".txt")
"""A hub's own folder may also hold its keys and its results."""


@dataclass
class CaseEdit:
    case: Path
    draft: Path
    """A copy of the case. Write, replace and delete files here."""
    written: list[Path] = field(default_factory=list)
    removed: list[Path] = field(default_factory=list)
    backup: Path | None = None

    @property
    def changes_data(self) -> bool:
        return any(file.name != RECEIPTS_FILE for file in self.written)

    def summary(self) -> str:
        """What happened to the case, for the user."""
        lines = [
            f"{verb} {_listed(files)} in {self.case}."
            for verb, files in (("Wrote", self.written), ("Removed", self.removed))
            if files
        ]
        if self.backup:
            lines.append(f"The files as they were are in {self.backup}.")
        return "\n".join(lines) or f"{self.case} already holds this; nothing was changed."


@contextmanager
def edit_case(case: Path, or_hub: bool = False) -> Iterator[CaseEdit]:
    """Yield a draft of the case; if the block ends without error, the draft becomes the case.

    Problems raised about files of the draft name the user's own files instead.
    """
    if is_hub_folder(case) and not or_hub:
        raise SetupError(case, "is one hub's folder, and this data is the operator's; name a case")
    if not (case / "market.toml").is_file() and not is_hub_folder(case):
        message = "is not a case folder: it has no market.toml; make one with `flexmarket init`"
        raise SetupError(case, message)
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=case) as folder:
            edit = CaseEdit(case, Path(folder))
            before = _files(case)
            for name in before:
                _copy(case / name, edit.draft / name)
                (edit.draft / name).chmod((case / name).stat().st_mode | 0o200)
            try:
                yield edit
            except InputError as error:
                error.problems = [_relocated(problem, edit) for problem in error.problems]
                raise
            _drop_replaced_workbooks(edit.draft, before)
            _date_schedules(edit, before)
            _apply(edit, before)
    except OSError as error:
        message = f"was left as it was: {error.strerror} ({error.filename})"
        raise InputError([Problem(case, message)]) from error


def _drop_replaced_workbooks(draft: Path, before: set[Path]) -> None:
    for name in _files(draft) - before:
        if name.suffix == ".csv":
            (draft / name).with_suffix(".xlsx").unlink(missing_ok=True)


def _date_schedules(edit: CaseEdit, before: set[Path]) -> None:
    """A schedule that does not know its inputs learns those from before the edit, if they change,
    so that it is then seen to be out of date."""
    schedules = (name for name in before if name.name == DAY_AHEAD_FILE)
    for folder in (name.parent for name in schedules if (edit.draft / name).exists()):
        read = read_operator if folder == Path("operator") else read_hub
        old = read(edit.case / folder, Problems())
        if old is None or read_made_from(edit.case / folder, old.settings.steps):
            continue
        new = read(edit.draft / folder, Problems())
        if new is None or digests(new.schedule_inputs) != digests(old.schedule_inputs):
            write_made_from(edit.draft / folder, old.settings.steps, old.schedule_inputs)


def _apply(edit: CaseEdit, before: set[Path]) -> None:
    case, after = edit.case, _files(edit.draft)
    same = {n for n in before & after if filecmp.cmp(case / n, edit.draft / n, shallow=False)}
    edit.written, edit.removed = sorted(after - same), sorted(before - after)
    backup = next(p for i in count(1) if not (p := case / BACKUPS / f"{i:03d}").exists())
    for name in before - same:
        _copy(case / name, backup / name)
        edit.backup = backup
    begun = []
    try:
        for name in edit.written + edit.removed:
            begun.append(name)
            if name not in after:
                (case / name).unlink()
                continue
            (case / name).parent.mkdir(parents=True, exist_ok=True)
            if name in before:
                shutil.copymode(case / name, edit.draft / name)
            (edit.draft / name).replace(case / name)
    except BaseException:
        for name in begun:
            if name not in before:
                (case / name).unlink(missing_ok=True)
            elif not (case / name).exists() or not filecmp.cmp(backup / name, case / name, False):
                _copy(backup / name, edit.draft / name)
                (edit.draft / name).replace(case / name)
        raise
    for folder in {(case / name).parent for name in edit.removed}:
        if not any(folder.iterdir()):
            folder.rmdir()


def _files(case: Path) -> set[Path]:
    """The case's files, relative to it. A hub's folder may be a link to somewhere else."""
    if is_hub_folder(case):
        own = (file for file in case.iterdir() if file.suffix in _HUB_FILES and file.is_file())
        return {file.relative_to(case) for file in own}
    found = {case / "market.toml", *case.glob("operator/**/*")}
    for hub in case.glob("hubs/*"):
        found.update([hub, *hub.rglob("*")])
    return {file.relative_to(case) for file in found if file.is_file()}


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(source, target)


def _relocated(problem: Problem, edit: CaseEdit) -> Problem:
    if not problem.file.is_relative_to(edit.draft):
        return problem
    return replace(problem, file=edit.case / problem.file.relative_to(edit.draft))


def _listed(files: list[Path]) -> str:
    if len(files) <= 6:
        return ", ".join(file.as_posix() for file in files)
    return f"{len(files)} files ({', '.join(sorted({file.name for file in files}))})"
