"""What the power flow and the gas flow have in common: their limits and their failure."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any, Literal

_STEPS_NAMED = 8
EXTERNAL_CONNECTION = "the external connection"

LimitKind = Literal["voltage", "angle", "line", "pressure", "compressor", "regulator", "import"]


@dataclass(frozen=True)
class Limit:
    kind: LimitKind
    element: str
    """As its owner calls it, such as "bus 77"."""
    bound: float
    upper: bool
    unit: str

    def figures(self) -> dict[str, Any]:
        """As a summary names it."""
        names = "kind", "element", "limit", "upper", "unit"
        return dict(zip(names, astuple(self), strict=True))


class FlowError(Exception):
    """No flow was found at `steps`."""

    def __init__(self, reason: str, steps: Iterable[int] = ()) -> None:
        self.reason = reason
        self.steps = [int(step) for step in steps]
        self.first = 0
        """The step of the day from which `steps` count."""
        super().__init__(reason, self.steps)

    def __str__(self) -> str:
        if not self.steps:
            return self.reason
        named = ", ".join(str(self.first + step) for step in self.steps[:_STEPS_NAMED])
        rest = len(self.steps) - _STEPS_NAMED
        more = f" and {rest} more" if rest > 0 else ""
        return f"step{'s' * (len(self.steps) > 1)} {named}{more}: {self.reason}"
