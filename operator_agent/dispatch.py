"""The operator's steps, each followed by exact flows that correct its model of the networks."""

from dataclasses import replace

import numpy as np

from agent_kit.runtime.journal import part_of, prefixed
from agent_kit.solvers.lower_bound import lower_bound
from agent_kit.solvers.phase_solver import PhaseSolver
from agent_kit.solvers.program import Index, Objective, Program
from agent_kit.solvers.search import StepwiseSearch
from operator_agent.bound import Bound, Relaxation, last_resort_surcharge, prove
from operator_agent.formulations.curvature import Curvature
from operator_agent.formulations.last_resort_bounds import LastResortBounds
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.formulations.segments import Segments
from operator_agent.grid import Grid
from operator_agent.model import OperatorModel
from operator_agent.overload import OVERLOAD, is_overloaded, mark_overload
from operator_agent.zones.spread import OneHubPerZone, Spread, ZoneSpread
from protocol.rounds import GAS, POWER, Array, Snapshot

_SLOPE_WEIGHTS = (1, 1, 0.5, 0.5, 0, 0.5, 0, 0.5)
"""How far the slopes follow the exact flow after each of the first steps."""
_COMMITTED_WEIGHTS = (1, 1, 0.5, 0.5)
"""The same from each commitment on, which may move a unit far."""
_LATER_WEIGHT = 0.5
"""The same after those, until the anchor is set. From then on the slopes stand."""
_DAMPING = 0.03
"""Before the anchor is set, the penalty on an asset's move; scaled as `_ANCHOR`."""
_KVAR_DAMPING = 0.03
"""The share of that on kvar, whose worth lies in the losses alone."""
_ANCHOR = 0.5
"""The penalty on an asset, as the share of the external premium that it reaches at full rating."""
_MOVED, _URGENT = 0.7, 1.5
"""The change of a price, in external premiums, at which units that are off are reviewed, and at
which any that helps is switched on."""
_AGREE_STEPS = 30
"""The most steps, without a market, until model and exact flow agree."""
_NO_MOVE = 1e-6
"""kW or m³/h."""
_UNPROVEN_SHARE = 2e-6
"""Of the day's load at the premium level: the money that a MILP may leave unproven."""


Network = Linearisation | Segments | LastResortBounds


def open_networks(model: OperatorModel, start: Array) -> list[Network]:
    """The parts of the model that follow the solution."""
    tangents = [] if model.curves else [Linearisation(Grid(model, c), start) for c in (POWER, GAS)]
    networks: list[Network] = [*tangents] or [Segments(model.compiled, model.curves)]
    return [*networks, LastResortBounds(model, tangents, start)] if model.measures else networks


