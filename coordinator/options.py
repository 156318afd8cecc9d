"""The settings of a clearing."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from coordinator.interface import Market
from coordinator.links import split_link
from coordinator.own_code import file_of
from coordinator.tuning import Tuning, preset
from protocol.gates import gate_steps

Positive = Annotated[float, Field(gt=0)]

PHASED, TEXTBOOK = "phased", "textbook"
_PAPER_METHODS = ("standard", "linear", "log")
_LOG_GAMMA = 0.005
"""The paper gives none. docs/clearing.md says how it was chosen."""


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    study_case: Annotated[int, Field(ge=1, le=5)] = 5
    algorithm: str | None = None
    """`coordinator.algorithms.find_algorithm` gives its class. None is the default, `phased`."""
    method: str = "accelerated"
    """`coordinator.methods.find_method` gives its class."""
    rho: Positive = 1.0
    """The first penalty weight. It is dimensionless: see `coordinator.admm.scaling`."""
    max_rounds: Annotated[int, Field(ge=2)] = 600
    tolerance: Positive = 1e-3
    gamma: Positive = 0.1
    """This default is for a user's own method. `log` has `_LOG_GAMMA`."""
    sigma: Positive = 1.0
    threshold: Annotated[float, Field(ge=1)] = 10.0
    rho_min: Positive = 0.01
    rho_max: Positive = 100.0
    zones: Annotated[int, Field(ge=1, strict=True)] | dict[str, str] | None = None
    """Clear on masked sums: the number of zones that the operator proposes, or each hub's zone."""
    rolling: Positive | None = None
    """The minutes from one gate to the next. Without them the whole day is cleared once."""
    lead: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The minutes by which a gate opens before its period. Without them it knows that period."""
    clock: bool | None = None
    """Gates open and end by the wall clock. None is false."""
    clock_speed: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """For a rehearsal: the day begins now, and passes so many times faster."""
    tune: dict[str, Any] | None = None
    """The values of `Tuning` that differ from its defaults and presets."""
    sealed: bool | None = None
    """With zones: the coordinator gets no value of any single hub. None is false."""
    round_wait: Annotated[float, Field(ge=0.001, le=1e6)] | None = None
    """The seconds after which a round goes on with a late hub's last reply."""
    link: tuple[str, ...] | None = None
    """Each as `coordinator.links.read_link` takes it."""

    def __hash__(self) -> int:
        return hash((self.method, self.study_case, self.rho))  # `zones` and `tune` have no hash

    @field_validator("tune")
    @classmethod
    def _as_stored(cls, given: dict[str, Any] | None) -> dict[str, Any] | None:
        """In one form, so that a resumed run and a study can compare them."""
        return Tuning.checked(given).model_dump(mode="json", exclude_unset=True) if given else None

    @model_validator(mode="before")
    @classmethod
    def _with_the_papers_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {"method": "log"} | given if given.get("algorithm") == TEXTBOOK else given
        return {"gamma": _LOG_GAMMA} | given if given.get("method") == "log" else given

    @field_validator("algorithm")
    @classmethod
    def _default_as_none(cls, given: str | None) -> str | None:
        return None if given == PHASED else given

    @field_validator("sealed", "clock")
    @classmethod
    def _false_as_none(cls, given: bool | None) -> bool | None:
        return given or None

    @field_validator("link", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given or None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.rho_min <= self.rho <= self.rho_max:
            raise ValueError("rho must lie from rho_min to rho_max")
        if self.sigma * self.threshold < 1:
            raise ValueError("sigma × threshold must be at least 1, or the log rule turns round")
        if self.algorithm == TEXTBOOK and self.method not in _PAPER_METHODS:
            raise ValueError(f"the method of `textbook` is one of {', '.join(_PAPER_METHODS)}")
        if self.algorithm not in (None, TEXTBOOK) and self.method != "accelerated":
            raise ValueError("an algorithm of your own has no method")
        if self.lead is not None and not self.rolling:
            raise ValueError("--lead needs --rolling")
        if self.clock and not self.lead:
            raise ValueError("--clock needs --rolling and a --lead above 0, which is a gate's time")
        if self.clock_speed and not self.clock:
            raise ValueError("--clock-speed needs --clock")
        return self

    @property
    def zone_count(self) -> int | None:
        return len(set(self.zones.values())) if isinstance(self.zones, dict) else self.zones

    @property
    def own_files(self) -> list[str]:
        """Those of an algorithm, a method or links of the user's own."""
        links = (split_link(link)[0] for link in self.link or ())
        return [
            file for one in (self.algorithm or "", self.method, *links) if (file := file_of(one))
        ]

    def moved(self, places: Mapping[str, str]) -> Self:
        """With each of `own_files` at its new place."""

        def at_new_place(given: str) -> str:
            file = file_of(split_link(given)[0])
            return places[file] + given.removeprefix(file) if file else given

        links = self.link and tuple(map(at_new_place, self.link))
        algorithm, method = (
            self.algorithm and at_new_place(self.algorithm),
            at_new_place(self.method),
        )
        return self.model_copy(update={"algorithm": algorithm, "method": method, "link": links})

    @property
    def tuning(self) -> Tuning:
        return Tuning(**self.tune or {})

    def for_market(self, market: Market) -> Self:
        """With the preset for this kind of market, wherever `tune` gives no value."""
        period = gate_steps(self.rolling, market.step_minutes) if self.rolling else market.steps
        usual = preset(period < market.steps, bool(self.zones))
        return self.model_copy(update={"tune": usual | (self.tune or {})})
