"""The names that `--network` takes. The command line checks them before it imports a model."""

from typing import TYPE_CHECKING

from protocol.errors import SetupError

if TYPE_CHECKING:
    from operator_agent.data import OperatorData

NETWORKS = ("linearised", "paper")


def check_network(name: str) -> str:
    if name not in NETWORKS:
        message = f"there is no network model {name!r}; choose {' or '.join(NETWORKS)}"
        raise SetupError("--network", message)
    return name


def check_elements(name: str, data: "OperatorData") -> None:
    """The model must have equations for all that the networks hold."""
    beyond_paper = {
        "further infeeds": data.power.infeeds,
        "held voltages": any(bus.v_set_pu for bus in data.power.buses),
        "further gas sources": data.gas.sources,
        "gas regulators": data.gas.regulators,
        "ignored limits": data.settings.ignored_limits,
    }
    found = [element for element, present in beyond_paper.items() if present]
    if name == "paper" and found:
        message = f"the paper has no equations for {' or '.join(found)}; choose linearised"
        raise SetupError("--network", message)
