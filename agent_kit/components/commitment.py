"""Start-up cost, minimum up and down time and ramp limit, for hubs and the operator alike."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import pyomo.environ as pyo

from agent_kit.inputs.records import RARE, NonNegative, Positive, Record


class CommitmentOptions(Record):
    start_cost: Annotated[NonNegative, RARE] = 0
    """Money per start."""
    min_up_h: Annotated[NonNegative, RARE] = 0
    min_down_h: Annotated[NonNegative, RARE] = 0
    ramp_kw_h: Annotated[Positive | None, RARE] = None
    """The most that the output changes per hour, either way."""
    initial_kw: Annotated[NonNegative | None, RARE] = None
    """The output before the first step; 0 is off. Without it, the first step is neither a start
    nor a stop, and has no ramp limit."""
    initial_h: Annotated[NonNegative | None, RARE] = None
    """How long it has by then been on, or off. Without it, for its minimum time."""
    final_kw: Annotated[NonNegative | None, RARE] = None
    """The output in the last step."""
    final_on_h: Annotated[NonNegative, RARE] = 0
    """It is on for at least so many hours before the end."""
    final_off_h: Annotated[NonNegative, RARE] = 0
    """It is off for at least so many hours before the end."""

    @property
    def links_steps(self) -> bool:
        return bool(self.start_cost or self.min_up_h or self.min_down_h or self.ramp_kw_h)

    @property
    def has_final_state(self) -> bool:
        return bool(self.final_kw is not None or self.final_on_h or self.final_off_h)

    def check_range(self, min_kw: float, max_kw: float) -> None:
        if min_kw > max_kw:
            raise ValueError(f"min_kw is above the most that the unit can do, {max_kw:g} kW")
        if not min_kw and (self.start_cost or self.min_up_h or self.min_down_h):
            raise ValueError(
                "start_cost, min_up_h and min_down_h need a least output (min_kw) above 0:"
                " a unit that may idle at 0 kW never has to stop"
            )
        for name, kw in (("initial_kw", self.initial_kw), ("final_kw", self.final_kw)):
            if kw and not min_kw <= kw <= max_kw:
                raise ValueError(f"{name} must be 0, or from {min_kw:g} to {max_kw:g}")
        if self.initial_h is not None and self.initial_kw is None:
            raise ValueError("initial_h needs initial_kw, which says whether it was on or off")
        if (self.final_on_h or self.final_off_h) and not min_kw:
            raise ValueError("final_on_h and final_off_h need a least output (min_kw) above 0")
        if self.final_on_h and (self.final_off_h or self.final_kw == 0):
            raise ValueError("a unit with final_on_h ends on, so it cannot also end off")
        if self.final_off_h and self.final_kw:
            raise ValueError("a unit with final_off_h ends off, so final_kw must be 0")


def add_commitment(
    block: pyo.Block,
    options: CommitmentOptions,
    output: Sequence[Any],
    min_kw: float,
    step_h: float,
) -> None:
    """`output` is the unit's kW by step. With `min_kw` above 0 the block has the binary `on`, and
    gets `start` and `stop`, whose rows leave them no value but 0 or 1.

    transition  on[t] − on[t−1] = start[t] − stop[t]
    min_up      Σ start over the last min_up_h ≤ on[t]
    min_down    Σ stop over the last min_down_h ≤ 1 − on[t]
    ramp_up     output[t] − output[t−1] ≤ R · on[t−1] + max(R, min_kw) · start[t]
    ramp_down   output[t−1] − output[t] ≤ R · on[t] + max(R, min_kw) · stop[t]
    final_on    on[t] = 1 in the last final_on_h, and 0 in the last final_off_h
    final_kw    output[last step] = final_kw

    R is ramp_kw_h · h. Without `min_kw` the right side of both ramp rows is R. The sums count the
    start or the stop that lies initial_h before the first step.
    """
    if options.has_final_state:
        _add_final_state(block, options, output, step_h)
    if not options.links_steps:
        return
    steps = range(len(output))
    linked = steps[options.initial_kw is None :]
    if min_kw:
        _add_starts(block, options, steps, linked, step_h)
    if options.ramp_kw_h is None:
        return
    ramp = options.ramp_kw_h * step_h
    jump = max(ramp, min_kw)

    def rise(t: int) -> Any:
        return output[t] - (output[t - 1] if t else options.initial_kw)

    def ramp_up(b: pyo.Block, t: int) -> Any:
        return rise(t) <= (ramp * _was_on(b, options, t) + jump * b.start[t] if min_kw else ramp)

    def ramp_down(b: pyo.Block, t: int) -> Any:
        return -rise(t) <= (ramp * b.on[t] + jump * b.stop[t] if min_kw else ramp)

    block.ramp_up = pyo.Constraint(linked, rule=ramp_up)
    block.ramp_down = pyo.Constraint(linked, rule=ramp_down)


def _add_final_state(
    block: pyo.Block, options: CommitmentOptions, output: Sequence[Any], step_h: float
) -> None:
    held = _whole_steps(options.final_on_h or options.final_off_h, step_h)
    steps, is_on = range(len(output)), int(options.final_on_h > 0)
    if held:
        block.final_on = pyo.Constraint(steps[-held:], rule=lambda b, t: b.on[t] == is_on)
    if options.final_kw is not None:
        block.final_kw = pyo.Constraint(steps[-1:], rule=lambda _, t: output[t] == options.final_kw)


def _whole_steps(hours: float, step_h: float) -> int:
    """Rounded up, but for what a file's decimals have added."""
    return math.ceil(hours / step_h - 1e-6)


def _add_starts(
    block: pyo.Block, options: CommitmentOptions, steps: range, linked: range, step_h: float
) -> None:
    block.start = pyo.Var(steps, bounds=lambda _, t: (0, int(t in linked)))
    block.stop = pyo.Var(steps, bounds=lambda _, t: (0, int(t in linked)))

    def lately(events: pyo.Var, t: int, hours: float) -> Any:
        count = max(_whole_steps(hours, step_h), 1)
        within = pyo.quicksum(events[k] for k in range(max(t - count + 1, 0), t + 1))
        last_event = block.start if options.initial_kw else block.stop
        if options.initial_h is None or events is not last_event:
            return within
        return within + int(t < _whole_steps(hours - options.initial_h, step_h))

    block.transition = pyo.Constraint(
        linked, rule=lambda b, t: b.on[t] - _was_on(b, options, t) == b.start[t] - b.stop[t]
    )
    block.min_up = pyo.Constraint(
        linked, rule=lambda b, t: lately(b.start, t, options.min_up_h) <= b.on[t]
    )
    block.min_down = pyo.Constraint(
        linked, rule=lambda b, t: lately(b.stop, t, options.min_down_h) <= 1 - b.on[t]
    )


def _was_on(block: pyo.Block, options: CommitmentOptions, t: int) -> Any:
    return block.on[t - 1] if t else int(bool(options.initial_kw))
