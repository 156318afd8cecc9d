"""Docker daemons that touch nothing of the machine's own, and a base image that needs no pull.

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
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from docker_trial import run, wait_for

BASE_IMAGE = "flexmarket-base:local"
NODE_ADDRESS = "192.0.2.1"
"""Exists only in the daemons' network namespaces, which have no link to the outside."""

_HIDDEN = ("/run", "/etc/docker", "/opt/containerd", "/var/lib/docker")
"""Where dockerd writes, whatever its data root."""
_WITH_HOST_FILES = f"""
for folder in {" ".join(_HIDDEN)}; do mkdir -p $folder; mount -t tmpfs tmpfs $folder; done
"""
_WITHOUT_HOST_FILES = """
hostname "${1##*/}"
mkdir "$1/root"
mount -t tmpfs tmpfs "$1/root"
cd "$1/root"
mkdir -p etc proc run tmp var old ".$1"
ln -s ../run var/run
cp -a /etc/alternatives /etc/passwd /etc/group /etc/protocols etc
touch etc/resolv.conf
for top in bin sbin lib lib64 usr dev sys; do
    if [ -L /$top ]; then cp -P /$top .
    elif [ -d /$top ]; then mkdir $top; mount --rbind /$top $top; fi
done
mount -t proc proc proc
mount --bind "$1" ".$1"
pivot_root . old
umount --lazy /old
"""
"""A new root with the system's programs and the daemon's own folder."""
_START = """
mount --make-rshared /
ip link set lo up
ip link add node type bridge
ip address add "$3/24" dev node
ip link set node up
dockerd --host "unix://$1/docker.sock" --data-root "$1/data" --cgroup-parent "$2" \\
    --exec-opt native.cgroupdriver=cgroupfs --iptables=false --ip-masq=false &
wait
"""


@dataclass(frozen=True)
class Daemon:
    folder: Path
    process: subprocess.Popen[bytes]
    """It is in the daemon's network and mount namespaces."""

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def host(self) -> str:
        return f"unix://{self.folder}/docker.sock"

    @property
    def root(self) -> Path:
        """The files as the daemon sees them."""
        return Path(f"/proc/{self.process.pid}/root")

    def docker(self, *words: object) -> str:
        return run("docker", "--host", self.host, *words)

    def ip(self, *words: object) -> str:
        return run("nsenter", f"--net=/proc/{self.process.pid}/ns/net", "ip", *words)


@contextmanager
def private_docker(folder: Path, sees_host: bool) -> Iterator[Daemon]:
    """Point DOCKER_HOST at a new daemon."""
    os.environ.pop("DOCKER_CONTEXT", None)
    os.environ |= {"DOCKER_CONFIG": str(folder / "client"), "DOCKER_BUILDKIT": "0"}
    with _daemon(folder, NODE_ADDRESS, sees_host) as daemon:
        os.environ["DOCKER_HOST"] = daemon.host
        yield daemon


@contextmanager
def _daemon(folder: Path, address: str, sees_host: bool) -> Iterator[Daemon]:
    """It has its own network, mount and process namespaces, so all it made ends with it."""
    group = f"flexmarket-check-{os.getpid()}-{folder.name}"
    strays = [path for path in map(Path, _HIDDEN) if sees_host and not path.exists()]
    namespaces = ["unshare", "--net", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"]
    script = f"set -e{_WITH_HOST_FILES if sees_host else _WITHOUT_HOST_FILES}{_START}"
    folder.mkdir(exist_ok=True)
    with (folder / "dockerd.log").open("w") as log:
        process = subprocess.Popen(
            [*namespaces, "sh", "-c", script, "sh", folder, group, address], stdout=log, stderr=log
        )
    daemon = Daemon(folder, process)
    try:
        deadline, probe = time.monotonic() + 120, ["docker", "--host", daemon.host, "version"]
        while subprocess.run(probe, capture_output=True).returncode:
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"dockerd did not start:\n{(folder / 'dockerd.log').read_text()}")
            time.sleep(0.5)
        yield daemon
    finally:
        process.kill()
        process.wait()
        for top in [*Path("/sys/fs/cgroup").rglob(group), *strays]:
            _remove_empty_tree(top)


class PrivateSwarm(ExitStack):
    """Workers that see none of the host's data. Each has one link, to the manager's bridge."""

    def __init__(self, manager: Daemon) -> None:
        super().__init__()
        self.manager, self._made = manager, 1
        self.workers: list[Daemon] = []
        manager.docker("swarm", "init", "--advertise-addr", NODE_ADDRESS)

    def add_worker(self, image: Path) -> None:
        """`image` is a file from `docker save`."""
        self._made += 1
        folder, address = (
            self.manager.folder.with_name(f"node{self._made}"),
            f"192.0.2.{self._made}",
        )
        node = self.enter_context(_daemon(folder, address, sees_host=False))
        peer = ["peer", "name", "uplink", "netns", node.process.pid]
        self.manager.ip("link", "add", node.name, "type", "veth", *peer)
        for daemon, link in ((self.manager, node.name), (node, "uplink")):
            daemon.ip("link", "set", link, "master", "node", "up")
        node.docker("load", "--input", image)
        token = self.manager.docker("swarm", "join-token", "--quiet", "worker").strip()
        node.docker("swarm", "join", "--token", token, "--advertise-addr", address, NODE_ADDRESS)
        states = ["node", "ls", "--format={{.Hostname}} {{.Status}}"]
        wait_for(lambda: f"{node.name} Ready" in self.manager.docker(*states), node.name)
        self.workers.append(node)

    def lose(self, node: Daemon) -> None:
        """The link goes first, so that no peer hears a connection close."""
        self.manager.ip("link", "set", node.name, "nomaster")
        node.process.kill()
        node.process.wait()
        self.workers.remove(node)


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
