"""Whether a result table has all its rows, judged by its agent's summary and other tables."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from flexmarket.results.reading import Table

_ALWAYS_BY_STEP = {"exchange", "exchanges", "zones", "buses", "external", "balance"}
_BY_STEP = _ALWAYS_BY_STEP | {"devices", "branches", "gas_nodes", "pipes", "assets", "congestion"}
_STORES = ("battery", "heat_store", "cold_store")
_IDLE = 1e-3
"""In kW or money: less is solver noise."""


class Results(Protocol):
    """One agent's."""

    summary: dict[str, Any]

    @property
    def steps(self) -> int: ...

    def table_if_any(self, name: str) -> Table | None: ...


def missing_rows(name: str, table: Table, own: Results) -> tuple[str, str] | None:
    """The field that shows that rows are missing, and what was expected of it."""
    if name in _BY_STEP:
        width = len(table["step"]) // own.steps
        if not np.array_equal(table["step"], np.repeat(np.arange(own.steps), width)):
            return "step", f"as many for each of {own.steps} steps, in order"
        if not width and (name in _ALWAYS_BY_STEP or _has_elements(name, own)):
            return "step", f"some for each of {own.steps} steps"
    elif name in _OTHERS:
        field, check = _OTHERS[name]
        if expected := check(table, own):
            return field, expected
    return None


def _has_elements(name: str, own: Results) -> bool:
    """Whether anything else shows that the table cannot be empty."""
    if name == "devices":
        hub = own.table_if_any("exchange")
        if hub is None:
            return False
        rest = [hub["p_kw"] - hub["power_load_kw"], hub["gas_m3h"]]
        rest += [hub[one] for one in hub if one.endswith("_load_kw") and one != "power_load_kw"]
        return bool(np.abs(rest).max() > _IDLE)
    if name in ("branches", "pipes"):
        nodes = own.table_if_any("buses" if name == "branches" else "gas_nodes")
        return nodes is not None and len(nodes["step"]) > own.steps
    if name == "gas_nodes":
        return own.summary.get("source_node") is not None
    if name == "assets":
        return bool(abs(own.summary.get("expense", {}).get("components", 0)) > _IDLE)
    return bool(_limits(own))


def _limits(own: Results) -> list[dict[str, Any]]:
    return list((own.summary.get("congestion") or {}).get("limits", ()))


def _storage(table: Table, own: Results) -> str:
    """A vehicle has rows only during its stay, which shows wherever it draws or gives power."""
    if (devices := own.table_if_any("devices")) is None:
        return ""
    kinds = devices.get("kind", devices["device"])  # the first release names a device by its kind
    can_store = (kinds == "ev") | np.isin(devices["device"], table["device"]) & (
        "kind" not in devices
    )
    is_active = np.abs(devices["power_kw"]) > _IDLE
    due = np.isin(kinds, _STORES) | (can_store & is_active)
    wanted = set(zip(devices["step"][due].tolist(), devices["device"][due].tolist(), strict=True))
    lost = wanted - set(zip(table["step"].tolist(), table["device"].tolist(), strict=True))
    return "one for {1!r} in step {0}, as in devices.csv".format(*min(lost)) if lost else ""


def _binding(table: Table, own: Results) -> str:
    """Only a limit that was overloaded is also in the summary."""
    found = {(row["step"], row["element"]) for row in table.rows()}
    for limit in _limits(own):
        step, value = limit["after"]["step"], limit["after"]["value"]
        is_reached = value is not None and np.isclose(value, limit["limit"], rtol=1e-5, atol=0)
        if is_reached and (step, limit["element"]) not in found:
            return f"one for {limit['element']} in step {step}, as in summary.json"
    return ""


def _hubs(table: Table, own: Results) -> str:
    if (exchanges := own.table_if_any("exchanges")) is None:  # of an earlier release
        paid = own.summary["expense"]["hubs"]
        is_short = abs(table["payment"].sum() - paid) > _IDLE
        return f"payments of {paid:g} in all, as in summary.json" if is_short else ""
    lost = set(exchanges["hub"].tolist()) - set(table["hub"].tolist())
    return f"one for {min(lost)!r}, as in exchanges.csv" if lost else ""


def _relief(table: Table, own: Results) -> str:
    found = {(row["element"], row["provider"]) for row in table.rows()}
    for limit in _limits(own):
        for named in limit.get("relieved_by", ()):
            if (limit["element"], named["provider"]) not in found:
                return f"one for {named['provider']!r} at {limit['element']}, as in summary.json"
    return ""


def _last_resort(table: Table, own: Results) -> str:
    cost = own.summary["expense"].get("last_resort", 0)
    is_short = abs(table["cost"].sum() - cost) > _IDLE
    return f"costs of {cost:g} in all, as in summary.json" if is_short else ""


def _rounds(table: Table, own: Results) -> str:
    last = own.summary.get("final_round") and own.summary["rounds"]  # a central solve has 0
    return f"them up to round {last}" if last and table["round"].max(initial=0) < last else ""


def _traffic(table: Table, own: Results) -> str:
    messages = own.summary["messages"] if own.summary.get("final_round") else 0
    is_short = table["messages"].sum() < messages
    return f"{messages:,} messages, as in summary.json" if is_short else ""


def _gates(table: Table, own: Results) -> str:
    end = (table["first_step"] + table["steps"]).max(initial=0)
    is_short = own.summary.get("final_round") and end < own.steps
    return f"gates for all {own.steps} steps" if is_short else ""


def _trades(table: Table, own: Results) -> str:
    gates = own.table_if_any("gates") if own.summary.get("final_round") else None
    for gate in gates.where(status="converged").rows() if gates else ():
        counts = np.bincount(table["step"][table["gate"] == gate["gate"]], minlength=own.steps)
        traders = len(set(own.summary["hubs"]) - set(gate["hubs_missing"].split()))
        least = min(traders, 1) if np.isnan(table["p_kw"]).any() else traders  # sealed: by zone
        if not least <= counts[gate["first_step"]] == counts[-1]:
            return f"as many for each step from {gate['first_step']} on in gate {gate['gate']}"
    return ""


_OTHERS: dict[str, tuple[str, Callable[[Table, Results], str]]] = {
    "storage": ("step", _storage),
    "binding": ("step", _binding),
    "hubs": ("hub", _hubs),
    "relief": ("provider", _relief),
    "last_resort": ("cost", _last_resort),
    "rounds": ("round", _rounds),
    "traffic": ("messages", _traffic),
    "gates": ("gate", _gates),
    "trades": ("step", _trades),
}
