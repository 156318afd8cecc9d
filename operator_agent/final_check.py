"""The operator's checks of a cleared schedule, and the figures of its summary."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.compiled import MODEL_TOLERANCE
from operator_agent import results
from operator_agent.bound import Bound
from operator_agent.energy_cost import costs, own_change
from operator_agent.formulations.last_resort_bounds import DRIFT
from operator_agent.formulations.segments import Segments
from operator_agent.last_resort import available
from operator_agent.model import OperatorModel
from operator_agent.physics import LIMIT_TOLERANCE, Replay, replay
from operator_agent.without_market import remaining_after
from protocol.rounds import Array


@dataclass(frozen=True)
class Cleared:
    """A schedule with the hubs' own exchanges, and what the market has said of it."""

    x: Array
    price: Array
    bound: Bound
    """The operator's share of the lower bound on the system cost."""
    solved: Array | None = None
    """`x` before it took the hubs' exchanges, which its balances miss by the market's residual."""
    is_overloaded: bool = False
    """Some limit could not be kept, so a broken one is no fault of the schedule."""


def check_gate(model: OperatorModel, cleared: Cleared) -> Array:
    """Returns the schedule with the exact import, which is the one that is settled."""
    assert cleared.solved is not None
    exact = replay(model, cleared.x)
    faults = _faults(model, cleared, exact)
    if (violation := model.compiled.program.violation(cleared.solved)) > MODEL_TOLERANCE:
        faults.append(f"the schedule breaks its model by {violation:.4g}")
    require_none(faults, "the gate's check")
    settled = cleared.x.copy()
    settled[model.imports] -= exact.mismatch
    return settled


def write_day(
    out_dir: Path, model: OperatorModel, cleared: Cleared, day_ahead: Array, paid: Array
) -> tuple[dict[str, Any], list[str]]:
    """Replay the schedule and write its tables. Returns its figures, and its faults."""
    x, exact = cleared.x, replay(model, cleared.x)
    checked = cleared.solved if model.curves and cleared.solved is not None else x
    if model.data.settings.full_cost:
        checked, change = checked.copy(), own_change(model, checked, day_ahead)
        checked[model.compiled.columns(model.compiled.model.own_change)] = change.ravel()
    violation, where = model.compiled.worst_violation(checked)
    if model.curves:
        disorder = float(Segments(model.compiled, model.curves).disorder(x).max(initial=0))
        violation, where = max((violation, where), (disorder, "the order of the segments"))
    else:  # the exact import is settled, so that the replay's tolerance on it saves no money
        x = x.copy()
        x[model.imports] -= exact.mismatch
    totals = results.write_tables(out_dir, model, x, day_ahead, cleared.price, paid, exact)
    figures = {
        **costs(model, x, day_ahead, paid),
        **asdict(cleared.bound),
        "energy_bill": _energy_bill(model, day_ahead),
        "model_violation": violation,
        "physics": exact.figures(),
        "remaining": remaining_after(model, x, exact),
    }
    faults = _faults(model, cleared, exact)
    if faults and model.curves:
        faults.append("the paper's network model is too coarse here; the results are kept")
    if violation > MODEL_TOLERANCE:
        faults.append(f"the schedule breaks {where} by {violation:.4g}")
    return figures | totals, faults


def _faults(model: OperatorModel, cleared: Cleared, exact: Replay) -> list[str]:
    faults = exact.import_faults() if cleared.is_overloaded else exact.faults()
    most = available(model.data, model.measures, model.conditions, cleared.x[model.exchange])
    beyond = cleared.x[model.last_resort] - most
    for at, step in np.argwhere(beyond > 2 * DRIFT)[:1].tolist():
        one, where = model.measures[at], f"step {model.first + step}"
        faults.append(f"{where}: the {one.action} at {one.element} is more than there is")
    return faults


def not_kept(model: OperatorModel, x: Array, head: str) -> str:
    """The explanation of a schedule that breaks limits. It is empty if the schedule keeps all."""
    broken = replay(model, x).broken_limits(LIMIT_TOLERANCE)
    return "\n  ".join([head, *broken]) if broken else ""


def _energy_bill(model: OperatorModel, day_ahead: Array) -> float:
    """The money in the day-ahead import. Imports and exports do not cancel."""
    data = model.data
    return data.settings.step_h * float(abs(data.prices * day_ahead[model.imports]).sum())


def require_none(faults: list[str], check: str) -> None:
    if faults:
        raise CannotAnswerError("failed", "\n  ".join([f"{check} failed:", *faults]))
