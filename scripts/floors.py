"""Print each dependency in pyproject.toml pinned to its lower bound, as a requirements file."""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
_FLOOR = re.compile(r"([\w.-]+)>=(\d+(?:\.\d+)*(?:\.post\d+)?)(?:,(?:<|!=)[\w.*]+)*")


def pinned(dependency: str) -> str:
    match = _FLOOR.fullmatch(dependency.replace(" ", ""))
    if match is None:
        raise ValueError(f"{dependency!r} needs a lower bound: write NAME>=VERSION")
    return f"{match[1]}=={match[2]}"


def main() -> None:
    dependencies = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]
    try:
        print(*map(pinned, dependencies), sep="\n")
    except ValueError as error:
        sys.exit(f"{PYPROJECT.name}: {error}")


if __name__ == "__main__":
    main()
