"""Loading and running a case from a script or a notebook."""

import inspect
from collections.abc import Callable, Iterable
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from agent_kit.inputs.problems import suggestion
from coordinator.algorithms import faults_in_code
from coordinator.interface import RoundRecord
from coordinator.options import Options
from coordinator.tuning import Tuning
from flexmarket.case.public import locate
from flexmarket.case.zones import GivenZones, with_zones
from flexmarket.local.launcher import run_market
from flexmarket.result import Result, read_result
from flexmarket.results.folder import given_or_new
from operator_agent.network_names import check_network

if TYPE_CHECKING:
    from flexmarket.case.checks import Case

Files = str | Path | Iterable[str | Path]


def load_case(case: str | Path = "reference", *, devices: Files = ()) -> "Case":
    """Read and check a case folder or a bundled case. InputError lists every fault.

    `devices` are Python files with kinds of device or optimisers of your own. They are run.
    """
    from flexmarket.case.checks import check_case  # it brings Pyomo

    use_devices(devices)
    return check_case(locate(case))


def run(
    case: "Case | str | Path" = "reference",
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
    rolling: float | None = None,
    follow: bool = False,
    mqtt: bool = False,
    in_process: bool = False,
    devices: Files = (),
    on_round: Callable[[RoundRecord], None] | None = None,
    **options: Any,
) -> Result:
    """Clear a case as `flexmarket run` does, and return its result.

    Each agent has its own process, unless all run `in_process`.
    `options` are the command's clearing flags, such as `algorithm`, `link` and `tune`.
    `zones` is a number, a file as for `--zones`, or each hub's zone by its id.
    `rolling` is the minutes between gates; with `follow` they take measurements as they come.
    With `mqtt`, hubs that have an mqtt.toml use their brokers.
    A run that does not converge raises nothing: look at `Result.converged`.
    """
    check_keywords(seed, network, out, resume)
    settings = checked_options(options | {"rolling": rolling})
    case_dir = locate(case) if isinstance(case, str | Path) else case.folder
    settings = with_zones(settings, zones, case_dir)
    use_devices(devices or (() if isinstance(case, str | Path) else case.device_files))
    with given_or_new(out, case_dir.resolve().name) as out_dir:
        run_market(
            case_dir,
            out_dir,
            settings,
            seed=int(seed),
            network=network,
            record=record,
            reply_noise=reply_noise,
            secret_noise=secret_noise,
            on_round=on_round,
            overwrite=overwrite,
            resume=resume,
            follow=follow,
            mqtt=mqtt,
            in_process=in_process,
        )
    return read_result(out_dir)


def check_keywords(seed: object, network: str, out: object, resume: bool) -> None:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0 up, not {seed!r}")
    if resume and out is None:
        raise ValueError("resume needs out, the folder of the run")
    check_network(network)


def use_devices(files: Files) -> None:
    from hub_agent.devices.registry import use_device_files

    listed = [files] if isinstance(files, str) or not isinstance(files, Iterable) else list(files)
    for one in listed:
        if not isinstance(one, str | PathLike):
            raise TypeError(f"devices takes the paths of Python files, not {one!r}")
    use_device_files(listed)


def checked_options(given: dict[str, Any]) -> Options:
    for name in given.keys() - Options.model_fields.keys():
        if name in Tuning.model_fields:
            raise TypeError(f"{name} is a tuning value; give tune={{{name!r}: ...}}")
        known = [*inspect.getfullargspec(run).kwonlyargs, *Options.model_fields]
        raise TypeError(f"unknown option {name!r}{suggestion(name, known)}")
    try:
        options = Options(**given)
    except ValidationError as error:
        faults = (
            ": ".join([*map(str, one["loc"]), one["msg"].removeprefix("Value error, ")])
            for one in error.errors()
        )
        raise ValueError("; ".join(faults)) from None
    for _, fault in faults_in_code(options):
        raise ValueError(fault)
    return options
