"""Seeded hubs with any subset of devices, and scipy's answer to a program as a second opinion."""

import numpy as np
from scipy import optimize
from tiny_case import CHP, hub_model

from agent_kit.solvers.program import Objective

STEPS = 4


def random_hub(folder, seed, share=0.6, always=(), never=()):
    rng = np.random.default_rng(seed)

    def some(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2).tolist()

    def store():
        rates = {"charge_kw": some(2, 30), "discharge_kw": some(2, 30)}
        return {"capacity_kwh": 30, "initial_kwh": some(0, 30)} | rates

    devices = {
        "chp": CHP,
        "boiler": {"heat_kw": some(5, 120)},
        "heat_pump": {"power_kw": some(5, 40), "heating_cop": some(2, 4)},
        "absorption_chiller": {"cold_kw": some(3, 40)},
        "electric_heater": {"power_kw": some(3, 60)},
        "pv": {"capacity_kw": 40},
        "wind": {"capacity_kw": 30},
        **{name: store() for name in ("battery", "heat_store", "cold_store")},
        **{f"{name}_shift": {"share": some(0, 0.4)} for name in ("power", "heat", "cold")},
        "evs": [
            {"ev": "car", "arrival_h": some(-1, 0.3), "departure_h": some(0.9, 5)}
            | {"arrival_kwh": 20, "departure_kwh": 23, "capacity_kwh": 26}
            | {"charge_kw": 11, "discharge_kw": 11}
        ],
    }
    chosen = {
        name: device
        for name, device in devices.items()
        if (rng.random() < share or name in always) and name not in never
    }
    heats = chosen.keys() & {"chp", "boiler", "heat_pump", "electric_heater"}
    cools = "heat_pump" in chosen or (heats and "absorption_chiller" in chosen)
    return hub_model(
        folder,
        STEPS,
        int(rng.choice([15, 30, 60])),
        price=some(-0.2, 0.3, STEPS),
        power=some(0, 60, STEPS),
        heat=some(0, 50, STEPS) if heats else 0,
        cold=(rng.integers(2, size=STEPS) * some(0, 25, STEPS)).tolist() if cools else 0,
        sun=some(0, 1000, STEPS),
        breeze=some(0, 15, STEPS),
        **chosen,
    )


def scipy_optimum(program, extra=0, relaxed=False):
    """The least cost + extra · x with every binary in place, or None if there is no solution."""
    result = optimize.milp(
        program.cost + extra,
        constraints=optimize.LinearConstraint(program.matrix, program.row_lower, program.row_upper),
        bounds=optimize.Bounds(program.lower, program.upper),
        integrality=program.binary * (not relaxed),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert result.status in (0, 2), result.message
    return None if result.status == 2 else result.fun + program.offset


def pulled_exchange(model, seed):
    """The objective of a round: a price on the exchange, and a pull toward a target."""
    rng = np.random.default_rng(seed)
    objective, shape = Objective.plain(model.compiled.program), model.exchange.shape
    objective.extra[model.exchange] = rng.uniform(-0.05, 0.05, shape)
    objective.weight[model.exchange] = rng.uniform(1e-3, 1e-2, shape)
    objective.centre[model.exchange] = rng.uniform(0, 30, shape)
    return objective
