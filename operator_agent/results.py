"""The operator's private result tables and its expenses."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from operator_agent import congestion, relief
from operator_agent.conditions import forecast
from operator_agent.metered_network import NETWORK_FILE, MeteredNetwork
from operator_agent.model import OperatorModel
from operator_agent.physics import LIMIT_TOLERANCE, Replay, replay_forecast
from protocol.files import write_table
from protocol.rounds import GAS, POWER, Array

TABLES = (
    "buses.csv",
    "branches.csv",
    "gas_nodes.csv",
    "pipes.csv",
    "external.csv",
    "balance.csv",
    "assets.csv",
    "binding.csv",
    "hubs.csv",
    "exchanges.csv",
    "last_resort.csv",
    congestion.TABLE,
    relief.TABLE,
    NETWORK_FILE,
)


def expenses(model: OperatorModel, x: Array, day_ahead: Array, paid: Array) -> dict[str, float]:
    """Equation (1), in the columns of the paper's Table 3."""
    moved = abs(x - day_ahead) * model.data.settings.step_h
    costs = [
        float(offer.premium @ moved[model.compiled.columns(offer.var)]) for offer in model.offers
    ]
    for unit in model.data.gas_units:
        if unit.start_cost:
            starts = model.compiled.columns(model.compiled.model.device[unit.name].start)
            costs.append(unit.start_cost * float((x - day_ahead)[starts].sum()))
    parts = {
        "components": sum(costs[2:], 0.0),
        "external": sum(costs[:2]),
        "hubs": float(paid.sum()),
    }
    if model.measures:
        parts["last_resort"] = float(_last_resort_cost(model, x).sum())
    return parts | {"total": sum(parts.values())}


def last_resort_kwh(model: OperatorModel, x: Array) -> dict[str, float]:
    """Gas counts by its heating value."""
    settings, totals = model.data.settings, {"curtailment_kwh": 0.0, "shedding_kwh": 0.0}
    for one, used in zip(model.measures, model.last_resort_in(x).sum(axis=1).tolist(), strict=True):
        per_unit = settings.gas_lhv_kwh_m3 if one.carrier == GAS else 1
        totals[f"{one.action}_kwh"] += settings.step_h * per_unit * used
    return totals


def _last_resort_cost(model: OperatorModel, x: Array) -> Array:
    costs = np.reshape([one.cost for one in model.measures], (-1, 1))
    return np.asarray(model.data.settings.step_h * costs * model.last_resort_in(x))


def _last_resort_rows(model: OperatorModel, x: Array) -> Iterator[tuple[object, ...]]:
    used, cost, data = model.last_resort_in(x), _last_resort_cost(model, x), model.data
    for step, at in np.argwhere(used.T).tolist():
        one, amount = model.measures[at], used[at, step]
        if one.carrier == POWER:
            cells: tuple[object, ...] = data.power.buses[one.place].bus, None, amount, 0.0
        else:
            cells = None, data.gas.nodes[one.place].node, 0.0, amount
        yield step, one.action, one.element, *cells, cost[at, step]


def payments(model: OperatorModel, x: Array, before: Array, price: Array) -> Array:
    """By hub: for the change from `before` to `x`."""
    up = (before - x)[model.exchange]
    return np.asarray(model.data.settings.step_h * (price * up).sum(axis=(1, 2)))


