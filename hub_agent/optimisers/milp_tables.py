"""A schedule of our MILP, device by device: as setpoints, and as result tables."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agent_kit.runtime.setpoints import Schedules
from hub_agent import results
from hub_agent.device_state import unserved_key, unserved_kw
from hub_agent.devices.ev import Ev
from hub_agent.model import HubModel
from hub_agent.rolling.folder import HubFolder
from protocol.rounds import Array


def setpoints(model: HubModel, x: Array) -> Schedules:
    """A device has the carriers that it gives or takes, and a vehicle the steps of its stays."""
    site, compiled, found = model.data.site, model.compiled, {}
    for name, flows in model.flows.items():
        is_there = np.ones(site.steps, dtype=bool)
        served = {carrier for carrier, _, _ in flows.supply}
        supply = zip(site.carriers, results.flow_columns(site), model.supply(name, x), strict=True)
        own = {column: values for carrier, column, values in supply if carrier in served}
        if flows.store:
            own["level_kwh"] = compiled.series(flows.store.level, x)
            is_there = np.isin(np.arange(site.steps), list(flows.store.level))
        found[name] = {column: np.where(is_there, one, np.nan) for column, one in own.items()}
    columns = dict(zip(site.carriers, results.flow_columns(site), strict=True))
    unserved = unserved_kw(model.state, site).items()
    return found | {unserved_key(carrier): {columns[carrier]: kw} for carrier, kw in unserved}


def write(out_dir: Path, model: HubModel, x: Array, folder: HubFolder, price: Array) -> None:
    site = model.data.site
    results.write_exchange(out_dir, site, x[model.exchange], folder.day_ahead_exchange, price)
    results.write_devices(out_dir, site, list(_supplies(model, x, folder)))
    results.write_storage(out_dir, _storage_rows(model, x))


def _supplies(model: HubModel, x: Array, folder: HubFolder) -> Iterator[results.Supply]:
    """A vehicle keeps its day-ahead values also where a stay has since been cut or removed."""
    data, table = model.data, folder.day_ahead_table
    planned = model.compiled.from_other_table(table)
    none = np.zeros((len(data.site.carriers), data.site.steps))

    def planned_vehicle(name: str) -> Array:
        supply, key = none.copy(), name.casefold()
        if f"{key}.level" in table:
            kw = table[f"{key}.discharge"] - table[f"{key}.charge"]
            supply[data.site.carriers.index("power")] = kw
        return supply

    for name, one in data.devices.items():
        before = planned_vehicle(name) if isinstance(one, Ev) else model.supply(name, planned)
        yield results.Supply(name, one.kind, data.labels[name], model.supply(name, x), before)
    for carrier, kw in unserved_kw(model.state, data.site).items():
        given = np.outer([one == carrier for one in data.site.carriers], kw)
        yield results.Supply(unserved_key(carrier), "unserved", "Unserved load", given, none)
    spelt = {name.casefold(): name for name in folder.data.devices}
    present = {name.casefold() for name in data.devices}
    for key in (column.removesuffix(".level") for column in table if column.endswith(".level")):
        if key not in present:
            yield results.Supply(spelt.get(key, key), Ev.kind, Ev.label, none, planned_vehicle(key))


def _storage_rows(model: HubModel, x: Array) -> list[results.StorageRow]:
    rows: list[results.StorageRow] = []
    for name, flows in model.flows.items():
        if flows.store:
            values = [x[model.compiled.columns(var)].tolist() for var in flows.store]
            rows += [(t, name, *row) for t, *row in zip(flows.store[0], *values, strict=True)]
    return rows
