"""The names that `--network` takes. The command line checks them before it imports a model."""

from pathlib import Path

from protocol.errors import InputError, Problem

NETWORKS = ("linearised", "paper")


def check_network(name: str) -> str:
    if name not in NETWORKS:
        message = f"there is no network model {name!r}; choose {' or '.join(NETWORKS)}"
        raise InputError([Problem(Path("--network"), message)])
    return name
