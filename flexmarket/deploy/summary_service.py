"""The service `summary`: it waits for the agents, and moves their results to the host."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from flexmarket.deploy.mounts import Mounts, chown_tree, market_runs
from flexmarket.results.console import print_summary
from flexmarket.results.folder import new_result_dir
from flexmarket.results.summary import write_totals
from flexmarket.watch import FINISHED
from protocol.files import write_atomically
from protocol.folders import remove
from protocol.logs import log_path
from protocol.messages import COORDINATOR
from protocol.result_format import agent_dir, read_explanation, read_summary

_POLL_S = 0.5
"""How often `summary` looks whether an agent still runs."""
_PROGRESS_S = 10.0
"""How often it says how far the market is: under `compose run` no agent's output is shown."""
_QUIET_POLLS = 4
"""An agent that has only just been started may not hold its lock yet."""


def summary(mounts: Mounts, name: str) -> int:
    quiet, said = 0, time.monotonic()
    while quiet < _QUIET_POLLS:
        time.sleep(_POLL_S)
        quiet = 0 if market_runs(mounts) else quiet + 1
        if not quiet and time.monotonic() - said >= _PROGRESS_S:
            said = time.monotonic()
            print(_progress(mounts), flush=True)
    folder = collect(mounts, name)
    if not folder:
        print("No agent has written anything. Their output says why.")
        return 1
    converged = False
    if content := read_summary(folder):
        print_summary(content)
        converged = content["status"] == "converged"
    else:
        print("The coordinator ended without a verdict; see logs/coordinator.jsonl.")
    for agent in mounts.outs:
        has_failed = not converged or agent in content["hubs_dropped"] or content["gates"]
        if has_failed and (explanation := read_explanation(agent_dir(folder, agent))):
            print(f"{agent}: {explanation}")
    print(f"Results are in results/{folder.name}")
    return 0 if converged else 1


def _progress(mounts: Mounts) -> str:
    outs = mounts.outs
    rounds = agent_dir(outs[COORDINATOR], COORDINATOR) / "rounds.csv"
    if rounds.is_file() and (done := rounds.read_bytes().count(b"\n") - 1):
        return f"The market has finished {done} rounds."
    started = sum(log_path(out, agent).exists() for agent, out in outs.items())
    return f"{started} of {len(outs)} programs have started."


def collect(mounts: Mounts, name: str) -> Path | None:
    """Move what the agents wrote to a new result folder, and add it up if there is a verdict."""
    lock = os.open(mounts.results, os.O_RDONLY)
    try:
        with suppress(OSError):  # some shared folders have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)  # `setup` may be started while `summary` is here
        written = [
            path for out in mounts.outs.values() for path in out.iterdir() if path.name != FINISHED
        ]
        if not written:
            return None
        folder = new_result_dir(name, mounts.results)
        try:
            for agent, out in mounts.outs.items():
                for place in (agent_dir, log_path):
                    _copy(place(out, agent), place(folder, agent), out)
            _keep_on_show(mounts.outs[COORDINATOR])
            remove(written)
            if read_summary(folder / COORDINATOR):
                write_totals(folder, {"case": name})
        finally:
            owner = mounts.results.stat()
            chown_tree(folder, (owner.st_uid, owner.st_gid))
        return folder
    finally:
        os.close(lock)


def _keep_on_show(volume: Path) -> None:
    """The coordinator's tables and summary stay for the service `watch`, until the next run."""
    own, kept = volume / COORDINATOR, volume / FINISHED
    remove([kept])
    if own.is_dir() and not own.is_symlink():
        own.rename(kept)
        remove([path for path in kept.iterdir() if path.suffix not in (".csv", ".json")])


def _copy(source: Path, target: Path, volume: Path) -> None:
    """Plain files only: root follows no link that an agent has made."""
    if source.resolve() != volume.resolve() / source.relative_to(volume):
        return
    if source.is_dir():
        for path in source.iterdir():
            _copy(path, target / path.name, volume)
    elif source.is_file():
        write_atomically(target, source.read_bytes(), source.stat().st_mode & 0o666)
