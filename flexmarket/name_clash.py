"""Finding a user's module that hides one of ours, such as a protocol.py beside their script."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGES = {
    "protocol": "messages.py",
    "agent_kit": "solvers",
    "hub_agent": "devices",
    "operator_agent": "formulations",
    "coordinator": "admm",
}
"""Our other top-level packages, each with an entry by which it is known."""


def check_package_names() -> None:
    """Python has one module of a name, so ours and the user's cannot both be had."""
    for name, entry in _PACKAGES.items():
        spec = find_spec(name)
        if spec and spec.origin and not Path(spec.origin).with_name(entry).exists():
            raise ImportError(
                f"{spec.origin} hides flexmarket's package {name!r}. Rename it, or move it away"
                " from your script and the working directory.",
                name=name,
                path=spec.origin,
            )
