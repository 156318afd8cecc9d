"""CURVE keys. `<id>.key` stays with its owner; `<id>.pub` goes to the other side."""

import json
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from protocol.errors import SetupError
from protocol.files import write_atomically
from protocol.messages import AGENT_ID_PATTERN

KEY_FORMAT = 1


@dataclass(frozen=True)
class KeyPair:
    """Both halves are Z85 text."""

    public: str
    secret: str = field(repr=False)


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def make_key_files(folder: Path, agent: str) -> bool:
    """Give `agent` a key unless `folder` has either half of one. Return whether one was made."""
    secret_path, public_path = _path(folder, agent, "key"), _path(folder, agent, "pub")
    if public_path.exists():
        return False
    made = not secret_path.exists()
    pair = new_key_pair() if made else read_key_pair(folder, agent)
    head = {"format": KEY_FORMAT, "agent": agent}
    try:
        if made:
            write_atomically(secret_path, _text({**head, "secret": pair.secret}), mode=0o600)
        write_atomically(public_path, _text({**head, "public": pair.public}))
    except OSError as error:
        raise SetupError(folder, f"cannot be written: {error.strerror}") from None
    return made


def read_key_pair(folder: Path, agent: str) -> KeyPair:
    path = _path(folder, agent, "key")
    secret = _read(path, agent, "secret", f"make it with `flexmarket keys {agent}`")
    if path.stat().st_mode & 0o077:
        logging.getLogger(__name__).warning("Other users can read %s; set its mode to 600.", path)
    return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)


def read_public_key(folder: Path, agent: str) -> str:
    return _read(_path(folder, agent, "pub"), agent, "public", f"ask the owner of {agent} for it")


def read_public_keys(folder: Path, agents: list[str]) -> dict[str, str]:
    """The public key of each agent. No two may share one, or one could speak as the other."""
    owners: dict[str, str] = {}
    for agent in agents:
        key = read_public_key(folder, agent)
        if key in owners:
            raise SetupError(_path(folder, agent, "pub"), f"holds the same key as {owners[key]}")
        owners[key] = agent
    return {agent: key for key, agent in owners.items()}


def _path(folder: Path, agent: str, suffix: str) -> Path:
    if not re.fullmatch(AGENT_ID_PATTERN, agent):
        raise SetupError(repr(agent), "is no agent id: use up to 40 letters, digits, - and _")
    return folder / f"{agent}.{suffix}"


def _text(content: dict[str, object]) -> bytes:
    return f"{json.dumps(content, indent=2)}\n".encode()


def _read(path: Path, agent: str, half: str, if_missing: str) -> str:
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise SetupError(path, f"is missing; {if_missing}") from None
    except OSError as error:
        raise SetupError(path, f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise SetupError(path, "is no key file") from None
    if not isinstance(content, dict) or content.get("format") != KEY_FORMAT:
        raise SetupError(path, f"is no key file of format {KEY_FORMAT}")
    if content.get("agent") != agent:
        raise SetupError(path, f"is the key of {content.get('agent')!r}, not of {agent!r}")
    key = content.get(half)
    if not isinstance(key, str) or not is_key(key):
        raise SetupError(path, f"holds no valid {half} key")
    return key


def is_key(text: str) -> bool:
    if len(text) != 40 or not set(text.encode()) <= set(z85.Z85CHARS):
        return False
    return all(
        sum(z85.Z85MAP[ord(char)] * 85 ** (4 - i) for i, char in enumerate(text[at : at + 5]))
        < 2**32
        for at in range(0, 40, 5)
    )
