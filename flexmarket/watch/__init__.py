"""The live page of a run, from the coordinator's files alone."""

DEFAULT_WATCH_PORT = 7471
FINISHED = ".finished"
"""Where, in its volume, the coordinator's results stay on show after Compose has moved them."""
WATCH_VARIABLE = "FLEXMARKET_HAS_WATCH"
"""Tells `setup` that its Compose file has the service `watch`, as earlier ones do not."""
