"""Rebuild the bundled cases: pip install -e '.[cases]', then python scripts/build_cases.py"""

import shutil
from dataclasses import replace

from public_data import base_day, schutterwald_65, zhang_118

from agent_kit.inputs.tables import write_series
from flexmarket.case.public import BUNDLED
from flexmarket.casebuild.congested import congested_case
from flexmarket.casebuild.draft import CaseDraft, write_case
from flexmarket.casebuild.extremes import power_extremes
from flexmarket.casebuild.profiles import BASE_DAY_FILE
from flexmarket.casebuild.reference import reference_case
from flexmarket.casebuild.small import small_case
from flexmarket.day_ahead import make_day_ahead
from operator_agent.power.flow import PowerFlow
from operator_agent.power.network import PowerNetwork

RATINGS_KVA = (2000, 3000, 4500, 6000, 8000, 12000, 16000, 24000)


def rated(case: CaseDraft) -> PowerNetwork:
    """Each line gets the next rating above the most it can carry, drawing or feeding back."""
    power = case.power
    most_kva = PowerFlow(power).solve(power_extremes(case)).branch_kva.max(axis=0)
    branches = [
        branch.model_copy(update={"rating_kva": min(r for r in RATINGS_KVA if r >= kva)})
        for branch, kva in zip(power.branches, most_kva, strict=True)
    ]
    return replace(power, branches=branches)


def main() -> None:
    write_series(BASE_DAY_FILE, base_day())
    reference = reference_case(zhang_118(), schutterwald_65())
    reference.power = rated(reference)
    for case in (small_case(), congested_case(), reference):
        folder = BUNDLED / case.name
        for part in ("operator", "hubs"):
            shutil.rmtree(folder / part, ignore_errors=True)
        write_case(folder, case)
        make_day_ahead(folder)
        for nomination in folder.glob("hubs/*/nomination.csv"):
            nomination.unlink()  # a bundled case has every folder


if __name__ == "__main__":
    main()
