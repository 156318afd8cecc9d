"""The base of every settings section and table row, and the value ranges they share."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PrivateAttr

from protocol.delivery_day import standard_start
from protocol.messages import AGENT_ID_PATTERN

CASE_FORMAT = 1
MAX_STEPS = 10_000

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]

RARE = "rare"
"""Marks a field that is left out of a written file while it has its default."""

NAME_PATTERN = r"^\w[\w .:/#-]{0,63}$"
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
HubId = Annotated[str, Field(pattern=AGENT_ID_PATTERN)]
PATTERN_MEANINGS = {
    NAME_PATTERN: "is not a name: use up to 64 letters, digits, spaces and _ . : / # -,"
    " beginning with a letter or digit",
    AGENT_ID_PATTERN: "is not a hub id: use up to 40 of A-Z, a-z, 0-9, _ and -,"
    " beginning with a letter or digit",
}


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    _row: int | None = PrivateAttr(default=None)

    @property
    def row(self) -> int | None:
        """The line that the table reader took this record from."""
        return self._row

    def is_left_out(self, name: str) -> bool:
        field = type(self).model_fields[name]
        return RARE in field.metadata and getattr(self, name) == field.default


class FolderSettings(Record):
    """What market.toml, operator.toml and hub.toml all begin with."""

    format: Annotated[int, Field(ge=1, le=CASE_FORMAT)]
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] = 96
    step_minutes: Annotated[float, Field(gt=0, le=1440)] = 15

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60


def _start(text: str) -> str:
    if text and not standard_start(text):
        raise ValueError("must be a date or a time such as 2025-05-11 or 2025-05-11T00:00:00+02:00")
    return standard_start(text)


Start = Annotated[str, AfterValidator(_start)]


class AgentSettings(FolderSettings):
    """operator.toml and hub.toml."""

    start: Annotated[Start, RARE] = ""
    """When step 0 of the day that the folder describes begins. A market on another refuses it."""
