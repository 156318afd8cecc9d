"""Holds up a market of processes at a round. It does not wait for `on_round` by itself, and a small
one can be over before a test has acted."""

_LINK = """import pathlib, time

def hold(message, rng):
    while message.round > {last_round} and pathlib.Path({marker!r}).exists():
        time.sleep(0.01)
    return message
"""


class Hold:
    """With `link` among its links, a market asks no hub after `last_round` until the release."""

    def __init__(self, folder, last_round):
        self._marker, path = folder / "held", folder / "hold.py"
        self._marker.touch()
        path.write_text(_LINK.format(last_round=last_round, marker=str(self._marker)))
        self.link = f"{path}:hold"

    def release(self):
        self._marker.unlink()
