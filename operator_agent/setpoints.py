"""The operator's setpoints, and how it covers what they could not foresee."""

import numpy as np

from agent_kit.runtime.setpoints import Schedules
from operator_agent.day_ahead import dispatch_alone
from operator_agent.known_day import KnownDay
from operator_agent.model import STORES_FROM, OperatorModel
from protocol.rounds import EXCHANGE_COLUMNS, GAS, POWER, Array

_EXTERNAL = "(external networks)"


def schedules(model: OperatorModel, x: Array) -> Schedules:
    """All count as fed in. A last resort has a row only at the steps where it is planned."""
    data, compiled = model.data, model.compiled

    def series(asset: str, name: str) -> Array:
        return compiled.series(compiled.model.device[asset].component(name), x)

    found = {_EXTERNAL: dict(zip(EXCHANGE_COLUMNS, x[model.imports], strict=True))}
    for unit in data.gas_units:
        p_kw, q_kvar = series(unit.name, "power_kw"), series(unit.name, "reactive_kvar")
        fuel_m3h = p_kw / (unit.efficiency * data.settings.gas_lhv_kwh_m3)
        found[unit.name] = {"p_kw": p_kw, "gas_m3h": -fuel_m3h, "q_kvar": q_kvar}
    for carrier, stores in ((POWER, data.stores), (GAS, data.gas_stores)):
        for name in (store.name for store in stores):
            fed = series(name, "discharge") - series(name, "charge")
            found[name] = {EXCHANGE_COLUMNS[carrier]: fed, "level": series(name, "level")}
    for one, used in zip(model.measures, model.last_resort_in(x), strict=True):
        if used.any():
            fed = np.where(used > 0, used if one.action == "shedding" else -used, np.nan)
            own = found.setdefault(f"({one.action} at {one.element})", {})
            own[EXCHANGE_COLUMNS[one.carrier]] = fed
    return found


def covering_outturn(day: KnownDay, x: Array) -> Array:
    """`x` was set before its steps were measured. The hubs and the assets have followed it, so the
    external networks take the error, and the last resort keeps the limits that it can."""
    compiled, is_set = day.model.compiled, np.zeros(len(x), dtype=bool)
    for block in compiled.model.device.values():
        is_set[compiled.block_columns(block)] = True
    return dispatch_alone(day.model, day.program(STORES_FROM, x).after(is_set, x), x)
