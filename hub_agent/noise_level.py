"""The range of the reply noise, apart from numpy so that the command line starts quickly."""

MOST_NOISE = 0.5


def check_noise(level: float) -> float:
    if not 0 <= level <= MOST_NOISE:
        raise ValueError(f"the reply noise must be from 0 to {MOST_NOISE}, not {level}")
    return level
