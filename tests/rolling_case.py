"""Small days for a rolling market, and agents that can be disturbed between its gates."""

from local_agents import LocalAgents
from tiny_case import LOSSLESS, scheduled_case

from protocol.rounds import Answer

BATTERY = LOSSLESS | {"capacity_kwh": 20, "initial_kwh": 10, "charge_kw": 10, "discharge_kw": 10}
BATTERY |= {"wear_cost": 0.005}
QUIET = {"load_sigma": 0, "gas_sigma": 0, "local_sigma": 0}
PREMIUMS = [0.05, 0.04, 0.03, 0.02]


def battery_case(folder, steps=4, **given):
    """The operator is 30 kW short in the steps 0, 1 and 3, and 30 kW over in step 2. Half of an
    error is forecast for the next step."""
    usual = {
        "premium": PREMIUMS,
        "forecast": {"load": 100},
        "measured": {"load": [130, 130, 70, 130]},
        "noise": QUIET | {"correlation": 0.5},
        "hubs": {"store": {"battery": BATTERY}},
    }
    return scheduled_case(folder, steps, **usual | given)


class Disturbed(LocalAgents):
    """`before` maps a gate's first step to what happens just before it. `away` and `failing` are
    the first steps of the gates that a hub misses, and at which the operator fails."""

    def __init__(self, case, out, before=None, away=None, failing=(), **more):
        super().__init__(case, out, **more)
        self.before, self.away, self.failing, self.first = before or {}, away or {}, failing, 0

    def answer(self, name, question):
        if name == "operator" and question.phase == "gate":
            self.first = question.first
            self.before.get(question.first, lambda: None)()
        fails = name == "operator" and question.phase == "settle" and self.first in self.failing
        is_away = question.phase == "gate" and self.first in self.away.get(name, ())
        return Answer("failed") if fails or is_away else super().answer(name, question)
