"""Waiting until somebody else has finished writing."""

import time

from agent_kit.runtime.agent import NotYetError

_STEADY_S = 1.0


class Steady:
    """`seen` stands for some files, such as their digest. It counts as steady at first."""

    def __init__(self, seen: object = None) -> None:
        self._seen, self._since = seen, -float("inf")

    def require(self, seen: object) -> None:
        """Raises NotYetError until it has been the same for a second."""
        if seen != self._seen:
            self._seen, self._since = seen, time.monotonic()
        if time.monotonic() - self._since < _STEADY_S:
            raise NotYetError
