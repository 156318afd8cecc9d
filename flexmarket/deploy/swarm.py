"""The Swarm stack file. Keys travel as secrets.

Data and results are either bind mounts of a shared file system, or they are sent: the data as
secrets, and the results through each task's log.
"""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from flexmarket.deploy.packs import PART_SUFFIX, pack
from flexmarket.deploy.roles import (
    DEPLOY_FORMAT,
    HEADING,
    IMAGE_USER_ID,
    OUT,
    Deployment,
    Role,
    bind,
    confinement,
    roles,
)
from flexmarket.deploy.yaml_text import MERGE, to_yaml
from protocol.errors import SetupError
from protocol.files import write_atomically
from protocol.keys import make_key_files, read_key_pair, read_public_key, read_public_keys
from protocol.logs import log_path
from protocol.messages import COORDINATOR, OPERATOR
from protocol.result_format import agent_dir
from protocol.sockets import DEFAULT_PORT

AGENT_LABEL, CASE_LABEL, KEY_LABEL = "flexmarket.agent", "flexmarket.case", "flexmarket.public-key"
"""Of a service whose data is sent. `flexmarket collect` reads them."""
_SECRETS = "/run/secrets"
_TMP = "/tmp"
_PART_BYTES = 500_000
"""A secret must be smaller than 500 KiB."""
_LONGEST_NAME = 28
"""Swarm allows 63 characters for STACK_NAME, so this leaves 34 for the stack's name."""


