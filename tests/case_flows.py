"""Exact flows of a case with its hubs held, worked out apart from the operator's model."""

import numpy as np

from operator_agent.forecast_error import Factors, draw
from operator_agent.gas.flow import GasFlow
from operator_agent.power.flow import PowerFlow


def broken_limits(data, hub_kw, hub_m3h, store_kw, store_m3h, running, seed):
    """Limit -> excess at each step, for each limit that is broken at some step.

    The four mappings give what hubs and stores draw, by name. The units named in `running` give
    all their kW and kvar, the others are off. A seed of None is the forecast.
    """
    power, gas, settings = data.power, data.gas, data.settings
    steps, buses, nodes = settings.steps, len(power.buses), len(gas.nodes)
    if seed is None:
        factors = Factors(np.ones((steps, buses)), np.ones((steps, nodes)), 1, 1)
    else:
        factors = draw(settings.noise, seed, steps, settings.step_h, buses, nodes)
    kva = np.array([complex(b.p_kw, b.q_kvar) * data.profiles[b.profile] for b in power.buses])
    m3h = np.array([node.gas_m3h * data.profiles[node.profile] for node in gas.nodes])
    kva, m3h = kva * factors.load.T, m3h * factors.gas.T
    for hub in data.hubs:
        kva[power.index[hub.bus]] += hub_kw[hub.hub] * complex(1, hub.kvar_per_kw)
        if hub.node is not None:
            m3h[gas.index[hub.node]] += hub_m3h[hub.hub]
    for plant in data.pv:
        sun = data.weather["irradiance_w_m2"] * factors.irradiance
        kva[power.index[plant.bus]] -= plant.output_kw(sun)
    for plant in data.wind:
        kva[power.index[plant.bus]] -= plant.output_kw(data.weather["wind_m_s"] * factors.wind)
    for store in data.stores:
        kva[power.index[store.bus]] += store_kw[store.name]
    for store in data.gas_stores:
        m3h[gas.index[store.node]] += store_m3h[store.name]
    for unit in data.gas_units:
        if unit.name in running:
            kva[power.index[unit.bus]] -= complex(unit.max_kw, unit.max_kvar)
            m3h[gas.index[unit.node]] += unit.max_kw / unit.efficiency / settings.gas_lhv_kwh_m3

    broken = {}
    for flow, drawn in ((PowerFlow(power), np.vstack([kva.real, kva.imag])), (GasFlow(gas), m3h)):
        excess = flow.excess(flow.solve(drawn.T))
        broken |= {flow.limits[n]: excess[:, n] for n in np.flatnonzero(excess.max(axis=0) > 0)}
    return broken
