"""What each container of a market runs and reads, whichever engine starts it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coordinator.options import Options
from coordinator.tuning import as_text
from flexmarket.case.public import CONNECTIONS_FILE
from protocol.messages import COORDINATOR, OPERATOR
from protocol.sockets import DEFAULT_PORT

DEPLOY_FORMAT = 1
HEADING = "# Written by `flexmarket deploy`"
IMAGE_USER_ID = 10001
"""The user and group of deploy/Dockerfile."""
OUT = "/out"


@dataclass(frozen=True)
class Deployment:
    case_dir: Path
    """Absolute, as is `keys_dir`."""
    hubs: tuple[str, ...]
    """Those that get a container."""
    remote: tuple[str, ...]
    keys_dir: Path | None
    port: int
    """Of the host; published only for remote hubs."""
    options: Options
    seed: int
    network: str
    record: bool
    deadline_s: float
    solve_limit_s: float
    device_files: dict[str, list[Path]]
    """By hub: those that it needs."""
    zones_file: Path | None = None
    follow: bool = False

    def mounted_device_files(self, hub: str | None = None) -> dict[str, Path]:
        """One hub's, or all, by their place in a container."""
        files = dict.fromkeys(path for paths in self.device_files.values() for path in paths)
        return {
            f"/devices/{number}.py": path.resolve()
            for number, path in enumerate(files, 1)
            if hub is None or path in self.device_files[hub]
        }


@dataclass(frozen=True)
class Role:
    agent: str
    service: str
    data: dict[str, Path]
    """The host's files and folders, by their place in the container."""
    command: list[str]


def roles(deployment: Deployment, keys: str, root: str = "") -> list[Role]:
    """The coordinator, the operator and the hubs.

    Each finds its keys in the folder `keys`. `root` goes before its other paths.
    """
    case, data = deployment.case_dir, f"{root}/data"
    places = [f"--out={root}{OUT}", f"--keys={keys}"]
    calling = [*places, f"--connect={COORDINATOR}:{DEFAULT_PORT}"]
    chosen = deployment.options.model_dump(exclude_unset=True, exclude_none=True)
    tuned = chosen.pop("tune", None) or {}
    links = chosen.pop("link", None) or ()
    public = {f"{data}/{name}": case / name for name in ("market.toml", CONNECTIONS_FILE)}
    if count := deployment.options.zone_count:
        calling.append(f"--zones={count}")
    sealing = ["--sealed"] * bool(chosen.pop("sealed", None))
    by_clock = ["--clock"] * bool(chosen.pop("clock", None))
    calling += sealing
    if minutes := deployment.options.rolling:
        calling.append(f"--rolling={minutes}")
    if deployment.zones_file:
        chosen["zones"] = place = f"{data}/zones{deployment.zones_file.suffix}"
        public[place] = deployment.zones_file
    clearing = [
        f"--listen=0.0.0.0:{DEFAULT_PORT}",
        "--resume",
        f"--deadline={deployment.deadline_s:g}",
        f"--solve-limit={deployment.solve_limit_s:g}",
        *(f"--{name.replace('_', '-')}={value}" for name, value in chosen.items()),
        *(f"--tune={key}={as_text(value)}" for key, value in tuned.items()),
        *sealing,
        *by_clock,
        *(f"--link={link}" for link in links),
        *(["--record"] if deployment.record else []),
    ]
    drawing = [f"--seed={deployment.seed}", f"--network={deployment.network}"]
    drawing += ["--follow"] * deployment.follow
    return [
        Role(COORDINATOR, COORDINATOR, public, [COORDINATOR, data, *places, *clearing]),
        Role(OPERATOR, OPERATOR, {data: case / OPERATOR}, [OPERATOR, data, *calling, *drawing]),
        *(_hub_role(deployment, hub, calling, root) for hub in deployment.hubs),
    ]


def _hub_role(deployment: Deployment, hub: str, flags: list[str], root: str) -> Role:
    data = f"{root}/data"
    files = {root + place: path for place, path in deployment.mounted_device_files(hub).items()}
    command = ["hub", data, f"--id={hub}", *flags, *(f"--devices={place}" for place in files)]
    return Role(hub, f"hub-{hub}", {data: deployment.case_dir / "hubs" / hub, **files}, command)


def bind(source: Path | str, target: str, read_only: bool = True) -> dict[str, Any]:
    return {"type": "bind", "source": str(source), "target": target, "read_only": read_only}


def confinement() -> dict[str, Any]:
    return {"init": True, "read_only": True, "cap_drop": ["ALL"]}
