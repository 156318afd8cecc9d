"""Methods and algorithms side by side: the paper's Fig. 12."""

from coordinator.methods import METHODS
from coordinator.methods.paper import RULES
from coordinator.options import PHASED, TEXTBOOK
from coordinator.own_code import file_of
from flexmarket.studies.convergence import (
    SPEED_HEADER,
    TIME_HEADER,
    convergence_figure,
    speed,
    time_spent,
)
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import change_percent
from protocol.errors import SetupError

FLAGS = ("methods", "algorithms")


def plan(request: Request) -> list[Run]:
    """Each algorithm with each method, but a user's own algorithm has none."""
    runs = []
    for algorithm in request.algorithms or (request.options.algorithm or PHASED,):
        if file_of(algorithm):
            runs.append(request.run(algorithm, algorithm=algorithm))
            continue
        known = list(RULES if algorithm == TEXTBOOK else METHODS)
        methods = [one for one in request.methods or known if algorithm == PHASED or one in known]
        if not methods:
            raise SetupError("--methods", f"`textbook` needs one of {', '.join(known)}")
        for method in methods:
            is_usual = algorithm == PHASED and not request.algorithms
            label = method if is_usual else f"{algorithm}, {method}"
            runs.append(request.run(label, algorithm=algorithm, method=method))
    return runs


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    first = results[0]
    findings.page.section(
        "Convergence",
        findings.table(
            "methods",
            (
                "method",
                *SPEED_HEADER,
                "system_cost",
                "gap",
                "rounds_change_percent",
                "wall_change_percent",
            ),
            (
                (
                    one.run.label,
                    *speed(one),
                    one.cleared("system_cost"),
                    one.cleared("gap"),
                    change_percent(first.cleared("rounds"), one.cleared("rounds")),
                    _time_change(first, one),
                )
                for one in results
            ),
            f"From ρ = {request.options.rho:g}. Changes are against {first.run.label}, where both"
            " runs converged. Times compare only if the machine was equally idle for each run.",
        ),
        convergence_figure(results),
    )
    findings.page.section(
        "Time",
        findings.table(
            "time",
            ("method", *TIME_HEADER),
            ((one.run.label, *time_spent(one.folder, one.summary["wall_s"])) for one in results),
            "The last three columns split the four phases by whom the coordinator waited for.",
        ),
    )


def _time_change(first: Finished, one: Finished) -> float | None:
    """The time of a run in one process says nothing of that of a run in many."""
    ways = {bool(run.summary.get("in_process")) for run in (first, one)}
    return (
        change_percent(first.cleared("wall_s"), one.cleared("wall_s")) if len(ways) == 1 else None
    )
