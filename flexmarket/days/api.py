"""Clearing many days from a script or a notebook."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from flexmarket.api import Files, check_keywords, checked_options, use_devices
from flexmarket.case.public import locate
from flexmarket.case.zones import GivenZones
from flexmarket.local.pyomo_import import import_pyomo
from flexmarket.local.threads import one_thread
from flexmarket.result import Result, read_result
from flexmarket.results.folder import given_or_new


def run_days(
    case: str | Path,
    out: str | Path | None = None,
    *,
    seed: int = 0,
    network: str = "linearised",
    overwrite: bool = False,
    resume: bool = False,
    record: bool = False,
    reply_noise: float = 0.0,
    secret_noise: bool = False,
    zones: GivenZones = None,
    accept: Collection[str] = (),
    in_process: bool = False,
    devices: Files = (),
    on_day: Callable[[dict[str, Any]], None] | None = None,
    **options: Any,
) -> Result:
    """Clear a case one day after another as `flexmarket days` does, and return the result.

    `on_day` gets each day's row of days.csv as the day ends. The hubs in `accept` pass the
    screening. The rest is as for `run`, and `options` also takes `rolling`.
    A failed day raises nothing: look at `Result.converged`.
    """
    import_pyomo()
    from flexmarket.days.market import clear_days

    check_keywords(seed, network, out, resume)
    settings, case_dir = checked_options(options), locate(case)
    use_devices(devices)
    with given_or_new(out, case_dir.resolve().name) as out_dir, one_thread():
        clear_days(
            case_dir,
            out_dir,
            settings,
            zones=zones,
            accept=[accept] if isinstance(accept, str) else accept,
            seed=int(seed),
            overwrite=overwrite,
            resume=resume,
            on_day=lambda row, _: on_day(dict(row)) if on_day else None,
            network=network,
            record=record,
            reply_noise=reply_noise,
            secret_noise=secret_noise,
            in_process=in_process,
        )
    return read_result(out_dir)
