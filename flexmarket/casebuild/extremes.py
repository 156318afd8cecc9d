"""The most and the least that a case can draw from its networks, whatever the prices are."""

import numpy as np

from flexmarket.casebuild.draft import CaseDraft
from flexmarket.casebuild.templates import LHV_KWH_M3
from operator_agent.assets import PvPlant, WindPlant
from protocol.rounds import Array

HIGHEST_LOAD = 1.35
"""A multiple of the forecast's peak: four standard deviations of the template noise."""


def power_extremes(case: CaseDraft) -> Array:
    """(2, 2·buses), as `PowerFlow.solve` takes it: all that draws, and all that feeds in.

    The plants that came with the network count as their profiles or steady output have them, and
    those that follow the weather not at all. With profiles there is such a pair for each step.
    """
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
    if case.own.profiles or case.own.generators:
        most, least = _own_withdrawal(case, HIGHEST_LOAD), _own_withdrawal(case, 2 - HIGHEST_LOAD)
        lowest = (2 - HIGHEST_LOAD) * case.profiles["load"].min() / (HIGHEST_LOAD * case.load_peak)
        both = np.vstack([drawn + most, fed + least + lowest * np.where(loads.real > 0, loads, 0)])
    return np.hstack([both.real, both.imag])


def _own_withdrawal(case: CaseDraft, load_factor: float) -> np.ndarray:
    """(steps or 1, buses): the kVA of the loads and plants that have their own profiles."""
    own, index = case.own, case.power.index
    kva = np.zeros((case.grid.steps if own.profiles else 1, len(index)), dtype=complex)
    for load in case.power.loads:
        p, q = (own.profiles[name] for name in (load.profile, load.q_profile or load.profile))
        kva[:, index[load.bus]] += load_factor * (load.p_kw * p + 1j * load.q_kvar * q)
    plants: list[PvPlant | WindPlant] = [*own.pv, *own.wind]
    for plant in plants:
        if plant.profile:
            kva[:, index[plant.bus]] -= plant.capacity_kw * own.profiles[plant.profile]
    for one in own.generators:
        share = own.profiles[one.profile] if one.profile else 1
        kva[:, index[one.bus]] -= one.p_kw * share + 1j * one.q_kvar
    return kva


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
    return np.array([drawn, loads]) - [node.feed_in_m3h for node in gas.nodes]
