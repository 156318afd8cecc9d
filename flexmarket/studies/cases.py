"""Study cases 1 to 5, and what each technology saves: the paper's Tables 3 and 4."""

from itertools import pairwise

from flexmarket.report import charts
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import MONEY_HEADER, SAVINGS_HEADER, WITHOUT_HUBS, money, savings

FLAGS = ("study_cases",)
_ADDED = {2: "operator's stores", 3: "load shifts and converters", 4: "hubs' stores", 5: "vehicles"}
_PAID = {
    "Own assets": "components",
    "External networks": "external",
    "Hubs": "hubs",
    "Last resort": "last_resort",
}


def plan(request: Request) -> list[Run]:
    numbers = sorted(request.study_cases or range(1, 6))
    return [request.run(f"study case {number}", study_case=number) for number in numbers]


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    by_case = {one.run.options.study_case: one for one in results}
    names = [f"Case {number}" for number in by_case]
    paid = {
        label: [one.cleared("operator_expense", part) for one in results]
        for label, part in _PAID.items()
    }
    losses = {"Losses": [one.cleared("losses_kwh") for one in results]}
    currency = results[0].summary["currency"]
    findings.page.section(
        "Costs",
        findings.table(
            "costs",
            ("study_case", *MONEY_HEADER),
            ((number, *money(one)) for number, one in by_case.items()),
            "Own assets, external networks, hubs and the last resort add up to the operator's"
            " expense.",
        ),
        charts.figure(
            "costs",
            "Whom the operator pays for flexibility, and what the power network loses.",
            charts.bar(names, paid, stack=True, y_label=currency, title="Operator's expense"),
            charts.bar(names, losses, y_label="kWh", title="Losses"),
        ),
    )
    steps = [
        (" + ".join(_ADDED[number] for number in range(first + 1, last + 1)), first, last)
        for first, last in pairwise(by_case)
    ]
    if {WITHOUT_HUBS, 5} <= by_case.keys():
        steps.append(("all of the hubs", WITHOUT_HUBS, 5))
    findings.page.section(
        "Savings by technology",
        findings.table(
            "savings",
            ("technology", "from_case", "to_case", *SAVINGS_HEADER),
            ((name, a, b, *savings(by_case[a], by_case[b])) for name, a, b in steps),
            "Each row is a share of its own first case, so the rows do not add up. A saving in"
            " system cost that is smaller than the two runs' gaps is not certain.",
        ),
    )
