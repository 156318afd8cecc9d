"""Mixed-integer solves, by HiGHS."""

import time
from dataclasses import dataclass, replace
from typing import Literal

import highspy
import numpy as np
from scipy import sparse

from agent_kit.solvers.presolve import InfeasibleError, SolverError, presolve
from agent_kit.solvers.program import Mask, Objective, Program, independent_parts
from protocol.rounds import Array

_SEGMENTS = 5
"""Chords of a quadratic term, to either side of its centre."""
_FRACTION = 1e-5
"""A binary further than this from 0 and 1 is fractional."""
_OTHER_ROUTES = (("presolve", "off"), ("solver", "ipm"))
_LEAN = {
    "presolve": "off",  # ours has run; after HiGHS' own, its cuts close far less of the gap
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kSolutionLimit)


@dataclass(frozen=True)
class SearchLimits:
    """When a search may stop. Agents stop on nodes, so that a slow machine gives the same result;
    their time limit only keeps a run from hanging."""

    absolute_gap: float = 1e-6
    relative_gap: float = 0
    nodes: int = 200
    seconds: float = 600
    search: Literal["bound", "quick", "full"] = "quick"
    """`full` is HiGHS as it comes. Its restarts and sub-MILPs take seconds on a model that is
    otherwise done in tenths, so `quick` keeps one heuristic of them and `bound` none."""
    symmetry: bool = False
    """Whether to look for interchangeable columns, such as those of identical hubs, so as not to
    search each of their orders. `full` always does."""


@dataclass(frozen=True)
class MilpResult:
    x: Array
    bound: float
    """The solver's proof: no solution has a lower objective."""
    enforced: Mask
    """The exclusive pairs that needed their binary."""


def solve_milp(
    program: Program,
    objective: Objective,
    limits: SearchLimits,
    start: Array | None = None,
    enforced: Mask | None = None,
) -> MilpResult:
    """A solution that obeys every binary. A quadratic term is followed in segments."""
    enforced = np.zeros(len(program.pairs), dtype=bool) if enforced is None else enforced.copy()
    deadline = time.monotonic() + limits.seconds
    bound, attempt = -np.inf, 0
    while True:
        left = replace(limits, seconds=max(deadline - time.monotonic(), 1))
        x, proven = solve_once(program.enforcing(enforced), objective, left, start)
        bound = max(bound, proven)
        broken = program.overlapping(x) & ~enforced
        if not broken.any():
            x[program.binary] = x[program.binary].round()
            return MilpResult(program.directed(x), bound, enforced)
        enforced |= widened(broken, 4**attempt)
        attempt += 1


def widened(broken: Mask, reach: int) -> Mask:
    """`broken` and the pairs within `reach` of them, to which a forbidden overlap tends to move."""
    before = np.concatenate([[0], np.cumsum(broken)])
    at = np.arange(len(broken))
    return before[np.minimum(at + reach + 1, len(at))] > before[np.maximum(at - reach, 0)]


def solve_once(
    program: Program, objective: Objective, limits: SearchLimits, start: Array | None = None
) -> tuple[Array, float]:
    """The program as it stands: the best solution found, and the bound."""
    if program.elastic is not None:
        plain, width = program.with_slacks(), len(program.cost)
        start = None if start is None else np.append(start, program.slacks(start))
        x, bound = solve_once(plain, objective.widened(len(plain.cost) - width), limits, start)
        return x[:width], bound
    reduced = presolve(replace(program, cost=program.cost + objective.extra))
    kept = reduced.kept
    if (abs(reduced.fixed - reduced.fixed.round())[program.binary] > _FRACTION).any():
        raise InfeasibleError  # the presolve takes binaries for continuous
    if not len(kept):
        return reduced.fixed, reduced.program.offset
    linear = _with_segments(reduced.program, objective.weight[kept], objective.centre[kept])
    x = np.zeros(len(linear.cost))
    if start is not None:
        x[: len(kept)] = start[kept]
    # A relative gap is one of the whole objective, so it cannot be had part by part.
    whole = [(np.arange(len(x)), linear)]
    parts = whole if limits.relative_gap else list(independent_parts(linear))
    bound = 0.0 if limits.relative_gap else linear.offset
    share = replace(limits, absolute_gap=limits.absolute_gap / len(parts))
    for columns, part in parts:
        x[columns], proven = _search(part, share, None if start is None else x[columns])
        bound += proven
    return reduced.expand(x), bound


def _search(linear: Program, limits: SearchLimits, start: Array | None) -> tuple[Array, float]:
    highs = load(linear, limits)
    if start is not None and linear.binary.any():
        binaries = np.flatnonzero(linear.binary).astype(np.int32)
        highs.setSolution(len(binaries), binaries, start[binaries])
    run(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kSolutionLimit and not _has_solution(highs):
        highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
        highs.setOptionValue("mip_max_improving_sols", 1)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        raise InfeasibleError  # every model here is bounded
    stopped_early = status in _STOPPED and linear.binary.any() and _has_solution(highs)
    if status != _Status.kOptimal and not stopped_early:
        raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(status)}")
    bound = info.mip_dual_bound if linear.binary.any() else info.objective_function_value
    return np.array(highs.getSolution().col_value), bound


def run(highs: highspy.Highs) -> None:
    """Solve. Where HiGHS ends on numerical trouble, solve again by another route."""
    highs.run()
    for name, value in _OTHER_ROUTES:
        if highs.getModelStatus() not in (_Status.kUnknown, _Status.kSolveError):
            return
        usual = highs.getOptionValue(name)[1]
        highs.clearSolver()
        highs.setOptionValue(name, value)
        highs.run()
        highs.setOptionValue(name, usual)


def _has_solution(highs: highspy.Highs) -> bool:
    return bool(highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)


def _with_segments(program: Program, weight: Array, centre: Array) -> Program:
    """Chords of weight/2 · (x − centre)², in segments of doubling width to either side."""
    quadratic = np.flatnonzero(weight)
    if not len(quadratic):
        return program
    count = len(quadratic)
    span = (program.upper - program.lower)[quadratic, None]
    ends = span * np.append(0, 2.0 ** np.arange(1 - _SEGMENTS, 1)) / 4
    slope = weight[quadratic, None] * (ends[:, 1:] + ends[:, :-1]) / 2
    width = np.diff(ends)
    width[:, -1] = np.inf
    rows = sparse.csr_array(
        (np.ones(count), quadratic, np.arange(count + 1)), shape=(count, len(weight))
    )
    linked = program.with_rows(rows, centre[quadratic], centre[quadratic])
    row = np.tile(np.repeat(np.arange(count), _SEGMENTS), 2) + program.matrix.shape[0]
    sign = np.repeat([-1.0, 1.0], count * _SEGMENTS)
    segments = sparse.csr_array(
        (sign, (row, np.arange(len(row)))), shape=(linked.matrix.shape[0], len(row))
    )
    return linked.with_columns(segments, np.tile(slope.ravel(), 2), np.tile(width.ravel(), 2))


def load(program: Program, limits: SearchLimits) -> highspy.Highs:
    highs = highspy.Highs()
    options: dict[str, object] = {
        "output_flag": False,
        "threads": 1,
        "mip_abs_gap": float(limits.absolute_gap),
        "mip_rel_gap": float(limits.relative_gap),
        "mip_max_nodes": limits.nodes,
        "time_limit": float(limits.seconds),
    }
    if limits.search != "full":
        options |= _LEAN | {"mip_heuristic_run_rens": limits.search == "quick"}
        options["mip_detect_symmetry"] = limits.symmetry
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {name} = {value}")
    matrix = program.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.binary.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model")
    return highs
