"""An intra-day flexibility market for coupled power and gas networks.

The names in `__all__` are the Python API (docs/python-api.md). Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flexmarket.name_clash import check_package_names

if TYPE_CHECKING:
    from flexmarket.api import load_case, run
    from flexmarket.days.api import run_days
    from flexmarket.result import Result, read_result
    from flexmarket.results.reading import Table
    from flexmarket.settlement.settle import Settlement, settle
    from protocol.errors import InputError

__all__ = [
    "InputError",
    "Result",
    "Settlement",
    "Table",
    "load_case",
    "read_result",
    "run",
    "run_days",
    "settle",
]

_HOMES = {
    "InputError": "protocol.errors",
    "Result": "flexmarket.result",
    "Settlement": "flexmarket.settlement.settle",
    "Table": "flexmarket.results.reading",
    "load_case": "flexmarket.api",
    "read_result": "flexmarket.result",
    "run": "flexmarket.api",
    "run_days": "flexmarket.days.api",
    "settle": "flexmarket.settlement.settle",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    check_package_names()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
