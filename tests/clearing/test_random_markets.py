"""Seeded random markets of a few hubs and steps, against the central solve."""

import numpy as np
import pytest
from tiny_case import CHP, scheduled_case

import flexmarket
from flexmarket.central.run import solve_central

STEPS = 6


def random_market(folder, seed):
    rng = np.random.default_rng(seed)

    def some(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 3).tolist()

    def store():
        rates = {"charge_kw": some(5, 30), "discharge_kw": some(5, 30)}
        return {"capacity_kwh": 40, "initial_kwh": some(0, 40)} | rates

    def hub():
        devices = {"chp": CHP, "battery": store(), "heat_store": store()}
        devices |= {"heat_pump": {"power_kw": some(5, 20)}, "power_shift": {"share": some(0, 0.3)}}
        chosen = {name: device for name, device in devices.items() if rng.random() < 0.5}
        loads = {"power": some(10, 80, STEPS), "heat": some(10, 70, STEPS)}
        return loads | {"boiler": {"heat_kw": 80}} | chosen

    sigma = float(rng.choice([1e-4, 0.02, 0.1, 0.2]))
    return scheduled_case(
        folder,
        STEPS,
        price=some(0.03, 0.2, STEPS),
        premium=float(rng.choice([0, 0.01, 0.05, 0.05, 0.3])),
        forecast={"load": 400, "gas": 40},
        noise={"load_sigma": sigma, "gas_sigma": sigma},
        hubs={f"h{at}": hub() for at in range(rng.integers(1, 5))},
        line={"r_ohm": some(0, 3), "x_ohm": 1},
    )


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_it_converges_near_the_central_optimum_and_above_its_own_bound(tmp_path, seed):
    """With CHP units it may miss a swap between two hubs, which neither would make alone."""
    case = random_market(tmp_path / "case", seed)
    has_units = any("[chp]" in file.read_text() for file in case.glob("hubs/*/hub.toml"))
    market = flexmarket.run(case, tmp_path / "market", seed=seed, in_process=True).summary
    central = solve_central(case, tmp_path / "central", seed=seed, gap=1e-4)
    assert (market["status"], central["status"]) == ("converged", "converged")
    assert market["physics"]["passed"] and market["rounds"] <= 150
    best = central["system_cost"]
    unit = max(abs(best), market["negligible_cost"])
    assert market["system_cost"] <= best + (0.06 if has_units else 0.005) * unit
    assert market["lower_bound"] - market["unproven"] <= best + 0.001 * unit
