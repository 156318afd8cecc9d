"""What is wrong with a user's input, collected so that all of it is reported at once."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Problem:
    file: Path
    message: str
    row: int | None = None
    """The line of the file, counted from 1 as an editor or a spreadsheet shows it."""
    field: str | None = None

    def __str__(self) -> str:
        place = [str(self.file)]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.field is not None:
            place.append(f"field {self.field}")
        return f"{', '.join(place)}: {self.message}"


class InputError(Exception):
    """Input that cannot be used. `problems` lists every fault found."""

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Problems:
    def __init__(self) -> None:
        self.found: list[Problem] = []

    def add(
        self, file: Path, message: str, row: int | None = None, field: str | None = None
    ) -> None:
        self.found.append(Problem(file, message, row, field))

    def raise_any(self) -> None:
        if self.found:
            raise InputError(self.found)
