"""An intra-day flexibility market for coupled power and gas networks.

The names in `__all__` are the Python API (docs/python-api.md). Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agent_kit.problems import InputError
    from flexmarket.api import load_case, run
    from flexmarket.result import Result, Table, read_result

__all__ = ["InputError", "Result", "Table", "load_case", "read_result", "run"]

_HOMES = {
    "InputError": "agent_kit.problems",
    "Result": "flexmarket.result",
    "Table": "flexmarket.result",
    "load_case": "flexmarket.api",
    "read_result": "flexmarket.result",
    "run": "flexmarket.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
