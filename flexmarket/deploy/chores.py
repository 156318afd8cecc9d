"""The Compose file's `setup` and `summary`, which run as root and without a network.

`setup` checks the case and gives each agent its key. `summary` waits until every agent has ended
and moves their volumes' content to a new result folder of the host.
"""

import argparse
import fcntl
import os
import re
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from agent_kit.problems import InputError
from flexmarket.case import CONNECTIONS_FILE, read_market
from flexmarket.deploy.roles import DEPLOY_FORMAT
from flexmarket.programs import agent_dir, as_input_errors, read_explanation
from flexmarket.result_folder import new_result_dir
from flexmarket.summary import print_summary, read_summary, write_summary
from protocol.files import write_atomically
from protocol.folders import SetupError, remove
from protocol.keys import make_key_files, read_key_pair, read_public_keys
from protocol.logs import log_path
from protocol.messages import COORDINATOR, OPERATOR

_POLL_S = 0.5
_QUIET_POLLS = 4
"""An agent that has only just been started may not hold its lock yet."""


@dataclass(frozen=True)
class Mounts:
    """A chore's container, as the Compose file lays it out under `root`."""

    root: Path

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def outs(self) -> dict[str, Path]:
        return {path.name: path for path in sorted((self.root / "out").iterdir())}


def setup(mounts: Mounts, name: str, user: tuple[int, int], remote: list[str]) -> int:
    if _market_runs(mounts):
        print("The market is still running. Agents that had stopped are started again to rejoin.")
        return 0
    case = mounts.root / "case"
    if mounts.results.stat().st_uid == 0 and not any(mounts.results.iterdir()):
        owner = case.stat()  # Docker made the folder, as root
        os.chown(mounts.results, owner.st_uid, owner.st_gid)
    if folder := _collect(mounts, name):
        print(f"The last run was cut short. What it left is in results/{folder.name}.")
    if set(read_market(case).hubs) != {*mounts.outs, *remote} - {COORDINATOR, OPERATOR}:
        raise SetupError(
            name, "has other hubs than the Compose file; run `flexmarket deploy` again"
        )
    _check(case, user, remote)
    _hand_out_keys(mounts, user, remote)
    for out in mounts.outs.values():
        os.chown(out, *user)
    print(f"Starting a new run. It will be in a new results/{name}-N; earlier results are kept.")
    return 0


def summary(mounts: Mounts, name: str) -> int:
    quiet = 0
    while quiet < _QUIET_POLLS:
        time.sleep(_POLL_S)
        quiet = 0 if _market_runs(mounts) else quiet + 1
    folder = _collect(mounts, name)
    if not folder:
        print("No agent has written anything. Their output says why.")
        return 1
    converged = False
    if (folder / "summary.json").exists():
        content = read_summary(folder / "summary.json")
        print_summary(content)
        converged = content["status"] == "converged"
    else:
        print("The coordinator ended without a verdict; see logs/coordinator.jsonl.")
    for agent in mounts.outs:
        if not converged and (explanation := read_explanation(folder, agent)):
            print(f"{agent}: {explanation}")
    print(f"Results are in results/{folder.name}")
    return 0 if converged else 1


