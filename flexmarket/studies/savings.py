"""What hubs save the operator, as the paper counts it: against study case 2."""

from flexmarket.studies.plans import Finished

WITHOUT_HUBS = 2
"""The last study case in which no hub is flexible."""
MEASURES = {
    "operator_expense": ("operator_expense", "total"),
    "system_cost": ("system_cost",),
    "losses": ("losses_kwh",),
}
SAVINGS_HEADER = tuple(f"{name}_saved_percent" for name in MEASURES)
MONEY_HEADER = (
    "components",
    "external",
    "hubs",
    "operator_expense",
    "hub_profit",
    "system_cost",
    "gap",
    "losses_kwh",
    "last_resort",
)


def money(one: Finished) -> list[float | None]:
    """The columns of MONEY_HEADER."""
    parts = ("components", "external", "hubs", "total")
    return [
        *(one.cleared("operator_expense", part) for part in parts),
        *(one.cleared(key) for key in ("hub_profit", "system_cost", "gap", "losses_kwh")),
        one.cleared("operator_expense", "last_resort"),
    ]


def savings(before: Finished, after: Finished) -> list[float | None]:
    """The columns of SAVINGS_HEADER."""
    changes = (change_percent(before.cleared(*at), after.cleared(*at)) for at in MEASURES.values())
    return [None if change is None else -change for change in changes]


def change_percent(before: float | None, after: float | None) -> float | None:
    return 100 * (after - before) / abs(before) if before and after is not None else None
