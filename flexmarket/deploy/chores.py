"""The command line of the services `setup` and `summary`. Stored Compose files name this module.

Both run as root and without a network.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path

from flexmarket.deploy.mounts import Mounts
from flexmarket.deploy.roles import DEPLOY_FORMAT
from flexmarket.deploy.setup_service import setup
from flexmarket.deploy.summary_service import summary
from protocol.errors import InputError, SetupError


def _user(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]+):([0-9]+)", text)
    if not match:
        raise SetupError("FLEXMARKET_USER", f"is {text!r}; write two numbers, as in 1000:1000")
    return int(match[1]), int(match[2])


def main(arguments: list[str], root: Path = Path("/")) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("service", choices=["setup", "summary"])
    parser.add_argument("--format", type=int, required=True)
    parser.add_argument("--name", required=True)
    parser.add_argument("--user", default="")
    parser.add_argument("--remote", action="append", default=[])
    parser.add_argument("--devices", action="append", default=[])
    parser.add_argument("--zones", action="store_true")
    parser.add_argument("--sealed", action="store_true")
    parser.add_argument("--follow", action="store_true")
    given = parser.parse_args(arguments)
    try:
        if given.format != DEPLOY_FORMAT:
            raise SetupError(
                "The Compose file", "is for another version than the image; add --build"
            )
        if given.service == "setup":
            return setup(
                Mounts(root),
                given.name,
                _user(given.user),
                given.remote,
                given.devices,
                given.zones,
                given.follow,
                given.sealed,
            )
        return summary(Mounts(root), given.name)
    except InputError as error:
        for problem in error.problems:  # by the case's name: the host has no /case
            if problem.file.is_relative_to(root / "case"):
                problem = replace(
                    problem, file=given.name / problem.file.relative_to(root / "case")
                )
            print(problem, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
