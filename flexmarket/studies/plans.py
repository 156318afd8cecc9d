"""What a study is asked for, the runs that it plans, and what they leave behind."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from coordinator.interface import LEFT_OUT
from coordinator.options import Options
from flexmarket.case.public import read_market
from flexmarket.case.zones import most_zones, with_zones
from flexmarket.results.reading import read_rows
from flexmarket.studies.relay import Link
from protocol.errors import SetupError

_ZONES = (8, 4, 2)


class WorkersError(Exception):
    """The processes or the cluster that were to make the runs have failed."""


@dataclass(frozen=True)
class Variant:
    """A case derived from the study's. `name` stands for all that `write` does."""

    name: str
    write: Callable[[Path, Path], None] = field(compare=False)
    """Gets the study's case and a folder that does not exist yet."""


@dataclass(frozen=True)
class Run:
    """One market. Runs that differ only in their label are made once."""

    label: str = field(compare=False)
    options: Options
    seed: int = 0
    record: bool = False
    reply_noise: float = 0.0
    variant: Variant | None = None
    relay: Link | None = None
    """If given, the agents reach the coordinator through a relay."""
    leaves: tuple[str, int] | None = None
    """A hub, and the round from which it gives no answer."""
    in_process: bool = False
    may_fail: bool = field(default=False, compare=False)
    """It is a finding, and no failure of the study, if this run does not clear."""

    def lost_a_hub(self, summary: dict[str, Any]) -> bool:
        """Other than the one that is meant to leave, and those that the case leaves out."""
        refused = {hub for hub, why in summary.get("drop_reasons", {}).items() if why == LEFT_OUT}
        return bool({*summary["hubs_dropped"]} - {*(self.leaves or ())[:1], *refused})


@dataclass(frozen=True)
class Request:
    """The case, what all runs share, and the sweeps. A study reads those in its `FLAGS`."""

    case_dir: Path
    options: Options = field(default_factory=Options)
    seed: int = 0
    study_cases: tuple[int, ...] | None = None
    methods: tuple[str, ...] | None = None
    rhos: tuple[float, ...] | None = None
    changes: tuple[float, ...] | None = None
    seeds: tuple[int, ...] | None = None
    hubs: tuple[int, ...] | None = None
    links: tuple[Link, ...] | None = None
    reply_noises: tuple[float, ...] | None = None
    zones: tuple[int, ...] | None = None
    gates: tuple[float, ...] | None = None
    algorithms: tuple[str, ...] | None = None
    simulate: tuple[str, ...] | None = None
    bidders: tuple[str, ...] | None = None
    markups: tuple[float, ...] | None = None
    withholds: tuple[float, ...] | None = None
    nominations: tuple[str, ...] | None = None
    in_process: bool | None = None
    """By default true, unless the wire is the study's subject. A relay always needs processes."""
    keeps_to_stored_runs: bool = False
    """The folder is of an earlier version, so a study plans only the runs that a release did."""
    jobs: int = 1
    cluster: str | None = None
    """Both for the runs in one process. The others are made here, alone, as they are timed."""

    def run(self, label: str, **changes: Any) -> Run:
        """The shared run, with some fields of Run or of Options changed."""
        settings = {name: changes.pop(name) for name in Options.model_fields if name in changes}
        try:
            options = Options(**self.options.model_dump(exclude_unset=True) | settings)
        except ValidationError as error:
            why = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise SetupError(f"the run {label}", why) from None
        in_process = self.in_process is not False and not changes.get("relay")
        return Run(label, options, **{"seed": self.seed, "in_process": in_process, **changes})

    def zone_runs(self, **changes: Any) -> list[Run]:
        """One for each of `zones`, or by default for those of _ZONES that the case can fill."""
        counts = self.zones
        if counts is None and self.options.algorithm:  # which cannot clear on zones
            return []
        if counts is None:
            most = most_zones(len(read_market(self.case_dir).hubs))
            counts = tuple(count for count in _ZONES if count <= most) or (1,) * most
        for count in counts:
            with_zones(self.options, count, self.case_dir)
        return [self.run(f"zones: {count}", zones=count, **changes) for count in counts]


@dataclass(frozen=True)
class Finished:
    run: Run
    case_dir: Path
    folder: Path
    summary: dict[str, Any]

    @property
    def converged(self) -> bool:
        return bool(self.summary["status"] == "converged")

    @property
    def has_failed(self) -> bool:
        """A run that was cut short is no finding."""
        is_finding = self.run.may_fail and self.summary["status"] != "aborted"
        return self.cleared() is None and not is_finding

    def cleared(self, *keys: str) -> Any:
        """A figure of the summary, or None unless the market cleared with all its hubs."""
        if not self.converged or self.run.lost_a_hub(self.summary):
            return None
        value: Any = self.summary
        for key in keys:
            value = value.get(key) if value else None  # a stored run may be of an earlier release
        return value

    def rows(self, name: str) -> list[dict[str, Any]]:
        return read_rows(self.folder / name)
