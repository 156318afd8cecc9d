"""The most and the least that a case can draw from its networks, whatever the prices are."""

import numpy as np

from flexmarket.casebuild.draft import CaseDraft
from flexmarket.casebuild.templates import LHV_KWH_M3
from operator_agent.assets import PvPlant, WindPlant
from protocol.rounds import Array

HIGHEST_LOAD = 1.35
"""A multiple of the forecast's peak: four standard deviations of the template noise."""


def power_extremes(case: CaseDraft) -> Array:
    """(2, 2·buses), as `PowerFlow.solve` takes it: all that draws, and all that feeds in."""
    power = case.power
    loads = np.array([complex(bus.p_kw, bus.q_kvar) for bus in power.buses])
    loads *= HIGHEST_LOAD * case.load_peak
    drawn, fed = np.where(loads.real >= 0, loads, 0), np.where(loads.real < 0, loads, 0)
    for hub in case.connections:
        drawn[power.index[hub.bus]] += hub.connection_kw * complex(1, hub.kvar_per_kw)
    for store in case.stores:
        drawn[power.index[store.bus]] += store.charge_kw
        fed[power.index[store.bus]] -= store.discharge_kw
    plants: list[PvPlant | WindPlant] = [*case.pv, *case.wind]
    for plant in plants:
        fed[power.index[plant.bus]] -= plant.capacity_kw
    for unit in case.gas_units:
        fed[power.index[unit.bus]] -= complex(unit.max_kw, unit.max_kvar)
    both = np.array([drawn, fed])
    return np.hstack([both.real, both.imag])


def gas_extremes(case: CaseDraft) -> Array:
    """(2, nodes): all that draws, and the base loads alone."""
    gas = case.gas
    loads = HIGHEST_LOAD * case.gas_peak * np.array([node.gas_m3h for node in gas.nodes])
    drawn = loads.copy()
    for hub in case.connections:
        if hub.node is not None:
            drawn[gas.index[hub.node]] += hub.connection_m3h
    for store in case.gas_stores:
        drawn[gas.index[store.node]] += store.charge_m3h
    for unit in case.gas_units:
        drawn[gas.index[unit.node]] += unit.max_kw / unit.efficiency / LHV_KWH_M3
    return np.array([drawn, loads])
