"""Eleven hubs on two feeders over six hours: enough for two zones, and for one to lose a hub."""

from tiny_case import CHP, scheduled_case

STEPS = 6
HUBS = [f"h{n:02}" for n in range(11)]
NEAR, FAR = HUBS[:6], HUBS[6:]


def write_zone_case(folder, privacy=None):
    """`privacy` gives a hub's [privacy] section by its id."""
    hubs = {}
    for n, name in enumerate(HUBS):
        hub = {"power": [60 + 7 * ((n + 2 * t) % 5) for t in range(STEPS)], "heat": 70 + n}
        hub |= {"boiler": {"heat_kw": 120}}
        hub |= {"power_shift": {"share": 0.2, "discomfort_cost": 0.015 + 0.001 * n}}
        if n % 3 == 0:
            hub["chp"] = CHP | {
                "upkeep_cost": 0.012 + 0.001 * n,
                "power_efficiency": 0.36 + n / 200,
            }
        hubs[name] = hub | ({"privacy": privacy[name]} if name in (privacy or {}) else {})
    connection = {"node": 2, "connection_kw": 200, "connection_m3h": 50, "power_factor": 1}
    return scheduled_case(
        folder,
        STEPS,
        price=[0.08, 0.1, 0.09, 0.07, 0.11, 0.1],
        forecast={"load": 900, "gas": 200},
        measured={
            "load": [1010, 800, 960, 850, 930, 1050],
            "gas": [210, 190, 230, 200, 180, 205],
        },
        hubs=hubs,
        tables={
            "power/buses": [
                {"bus": 1, "kv": 10},
                {"bus": 2, "kv": 10, "p_kw": 1},
                {"bus": 3, "kv": 10},
            ],
            "power/branches": [
                {"from_bus": 1, "to_bus": 2, "r_ohm": 0.5, "x_ohm": 0.5},
                {"from_bus": 2, "to_bus": 3, "r_ohm": 3, "x_ohm": 2},
            ],
            "hubs": [{"hub": h, "bus": 2 if h in NEAR else 3, **connection} for h in HUBS],
        },
    )
