"""The Compose file: a container per agent, `setup` before them and `summary` after them.

An agent's key and results lie in volumes of its own, since a folder of the host would have to
exist beforehand and belong to the container's user. `setup` fills them and `summary` empties them.
"""

from pathlib import Path
from typing import Any

from flexmarket.deploy.roles import (
    DEPLOY_FORMAT,
    HEADING,
    IMAGE_USER_ID,
    OUT,
    Deployment,
    bind,
    confinement,
    roles,
)
from flexmarket.deploy.yaml_text import MERGE, Interpolated, to_yaml
from flexmarket.watch import DEFAULT_WATCH_PORT, WATCH_VARIABLE
from protocol.errors import SetupError
from protocol.messages import COORDINATOR
from protocol.sockets import DEFAULT_PORT

BUILT_IMAGE = "flexmarket:local"
_USER = f"${{FLEXMARKET_USER:-{IMAGE_USER_ID}:{IMAGE_USER_ID}}}"


def compose_text(deployment: Deployment, folder: Path, image: str | Path) -> str:
    """The file for `folder`. `image` is a ready image's name, or the checkout to build one from."""

    def seen_from_file(path: Path) -> str:
        if path == folder:
            return "."
        return f"./{path.relative_to(folder)}" if path.is_relative_to(folder) else str(path)

    def source() -> dict[str, Any]:
        if isinstance(image, Path):
            return {"image": BUILT_IMAGE, "pull_policy": "never"}
        return {"image": image}

    def helper(name: str, flags: list[str], volumes: list[Any]) -> dict[str, Any]:
        return {
            **source(),
            **confinement(),
            "user": "0:0",
            "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
            "network_mode": "none",
            "entrypoint": ["python3", "-m", "flexmarket.deploy.chores"],
            "command": [name, f"--format={DEPLOY_FORMAT}", f"--name={case.name}", *flags],
            "volumes": [
                "./results:/results",
                *volumes,
                *(f"{role.service}-out:/out/{role.agent}" for role in agents),
            ],
        }

    for path in (folder, deployment.case_dir, deployment.keys_dir, deployment.zones_file):
        if path and ":" in str(path):
            raise SetupError(path, "Compose cannot mount a path with a colon in it")
    case, agents = deployment.case_dir, roles(deployment, "/keys")
    shared = {
        **source(),
        **confinement(),
        "user": Interpolated(_USER),
        "security_opt": ["no-new-privileges:true"],
        "environment": {"FLEXMARKET_HOST_OUT": f"results/{case.name}-N"},
        "tmpfs": ["/tmp"],
        "networks": ["market"],
        "depends_on": {"setup": {"condition": "service_completed_successfully"}},
        # The lock lasts as long as the agent, and tells `setup` and `summary` that it runs.
        "entrypoint": ["flock", "--shared", "--no-fork", OUT, "flexmarket"],
    }
    given_keys = (
        [bind(seen_from_file(deployment.keys_dir), "/given")] if deployment.keys_dir else []
    )
    device_files = deployment.mounted_device_files()
    setup = helper(
        "setup",
        [
            Interpolated(f"--user={_USER}"),
            *(f"--remote={hub}" for hub in deployment.remote),
            *(f"--devices={place}" for place in device_files),
            *(["--zones"] if deployment.options.zones else []),
            *(["--sealed"] if deployment.options.sealed else []),
            *(["--follow"] if deployment.follow else []),
        ],
        [
            bind(seen_from_file(case), "/case"),
            *given_keys,
            *(bind(seen_from_file(path), place) for place, path in device_files.items()),
            *(f"{role.service}-keys:/keys/{role.agent}" for role in agents),
        ],
    )
    setup["environment"] = {WATCH_VARIABLE: "1"}
    if isinstance(image, Path):
        build = {
            "context": seen_from_file(image),
            "dockerfile": "deploy/Dockerfile",
            "args": {"BASE": Interpolated("${FLEXMARKET_BASE:-python:3.11-slim}")},
        }
        setup = {"build": build, **setup}
    services: dict[str, dict[Any, Any]] = {"setup": setup}
    for role in agents:
        services[role.service] = {
            MERGE: shared,
            "command": role.command,
            "volumes": [
                *(bind(seen_from_file(path), target) for target, path in role.data.items()),
                f"{role.service}-keys:/keys:ro",
                f"{role.service}-out:{OUT}",
            ],
        }
    services["summary"] = helper("summary", [], [])
    services["summary"]["depends_on"] = [role.service for role in agents]
    # Only on demand: as part of `up`, a port in use would stop the market, and `up` would not end.
    services["watch"] = {
        **source(),
        **confinement(),
        **{key: shared[key] for key in ("user", "security_opt", "tmpfs")},
        "profiles": ["watch"],
        "command": ["watch", OUT, "--host=0.0.0.0", f"--port={DEFAULT_WATCH_PORT}"],
        "networks": ["watch"],
        "ports": [f"127.0.0.1:{DEFAULT_WATCH_PORT}:{DEFAULT_WATCH_PORT}"],
        "volumes": [f"{COORDINATOR}-out:{OUT}:ro"],
    }
    networks: dict[str, Any] = {"market": {"internal": True}, "watch": {}}
    if deployment.remote:
        networks["outside"] = {}
        services[COORDINATOR]["networks"] = ["market", "outside"]
        services[COORDINATOR]["ports"] = [f"{deployment.port}:{DEFAULT_PORT}"]
    document = {
        "x-agent": shared,
        "services": services,
        "networks": networks,
        "volumes": {f"{role.service}-{kind}": {} for role in agents for kind in ("keys", "out")},
    }
    heading = f"{HEADING}, format {DEPLOY_FORMAT}. Start it with `docker compose up`."
    return f"{heading}\n{to_yaml(document)}"
