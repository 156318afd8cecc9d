"""The methods side by side: the paper's Fig. 12."""

from coordinator.methods import METHODS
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

FLAGS = ("methods",)


def plan(request: Request) -> list[Run]:
    return [request.run(name, method=name) for name in request.methods or METHODS]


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
                    *(
                        change_percent(first.cleared(key), one.cleared(key))
                        for key in ("rounds", "wall_s")
                    ),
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
