"""The service `setup`: it checks the case and gives each agent its key."""

import itertools
import os
import shutil
from pathlib import Path

from flexmarket.case.public import CONNECTIONS_FILE, read_market
from flexmarket.deploy.mounts import Mounts, chown_tree, market_runs
from flexmarket.deploy.summary_service import collect
from flexmarket.watch import FINISHED, WATCH_VARIABLE
from hub_agent.devices.registry import use_device_files
from protocol.errors import SetupError
from protocol.folders import remove
from protocol.keys import make_key_files, read_key_pair, read_public_keys
from protocol.messages import COORDINATOR, OPERATOR


def setup(
    mounts: Mounts,
    name: str,
    user: tuple[int, int],
    remote: list[str],
    devices: list[str],
    has_zones: bool,
    follow: bool,
    is_sealed: bool = False,
) -> int:
    if market_runs(mounts):
        print("The market is still running. Agents that had stopped are started again to rejoin.")
        return 0
    case = mounts.root / "case"
    if mounts.results.stat().st_uid == 0 and not any(mounts.results.iterdir()):
        owner = case.stat()  # Docker made the folder, as root
        os.chown(mounts.results, owner.st_uid, owner.st_gid)
    if folder := collect(mounts, name):
        print(f"The last run was cut short. What it left is in results/{folder.name}.")
    market = read_market(case)
    if {*market.hubs} - {*market.left_out} != {*mounts.outs, *remote} - {COORDINATOR, OPERATOR}:
        raise SetupError(
            name, "has other hubs than the Compose file; run `flexmarket deploy` again"
        )
    print(f"Checking {name}.", flush=True)
    use_device_files(devices)
    _check(case, user, remote, follow)
    _distribute_keys(mounts, user, remote, has_zones, is_sealed)
    for out in mounts.outs.values():
        remove([out / FINISHED])
        os.chown(out, *user)
    print(f"Starting a new run. It will be in a new results/{name}-N; earlier results are kept.")
    if os.environ.get(WATCH_VARIABLE):
        print("To watch it, in another terminal: docker compose run --rm --service-ports watch")
    return 0


def _check(case: Path, user: tuple[int, int], remote: list[str], follow: bool) -> None:
    """Find bad input now, since an agent that cannot start keeps the others waiting."""
    from flexmarket.case.checks import check_case

    hubs = check_case(case, elsewhere=remote, intraday=not follow).hubs
    tops = [case / "market.toml", case / CONNECTIONS_FILE, case / OPERATOR]
    for top in (*tops, *(case / "hubs" / hub for hub in hubs)):
        for path in (top, *top.rglob("*")):
            if not (path.is_dir() or path.suffix in (".toml", ".csv", ".xlsx", ".json")):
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


def _distribute_keys(
    mounts: Mounts, user: tuple[int, int], remote: list[str], has_zones: bool, is_sealed: bool
) -> None:
    """New keys for every run, but for those of the remote hubs and those that they have to know."""
    folders = {agent: mounts.root / "keys" / agent for agent in mounts.outs}
    for folder in folders.values():
        remove(list(folder.iterdir()))
    given, central = mounts.root / "given", folders[COORDINATOR]
    masking = [agent for agent in folders if agent not in (COORDINATOR, OPERATOR)] * has_zones
    masking += [OPERATOR] * is_sealed  # it and the hubs need one another's public keys too
    if given.exists():
        read_key_pair(given, COORDINATOR)
        read_public_keys(given, remote)
        for file in (f"{COORDINATOR}.key", *(f"{hub}.pub" for hub in remote)):
            shutil.copyfile(given / file, central / file)
        for hub in masking if remote else ():
            read_key_pair(given, hub)
            shutil.copyfile(given / f"{hub}.key", folders[hub] / f"{hub}.key")
    for agent, folder in folders.items():
        make_key_files(folder, agent)
    for agent, folder in folders.items():
        if agent != COORDINATOR:
            shutil.copyfile(folder / f"{agent}.pub", central / f"{agent}.pub")
            shutil.copyfile(central / f"{COORDINATOR}.pub", folder / f"{COORDINATOR}.pub")
    for hub, peer in itertools.product(masking, [*masking, *remote]):
        shutil.copyfile(central / f"{peer}.pub", folders[hub] / f"{peer}.pub")
    for agent, folder in folders.items():
        (folder / f"{agent}.key").chmod(0o600)
        chown_tree(folder, user)
