"""The estimates from a recorded run, scored against the case's own data."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from flexmarket.case.public import read_market
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.privacy.audit import transcript_path
from flexmarket.privacy.estimates import Subject, estimate
from flexmarket.privacy.facts import SIZED, Facts, facts_of, known_of
from flexmarket.privacy.observed import observe
from hub_agent.data import read_hub
from protocol.rounds import Array

EXACT = 0.001
"""An estimate within this share of a true value other than zero counts as exact."""


@dataclass(frozen=True)
class Leakage:
    hubs: list[str]
    connection_kw: Array
    truths: list[Facts]
    estimates: dict[str, list[Facts]]

    def values(self, fact: str, view: str | None = None) -> Array:
        """(hubs, steps or 1) in the fact's own unit: the truth, or a view's estimates."""
        values = np.array([one[fact] for one in (self.estimates[view] if view else self.truths)])
        return values * self.connection_kw[:, None] if fact in SIZED else values

    def holders(self, fact: str) -> int:
        """The hubs that have the load or the device."""
        return int((self.values(fact) > 0).any(axis=1).sum())

    def error(self, fact: str, view: str) -> float | None:
        """The mean absolute error over the mean true value; for `has_chp`, the share wrong."""
        truth = self.values(fact)
        missed = abs(self.values(fact, view) - truth)
        if fact == "has_chp":
            return float(missed.mean())
        return float(np.nansum(missed) / np.nansum(truth)) if self.holders(fact) else None

    def exact(self, fact: str, view: str) -> int:
        truth = self.values(fact)
        close = abs(self.values(fact, view) - truth) < EXACT * truth
        return int(close.all(axis=1).sum())


def measure_leakage(case_dir: Path, result_dir: Path) -> Leakage:
    """Of a hub's folder, its own estimates see the kind, the connection and the prices."""
    market, problems = read_market(case_dir), Problems()
    seen = observe(transcript_path(result_dir), market.steps)
    names = [hub for hub in market.hubs if hub in seen]
    subjects, truths = [], []
    for name in names:
        data = read_hub(case_dir / "hubs" / name, problems)
        problems.raise_any()
        assert data
        subjects.append(Subject(known_of(data.settings), seen[name], data.prices))
        load = data.site.load_kw
        truths.append(facts_of(data.settings, load["power"], load["heat"], data.devices.values()))
    sizes = np.array([subject.known.connection_kw for subject in subjects])
    grid = TimeGrid(market.steps, market.step_minutes)
    return Leakage(names, sizes, truths, estimate(subjects, truths, grid))
