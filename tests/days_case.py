"""Cases of a few days, each of four steps of 6 hours unless a test says otherwise."""

from tiny_case import LOSSLESS, column, write_case

from agent_kit.inputs.settings import update_settings
from flexmarket.days.api import run_days

START = "2025-05-12T00:00:00+02:00"
BATTERY = LOSSLESS | {"capacity_kwh": 60, "initial_kwh": 0, "charge_kw": 10, "discharge_kw": 10}
BATTERY |= {"wear_cost": 0.001}
CHEAP_EVENING = [0.2, 0.2, 0.15, 0.1, 0.4, 0.2, 0.2, 0.2]
"""Energy is cheapest just before midnight, and dearest just after it."""


def days_case(folder, steps, minutes=360, start=START, market=None, **given):
    write_case(folder, steps, minutes, **given)
    update_settings(folder / "market.toml", {"start": start} | (market or {}))
    return folder


def no_flow_at(step, steps):
    """For `days_case`: the operator has no plan for that step's day, as its load is beyond what the
    line can carry at any voltage."""
    load = [1e6 if t == step else 100 for t in range(steps)]
    return {"forecast": {"load": load}, "line": {"r_ohm": 0.1, "x_ohm": 1}}


def cleared_days(folder, steps, minutes=360, *, options=None, **given):
    case = days_case(folder / "case", steps, minutes, **given)
    return run_days(case, folder / "out", in_process=True, **(options or {}))


def over_days(result, table, name, **where):
    """A column of every day's table, end to end."""
    paths = sorted(result.folder.glob(f"days/*/{table}.csv"))
    return [value for path in paths for value in column(path, name, **where).tolist()]