def _market_runs(mounts: Mounts) -> bool:
    for out in mounts.outs.values():
        descriptor = os.open(out, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
    return False


def _check(case: Path, user: tuple[int, int], remote: list[str]) -> None:
    """Find bad input now, since an agent that cannot start keeps the others waiting."""
    from flexmarket.checks import check_case

    hubs = check_case(case, elsewhere=remote).hubs
    tops = [case / "market.toml", case / CONNECTIONS_FILE, case / OPERATOR]
    for top in (*tops, *(case / "hubs" / hub for hub in hubs)):
        for path in (top, *top.rglob("*")):
            if not (path.is_dir() or path.suffix in (".toml", ".csv")):
                continue
            if path != top and not path.resolve().is_relative_to(top.resolve()):
                raise SetupError(path, "is a link out of the one folder that its agent is given")
            if not _is_readable(path, user):
                raise SetupError(
                    path,
                    f"cannot be read by the agents' user, {user[0]}. To run them as yourself: "
                    'FLEXMARKET_USER="$(id -u):$(id -g)" docker compose up',
                )


def _is_readable(path: Path, user: tuple[int, int]) -> bool:
    status = path.stat()
    shift = 6 if status.st_uid == user[0] else 3 if status.st_gid == user[1] else 0
    wanted = 0o5 if path.is_dir() else 0o4
    return (status.st_mode >> shift) & wanted == wanted


def _hand_out_keys(mounts: Mounts, user: tuple[int, int], remote: list[str]) -> None:
    """New keys for every run. Only the coordinator's and the remote hubs' can come from outside."""
    folders = {agent: mounts.root / "keys" / agent for agent in mounts.outs}
    for folder in folders.values():
        remove(list(folder.iterdir()))
    given, hall = mounts.root / "given", folders[COORDINATOR]
    if given.exists():
        read_key_pair(given, COORDINATOR)
        read_public_keys(given, remote)
        for file in (f"{COORDINATOR}.key", *(f"{hub}.pub" for hub in remote)):
            shutil.copyfile(given / file, hall / file)
    for agent, folder in folders.items():
        make_key_files(folder, agent)
    for agent, folder in folders.items():
        if agent != COORDINATOR:
            shutil.copyfile(folder / f"{agent}.pub", hall / f"{agent}.pub")
            shutil.copyfile(hall / f"{COORDINATOR}.pub", folder / f"{COORDINATOR}.pub")
    for agent, folder in folders.items():
        (folder / f"{agent}.key").chmod(0o600)
        _give(folder, user)


def _collect(mounts: Mounts, name: str) -> Path | None:
    """Move what the agents wrote to a new result folder, and add it up if there is a verdict."""
    lock = os.open(mounts.results, os.O_RDONLY)
    try:
        with suppress(OSError):  # some shared folders have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)  # `setup` may be started while `summary` is here
        written = [path for out in mounts.outs.values() for path in out.iterdir()]
        if not written:
            return None
        folder = new_result_dir(name, mounts.results)
        try:
            for agent, out in mounts.outs.items():
                for place in (agent_dir, log_path):
                    _copy(place(out, agent), place(folder, agent), out)
            remove(written)
            if (folder / COORDINATOR / "summary.json").exists():
                write_summary(folder, {"case": name})
        finally:
            owner = mounts.results.stat()
            _give(folder, (owner.st_uid, owner.st_gid))
        return folder
    finally:
        os.close(lock)


def _copy(source: Path, target: Path, volume: Path) -> None:
    """Plain files only: root follows no link that an agent has made."""
    if source.resolve() != volume.resolve() / source.relative_to(volume):
        return
    if source.is_dir():
        for path in source.iterdir():
            _copy(path, target / path.name, volume)
    elif source.is_file():
        write_atomically(target, source.read_bytes(), source.stat().st_mode & 0o666)


def _give(folder: Path, user: tuple[int, int]) -> None:
    for path in (folder, *folder.rglob("*")):
        os.chown(path, *user, follow_symlinks=False)


def _user(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]+):([0-9]+)", text)
    if not match:
        raise SetupError("FLEXMARKET_USER", f"is {text!r}; write two numbers, as in 1000:1000")
    return int(match[1]), int(match[2])


def main(arguments: list[str], root: Path = Path("/")) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chore", choices=["setup", "summary"])
    parser.add_argument("--format", type=int, required=True)
    parser.add_argument("--name", required=True)
    parser.add_argument("--user", default="")
    parser.add_argument("--remote", action="append", default=[])
    given = parser.parse_args(arguments)
    try:
        with as_input_errors():
            if given.format != DEPLOY_FORMAT:
                raise SetupError(
                    "The Compose file", "is for another version than the image; add --build"
                )
            if given.chore == "setup":
                return setup(Mounts(root), given.name, _user(given.user), given.remote)
            return summary(Mounts(root), given.name)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