def write_tables(
    out_dir: Path,
    model: OperatorModel,
    x: Array,
    day_ahead: Array,
    price: Array,
    paid: Array,
    replay: Replay,
) -> dict[str, Any]:
    """Returns the totals of the day, the networks' feeds and widest limits, and the congestion."""
    data = model.data
    power, gas = replay.flows
    count = len(data.power.buses)

    def by_step(name: str, header: str, keys: Sequence[tuple[object, ...]], *values: Array) -> None:
        numbers = np.stack(values, axis=-1)
        cells = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
        rows = (
            (t, *key, *row)
            for t, step in enumerate(cells)
            for key, row in zip(keys, step, strict=True)
        )
        write_table(out_dir / name, ["step", *header.split()], rows)

    by_step(
        "buses.csv",
        "bus p_kw q_kvar v_pu angle_deg",
        [(bus.bus,) for bus in data.power.buses],
        power.withdrawal[:, :count],
        power.withdrawal[:, count:],
        power.state.v_pu,
        np.degrees(power.state.angle_rad),
    )
    by_step(
        "branches.csv",
        "from_bus to_bus in_service kva loading",
        [(one.from_bus, one.to_bus, int(one.in_service)) for one in data.power.branches],
        power.state.branch_kva,
        power.state.branch_loading,
    )
    nodes = data.gas.nodes if data.has_gas else []
    by_step(
        "gas_nodes.csv",
        "node gas_m3h pressure_bar",
        [(node.node,) for node in nodes],
        gas.withdrawal[:, : len(nodes)],
        gas.state.pressure_bar[:, : len(nodes)],
    )
    by_step(
        "pipes.csv",
        "from_node to_node kind gas_m3h",
        [(one.from_node, one.to_node, "pipe") for one in data.gas.pipes]
        + [(one.from_node, one.to_node, "compressor") for one in data.gas.compressors]
        + [(one.from_node, one.to_node, "regulator") for one in data.gas.regulators],
        np.hstack([gas.state.pipe_m3h, gas.state.compressor_m3h, gas.state.regulator_m3h]),
    )
    (p_kw, gas_m3h), planned = x[model.imports], day_ahead[model.imports]
    external = [p_kw, power.state.import_kvar, gas_m3h, *planned, power.imported, gas.imported]
    by_step(
        "external.csv",
        "p_kw q_kvar gas_m3h day_ahead_p_kw day_ahead_gas_m3h exact_p_kw exact_gas_m3h",
        [()],
        *(column[:, None] for column in external),
    )

    expected = forecast(data)
    planned_losses = replay_forecast(model, day_ahead).flows[POWER].state.losses_kw
    balance = [
        (model.conditions.power - expected.power)[:, :count].sum(axis=1),
        (model.conditions.gas - expected.gas).sum(axis=1),
        power.state.losses_kw,
        planned_losses,
    ]
    by_step(
        "balance.csv",
        "imbalance_kw imbalance_m3h losses_kw day_ahead_losses_kw",
        [()],
        *(column[:, None] for column in balance),
    )

    fed_kw = dict(model.conditions.generation_kw)
    for one, curtailed in zip(model.measures, model.last_resort_in(x), strict=True):
        if one.kind == "plant":
            fed_kw[one.name] = fed_kw[one.name] - curtailed
    keys, now = _assets(model, x, fed_kw)
    before = _assets(model, day_ahead, expected.generation_kw)[1]
    by_step(
        "assets.csv",
        "asset kind bus node p_kw gas_m3h q_kvar charge discharge level"
        " day_ahead_p_kw day_ahead_gas_m3h",
        keys,
        *now,
        *before[:2],
    )
    write_table(
        out_dir / "binding.csv",
        ["step", "kind", "element", "value", "limit", "unit"],
        _binding(replay),
    )
    write_table(
        out_dir / "hubs.csv",
        ["hub", "bus", "node", "payment"],
        [
            (hub.hub, hub.bus, hub.node, own)
            for hub, own in zip(data.hubs, paid.tolist(), strict=True)
        ],
    )
    by_step(
        "exchanges.csv",
        "hub p_kw gas_m3h day_ahead_p_kw day_ahead_gas_m3h p_price gas_price",
        [(hub.hub,) for hub in data.hubs],
        *np.hstack([x[model.exchange], day_ahead[model.exchange], price]).transpose(1, 2, 0),
    )
    write_table(
        out_dir / "last_resort.csv",
        ["step", "action", "element", "bus", "node", "p_kw", "gas_m3h", "cost"],
        _last_resort_rows(model, x),
    )
    MeteredNetwork.of(data).write(out_dir)
    overloads = congestion.find_overloads(model, day_ahead, replay)
    congestion.write_overloads(out_dir, overloads, data.settings.steps)
    relieved = relief.write_relief(out_dir, model, overloads, x, day_ahead, price, paid)
    if data.settings.ignored_limits:
        relieved["ignored"] = replay.ignored()
    return {
        "premium_level": float(model.premium_level[POWER]),
        "losses_kwh": data.settings.step_h * power.state.losses_kw.sum(),
        "day_ahead_losses_kwh": data.settings.step_h * planned_losses.sum(),
        "slack_bus": data.power.settings.slack_bus,
        "source_node": data.gas.settings.source_node if nodes else None,
        "v_min_pu": min(bus.v_min_pu for bus in data.power.buses),
        "v_max_pu": max(bus.v_max_pu for bus in data.power.buses),
        "pressure_min_bar": min((node.pressure_min_bar_abs for node in nodes), default=None),
        "has_last_resort": bool(model.measures),
        "congestion": relieved,
    }


def _assets(
    model: OperatorModel, x: Array, generation_kw: dict[str, Array]
) -> tuple[list[tuple[object, ...]], Array]:
    """Keys, and (6, steps, assets): power, gas and kvar fed in; then a store's own three."""
    data, blocks = model.data, model.compiled.model.device
    keys: list[tuple[object, ...]] = []
    values = []
    zero, blank = np.zeros(data.settings.steps), [np.full(data.settings.steps, np.nan)] * 3

    def series(asset: str, *names: str) -> list[Array]:
        return [model.compiled.series(blocks[asset].component(name), x) for name in names]

    for unit in data.gas_units:
        p_kw, q_kvar = series(unit.name, "power_kw", "reactive_kvar")
        fuel_m3h = p_kw / (unit.efficiency * data.settings.gas_lhv_kwh_m3)
        keys.append((unit.name, "gas_unit", unit.bus, unit.node))
        values.append([p_kw, -fuel_m3h, q_kvar, *blank])
    for kind, plants in (("pv", data.pv), ("wind", data.wind)):
        for plant in plants:
            keys.append((plant.name, kind, plant.bus, None))
            kw = generation_kw[plant.name]
            values.append([kw, zero, plant.kvar_per_kw * kw, *blank])
    for one in data.generators:
        keys.append((one.name, "generator", one.bus, None))
        values.append([generation_kw[one.name], zero, zero + one.q_kvar, *blank])
    for carrier, name, key in (
        *((POWER, one.name, ("store", one.bus, None)) for one in data.stores),
        *((GAS, one.name, ("gas_store", None, one.node)) for one in data.gas_stores),
    ):
        charge, discharge, level = series(name, "charge", "discharge", "level")
        fed = [zero, zero, zero]
        fed[carrier] = discharge - charge
        keys.append((name, *key))
        values.append([*fed, charge, discharge, level])
    return keys, np.array(values).reshape(len(keys), 6, data.settings.steps).transpose(1, 2, 0)


def _binding(replay: Replay) -> Iterator[tuple[object, ...]]:
    """The limits that the exact flow reaches, to within the tolerance of the physics check."""
    for grid, flow in zip(replay.grids, replay.flows, strict=True):
        values = grid.values(flow)
        for step, at in np.argwhere(flow.excess > -LIMIT_TOLERANCE).tolist():
            limit = grid.limits[at]
            yield step, limit.kind, limit.element, values[step, at], limit.bound, limit.unit
