"""Every fault of a case that can be found without solving anything."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import FolderSettings
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE, read_day_ahead
from agent_kit.inputs.settings import read_settings
from agent_kit.inputs.tables import read_rows
from coordinator.admm.interface import Market
from flexmarket.case.public import CONNECTIONS_FILE, MarketSettings, read_market, read_public
from hub_agent.data import HubData, read_hub
from hub_agent.devices.registry import device_files
from operator_agent.assets import Connection
from operator_agent.data import OperatorData, read_operator
from operator_agent.plan import HUBS_FILE, read_plan
from protocol.errors import SetupError
from protocol.keys import read_key_pair, read_public_keys
from protocol.messages import COORDINATOR


@dataclass(frozen=True)
class Case:
    """All folders of a case, for the one who owns them all. No agent ever holds this."""

    folder: Path
    market: MarketSettings
    operator: OperatorData
    hubs: dict[str, HubData]
    device_files: list[Path]
    """Those that were in use when it was read."""

    def device_files_of(self, hub: str) -> list[Path]:
        return device_files(device.kind for device in self.hubs[hub].devices.values())


def check_case(folder: Path, *, day_ahead: bool = True, elsewhere: Collection[str] = ()) -> Case:
    """Raises InputError. The hubs that are `elsewhere` need no folder here."""
    problems = Problems()
    if day_ahead:
        market, public = read_public(folder, problems)
    else:
        market, public = read_settings(folder / "market.toml", MarketSettings, problems), []
    operator = read_operator(folder / "operator", problems)
    registry = folder / "operator" / "hubs.csv"
    connections = operator.hubs if operator else read_rows(registry, Connection, Problems())
    if operator and not connections:
        problems.add(registry, "a market needs at least one hub")
    found = {p.name for p in (folder / "hubs").glob("*") if p.is_dir() and p.name[0] != "."}
    if operator:
        for name in sorted(found - {hub.hub for hub in connections}):
            problems.add(registry, f"the folder hubs/{name} has no row here", field="hub")
    hubs = {}
    for hub in connections:
        if hub.hub not in found and hub.hub not in elsewhere:
            problems.add(registry, f"there is no folder hubs/{hub.hub}", hub.row, "hub")
    for name in sorted(found - set(elsewhere)):
        if data := read_hub(folder / "hubs" / name, problems):
            hubs[name] = data

    if market and operator:
        _check_grid(folder / "operator" / "operator.toml", operator.settings, market, problems)
    for name, data in hubs.items():
        if market:
            _check_grid(folder / "hubs" / name / "hub.toml", data.settings, market, problems)
    if operator:
        for hub in connections:
            if hub.hub in hubs:
                _check_hub(folder / "hubs" / hub.hub, hubs[hub.hub], hub, operator, problems)
    if day_ahead and operator:
        sizes = [
            {hub.hub: (hub.connection_kw, hub.connection_m3h) for hub in table}
            for table in (public, connections)
        ]
        if public and sizes[0] != sizes[1]:
            problems.add(folder / CONNECTIONS_FILE, f"it differs from operator/hubs.csv; {REMAKE}")
        _check_schedules(folder, operator, hubs, problems)
    problems.raise_any()
    assert market and operator
    in_order = {hub.hub: hubs[hub.hub] for hub in connections if hub.hub in hubs}
    return Case(folder, market, operator, in_order, device_files())


def check_launch(
    folder: Path, remote: Collection[str], keys_dir: Path | None
) -> tuple[Market, Case]:
    """Check all that is needed to start every program but those of the `remote` hubs."""
    market = read_market(folder)
    if unknown := sorted(set(remote) - set(market.hubs)):
        raise SetupError(folder, f"has no hub named {', '.join(unknown)}")
    if keys_dir is not None:
        read_key_pair(keys_dir, COORDINATOR)
        read_public_keys(keys_dir, sorted(set(remote)))
    elif remote:
        raise SetupError("--keys", "is needed for remote hubs")
    return market, check_case(folder, elsewhere=remote)


def _check_grid(
    path: Path, own: FolderSettings, market: FolderSettings, problems: Problems
) -> None:
    for field in ("steps", "step_minutes"):
        if (value := getattr(own, field)) != (wanted := getattr(market, field)):
            problems.add(path, f"it is {value:g} here and {wanted:g} in market.toml", field=field)


def _check_hub(
    folder: Path, hub: HubData, connection: Connection, operator: OperatorData, problems: Problems
) -> None:
    for field in ("connection_kw", "connection_m3h"):
        if (own := getattr(hub.settings, field)) > (granted := getattr(connection, field)):
            message = f"{own:g} is more than the {granted:g} in operator/hubs.csv"
            problems.add(folder / "hub.toml", message, field=field)
    if (own := hub.settings.gas_lhv_kwh_m3) != (wanted := operator.settings.gas_lhv_kwh_m3):
        message = f"it is {own:g} here and {wanted:g} in operator.toml"
        problems.add(folder / "hub.toml", message, field="gas_lhv_kwh_m3")


def _check_schedules(
    folder: Path, operator: OperatorData, hubs: dict[str, HubData], problems: Problems
) -> None:
    """The operator and each hub must have the same day-ahead exchange in mind."""
    plan = read_plan(folder / "operator", operator, problems)
    for at, hub in enumerate(operator.hubs):
        if hub.hub not in hubs or hubs[hub.hub].site.steps != operator.settings.steps:
            continue
        path = folder / "hubs" / hub.hub / DAY_AHEAD_FILE
        table = read_day_ahead(path, operator.settings.steps, problems)
        for carrier, column in enumerate(("p_kw", "gas_m3h")):
            if table and column not in table:
                problems.add(path, f"the column is missing; {REMAKE}", field=column)
            elif table and plan and not np.allclose(table[column], plan.hubs[at, carrier], 0, 1e-5):
                problems.add(path, f"it differs from operator/{HUBS_FILE}; {REMAKE}", field=column)
