"""What a study is asked for, the runs that it plans, and what they leave behind."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coordinator.admm.options import Options
from flexmarket.results.reading import read_rows
from flexmarket.studies.relay import Link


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
    link: Link | None = None
    """If given, the agents reach the coordinator through a relay."""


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

    def run(self, label: str, **changes: Any) -> Run:
        """The shared run, with some fields of Run or of Options changed."""
        settings = {name: changes.pop(name) for name in Options.model_fields if name in changes}
        options = Options(**self.options.model_dump() | settings)
        return Run(label, options, **{"seed": self.seed, **changes})


@dataclass(frozen=True)
class Finished:
    run: Run
    case_dir: Path
    folder: Path
    summary: dict[str, Any]

    @property
    def converged(self) -> bool:
        return bool(self.summary["status"] == "converged")

    def cleared(self, *keys: str) -> Any:
        """A figure of the summary, or None unless the market cleared with all its hubs."""
        if not self.converged or self.summary["hubs_dropped"]:
            return None
        value: Any = self.summary
        for key in keys:
            value = value[key]
        return value

    def rows(self, name: str) -> list[dict[str, Any]]:
        return read_rows(self.folder / name)
