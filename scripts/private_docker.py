"""A Docker daemon that touches nothing of the machine's own, and a base image that needs no pull.

Needs root, and Debian's docker.io, debootstrap and iproute2.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

BASE_IMAGE = "flexmarket-base:local"
NODE_ADDRESS = "192.0.2.1"
"""Exists only in the daemon's network namespace, which has no link to the outside."""

_HIDDEN = ("/run", "/etc/docker", "/opt/containerd", "/var/lib/docker")
"""Where dockerd writes, whatever its data root."""
_START = f"""
set -e
for folder in {" ".join(_HIDDEN)}; do mkdir -p $folder; mount -t tmpfs tmpfs $folder; done
mount --make-rshared /
ip link set lo up
ip link add node type bridge
ip address add {NODE_ADDRESS}/24 dev node
ip link set node up
dockerd --host "unix://$1/docker.sock" --data-root "$1/data" --cgroup-parent "$2" \\
    --exec-opt native.cgroupdriver=cgroupfs --iptables=false --ip-masq=false &
wait
"""


@contextmanager
def private_docker(folder: Path) -> Iterator[int]:
    """Point DOCKER_HOST at a new daemon, and yield the id of a process in its network namespace.

    It has its own network, mount and process namespaces, so all it made ends with it.
    """
    group = f"flexmarket-check-{os.getpid()}"
    strays = [path for path in map(Path, _HIDDEN) if not path.exists()]
    os.environ.pop("DOCKER_CONTEXT", None)
    os.environ |= {
        "DOCKER_HOST": f"unix://{folder}/docker.sock",
        "DOCKER_CONFIG": str(folder / "client"),
        "DOCKER_BUILDKIT": "0",
    }
    namespaces = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
    with (folder / "dockerd.log").open("w") as log:
        daemon = subprocess.Popen(
            [*namespaces, "sh", "-c", _START, "sh", folder, group], stdout=log, stderr=log
        )
    try:
        deadline = time.monotonic() + 120
        while subprocess.run(["docker", "version"], capture_output=True).returncode:
            if daemon.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"dockerd did not start:\n{(folder / 'dockerd.log').read_text()}")
            time.sleep(0.5)
        yield daemon.pid
    finally:
        daemon.kill()
        daemon.wait()
        for top in [*Path("/sys/fs/cgroup").rglob(group), *strays]:
            _remove_empty_tree(top)


def _remove_empty_tree(top: Path) -> None:
    deadline = time.monotonic() + 30
    while top.exists() and time.monotonic() < deadline:  # a cgroup takes a moment to empty
        for folder, _, _ in os.walk(top, topdown=False):
            with suppress(OSError):
                Path(folder).rmdir()
        time.sleep(0.1)


def base_archive(cache: Path, checkout: Path) -> Path:
    """Debian 12 with Python and, in /wheels, what the image installs. Made once per set of pins."""
    project = tomllib.loads((checkout / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    pins = checkout / "constraints.txt"
    digest = hashlib.sha256(repr(wanted).encode() + pins.read_bytes()).hexdigest()[:12]
    archive, system = cache / f"base-{digest}.tar", cache / "debian"
    if archive.exists():
        return archive
    cache.mkdir(parents=True, exist_ok=True)
    if not system.exists():
        print("Making the base system with debootstrap.", flush=True)
        draft = cache / "debian.draft"
        shutil.rmtree(draft, ignore_errors=True)
        debootstrap = ["debootstrap", "--variant=minbase", "--include=python3,python3-venv"]
        command = ["unshare", "--mount", *debootstrap, "bookworm", draft]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        draft.rename(system)
    print("Fetching the wheels.", flush=True)
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
    download += ["--python-version=3.11", f"--dest={system / 'wheels'}", f"--constraint={pins}"]
    subprocess.run([*download, *wanted], check=True)
    draft = cache / "base.draft"
    # Like the official image, it has no bytecode.
    left_out = ["--exclude=__pycache__", "--exclude=./var/cache/apt", "--exclude=./usr/share/doc"]
    subprocess.run(["tar", "-C", system, *left_out, "-cf", draft, "."], check=True)
    for older in cache.glob("base-*.tar"):
        older.unlink()
    return draft.rename(archive)


def import_base(archive: Path) -> None:
    path = "PATH=/usr/local/bin:/usr/sbin:/usr/bin"
    settings = f"ENV {path} LANG=C.UTF-8 PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    command = ["docker", "import", "--change", settings, str(archive), BASE_IMAGE]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    os.environ["FLEXMARKET_BASE"] = BASE_IMAGE
