"""The estimates from a recorded run, scored against the case's own data."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from flexmarket.case.public import read_market
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.privacy.audit import transcript_path
from flexmarket.privacy.estimates import Subject, estimate
from flexmarket.privacy.facts import SIZED, Facts, facts_of, known_of
from flexmarket.privacy.observed import observe
from flexmarket.privacy.zone_readings import observe_members
from flexmarket.privacy.zone_view import observe_zones
from hub_agent.data import read_hub
from protocol.rounds import Array

EXACT = 0.001
"""An estimate within this share of a true value other than zero counts as exact."""
NEAR = 0.05


@dataclass(frozen=True)
class Leakage:
    hubs: list[str]
    connection_kw: Array
    truths: list[Facts]
    estimates: dict[str, list[Facts]]
    in_zone: list[tuple[tuple[str, float], ...]] = field(default_factory=list)
    """By hub: the figures that were read off its zone's sums."""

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

    def exact(self, fact: str, view: str, within: float = EXACT) -> int:
        truth = self.values(fact)
        close = abs(self.values(fact, view) - truth) < within * truth
        return int(close.all(axis=1).sum())

    def seen_in_zone(self, fact: str) -> int:
        """The hubs whose cost is exactly among the figures of their zone, whoever got it."""
        return sum(
            any(name == fact and abs(value - truth) < EXACT * truth for name, value in figures)
            for (truth,), figures in zip(self.values(fact), self.in_zone, strict=True)
        )


def measure_leakage(case_dir: Path, result_dir: Path) -> Leakage:
    """Of a hub's folder, its own estimates see the kind, the connection and the prices."""
    market, problems = read_market(case_dir), Problems()
    path, grid = transcript_path(result_dir), TimeGrid(market.steps, market.step_minutes)
    clearings = observe_zones(path, market.steps)
    seen = {} if clearings else observe(path, market.steps)
    took_part = {*seen, *(hub for zones in clearings for zone in zones for hub in zone.members)}
    hubs = {
        name: data
        for name in market.hubs
        if name in took_part and (data := read_hub(case_dir / "hubs" / name, problems))
    }
    problems.raise_any()
    seen |= observe_members(clearings, {name: data.prices for name, data in hubs.items()}, grid)
    names = [name for name in hubs if name in seen]
    subjects, truths = [], []
    for name in names:
        data, load = hubs[name], hubs[name].site.load_kw
        subjects.append(Subject(known_of(data.settings), seen[name], data.prices))
        truths.append(facts_of(data.settings, load["power"], load["heat"], data.devices.values()))
    sizes = np.array([subject.known.connection_kw for subject in subjects])
    in_zone = [seen[name].in_zone for name in names]
    return Leakage(names, sizes, truths, estimate(subjects, truths, grid), in_zone)
