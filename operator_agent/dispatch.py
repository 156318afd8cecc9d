"""The operator's steps, each followed by exact flows that correct its model of the networks."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from agent_kit.solvers.phase_solver import PhaseSolver
from agent_kit.solvers.program import Index, Objective, Program
from operator_agent.bound import Bound, Relaxation, prove
from operator_agent.formulations.curvature import Curvature
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.formulations.segments import Segments
from operator_agent.grid import Grid
from operator_agent.model import OperatorModel
from protocol.rounds import GAS, POWER, Array

_SLOPE_WEIGHTS = (1, 1, 0.5, 0.5, 0, 0.5, 0, 0.5)
"""How far the slopes follow the exact flow after each of the first steps. Then they stand."""
_COMMITTED_WEIGHTS = (1, 1, 0.5, 0.5)
"""The same from each commitment on, which may move a unit far."""
_DAMPING = 0.03
"""Before the anchor is set, the pull on an asset toward its last solution; scaled as `_ANCHOR`."""
_ANCHOR = 0.5
"""The pull on an asset, as the share of the external premium that it reaches at full rating."""
_MOVED, _URGENT = 0.7, 1.5
"""The change of a price, in external premiums, at which units that are off are reviewed, and at
which any that helps is switched on."""
_AGREE_STEPS = 30
"""The most steps, without a market, until model and exact flow agree."""
OVERLOAD = 1e-2
"""kW or m³/h of overload above which a step's limits count as missed."""
_UNPROVEN_SHARE = 2e-6
"""Of the day's load at the premium level: the money that a MILP may leave unproven."""


def open_networks(model: OperatorModel, start: Array) -> list[Linearisation | Segments]:
    """The parts of the model that follow the solution."""
    if model.curves:
        return [Segments(model.compiled, model.curves)]
    return [Linearisation(Grid(model, carrier), start) for carrier in (POWER, GAS)]


def with_networks(program: Program, networks: list[Linearisation | Segments]) -> Program:
    for network in networks:
        program = network.add_rows(program)
    return program


def is_overloaded(model: OperatorModel, x: Array) -> bool:
    return bool(x[model.overload].max() > OVERLOAD)


