"""What a hub varies in secret in a market on zone sums. docs/privacy.md says how much it hides.

At many steps only one member of a zone moves. The sum would then give its marginal cost exactly,
and the ratio of gas to power would show whose CHP unit it is.
"""

import hmac

import numpy as np

from hub_agent.data import HubData
from hub_agent.settings import Privacy
from protocol.rounds import Array

_MOVE_NOISE = 0.3
"""Until the anchor is set, a reply is off by up to this share of its move since the last."""
_ANCHOR_OFFSET = 0.003
"""The standard deviation of the anchor's offset, as a share of the connection."""
_STRONG_LENGTH, _STRONG_VARIETY = 32, 10
"""The characters of a `noise_secret` that stands alone, and the different ones among them."""


class ZoneNoise:
    """The noise follows from `secret`: the hub's secret key, or a seed in a run that is to repeat.

    The owner's `noise_secret` takes its place only if it is too long to be guessed. A short one
    could be tried out against the sums, so it is only mixed in.
    """

    def __init__(self, hub: str, data: HubData, secret: str) -> None:
        settings, privacy = data.settings, data.settings.privacy or Privacy()
        own = privacy.noise_secret
        is_strong = len(own) >= _STRONG_LENGTH and len(set(own)) >= _STRONG_VARIETY
        salt = f"flexmarket zone noise {hub}".encode()
        self.key = hmac.digest(salt, (own if is_strong else f"{secret}\0{own}").encode(), "sha256")
        self._size = np.array([[settings.connection_kw], [settings.connection_m3h]])
        self._cost_noise = privacy.cost_noise
        self.is_on = privacy.cost_noise > 0

    def cost_factor(self, device: str) -> float:
        """The same in every round, so that it cannot be averaged away."""
        return 1 + self._cost_noise * float(self._draws(f"cost {device}".encode()).uniform(-1, 1))

    def on_move(self, exchange: Array, last: Array, occasion: bytes) -> Array:
        draws = self._draws(b"move" + occasion)
        shares = _MOVE_NOISE * draws.uniform(-1, 1, last.shape)
        noisy = exchange + shares * (exchange - last)
        return np.asarray(noisy.clip(self._size * [[-1], [0]], self._size))

    def on_anchor(self, anchor: Array) -> Array:
        offset = self._draws(b"anchor").standard_normal(anchor.shape)
        return np.asarray(anchor + self.is_on * _ANCHOR_OFFSET * self._size * offset)

    def _draws(self, purpose: bytes) -> np.random.Generator:
        return np.random.default_rng(int.from_bytes(hmac.digest(self.key, purpose, "sha256")))