def short_name(name: str) -> str:
    """Of a service or a secret. A long one keeps its beginning and ends in a digest."""
    if len(name) <= _LONGEST_NAME:
        return name
    return (
        f"{name[: _LONGEST_NAME - 9].rstrip('-_')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    )


def check_service_names(deployment: Deployment) -> None:
    """Swarm's names are DNS labels, which rules out a few ids that a case may have."""
    seen: set[str] = set()
    for hub in (*deployment.hubs, *deployment.remote):
        if re.search(r"[-_]$", hub) or hub.lower() in seen:
            raise SetupError(
                deployment.case_dir,
                f"Swarm cannot name a service for the hub {hub}: an id must end in a letter or "
                "digit, and differ from the others by more than capitals",
            )
        seen.add(hub.lower())


def make_keys(deployment: Deployment, keys_dir: Path) -> None:
    """Make the keys that are missing for the stack's own agents, and check them all."""
    for agent in (COORDINATOR, OPERATOR, *deployment.hubs):
        make_key_files(keys_dir, agent)
        read_key_pair(keys_dir, agent)
    read_public_keys(keys_dir, [COORDINATOR, OPERATOR, *deployment.hubs, *deployment.remote])


def make_result_places(deployment: Deployment, result_dir: Path) -> None:
    """Swarm mounts only what exists."""
    for agent in (COORDINATOR, OPERATOR, *deployment.hubs):
        folder, log = agent_dir(result_dir, agent), log_path(result_dir, agent)
        folder.mkdir(parents=True)
        log.parent.mkdir(exist_ok=True)
        log.touch()
        if os.geteuid() == 0:
            for path in (folder, log):
                os.chown(path, *_user())


def stack_text(deployment: Deployment, keys_dir: Path, result_dir: Path | None, image: str) -> str:
    """Without a shared `result_dir` the data is sent, from files that this writes to `keys_dir`."""
    user, group = _user()
    secrets: dict[str, dict[str, str]] = {}

    def secret(target: str, file: Path) -> dict[str, Any]:
        secrets[short_name(file.name)] = {"file": str(file)}
        owner = {"uid": str(user), "gid": str(group), "mode": 0o400}
        return {"source": short_name(file.name), "target": target, **owner}

    shared: dict[str, Any] = {
        "image": image,
        **confinement(),
        "user": f"{user}:{group}",
        **({"environment": {"FLEXMARKET_HOST_OUT": str(result_dir)}} if result_dir else _sending()),
        "networks": ["market"],
        "deploy": {
            "endpoint_mode": "dnsrr",
            "restart_policy": {"condition": "on-failure", "delay": "2s", "max_attempts": 3},
        },
    }
    services: dict[str, dict[Any, Any]] = {}
    for role in roles(deployment, _SECRETS, "" if result_dir else "."):
        everyone = [OPERATOR, *deployment.hubs, *deployment.remote]
        peers = everyone if role.agent == COORDINATOR else [COORDINATOR]
        if deployment.options.zones and role.agent in deployment.hubs:
            peers += [hub for hub in (*deployment.hubs, *deployment.remote) if hub != role.agent]
        if deployment.options.sealed and role.agent != COORDINATOR:
            peers += everyone[1:] if role.agent == OPERATOR else [OPERATOR]
        keys = [f"{role.agent}.key", *(f"{peer}.pub" for peer in peers)]
        files = {name: keys_dir / name for name in keys}
        service = services[short_name(role.service)] = {MERGE: shared}
        if result_dir:
            service |= {"command": role.command, "volumes": _mounts(role, result_dir)}
        else:
            files |= _write_parts(role, keys_dir / "data")
            labels = {
                AGENT_LABEL: role.agent,
                CASE_LABEL: deployment.case_dir.name,
                KEY_LABEL: read_public_key(keys_dir, role.agent),
            }
            service["command"] = [_SECRETS, role.agent, *role.command]
            service["deploy"] = {**shared["deploy"], "labels": labels}
        service["secrets"] = [secret(target, file) for target, file in files.items()]
    networks: dict[str, Any] = {"market": {"driver": "overlay", "internal": True}}
    if deployment.remote:
        networks["outside"] = {"driver": "overlay"}
        services[COORDINATOR]["networks"] = ["market", "outside"]
        services[COORDINATOR]["ports"] = [
            {"target": DEFAULT_PORT, "published": deployment.port, "mode": "host"}
        ]
    document = {
        "version": "3.8",
        "x-agent": shared,
        "services": services,
        "networks": networks,
        "secrets": secrets,
    }
    heading = f"{HEADING}, format {DEPLOY_FORMAT}. Start it with `docker stack deploy`."
    return f"{heading}\n{to_yaml(document)}"


def _mounts(role: Role, result_dir: Path) -> list[dict[str, Any]]:
    return [
        *(bind(path, target) for target, path in role.data.items()),
        *(
            bind(place(result_dir, role.agent), str(place(Path(OUT), role.agent)), False)
            for place in (agent_dir, log_path)
        ),
        {"type": "tmpfs", "target": _TMP},
    ]


def _sending() -> dict[str, Any]:
    """The data and the results stay in memory. A node's own log settings could lose the results."""
    return {
        "entrypoint": ["python3", "-P", "-m", "flexmarket.deploy.task"],
        "working_dir": _TMP,
        "volumes": [{"type": "tmpfs", "target": _TMP}],
        "logging": {"driver": "json-file", "options": {"max-size": "4g"}},
    }


def _write_parts(role: Role, folder: Path) -> dict[str, Path]:
    """By their names in the task. Swarm cannot change a secret, so each is named by its content."""
    packed, parts = pack(role.data), {}
    for number, at in enumerate(range(0, len(packed), _PART_BYTES), 1):
        part = packed[at : at + _PART_BYTES]
        path = folder / f"{role.agent}.{hashlib.sha256(part).hexdigest()[:12]}"
        write_atomically(path, part, mode=0o600)
        parts[f"{number}{PART_SUFFIX}"] = path
    return parts


def _user() -> tuple[int, int]:
    """The agents run as whoever writes the file, so the results are theirs; but never as root."""
    return (os.geteuid(), os.getegid()) if os.geteuid() else (IMAGE_USER_ID, IMAGE_USER_ID)