class Dispatch:
    """`program` has the operator's columns first. `start` is where the networks are first
    linearised, and decides the binaries where it is all the same."""

    def __init__(self, model: OperatorModel, program: Program, start: Array) -> None:
        self.model, self._program = model, program
        self.networks = open_networks(model, start)
        power = self.networks[POWER]
        self._curvature = Curvature(model, power) if isinstance(power, Linearisation) else None
        settings = model.data.settings
        load_kwh = settings.step_h * abs(model.conditions.power).sum() + settings.steps
        tolerance = _UNPROVEN_SHARE * model.premium_level[POWER] * load_kwh
        self.solver = PhaseSolver(
            self._with_networks(), start, tolerance, model.step, model.store_columns
        )
        self._terms = np.zeros((3, *model.exchange.shape))
        """The penalties and prices of the commitment, and the prices of its last review."""
        self._renewals = np.array(_SLOPE_WEIGHTS, dtype=float)
        """The weights of the renewals of the slopes that are still due."""
        self.note_prices()
        self._anchor = np.empty(0)
        self._stiffness = np.zeros(len(start))
        for port in reversed(model.ports):
            if port.var.parent_block().parent_component().local_name == "device":
                columns = model.compiled.columns(port.var)
                rating = np.maximum((program.upper - program.lower)[columns], 1e-3)
                level = settings.step_h * model.premium_level[port.carrier]
                self._stiffness[columns] = level / rating

    @property
    def x(self) -> Array:
        return self.solver.x

    @property
    def overloaded(self) -> bool:
        return is_overloaded(self.model, self.x)

    def step(self, phase: str, objective: Objective, anchored: bool = False) -> bool:
        """Say whether the solution is exact and the model needed no correction.

        The assets are pulled lightly toward their last solution or, once `anchored`, toward a
        fixed one. Without that, equally good schedules with unequal losses take turns for ever.
        """
        if not anchored:
            self._anchor = np.empty(0)
        elif not len(self._anchor):
            self._anchor = self.x
        weight = (_ANCHOR if anchored else _DAMPING) * self._stiffness
        centre = np.where(weight > 0, self._anchor if anchored else self.x, objective.centre)
        pulled = Objective(objective.extra, objective.weight + weight, centre)
        if self._curvature:
            pulled = self._curvature.added_to(pulled)
        switched = phase == "settle" and self._review(pulled)
        if phase == "commit":
            exchange = self.model.exchange
            price = objective.extra[exchange] / self.model.data.settings.step_h
            self._terms = np.array([objective.weight[exchange], price, price])
            self._renewals = np.array(_COMMITTED_WEIGHTS, dtype=float)
        if phase == "relax":
            self.note_prices()
        steady = getattr(self.solver, phase)(pulled) and not switched
        slopes = self._renewals[0] if self.learning else 0
        self._renewals = self._renewals[1:]
        return not self.follow(slopes, eager=not anchored) and steady

    def _review(self, objective: Objective) -> bool:
        """A unit was left off in the belief that the hubs would do its work for less. A price
        that has moved since says that they ask more; one that has moved far, that they cannot."""
        model = self.model
        price = objective.extra[model.exchange] / model.data.settings.step_h
        penalty, committed, reviewed = self._terms
        moved = abs(price - reviewed) / model.premium_level[:, None] > _MOVED
        overloaded = self.x[model.overload] > OVERLOAD
        if not (moved.any() or overloaded.any()):
            return False
        self._terms = np.array([penalty, committed, price])
        far = abs(price - committed) / model.premium_level[:, None] > _URGENT
        urgent = np.flatnonzero(far.any(axis=(0, 1)) | overloaded.any(axis=0))
        weight = objective.weight.copy()  # the hubs are thought no softer than they were then
        weight[model.exchange] = np.maximum(weight[model.exchange], penalty)
        return self.solver.review(replace(objective, weight=weight), urgent)

    def note_prices(self) -> None:
        """The bound's prices will be of the present slopes. With others, the operator would gain
        from every difference between hubs."""
        self._priced_at = np.array([network.point for network in self._tangents])

    def bound(self, extra: Array, day_ahead: Array) -> Bound:
        """On the operator's cost + extra · (x − day_ahead)."""
        model, solver, paid = self.model, self.solver, float(extra @ day_ahead)
        solver.free_memory()
        if self._curvature is None:
            return Bound(solver.bound(extra) - paid)
        program, x = replace(self._program, offset=self._program.offset - paid), solver.schedule()
        relaxation = Relaxation(model, program, self._tangents, self._priced_at, x, day_ahead)
        welcome = self._curvature.welcome
        return prove(model, program, relaxation, extra, x, welcome, solver.tolerance)

    @property
    def _tangents(self) -> list[Linearisation]:
        return [network for network in self.networks if isinstance(network, Linearisation)]

    @property
    def learning(self) -> bool:
        """Whether the slopes are still being renewed."""
        return len(self._renewals) > 0

    def learn(self, objective: Objective) -> None:
        """Without a market: take relaxed steps until the slopes stand."""
        while self.learning:
            self.step("relax", objective)

    def agree(self, objective: Objective) -> None:
        """Without a market: take steps with fixed binaries until the exact flows confirm one."""
        for count in range(_AGREE_STEPS):
            if self.step("settle", objective, anchored=count >= 2 and not self.learning):
                return

    def make_up(self, columns: Index, exchange: Array) -> None:
        """Take the hubs' exchanges as given, and close the balance with own and external means."""
        self._program = self._program.fixing(columns, exchange)
        self._terms = np.zeros_like(self._terms)  # there is no price left that could move
        self.solver.use(self._with_networks())
        self.agree(Objective.plain(self._program))

    def follow(self, slopes: float = 0, eager: bool = False) -> bool:
        x = self.x
        if slopes and self._curvature and self.learning:
            x = self._curvature.next_point(x, self._loss_price())
        changed = [network.follow(x, slopes, eager) for network in self.networks]
        if any(changed):
            self.solver.use(self._with_networks())
        return any(changed)

    def _loss_price(self) -> Array:
        """By step: the dual of the power balance. The import's other equation is `own_energy`."""
        data = self.model.data
        price = self.solver.last.worth[self.model.imports[POWER]]
        if self.model.plan and data.settings.full_cost:
            price = price + data.settings.step_h * data.prices[POWER, self.model.first :]
        return price

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        parts = {
            "anchor": self._anchor,
            "terms": self._terms,
            "renewals": self._renewals,
            "priced_at": self._priced_at,
            "worth": self.solver.last.worth,
        }
        snapshot = self.solver.snapshot() | parts
        if self._curvature:
            snapshot["welcome"] = self._curvature.welcome
        for at, network in enumerate(self.networks):
            snapshot |= {f"network{at}_{key}": value for key, value in network.snapshot().items()}
        return snapshot

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        self._anchor = snapshot["anchor"].astype(float)
        self._terms = snapshot["terms"].astype(float)
        self._renewals = snapshot["renewals"].astype(float)
        self._priced_at = snapshot["priced_at"].astype(float)
        if self._curvature:
            self._curvature.welcome = snapshot["welcome"].astype(bool)
        for at, network in enumerate(self.networks):
            network.restore({key.removeprefix(f"network{at}_"): v for key, v in snapshot.items()})
        self.solver.restore(snapshot)
        self.solver.last = replace(self.solver.last, worth=snapshot["worth"].astype(float))
        self.solver.use(self._with_networks())

    def _with_networks(self) -> Program:
        return with_networks(self._program, self.networks)
