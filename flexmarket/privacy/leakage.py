"""The estimates from a recorded run, scored against the case's own data."""

from dataclasses import dataclass, field

import numpy as np

from flexmarket.privacy.estimates import estimate
from flexmarket.privacy.facts import SIZED, Facts
from flexmarket.privacy.observers import Recording
from protocol.rounds import Array

EXACT = 0.001
"""An estimate within this share of a true value other than zero counts as exact."""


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


def leakage_of(recording: Recording, observer: str) -> Leakage:
    names, subjects = list(recording.truths), list(recording.subjects[observer].values())
    truths, sizes = list(recording.truths.values()), [one.known.connection_kw for one in subjects]
    estimates = estimate(subjects, truths, recording.grid)
    return Leakage(
        names, np.array(sizes), truths, estimates, [one.seen.in_zone for one in subjects]
    )
