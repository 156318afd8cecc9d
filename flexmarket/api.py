"""Loading and running a case from a script or a notebook."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from agent_kit.problems import suggestion
from coordinator.floor import RoundRecord
from coordinator.options import Options
from flexmarket.case import locate
from flexmarket.launcher import run_market
from flexmarket.programs import as_input_errors
from flexmarket.result import Result, read_result
from flexmarket.result_folder import new_result_dir
from operator_agent.network_names import check_network

if TYPE_CHECKING:
    from flexmarket.checks import Case


def load_case(case: str | Path = "reference") -> "Case":
    """Read and check a case folder or a bundled case. InputError lists every fault."""
    from flexmarket.checks import check_case  # it brings Pyomo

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
    on_round: Callable[[RoundRecord], None] | None = None,
    **options: Any,
) -> Result:
    """Clear a case as `flexmarket run` does, one process per agent, and return its result.

    `options` are the command's clearing flags, such as `study_case`, `method` and `tolerance`.
    A run that does not converge raises nothing: look at `Result.converged`.
    """
    if isinstance(seed, bool) or not isinstance(seed, int) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0 up, not {seed!r}")
    if resume and out is None:
        raise ValueError("resume needs out, the folder of the run")
    check_network(network)
    settings = _options(options)
    case_dir = locate(case) if isinstance(case, str | Path) else case.folder
    with as_input_errors():
        out_dir = new_result_dir(case_dir.resolve().name) if out is None else Path(out)
    try:
        run_market(
            case_dir,
            out_dir,
            settings,
            seed=seed,
            network=network,
            record=record,
            reply_noise=reply_noise,
            on_round=on_round,
            overwrite=overwrite,
            resume=resume,
        )
    finally:
        if out is None and not any(out_dir.iterdir()):
            out_dir.rmdir()  # bad input has left it empty
    return read_result(out_dir)


def _options(given: dict[str, Any]) -> Options:
    for name in given.keys() - Options.model_fields.keys():
        raise TypeError(f"unknown option {name!r}{suggestion(name, Options.model_fields)}")
    try:
        return Options(**given)
    except ValidationError as error:
        faults = (": ".join([*map(str, one["loc"]), one["msg"]]) for one in error.errors())
        raise ValueError("; ".join(faults)) from None
