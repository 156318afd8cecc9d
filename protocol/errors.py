"""Bad input, by file, row and field. The command line prints it and exits with 2."""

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


class SetupError(InputError):
    """A key, a journal, a folder or an address that cannot be used."""

    def __init__(self, place: Path | str, message: str) -> None:
        super().__init__([Problem(Path(place), message)])

    def __reduce__(self) -> tuple[type[InputError], tuple[list[Problem]]]:
        return InputError, (self.problems,)
