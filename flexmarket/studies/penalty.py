"""What the first penalty weight does to rounds and cost: the paper's Table 5."""

from coordinator.own_code import file_of
from flexmarket.studies.convergence import SPEED_HEADER, convergence_figure, speed
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import change_percent

FLAGS = ("rhos", "methods")
_RHOS = (0.1, 1.0, 10.0, 100.0)


def plan(request: Request) -> list[Run]:
    own = request.options.algorithm if file_of(request.options.algorithm or "") else None
    return [
        request.run(f"{own or method}, ρ = {rho:g}", method=method, rho=rho)
        for method in request.methods or (request.options.method,)
        for rho in request.rhos or _RHOS
    ]


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    costs = [cost for one in results if (cost := one.cleared("system_cost")) is not None]
    least = min(costs, default=None)
    findings.page.section(
        "Penalty weight",
        findings.table(
            "penalty",
            ("method", "rho", *SPEED_HEADER, "system_cost", "gap", "above_least_cost_percent"),
            (
                (
                    one.run.label.rpartition(", ρ")[0],
                    one.run.options.rho,
                    *speed(one),
                    one.cleared("system_cost"),
                    one.cleared("gap"),
                    change_percent(least, one.cleared("system_cost")),
                )
                for one in results
            ),
            "ρ has no unit: it multiplies a weight made from each hub's connection and the price"
            " level.",
        ),
        convergence_figure(results),
    )
