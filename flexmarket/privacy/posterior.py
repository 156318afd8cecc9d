"""From the likelihood of each value of a cost to one estimate."""

import numpy as np

from protocol.rounds import Array

NEAR = 0.05
"""An estimate within this share of the true value is near it."""


def best_guess(values: Array, log_likelihood: Array) -> float:
    """The mean over the stretch of near values that is the likeliest to hold the truth."""
    chance = np.exp(log_likelihood - log_likelihood.max()) * np.gradient(values)
    is_near = abs(values[:, None] / values - 1) < NEAR
    stretch = is_near[(is_near @ chance).argmax()]
    return float(np.average(values[stretch], weights=chance[stretch]))
