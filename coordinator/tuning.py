"""Every value by which the rounds are tuned, in one record. `--tune KEY=VALUE` sets any of them.

Penalties and weights count in typical prices per typical move, unless they say otherwise. The
distance is the scaled disagreement of the two sides: see `coordinator.admm.iteration`.
"""

import ast
import inspect
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
)


def _listed(given: Any) -> Any:
    """On the command line a list is A,B,... or `none`."""
    if isinstance(given, str):
        return () if given.strip().casefold() == "none" else given.split(",")
    return (given,) if isinstance(given, int | float) else given


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the first number must not be above the second")
    return pair


Positive = Annotated[float, Field(gt=0, le=1e9)]
Weight = Annotated[float, Field(ge=0, le=1e9)]
Factor = Annotated[float, Field(ge=1, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
Count = Annotated[int, Field(ge=0, le=1_000_000)]
Rounds = Annotated[int, Field(ge=1, le=1_000_000)]
_LIST = BeforeValidator(_listed)
Range = Annotated[tuple[Rounds, Rounds], _LIST, AfterValidator(_ascending)]


class Tuning(BaseModel):
    """The defaults are for an open market that clears the whole day once."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # The scale
    price_span: Positive = 4.0
    """At ρ = 1, missing the target by a whole connection moves a price by so many premiums."""
    least_share: PositiveShare = 0.01
    """A typical price is at least this share of the typical premium. The probe gives the operator
    this share of the connections to balance."""
    least_typical_move: PositiveShare = 0.001
    """As a share of the connection."""
    negligible_price: Annotated[float, Field(ge=0, lt=1)] = 1e-4
    """A price below this share of the scale, or in the probe of the highest one, counts as zero."""
    zone_exponent: Share = 1 / 3
    """The moves of a zone's n members partly cancel. They are n to this power times their mean."""
    rigid_penalty: Positive = 300.0
    """A penalty at which no move pays."""

    # The probe
    probe_guess: Annotated[tuple[Positive, Positive], _LIST] = (0.5, 0.25)
    """The first guess at the premiums of power and gas, in the case's price levels."""
    probe_trust: Factor = 20.0
    """A premium within this factor of the guess stands. A price so many times that of the cheapest
    fifth of the steps marks congestion."""
    probe_rounds: Rounds = 5
    """The most rounds of the probe."""
    probe_least: PositiveShare = 1e-6
    """Premiums below this share of the guess are the solver's rounding, and the guess stands."""

    # The length of a stage
    relax_rounds: Range = (12, 30)
    """The fewest and the most relaxed rounds. Between the two they end once the sides are near."""
    plain_rounds: Range = (6, 14)
    """The fewest and the most rounds with fixed binaries before the anchor is set."""
    near: Positive = 0.02
    """The distance at which prices are good enough for the next stage."""
    strained_rounds: Rounds = 8
    """So many rounds in a row with an overloaded network end the stage."""

    # Committing
    averaged_rounds: Rounds = 5
    """Prices oscillate, so binaries are chosen at the mean price of so many last rounds."""
    commit_penalty: Positive = 0.3
    """The operator's penalty in the first commitment. Each of n hubs has 1/√n of it."""
    commit_attempts: Rounds = 3
    """How often binaries are chosen before an overload is accepted."""
    trial_stake: Weight = 0.015
    """Other binaries are tried if Σ |Δprice · Δexchange| since the last commitment is more than
    this share of the money traded."""
    trial_penalty: Positive = 1.0
    """`commit_penalty` for such a trial."""
    trial_rounds: Count = 70
    """No trial begins after so many rounds. With 0 the first commitment stands."""
    like_moves: Annotated[float, Field(ge=-1, le=1)] = 0.7
    """Two hubs change alike in a trial if the cosine between their moves is above this."""

    # The anchor
    anchor: Positive = 1.2
    """The anchor's weight. A higher one ends sooner, on a dearer schedule and at prices that leave
    the hubs more to gain."""
    anchor_moves: Annotated[tuple[Rounds, ...], _LIST] = (4, 8, 12)
    """After these anchored rounds the anchor moves to the exchanges reached, which shrinks its
    effect on the prices. With none it stands even when its weight is raised."""

    # The accelerated method
    best_rho: Positive = 0.42
    """While relaxing, the penalty tends to this."""
    over_relaxation: Share = 0.4
    """How far the operator's price is moved toward the hubs' marginal prices before it answers."""
    first_response: PositiveShare = 0.3
    """The price response that every hub is taken to have until it has shown one."""
    response_decay: Share = 0.4
    """The share of the way by which a response falls toward a lower observed one in a round."""
    least_response: PositiveShare = 0.04
    """The lowest response. It limits the operator's penalty, which is the hubs' divided by it."""
    least_move: PositiveShare = 1e-8
    """Moves below this share of the connection are solver noise, and leave a response as it is."""
    anchored_gain: Positive = 3.0
    """Once anchored, an observed response counts so many times, lest prices overshoot."""
    anchored_penalty: Positive = 0.1
    """The hubs' penalty once anchored, as a share of the anchor's weight."""
    anderson_memory: Annotated[int, Field(ge=0, le=100)] = 8
    """The earlier rounds that Anderson acceleration blends with the latest."""
    anderson_ridge: Positive = 1e-3
    """The regularisation of its least-squares problem, as a share of the diagonal."""
    restart_rounds: Rounds = 6
    """The anchored rounds restart if the mismatch has not halved in so many."""
    restart_factor: Annotated[tuple[Factor, Factor], _LIST, AfterValidator(_ascending)] = (
        2.0,
        10.0,
    )
    """The least and the most by which a restart multiplies the penalty."""
    restart_response: Factor = 1.4
    """A restart multiplies the least response by this. From 1 on, the rounds are plain ADMM."""

    # The check on a hub's replies
    check_compared: Rounds = 4
    """Each reply is compared with so many earlier ones."""
    check_violation: Weight = 0.2
    """Δexchange · Δprice above this share of penalty · Δexchange² is no solver's rounding."""
    check_least_move: Weight = 5e-3
    """With fixed binaries, a move under so many kW or m³/h is not judged."""
    check_relaxed_move: Weight = 0.05
    """The same as a share of the connection, for the relaxed rounds, which are solved roughly."""
    check_suspect: Range = (3, 10)
    """So many violations in so many rounds leave a hub out, before an overload is accepted."""
    check_blocking: Range = (15, 20)
    """So many violations in so many rounds with fixed binaries leave a hub out at once."""
    check_adjusting: Range = (95, 100)
    """The same, counting the rounds that cannot be judged because the hub says `adjusting`."""

    # Late hubs, zones and gates
    late_rounds: Count = 5
    """With `--round-wait`: a hub is waited for once it has missed so many rounds in a row. Each
    restart halves it."""
    disclose_rounds: Annotated[tuple[Rounds, Rounds, Rounds], _LIST] = (10, 4, 3)
    """On zones: the relaxed, the plain and the anchored round in which the hubs disclose."""
    zone_adjusting_rounds: Rounds = 50
    """On zones: the anchored rounds in a row in which a zone's models may keep changing."""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """Raises ValueError with a sentence that names the key."""
        for key in (key for key in given if key not in cls.model_fields):
            close = get_close_matches(str(key), cls.model_fields, n=1)
            hint = f"did you mean {close[0]}?" if close else "`--tune help` lists them"
            raise ValueError(f"{key} is no tuning value; {hint}")
        try:
            return cls(**given)
        except ValidationError as error:
            fault = error.errors()[0]
            key, why = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
            if fault["type"] in ("missing", "too_long"):
                why = f"it needs {len(cls.model_fields[key].default)} numbers"
            usual = as_text(cls.model_fields[key].default)
            raise ValueError(f"{key}={as_text(given[key])}: {why} (default: {usual})") from None


GATES = {
    "relax_rounds": (8, 20),
    "plain_rounds": (3, 8),
    "trial_stake": 0.06,
    "anchor": 3.0,
    "anchor_moves": (3,),
}
"""A gate starts from the last one's prices, and most of what it clears is traded again."""
ZONES = {
    "least_typical_move": 0.01,
    "plain_rounds": (18, 24),
    "trial_rounds": 0,
    "anchor_moves": (),
}
"""The sums agree sooner than the members have shared out their moves, whose noise would pass for a
gain. The anchor stands, as the members have disclosed where they are, and it must not be heavy, as
they set it a little off."""


def preset(has_gates: bool, on_zones: bool) -> dict[str, Any]:
    """The values in which such a market differs from the defaults."""
    if on_zones:
        return ZONES | ({"relax_rounds": GATES["relax_rounds"]} if has_gates else {})
    return dict(GATES) if has_gates else {}


def as_text(value: object) -> str:
    """As `--tune` takes it."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value)) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


def described() -> Iterator[tuple[str, str, str]]:
    """Each key with its default and its docstring."""
    (record,) = ast.parse(inspect.getsource(Tuning)).body
    for field, below in pairwise(getattr(record, "body", ())):
        match field, below:
            case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                yield key, as_text(Tuning.model_fields[key].default), text
