"""How a file is laid out: what the user states, and what is known of a vendor's export."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import cache
from pathlib import Path
from re import Pattern
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from agent_kit.inputs.problems import Problems, suggestion
from agent_kit.inputs.records import Record
from agent_kit.inputs.settings import read_settings
from flexmarket.importers.timestamps import find_zone
from flexmarket.importers.words import fits
from protocol.errors import SetupError

Zone = Annotated[str, AfterValidator(lambda name: str(find_zone(name)))]


class Layout(Record):
    """docs/import-layouts.md explains each key. One that is not set is guessed."""

    format: Annotated[int, Field(ge=1, le=1)]
    sheet: str | None = None
    header_row: Annotated[int, Field(ge=0, le=10_000)] | None = None
    time: str = ""
    time_format: str = ""
    period: str = ""
    period_minutes: Annotated[int, Field(ge=1, le=720)] | None = None
    duration: str = ""
    day_first: bool | None = None
    times: Literal["start", "end"] | None = None
    tz: Zone | None = None
    file_tz: Zone | None = None
    unit: str = ""
    decimal: Literal[",", "."] | None = None
    totals: bool | None = None
    registers: str = ""
    missing: list[str] = Field(default_factory=list)
    blank: Literal["refuse", "zero", "interpolate"] = "refuse"
    where: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, str] = Field(default_factory=dict)

    headings: list[Pattern[str]] = Field(default_factory=list)
    title: Pattern[str] | None = None
    ends: Pattern[str] | None = None
    currency: str | None = None
    usual: dict[str, Pattern[str]] = Field(default_factory=dict)
    units: dict[str, Pattern[str]] = Field(default_factory=dict)
    prefer: dict[str, Pattern[str]] = Field(default_factory=dict)

    @property
    def zone(self) -> tzinfo | None:
        return find_zone(self.tz) if self.tz else None

    def over(self, other: "Layout") -> "Layout":
        """`other`, but for what this one sets."""
        own = {name: getattr(self, name) for name in self.model_fields_set}
        own |= {name: getattr(other, name) | own[name] for name in {"where", "columns"} & set(own)}
        return other.model_copy(update=own)

    def describes(self, header: Sequence[str], title: str) -> bool:
        has_headings = all(any(fits(mark, one) for one in header) for mark in self.headings)
        return has_headings and fits(self.title or "", title)


def read_layout(path: Path) -> Layout:
    if not path.exists():
        raise SetupError(path, f"is no layout{suggestion(str(path), known_layouts())}")
    problems = Problems()
    layout = read_settings(path, Layout, problems)
    problems.raise_any()
    assert layout
    return layout


@cache
def known_layouts() -> dict[str, Layout]:
    """By name. The last, "none", states nothing and describes every file."""
    files = sorted(Path(__file__).with_name("layouts").glob("*.toml"))
    return {file.stem: read_layout(file) for file in files} | {"none": Layout(format=1)}
