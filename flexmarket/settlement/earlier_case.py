"""A result of an earlier release holds neither its networks nor the nominations. They are taken
from the operator's folder of its case, once that is seen to give the result's own flows."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from agent_kit.inputs.problems import Problems
from flexmarket.case.public import BUNDLED, BUNDLED_NAMES
from flexmarket.report.contents import Contents, Part
from operator_agent.data import OperatorData, read_operator
from operator_agent.gas.flow import GasFlow
from operator_agent.limits import FlowError
from operator_agent.metered_network import MeteredNetwork
from operator_agent.plan import read_plan
from operator_agent.power.flow import PowerFlow
from protocol.errors import SetupError
from protocol.rounds import GAS, POWER, Array


def withdrawals(operator: Part) -> dict[int, Array]:
    """By carrier, (steps, places): what the cleared schedule takes from each network."""
    steps = operator.steps
    found = {POWER: np.vstack([operator.by_step("buses", n, steps) for n in ("p_kw", "q_kvar")]).T}
    if operator.table_if_any("gas_nodes"):
        found[GAS] = operator.by_step("gas_nodes", "gas_m3h", steps).T
    return found


def find_case(contents: Contents, given: Path | None) -> Path:
    """The operator's folder. A result knows only the name of its case."""
    if given is not None:
        places = [given]
    elif name := contents.totals.get("case"):
        places = [Path(name), *(above / name for above in contents.folder.resolve().parents[:2])]
        places += [BUNDLED / name] * (name in BUNDLED_NAMES)
    else:
        places = []
    if given is not None and str(given) in BUNDLED_NAMES:
        places.append(BUNDLED / given)
    for folder in (one for place in places for one in (place / "operator", place)):
        if (folder / "operator.toml").is_file():
            return folder
    if given is not None:
        raise SetupError(given, "is neither a case nor the operator's folder of one")
    message = "is of an earlier release, and does not hold its networks; name its case with --case"
    raise SetupError(contents.folder, message)


def read_case(folder: Path, operator: Part) -> tuple[MeteredNetwork, Array]:
    """The networks, and the nominations as (hubs, 2, steps)."""
    problems = Problems()
    data = read_operator(folder, problems, intraday=False)
    plan = read_plan(folder, data, problems) if data else None
    problems.raise_any()
    assert data and plan
    try:
        difference = _difference(data, plan.hubs, operator)
    except FlowError:
        difference = "its networks cannot carry the result's flows"
    if difference:
        raise other_case(folder, operator, difference)
    return MeteredNetwork.of(data), plan.hubs


def other_case(folder: Path, operator: Part, difference: str) -> SetupError:
    message = f"is not what {operator.folder.parent} was run on: {difference}"
    return SetupError(folder, f"{message}; name the case as it was then, with --case")


def _difference(data: OperatorData, nomination: Array, operator: Part) -> str:
    steps, own = operator.steps, operator.summary
    if (data.settings.steps, data.settings.step_minutes) != (steps, own["step_minutes"]):
        return "the steps differ"

    def differs(table: str, column: str, values: ArrayLike) -> bool:
        stored, found = operator.by_step(table, column, steps).T, np.atleast_2d(values)
        is_alike = stored.shape[1] == found.shape[1]
        return not (is_alike and np.allclose(stored, found, 1e-6, 1e-6, equal_nan=True))

    listed = [(one["hub"], one["bus"]) for one in operator.table("hubs").rows()]
    nodes = np.array([hub.node for hub in data.hubs], dtype=float)
    if listed != [(hub.hub, hub.bus) for hub in data.hubs] or not np.array_equal(
        operator.table("hubs")["node"], nodes, equal_nan=True
    ):
        return "the hubs or their places differ"
    if operator.table_if_any("exchanges") and any(
        differs("exchanges", f"day_ahead_{name}", nomination[:, carrier].T)
        for carrier, name in enumerate(("p_kw", "gas_m3h"))
    ):
        return "the hubs' day-ahead exchanges differ"
    taken = withdrawals(operator)
    if differs("buses", "bus", [bus.bus for bus in data.power.buses]):
        return "the buses differ"
    power = PowerFlow(data.power)
    state, limits = power.solve(taken[POWER]), list(power.limits)
    if differs("buses", "v_pu", state.v_pu) or differs("branches", "kva", state.branch_kva):
        return "the power network gives other flows"
    if differs("branches", "loading", state.branch_loading):
        return "the lines' ratings differ"
    if data.has_gas != (GAS in taken):
        return "only one of the two has a gas network"
    if data.has_gas:
        gas = GasFlow(data.gas)
        limits += gas.limits
        if differs("gas_nodes", "node", [node.node for node in data.gas.nodes]) or differs(
            "gas_nodes", "pressure_bar", gas.solve(taken[GAS]).pressure_bar
        ):
            return "the gas network gives other pressures"
    bounds = {(one.kind, one.element, round(one.bound, 6)) for one in limits}
    reached = (one for one in operator.table("binding").rows() if one["kind"] != "import")
    widest = min(b.v_min_pu for b in data.power.buses), max(b.v_max_pu for b in data.power.buses)
    if widest != (own["v_min_pu"], own["v_max_pu"]) or any(
        (one["kind"], one["element"], round(one["limit"], 6)) not in bounds for one in reached
    ):
        return "the limits differ"
    return ""
