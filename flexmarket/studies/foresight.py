"""What foresight is worth: one day without the hubs, with gates, and known in advance."""

import statistics

from flexmarket.case.public import read_market
from flexmarket.report import charts
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import WITHOUT_HUBS
from protocol.errors import SetupError
from protocol.gates import gate_steps

FLAGS = ("gates",)
_GATES = (240.0, 60.0, 15.0)


def plan(request: Request) -> list[Run]:
    """Of the usual gates, those that do not fit the case's step are left out."""
    step_minutes, fitting = read_market(request.case_dir).step_minutes, []
    for minutes in _GATES if request.gates is None else request.gates:
        try:
            gate_steps(minutes, step_minutes)
        except ValueError as error:
            if request.gates:
                raise SetupError("--gates", str(error)) from None
        else:
            fitting.append(minutes)
    rolling = [request.run(f"gates every {minutes:g} min", rolling=minutes) for minutes in fitting]
    middle = statistics.median_low(fitting) if fitting else None
    without = request.run("no hub flexibility", study_case=WITHOUT_HUBS, rolling=middle)
    return [without, *rolling, request.run("perfect foresight")]


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    costs = [one.cleared("system_cost") for one in results]
    without, perfect = costs[0], costs[-1]

    def compared(cost: float | None) -> tuple[float | None, float | None]:
        if cost is None or perfect is None:
            return None, None
        has_saving = without is not None and without > perfect
        return cost - perfect, 100 * (without - cost) / (without - perfect) if has_saving else None

    currency = results[0].summary["currency"]
    header = ("market", "gates", "system_cost", "above_perfect_foresight", "saving_kept_percent")
    rows = (
        (
            one.run.label,
            len(one.summary.get("gates") or ()) or None,
            cost,
            *compared(cost),
            one.cleared("operator_expense", "total"),
            one.cleared("hub_profit"),
        )
        for one, cost in zip(results, costs, strict=True)
    )
    findings.page.section(
        "What foresight is worth",
        findings.table(
            "foresight",
            (*header, "operator_expense", "hub_profit"),
            rows,
            f"In {currency}. The saving is that of hubs and perfect foresight together. The market"
            " without hubs has gates of the middle length. A gate knows the period that it"
            " delivers, so fewer gates know more.",
        ),
        charts.figure(
            "foresight",
            "The cost of the same day in each market.",
            charts.bar(
                [one.run.label for one in results], {"System cost": costs}, y_label=currency
            ),
        ),
    )
