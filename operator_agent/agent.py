"""The system operator as a market participant."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE
from agent_kit.runtime.agent import Agent, CannotAnswerError
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from agent_kit.solvers.program import Index, Objective, Program
from operator_agent import results
from operator_agent.bound import Bound
from operator_agent.conditions import outturn
from operator_agent.data import read_operator
from operator_agent.dispatch import Dispatch
from operator_agent.energy_cost import costs, own_change
from operator_agent.formulations.paper_network import add_paper_networks
from operator_agent.formulations.segments import Segments
from operator_agent.least_overload import LeastOverload
from operator_agent.limits import FlowError
from operator_agent.model import STORES_FROM, OperatorModel, build_operator
from operator_agent.network_names import check_network
from operator_agent.physics import forecast_misfit, replay
from operator_agent.plan import read_plan
from protocol.rounds import Answer, AnswerStatus, Array, Question, Verdict

_AGREED = 0.01
"""kW or m³/h. A larger mismatch, left by a loose tolerance or the round limit, is made up."""


class Operator(Agent):
    result_tables = results.TABLES
    _dispatch_class = Dispatch

    def __init__(
        self,
        folder: Path,
        out_dir: Path,
        seed: int,
        network: str = "linearised",
        intraday: bool = True,
    ) -> None:
        check_network(network)
        problems = Problems()
        data = read_operator(folder, problems, intraday)
        plan = read_plan(folder, data, problems) if data else None
        problems.raise_any()
        assert data and plan
        super().__init__(data.settings, out_dir)
        self._plan, self._seed, self._network = plan, seed, network
        add_networks = add_paper_networks if network == "paper" else None
        self.model = build_operator(data, outturn(data, seed), plan, add_networks)
        self._remaining = self.model
        """The model of the steps that are still traded."""
        self._row = {hub.hub: at for at, hub in enumerate(data.hubs)}
        self._study_case, self._held = 0, np.empty(0, dtype=np.intp)
        self._dispatch: Dispatch | None = None
        self.least_overload = LeastOverload(self.model)

    @cached_property
    def day_ahead(self) -> Array:
        model = self.model
        if model.curves:  # a schedule holds no flows, so it is checked without the networks
            model = build_operator(model.data, model.conditions, self._plan)
        compiled, x = model.compiled, self._planned(model)
        if compiled.program.violation(x) > MODEL_TOLERANCE / 20:
            size, where = compiled.worst_violation(x)
            misfit = f"it breaks {where} by {size:.4g}"
        else:
            misfit = forecast_misfit(model, x)
        if misfit:
            text = f"{DAY_AHEAD_FILE} no longer fits the operator's data ({misfit}); {REMAKE}"
            raise CannotAnswerError("failed", text)
        return self._planned(self.model)

    def _planned(self, model: OperatorModel) -> Array:
        x = model.compiled.from_table(self._plan.own)
        x[model.exchange] = self._plan.hubs
        return x

    @property
    def _position(self) -> Array:
        """The schedule from which the clearing starts."""
        return self.day_ahead

    def in_study_case(self, study_case: int, held: Index) -> Program:
        """The program in which the `held` hubs, and stores that are off, keep their schedule."""
        model, x = self.model, self._position
        fixed = np.zeros(len(x), dtype=bool)
        fixed[model.exchange[held]] = True
        if study_case < STORES_FROM:
            fixed |= model.store_columns
        return model.compiled.program.fixing(fixed, x[fixed])

    def _open(self, study_case: int, held: Index) -> Dispatch:
        self._study_case, self._held = study_case, held
        program = self.in_study_case(study_case, held)
        self._dispatch = self._dispatch_class(self._remaining, program, self._position)
        return self._dispatch

    def _rows(self, hubs: Sequence[str]) -> Index:
        return np.array([self._row[hub] for hub in hubs], dtype=np.intp)

    def _answer(self, question: Question) -> Answer:
        if odd := sorted(self._row.keys() ^ set(question.hubs)):
            text = f"hubs.csv and the market's connections.csv differ in {', '.join(odd)}; {REMAKE}"
            raise CannotAnswerError("failed", text)
        try:
            status = self._step(question)
        except FlowError as error:
            raise CannotAnswerError("infeasible", str(error)) from None
        assert self._dispatch
        if question.phase == "certify":
            return Answer(status, question.target)
        exchange = self._remaining.exchange[self._rows(question.hubs)]
        return Answer(status, self._dispatch.x[exchange])

    def _step(self, question: Question) -> AnswerStatus:
        dispatch, rows = self._dispatch, self._rows(question.hubs)
        exchange = self._remaining.exchange[rows]
        if question.phase == "open":
            self._open(question.study_case, self._rows(question.held))
            return "ok"
        if dispatch is None:
            raise CannotAnswerError("failed", "the run is under way, but the journal is gone")
        assert question.price is not None
        if question.phase == "certify":
            assert question.bound_price is not None and question.target is not None
            extra = np.zeros(len(dispatch.x))
            extra[exchange] = -self.step_h * question.bound_price
            bound = dispatch.bound(extra, self.day_ahead)
            if abs(dispatch.x[exchange] - question.target).max() > _AGREED:
                dispatch.make_up(exchange, question.target)
            solved = dispatch.solver.schedule()
            x = solved.copy()
            x[exchange] = question.target
            self._certify(question.round, x, question.price[np.argsort(rows)], bound, solved)
            return "ok"
        assert question.penalty is not None
        objective = Objective.plain(self.model.compiled.program)
        objective.extra[exchange] = -self.step_h * question.price
        objective.weight[exchange] = self.step_h * question.penalty
        objective.centre[exchange] = question.target
        steady = dispatch.step(question.phase, objective, question.anchored)
        if dispatch.overloaded and question.phase != "commit":  # whose target is not the hubs'
            assert question.target is not None
            self.least_overload.note(dispatch.x, question.target[np.argsort(rows)])
        return "strained" if dispatch.overloaded else "ok" if steady else "adjusting"

    def _certify(
        self, round_number: int, x: Array, price: Array, bound: Bound, solved: Array
    ) -> None:
        self.store(round_number, x, price, bound, solved)

    def store(
        self,
        round_number: int,
        x: Array,
        price: Array,
        bound: Bound,
        solved: Array | None = None,
        paid: Array | None = None,
        more: Mapping[str, object] | None = None,
    ) -> None:
        """Replay `x`, write the results, and fail if it does not hold. `bound` is the operator's
        share of the lower bound on the system cost. `solved` is `x` before it took the hubs' own
        exchanges, which the paper's nodal balances miss by the market's residual. `paid` is by hub,
        where that is not its deviation at `price`. `more` goes into the summary."""
        model = self.model
        paid = results.payments(model, x, self.day_ahead, price) if paid is None else paid
        exact = replay(model, x)
        checked = solved if model.curves and solved is not None else x
        if model.data.settings.full_cost:
            checked, change = checked.copy(), own_change(model, checked, self.day_ahead)
            checked[model.compiled.columns(model.compiled.model.own_change)] = change.ravel()
        violation, where = model.compiled.worst_violation(checked)
        if model.curves:
            disorder = float(Segments(model.compiled, model.curves).disorder(x).max(initial=0))
            violation, where = max((violation, where), (disorder, "the order of the segments"))
        else:  # the exact import is settled, so that the replay's tolerance on it saves no money
            x = x.copy()
            x[model.imports] -= exact.mismatch
        totals = results.write_tables(self.out_dir, model, x, self.day_ahead, price, paid, exact)
        figures = {
            "seed": self._seed,
            "network": self._network,
            "step_minutes": self.step_minutes,
            **costs(model, x, self.day_ahead, paid),
            **asdict(bound),
            "model_violation": violation,
            "physics": exact.figures(),
        }
        self.store_summary(round_number, {**figures, **totals, **(more or {})})
        faults = exact.faults()
        if faults and model.curves:
            faults.append("the paper's network model is too coarse here; the results are kept")
        if violation > MODEL_TOLERANCE:
            faults.append(f"the schedule breaks {where} by {violation:.4g}")
        if faults:
            raise CannotAnswerError("failed", "\n  ".join(["the final check failed:", *faults]))

    def close(self, verdict: Verdict) -> None:
        super().close(verdict)
        least, dispatch = self.least_overload, self._dispatch
        if verdict.status != "infeasible" or (dispatch and not dispatch.overloaded):
            return
        if dispatch and not least.schedules:  # it was restarted after its last answer
            least.note(dispatch.x)
        if least.schedules:
            program = self.in_study_case(self._study_case, self._held) if dispatch else None
            self.explain(least.write(self.out_dir, program, self.day_ahead))

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        if self._dispatch is None:
            return {}
        opened = {"study_case": np.array([self._study_case]), "held": self._held}
        return self._dispatch.snapshot() | opened

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        if "study_case" in snapshot:
            held = snapshot["held"].astype(np.intp)
            self._open(int(snapshot["study_case"].item()), held).restore(snapshot)
