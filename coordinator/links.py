"""What a hub's link does to its asks and replies, for experiments. docs/links.md explains it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from coordinator.own_code import MistakeError, checked_array, file_of, load, naming_mistakes
from protocol.errors import SetupError
from protocol.messages import AGENT_ID_PATTERN
from protocol.rounds import Array

RETRY_S = 1.0
_HEAD_BYTES = 16
"""Of a shortened exchange: its scale and the size of its error, by carrier, as float32."""

Seconds = Annotated[float, Field(ge=0, le=1e5)]
Share = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class Message:
    """An ask or a reply, on its way. A link may change `delay_s`, `size` and `exchange`."""

    hub: str
    to_hub: bool
    round: int
    phase: str
    size: int
    """In bytes."""
    delay_s: float = 0.0
    exchange: Array | None = None
    """(2, steps), of a reply in the open market. That of `open` or `certify` cannot be changed,
    so it is not here."""
    previous: Array | None = None
    """The exchange in the hub's reply before, as it arrived. None just after a resume."""


LinkFunction = Callable[[Message, np.random.Generator], Message | None]
"""It returns None for a message that is lost."""


class BuiltInLink(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    delay: Seconds = 0
    """Each way."""
    late: Share = 0
    late_by: Seconds = 2
    """That share of the replies takes so much longer."""
    loss: Share = 0
    retry: Annotated[float, Field(ge=0.001, le=1e5)] = RETRY_S
    rounding: Annotated[float, Field(ge=1e-12, le=1e6)] | None = None
    """In kW and m³/h."""
    bits: Annotated[int, Field(ge=2, le=52)] | None = None

    def __call__(self, message: Message, rng: np.random.Generator) -> Message | None:
        if rng.random() < self.loss:
            return None
        is_late = not message.to_hub and rng.random() < self.late
        message = replace(message, delay_s=message.delay_s + self.delay + is_late * self.late_by)
        x, previous = message.exchange, message.previous
        if x is not None and self.rounding:
            whole = np.rint(x / self.rounding)
            bits = int(whole.max() - whole.min()).bit_length()
            return _shortened(message, whole * self.rounding, bits)
        if x is not None and previous is not None and self.bits:
            # The change since the last reply shrinks as the market converges, and its error too.
            most, levels = abs(x - previous).max(axis=1, keepdims=True), 2 ** (self.bits - 1) - 1
            step = np.where(most > 0, most, 1) / levels
            return _shortened(message, previous + np.rint((x - previous) / step) * step, self.bits)
        return message


def _shortened(message: Message, exchange: Array, bits: int) -> Message:
    size = message.size - exchange.nbytes + math.ceil(exchange.size * bits / 8) + _HEAD_BYTES
    return replace(message, exchange=exchange, size=size)


@dataclass(frozen=True)
class Link:
    given: str
    """KEY=VALUE,... or FILE.py:FUNCTION."""
    hubs: tuple[str, ...]
    """Empty for all."""
    function: LinkFunction

    def carry(self, message: Message, rng: np.random.Generator) -> Message | None:
        with naming_mistakes(self.given, self.function):
            carried = self.function(message, rng)
            return None if carried is None else _checked(carried, message)


def _checked(carried: Message, sent: Message) -> Message:
    if not isinstance(carried, Message):
        raise MistakeError(f"must return a Message or None, not {type(carried).__name__}")
    delay_s, size = (float(checked_array(vars(carried)[k], (), k)) for k in ("delay_s", "size"))
    if min(delay_s, size) < 0:
        raise MistakeError("gave a delay_s or a size below 0")
    if (carried.exchange is None) != (sent.exchange is None):
        raise MistakeError("must not add an exchange or remove one")
    exchange = sent.exchange
    if exchange is not None:
        exchange = checked_array(carried.exchange, exchange.shape, "exchange").copy()
    return replace(sent, delay_s=delay_s, size=math.ceil(size), exchange=exchange)


def split_link(given: str) -> tuple[str, tuple[str, ...]]:
    """LINK@HUB,HUB,... is for these hubs, and LINK alone for all."""
    link, at, names = given.rpartition("@")
    hubs = tuple(name.strip() for name in names.split(","))
    names_hubs = at and all(re.match(AGENT_ID_PATTERN, hub) for hub in hubs)
    return (link, hubs) if names_hubs else (given, ())


def read_link(given: str) -> Link:
    """Raises ValueError."""
    link, hubs = split_link(given)
    if not file_of(link):
        return Link(link, hubs, _built_in(link))
    if not callable(function := load(link)):
        raise ValueError(f"{file_of(link)} has no function named {link.rpartition(':')[2]}")
    return Link(link, hubs, function)


def _built_in(given: str) -> BuiltInLink:
    keys, pairs = BuiltInLink.model_fields, {}
    for word in given.split(","):
        key, equals, value = (part.strip() for part in word.partition("="))
        if not equals or key not in keys:
            raise ValueError(
                f"{word!r} is not KEY=VALUE with one of {', '.join(keys)}, nor FILE.py:FUNCTION"
            )
        if key in pairs:
            raise ValueError(f"{key} is given twice")
        pairs[key] = value
    if {"rounding", "bits"} <= pairs.keys():
        raise ValueError("give rounding or bits, not both")
    try:
        return BuiltInLink.model_validate(pairs)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(f"{fault['loc'][0]}={fault['input']}: {fault['msg']}") from None


def links_by_hub(
    given: Sequence[str], hubs: Sequence[str], on_zones: bool
) -> dict[str, list[Link]]:
    """A hub's messages pass all of its links, in this order. Raises InputError."""
    try:
        links = [read_link(one) for one in given]
    except ValueError as error:
        raise SetupError("--link", str(error)) from None
    for link in links:
        if unknown := [hub for hub in link.hubs if hub not in hubs]:
            raise SetupError("--link", f"the case has no hub named {unknown[0]}")
        own = link.function
        if on_zones and isinstance(own, BuiltInLink) and (own.rounding or own.bits):
            raise SetupError(
                "--link", "cannot shorten a masked reply, as its mask would not cancel"
            )
    return {hub: [link for link in links if hub in (link.hubs or hubs)] for hub in hubs}


def retry_s(links: Sequence[Link]) -> float:
    """How long after a loss the ask is sent again. The last link that says so counts."""
    built_in = (link.function for link in reversed(links) if isinstance(link.function, BuiltInLink))
    return next((one.retry for one in built_in if "retry" in one.model_fields_set), RETRY_S)
