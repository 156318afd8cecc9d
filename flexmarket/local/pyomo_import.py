"""Importing Pyomo without the parts of SciPy that it loads just in case, or a named semaphore."""

import importlib
import multiprocessing
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


def import_pyomo() -> None:
    """It saves a third of a program's start. SciPy still imports them when they are asked for."""
    absent = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in absent})
    try:
        with _nameless_locks():
            importlib.import_module("pyomo.environ")
        importlib.import_module("scipy.sparse")
    finally:
        for name in absent:
            del sys.modules[name]


@contextmanager
def _nameless_locks() -> Iterator[None]:
    """Pyomo makes a lock as it is imported. Unless the start method is `fork`, as it no longer is
    from Python 3.14, that is a named semaphore, which leaks when a process ends by `os._exit`."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    if chosen is None and "fork" in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("fork", force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(chosen, force=True)
