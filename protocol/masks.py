"""The pairwise masks that cancel in a zone's sum.

Of two members, one adds the stream that only they can compute and the other subtracts it, modulo
2⁶⁴. docs/protocol.md has a test vector.
"""

import hashlib
from collections.abc import Callable, Iterable

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from zmq.utils import z85

from protocol.zone_sums import WORD

_LABEL = b"flexmarket mask 1"


class Masks:
    """One hub's. The keys are those of its connection, in Z85; `peer_key` gives another hub's."""

    def __init__(self, hub: str, secret: str, peer_key: Callable[[str], str]) -> None:
        self._hub, self._peer_key = hub, peer_key
        self._secret = X25519PrivateKey.from_private_bytes(z85.decode(secret.encode()))
        self._shared: dict[str, bytes] = {}

    def shared_with(self, peer: str) -> bytes:
        """Raises what `peer_key` does, or ValueError for a key that yields no secret."""
        if peer not in self._shared:
            public = X25519PublicKey.from_public_bytes(z85.decode(self._peer_key(peer).encode()))
            self._shared[peer] = self._secret.exchange(public)
        return self._shared[peer]

    def added_to(self, words: bytes, members: Iterable[str], ask: bytes) -> bytes:
        """`ask` is the whole message, which holds the run, the round, the members and the terms.
        So no mask serves twice, and those of unequal asks do not cancel."""
        info, masked = _LABEL + hashlib.sha256(ask).digest(), np.frombuffer(words, dtype=WORD)
        for peer in members:
            if peer != self._hub:
                key = HKDF(SHA256(), 32, None, info).derive(self.shared_with(peer))
                cipher = Cipher(ChaCha20(key, bytes(16)), None).encryptor()
                stream = np.frombuffer(cipher.update(bytes(len(words))), dtype=WORD)
                masked = masked + stream if self._hub < peer else masked - stream
        return masked.astype(WORD).tobytes()
