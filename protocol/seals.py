"""The values that travel encrypted between one hub and the operator, past the coordinator.

docs/protocol.md describes the format.
"""

import os
from collections.abc import Callable
from typing import Literal

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from protocol.errors import InputError
from protocol.rounds import Array

Purpose = Literal["open", "disclosure", "final", "price"]

_LABEL = b"flexmarket seal 1"
_NONCE_BYTES, _TAG_BYTES = 12, 16
_LARGEST_VALUE = 1e12


class SealError(Exception):
    """A key is missing or wrong, or the sealed value has been changed."""


def sealed_bytes(steps: int) -> int:
    return _NONCE_BYTES + 2 * 8 * steps + _TAG_BYTES


class Seals:
    """`shared_with` gives the X25519 secret that this agent shares with another."""

    def __init__(self, shared_with: Callable[[str], bytes]) -> None:
        self._shared_with = shared_with

    def seal(self, peer: str, purpose: Purpose, values: Array) -> bytes:
        nonce, plain = os.urandom(_NONCE_BYTES), np.asarray(values, "<f8").tobytes()
        return nonce + self._cipher(peer).encrypt(nonce, plain, purpose.encode())

    def unseal(self, peer: str, purpose: Purpose, sealed: bytes, steps: int) -> Array:
        """(2, steps)"""
        cipher, nonce, rest = self._cipher(peer), sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
        if len(sealed) != sealed_bytes(steps):
            raise SealError(f"a value from {peer} has the wrong length")
        try:
            values = np.frombuffer(cipher.decrypt(nonce, rest, purpose.encode()), "<f8")
        except InvalidTag:
            raise SealError(f"a value from {peer} cannot be opened; a .pub file is wrong") from None
        if not (abs(values) <= _LARGEST_VALUE).all():
            raise SealError(f"a value from {peer} is not finite")
        return values.astype(float).reshape(2, steps)

    def _cipher(self, peer: str) -> ChaCha20Poly1305:
        try:
            shared = self._shared_with(peer)
        except (InputError, LookupError, ValueError) as error:
            raise SealError(f"it needs the public key of {peer}: {error}") from None
        return ChaCha20Poly1305(HKDF(SHA256(), 32, None, _LABEL).derive(shared))
