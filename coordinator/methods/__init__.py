"""The methods by name: the built-in ones, or FILE.py:CLASS for a researcher's own."""

from coordinator.admm.method import Method, Terms
from coordinator.interface import Point
from coordinator.methods.accelerated import Accelerated
from coordinator.methods.paper import Linear, Log, Standard
from coordinator.own_code import load_class

__all__ = ["METHODS", "Method", "Point", "Terms", "find_method"]

METHODS: dict[str, type[Method]] = {
    "standard": Standard,
    "linear": Linear,
    "log": Log,
    "accelerated": Accelerated,
}


def find_method(name: str) -> type[Method]:
    """Raises ValueError."""
    return METHODS.get(name) or load_class(name, Method, list(METHODS))
