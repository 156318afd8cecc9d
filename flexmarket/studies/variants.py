"""Cases derived from a study's case, which itself is only read."""

import shutil
from functools import partial
from pathlib import Path

from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import write_rows, write_series
from flexmarket.studies.plans import Variant
from flexmarket.studies.store import case_files
from protocol.errors import SetupError
from protocol.folders import remove


def scaled_premiums(change_percent: float) -> Variant:
    """Every premium of the operator changes. None of them counts in the day-ahead schedule."""
    write = partial(_scale_premiums, 1 + change_percent / 100)
    return Variant(f"premiums{float(change_percent):+}".removesuffix(".0"), write)


def fewer_hubs(count: int) -> Variant:
    """Evenly spaced rows of the operator's list stay, under a new day-ahead schedule."""
    return Variant(f"hubs{count}", partial(_keep_hubs, count))


def true_costs() -> Variant:
    """No hub varies its costs in a market on zone sums."""
    return Variant("true_costs", _without_cost_noise)


def bidding(hub: str, key: str, value: float) -> Variant:
    """One hub has this value in its [bidding]."""
    return Variant(f"{key}{float(value)}-{hub}", partial(_set_bidding, hub, {key: float(value)}))


def _set_bidding(hub: str, values: dict[str, float], case_dir: Path, folder: Path) -> None:
    copy_case(case_dir, folder)
    update_settings(folder / "hubs" / hub / "hub.toml", values, "bidding")


def _without_cost_noise(case_dir: Path, folder: Path) -> None:
    copy_case(case_dir, folder)
    for path in folder.glob("hubs/*/hub.toml"):
        update_settings(path, {"cost_noise": 0.0}, "privacy")


def _scale_premiums(factor: float, case_dir: Path, folder: Path) -> None:
    from flexmarket.case.checks import check_case  # it brings Pyomo

    operator = check_case(case_dir).operator
    copy_case(case_dir, folder)
    power, gas = factor * operator.premiums
    write_series(folder / "operator/premiums.csv", {"power_premium": power, "gas_premium": gas})
    for name in ("gas_units", "stores", "gas_stores"):
        if assets := getattr(operator, name):
            scaled = [one.model_copy(update={"premium": factor * one.premium}) for one in assets]
            write_rows(folder / "operator" / f"{name}.csv", type(assets[0]), scaled)


def _keep_hubs(count: int, case_dir: Path, folder: Path) -> None:
    from flexmarket.case.checks import check_case
    from flexmarket.day_ahead import NoScheduleError, make_day_ahead

    case = check_case(case_dir)
    hubs = case.operator.hubs
    kept = [hubs[(2 * n + 1) * len(hubs) // (2 * count)] for n in range(count)]
    copy_case(case_dir, folder)
    remove(folder / "hubs" / one.hub for one in hubs if one not in kept)
    write_rows(folder / "operator" / "hubs.csv", type(hubs[0]), kept)
    try:
        make_day_ahead(folder, accept=[one.hub for one in kept if one.hub not in case.left_out])
    except NoScheduleError as error:
        message = f"has no day-ahead schedule with {count} of its hubs; change --hubs. {error}"
        raise SetupError(case_dir, message) from None


def copy_case(case_dir: Path, folder: Path) -> None:
    """Contents only: the copy of a read-only case must be writable."""
    for path in case_files(case_dir):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(case_dir / path, folder / path)
