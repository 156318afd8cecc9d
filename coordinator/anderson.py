"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

import numpy as np

from protocol.rounds import Array


class Anderson:
    def __init__(self, memory: int) -> None:
        self._memory = memory
        self.forget()

    def forget(self) -> None:
        self._images: list[Array] = []
        self._residuals: list[Array] = []
        self._best = np.inf

    def next(self, point: Array, image: Array) -> Array:
        """The next point to try, given that the iteration maps `point` to `image`."""
        residual = (image - point).ravel()
        size = float(np.linalg.norm(residual))
        if size > 2 * self._best and len(self._images) > 1:
            fallback = self._images[int(np.argmin([r @ r for r in self._residuals]))]
            self.forget()
            return fallback
        self._best = min(self._best, size)
        self._images = [*self._images[-self._memory :], image]
        self._residuals = [*self._residuals[-self._memory :], residual]
        if len(self._images) == 1 or size == 0:
            return image
        changes = np.diff(self._residuals, axis=0)
        gram = changes @ changes.T
        ridge = 1e-8 * np.diag(gram) + 1e-5 * size**2
        weights = np.linalg.solve(gram + np.diag(ridge), changes @ residual)
        return np.asarray(image - np.tensordot(weights, np.diff(self._images, axis=0), 1))