def with_networks(program: Program, networks: list[Network]) -> Program:
    for network in networks:
        program = network.add_rows(program)
    return program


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
        self.spread: Spread = OneHubPerZone(model)
        search = StepwiseSearch(model.step, model.store_columns)
        self.solver = PhaseSolver(
            self._with_networks(), start, tolerance, search, model.imports[POWER]
        )
        self._terms = np.zeros((3, *model.exchange.shape))
        """The penalties and prices of the commitment, and the prices of its last review."""
        self._renewals = np.array(_SLOPE_WEIGHTS, dtype=float)
        """The weights of the renewals of the slopes that are still due."""
        self.note_prices()
        self._anchor = np.empty(0)
        self._stiffness = np.zeros(len(start))
        for port in reversed(model.ports):
            if port.var.parent_block().parent_component().local_name != "hub":
                columns = model.compiled.columns(port.var)
                rating = np.maximum((program.upper - program.lower)[columns], 1e-3)
                level = settings.step_h * model.premium_level[port.carrier]
                self._stiffness[columns] = level / rating

    @property
    def x(self) -> Array:
        """By hub, on zones too."""
        return self.spread.nodal(self.solver.x)

    @property
    def overloaded(self) -> bool:
        return is_overloaded(self.model, self.x)

    def objective(self, price: Array, target: Array, penalty: Array) -> Objective:
        """For terms by bidder."""
        objective, step_h = Objective.plain(self._program), self.model.data.settings.step_h
        objective.extra[self.spread.columns] = -step_h * price
        objective.weight[self.spread.columns] = step_h * penalty
        objective.centre[self.spread.columns] = target
        return objective

    def use_zones(self, zone_of: Index, disclosed: Array) -> None:
        """The zones' totals stay, and the networks' constants follow their new spread."""
        x, spread = self.x, ZoneSpread(self.model, self._program, zone_of, disclosed)
        self.spread, self.solver.x = spread, spread.zonal(x, self.model.exchange)
        self.follow(eager=True)
        self.solver.use(self._with_networks())

    def nodal_prices(self, price: Array, target: Array, penalty: Array) -> Array:
        """Given a zone's terms, the marginal prices of one relaxed step in which each hub moves by
        itself. At a zone's own price the operator's bound would gain from every difference among
        its members, without limit. The dispatch is left without zones, and otherwise as it was."""
        zones = self.spread
        assert isinstance(zones, ZoneSpread)
        moves, start = zones.share > 0, zones.by_hub(target)
        weight = moves * penalty[zones.zone_of] / np.where(moves, zones.share, 1)
        price = moves * price[zones.zone_of]
        self.solver.x, self.spread = self.x, OneHubPerZone(self.model)
        self.solver.use(self._with_networks())
        self.note_prices()
        before = self.solver.snapshot()
        self.solver.relax(self.objective(price, start, weight))
        nodal = price + weight * (start - self.x[self.model.exchange])
        self.solver.restore(before)
        return np.asarray(nodal)

    def step(self, phase: str, objective: Objective, anchored: bool = False) -> bool:
        """Say whether the solution is exact and the model needed no correction.

        The assets have a light penalty on their distance from the last solution or, once
        `anchored`, from a fixed one.
        Without that, equally good schedules with unequal losses take turns for ever.
        """
        if not anchored:
            self._anchor = np.empty(0)
        elif not len(self._anchor):
            self._anchor = self.x
        weight = (_ANCHOR if anchored else _DAMPING) * self._stiffness
        if not anchored:
            weight[self.model.asset_groups[1]] *= _KVAR_DAMPING
        centre = np.where(weight > 0, self._anchor if anchored else self.x, objective.centre)
        damped = Objective(objective.extra, objective.weight + weight, centre)
        if self._curvature:
            damped = self._curvature.added_to(damped)
        switched = phase == "settle" and self._review(damped)
        commits_anew = phase == "commit" and not self.solver.is_choosing
        if phase == "commit":
            exchange = self.model.exchange
            price = objective.extra[exchange] / self.model.data.settings.step_h
            self._terms = np.array([objective.weight[exchange], price, price])
        if commits_anew:
            self._renewals = np.array(_COMMITTED_WEIGHTS, dtype=float)
        if phase == "relax":
            self.note_prices()
        solver = self.solver
        solve = {"relax": solver.relax, "commit": solver.commit, "settle": solver.settle}
        steady = solve[phase](damped) and not switched
        steady &= not self._note_overload()
        later = 0 if anchored else _LATER_WEIGHT
        slopes = self._renewals[0] if self.learning else later
        self._renewals = self._renewals[1:]
        is_corrected = self.follow(slopes, eager=not anchored)
        if not anchored:  # then the model follows in every step, however close it was
            is_corrected = any(network.was_off for network in self.networks)
        return steady and (commits_anew or not is_corrected)

    def _note_overload(self) -> bool:
        """Say whether it has separated a network's limits."""
        before = [network.is_separated for network in self._tangents]
        self.solver.x = self.solver.x.copy()
        self.solver.x[self.model.overload] = mark_overload(
            self.model, self._program, self._tangents, self.x
        )
        if is_new := before != [network.is_separated for network in self._tangents]:
            self.solver.use(self._with_networks())
        return is_new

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
        return self.solver.review(replace(objective, weight=weight), np.isin(model.step, urgent))

    def note_prices(self) -> None:
        """The bound's prices will be of the present slopes. With others, the operator would gain
        from every difference between hubs."""
        self._priced_at = np.array([network.point for network in self._tangents])

    def bound(self, extra: Array, day_ahead: Array, reported: Array) -> Bound:
        """On the operator's cost + extra · (x − day_ahead). See `Envelope` for `reported`."""
        model, solver, paid = self.model, self.solver, float(extra @ day_ahead)
        extra = extra - last_resort_surcharge(model, self._program)
        solver.free_memory()
        if self._curvature is None:
            x = solver.schedule()
            paid += float((solver.program.cost * x)[model.overload].sum())  # is no cost of the day
            return Bound(lower_bound(solver.program, extra, x, solver.tolerance) - paid)
        program, x = replace(self._program, offset=self._program.offset - paid), solver.schedule()
        relaxation = Relaxation(
            model, program, self._tangents, self._priced_at, reported, day_ahead
        )
        is_concave = self._curvature.is_concave
        return prove(model, program, relaxation, extra, x, is_concave, solver.tolerance)

    @property
    def _tangents(self) -> list[Linearisation]:
        return [network for network in self.networks if isinstance(network, Linearisation)]

    @property
    def learning(self) -> bool:
        """Whether the first renewals of the slopes are still due."""
        return len(self._renewals) > 0

    def learn(self, objective: Objective, settled: float = 0) -> None:
        """Without a market: take relaxed steps while the first renewals are due."""
        while self.learning:
            if self._step_alone("relax", objective, False, settled):
                return

    def agree(self, objective: Objective, settled: float = 0) -> None:
        """Without a market: take steps with fixed binaries until the exact flows confirm one."""
        for count in range(_AGREE_STEPS):
            anchored = count >= 2 and not self.learning
            if self._step_alone("settle", objective, anchored, settled):
                return

    def _step_alone(self, phase: str, objective: Objective, anchored: bool, settled: float) -> bool:
        """Say whether it is the last that is needed. One that moves nothing is, and so is one that
        changes the cost by less than the share `settled`."""
        before = self.x
        if not self.step(phase, objective, anchored):
            return False
        if not self._tangents:
            return phase == "settle"
        points = [before, *(network.point for network in self._tangents)]
        cost = self._program.value(self.x)
        has_settled = abs(cost - self._program.value(before)) < settled * abs(cost)
        has_settled &= not self.overloaded  # whose cost would hide all other
        if has_settled or max(abs(point - self.x).max() for point in points) < _NO_MOVE:
            self._renewals = self._renewals[:0]
            return True
        return anchored

    def make_up(self, columns: Index, exchange: Array) -> None:
        """Take the hubs' exchanges as given, and close the balance with own and external means."""
        self._program = self._program.fixing(columns, exchange)
        self._terms = np.zeros_like(self._terms)  # there is no price left that could move
        self.solver.use(self._with_networks())
        self.agree(Objective.plain(self._program))

    def follow(self, slopes: float = 0, eager: bool = False) -> bool:
        x = self.x
        if slopes and self._curvature:
            x = self._curvature.next_point(x, self._loss_price())
        changed = [network.follow(x, slopes, eager) for network in self.networks]
        if any(changed):
            self.solver.use(self._with_networks())
        return any(changed)

    def _loss_price(self) -> Array:
        """By step: the dual of the power balance. The import's other equation is `own_energy`."""
        data = self.model.data
        price = self.solver.prices
        if self.model.plan and data.settings.full_cost:
            price = price + data.settings.step_h * data.prices[POWER, self.model.first :]
        return price

    def snapshot(self) -> Snapshot:
        parts = {
            "anchor": self._anchor,
            "terms": self._terms,
            "renewals": self._renewals,
            "priced_at": self._priced_at,
        }
        snapshot = self.solver.snapshot() | self.spread.snapshot() | parts
        if self._curvature:
            snapshot["welcome"] = self._curvature.is_concave
        for at, network in enumerate(self.networks):
            snapshot |= prefixed(f"network{at}", network.snapshot())
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        if "zone_of" in snapshot:
            zone_of, disclosed = snapshot["zone_of"].astype(np.intp), snapshot["disclosed"]
            self.spread = ZoneSpread(self.model, self._program, zone_of, disclosed.astype(float))
        self._anchor = snapshot["anchor"].astype(float)
        self._terms = snapshot["terms"].astype(float)
        self._renewals = snapshot["renewals"].astype(float)
        self._priced_at = snapshot["priced_at"].astype(float)
        if self._curvature:
            self._curvature.is_concave = snapshot["welcome"].astype(bool)
        for at, network in enumerate(self.networks):
            network.restore(part_of(snapshot, f"network{at}"))
        self.solver.restore(snapshot)
        self.solver.use(self._with_networks())

    def _with_networks(self) -> Program:
        return self.spread.applied_to(with_networks(self._program, self.networks))
