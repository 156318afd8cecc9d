"""The algorithms by name: the built-in ones, or FILE.py:CLASS for a researcher's own."""

from collections.abc import Callable, Iterator

from coordinator import interface
from coordinator.admm.clearing import PhasedAdmm
from coordinator.algorithms.driver import Driver
from coordinator.algorithms.open_market import Algorithm
from coordinator.algorithms.textbook import Textbook
from coordinator.links import read_link
from coordinator.methods import find_method
from coordinator.options import PHASED, TEXTBOOK, Options
from coordinator.own_code import load_class
from coordinator.sealed import Sealed


def find_algorithm(name: str) -> type[Algorithm]:
    """Any but the default one. Raises ValueError."""
    return Textbook if name == TEXTBOOK else load_class(name, Algorithm, [PHASED, TEXTBOOK])


def algorithm_of(options: Options) -> interface.Algorithm:
    if options.algorithm is not None:
        return Driver(options, find_algorithm(options.algorithm))
    phased = PhasedAdmm(options, find_method(options.method))
    return Sealed(phased) if options.sealed else phased


def faults_in_code(options: Options) -> Iterator[tuple[str, str]]:
    """Each option that names something which cannot be loaded, and why. A user's files are run."""
    named: list[tuple[str, Callable[[str], object], str | None]] = [
        ("algorithm", find_algorithm, options.algorithm),
        ("method", find_method, options.method),
        *(("link", read_link, link) for link in options.link or ()),
    ]
    for option, find, name in named:
        try:
            if name is not None:
                find(name)
        except ValueError as error:
            yield option, str(error)
