"""Hours since midnight against the clock on the wall, over days of 23, 24 and 25 hours."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    length_h: float = 24
    change_h: float = 0
    """Hours from midnight until the clocks change; 0 on an ordinary day."""

    @property
    def gained_h(self) -> float:
        """Against as many ordinary days."""
        return self.length_h - 24 * round(self.length_h / 24)

    def wall_h(self, elapsed_h: float) -> float:
        """What the clock shows. It shows the hour before an autumn change twice."""
        return elapsed_h - self.gained_h * (elapsed_h >= self.change_h)

    def steady_wall_h(self, elapsed_h: float) -> float:
        """Like `wall_h`, but it stands still instead of going back, so events keep their order."""
        return max(self.wall_h(elapsed_h), min(elapsed_h, self.change_h))

    def elapsed_h(self, wall_h: float) -> float:
        """When the clock first shows `wall_h`, or jumps over it."""
        if wall_h < self.change_h:
            return wall_h
        return max(wall_h + self.gained_h, self.change_h)
