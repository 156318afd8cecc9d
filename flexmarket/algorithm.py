"""The interface for an algorithm of one's own. docs/algorithms.md explains it."""

from coordinator.algorithms.open_market import Algorithm, OpenMarket
from coordinator.interface import Point

__all__ = ["Algorithm", "OpenMarket", "Point"]
