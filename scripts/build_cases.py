"""Rebuild the bundled cases: pip install -e '.[cases]', then python scripts/build_cases.py"""

import shutil
from dataclasses import replace

import numpy as np
from public_data import base_day, schutterwald_65, zhang_118

from agent_kit.tables import write_series
from flexmarket.case import BUNDLED
from flexmarket.casebuild.draft import CaseDraft, write_case
from flexmarket.casebuild.profiles import BASE_DAY_FILE
from flexmarket.casebuild.reference import reference_case
from flexmarket.casebuild.small import small_case
from flexmarket.day_ahead import make_day_ahead
from operator_agent.power_flow import PowerFlow
from operator_agent.power_network import PowerNetwork

RATINGS_KVA = (2000, 3000, 4500, 6000, 8000, 12000, 16000, 24000)
HIGHEST_LOAD = 1.35


def rated(case: CaseDraft) -> PowerNetwork:
    """Each line gets the next rating above the most it can carry, drawing or feeding back."""
    power = case.power
    drawn, fed = np.zeros((2, len(power.buses)), dtype=complex)
    drawn += [HIGHEST_LOAD * complex(bus.p_kw, bus.q_kvar) for bus in power.buses]
    for hub in case.connections:
        drawn[power.index[hub.bus]] += hub.connection_kw * complex(1, hub.kvar_per_kw)
    for store in case.stores:
        drawn[power.index[store.bus]] += store.charge_kw
        fed[power.index[store.bus]] -= store.discharge_kw
    for plant in (*case.pv, *case.wind):
        fed[power.index[plant.bus]] -= plant.capacity_kw
    for unit in case.gas_units:
        fed[power.index[unit.bus]] -= complex(unit.max_kw, unit.max_kvar)
    both = np.array([drawn, fed])
    most_kva = PowerFlow(power).solve(np.hstack([both.real, both.imag])).branch_kva.max(axis=0)
    branches = [
        branch.model_copy(update={"rating_kva": min(r for r in RATINGS_KVA if r >= kva)})
        for branch, kva in zip(power.branches, most_kva, strict=True)
    ]
    return replace(power, branches=branches)


def main() -> None:
    write_series(BASE_DAY_FILE, base_day())
    reference = reference_case(zhang_118(), schutterwald_65())
    reference.power = rated(reference)
    for case in (small_case(), reference):
        folder = BUNDLED / case.name
        for part in ("operator", "hubs"):
            shutil.rmtree(folder / part, ignore_errors=True)
        write_case(folder, case)
        make_day_ahead(folder)


if __name__ == "__main__":
    main()
