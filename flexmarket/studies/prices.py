"""What the operator's premiums do to costs and to the hubs' profit: the paper's Table 6."""

from flexmarket.report import charts
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import MONEY_HEADER, change_percent, money
from flexmarket.studies.variants import scaled_premiums

FLAGS = ("changes",)
_CHANGES = (-20.0, -10.0, 10.0, 20.0)
_WATCHED = {
    "operator_expense": ("operator_expense", "total"),
    "hub_profit": ("hub_profit",),
    "system_cost": ("system_cost",),
}


def plan(request: Request) -> list[Run]:
    return [
        request.run(f"premiums at {100 + at:g} %", variant=scaled_premiums(at) if at else None)
        for at in _changes(request)
    ]


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    changes = _changes(request)
    base = results[changes.index(0)]
    moved = {
        name: [change_percent(base.cleared(*keys), one.cleared(*keys)) for one in results]
        for name, keys in _WATCHED.items()
    }
    findings.page.section(
        "Prices",
        "The sweep moves the premiums of the operator's other sources of flexibility: the external"
        " power and gas networks, and its own gas units and stores. Day-ahead prices, the day-ahead"
        " schedule and the hubs' private costs stay. The hubs' prices are an outcome of each run.",
        findings.table(
            "prices",
            ("change_percent", *MONEY_HEADER, *(f"{name}_change_percent" for name in moved)),
            (
                (change, *money(one), *effects)
                for change, one, *effects in zip(changes, results, *moved.values(), strict=True)
            ),
            f"Money is in {base.summary['currency']}.",
        ),
        charts.figure(
            "prices",
            "Costs and profit against those at the case's own premiums.",
            charts.line(
                changes,
                {name.replace("_", " "): values for name, values in moved.items()},
                markers=True,
                x_label="Change of the premiums (%)",
                y_label="Change (%)",
            ),
        ),
    )


def _changes(request: Request) -> list[float]:
    return sorted({0.0, *(request.changes or _CHANGES)})
