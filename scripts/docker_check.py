"""Clear a bundled case in real containers, from a fresh clone of HEAD, against a local run.

    python scripts/docker_check.py small --swarm --mishaps
    python scripts/docker_check.py reference --against results/reference-1

Run it as root. It starts a Docker daemon of its own and pulls no image: see docs/containers.md.
"""

import argparse
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from private_docker import NODE_ADDRESS, base_archive, import_base, private_docker

OWNER = 4321
"""The clone belongs to this ordinary user, and so must the results."""
COST_TOLERANCE = 1e-6
LIMIT_S = 3600


@dataclass(frozen=True)
class Trial:
    clone: Path
    case: str
    cost: float
    """Of the local run."""
    namespace: int
    """A process in the daemon's network namespace."""

    @property
    def hubs(self) -> list[str]:
        return sorted(path.name for path in (self.clone / self.case / "hubs").iterdir())

    def results(self) -> set[Path]:
        return set(self.clone.glob("results/*"))


def run(*command: object, cwd: Path | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True, timeout=LIMIT_S)
    if done.returncode:
        sys.exit(f"FAILED: {shlex.join(words)}\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done.stdout


def flexmarket(clone: Path) -> list[str]:
    """The clone's code on this Python's dependencies."""
    return ["env", "-C", str(clone), f"PYTHONPATH={clone}", sys.executable, "-m", "flexmarket"]


def expect(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"  ok  {claim}", flush=True)


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + LIMIT_S
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: gave up waiting for {what}")
        time.sleep(0.5)


def containers(*filters: str) -> list[dict[str, Any]]:
    ids = run("docker", "ps", "--all", "--quiet", *(f"--filter={f}" for f in filters)).split()
    return json.loads(run("docker", "inspect", *ids)) if ids else []


def expect_local_cost(trial: Trial, folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text())
    expect(
        summary["status"] == "converged" and not summary["hubs_dropped"],
        f"{folder.name} is {summary['status']} after {summary['rounds']} rounds and "
        f"{summary['wall_s']:.0f} s, with {len(summary['hubs_dropped'])} hubs dropped",
    )
    cost = summary["system_cost"]
    expect(
        abs(cost - trial.cost) <= COST_TOLERANCE * abs(trial.cost),
        f"its cost is {cost:.6f}, and the local run's {trial.cost:.6f}",
    )


def expect_confined(trial: Trial, agents: list[dict[str, Any]]) -> None:
    wanted = len(trial.hubs) + 2
    expect(len(agents) == wanted, f"{len(agents)} agents' containers ran, of {wanted}")
    expect(all(agent["State"]["ExitCode"] == 0 for agent in agents), "all ended with exit code 0")
    expect(len({agent["Image"] for agent in agents}) == 1, "they share one image")
    users = {agent["Config"]["User"].split(":")[0] for agent in agents}
    expect(not users & {"", "0", "root"}, f"they ran as user {', '.join(users)}")
    sources = [Path(m["Source"]) for agent in agents for m in agent["Mounts"] if m["Source"]]
    expect(
        len(set(sources)) == len(sources) and not any(set(s.parents) & {*sources} for s in sources),
        "no two have a mount in common",
    )


def up(trial: Trial, compose: list[str]) -> tuple[str, list[Path]]:
    """The output, and the new result folders, oldest first."""
    before = trial.results()
    output = run(*compose, "up", "--no-color", cwd=trial.clone)
    if not any((folder / "summary.json").exists() for folder in trial.results() - before):
        sys.exit(f"FAILED: `up` left no summary.json:\n{output[-8000:]}")
    return output, sorted(trial.results() - before, key=lambda path: path.stat().st_mtime)


def check_compose(trial: Trial, compose: list[str]) -> None:
    started = time.monotonic()
    _, (folder,) = up(trial, compose)
    print(
        f"      `up` ended by itself after {time.monotonic() - started:.0f} s, any build included"
    )
    expect_local_cost(trial, folder)
    expect_confined(trial, [c for c in containers() if "flock" in c["Config"]["Entrypoint"]])
    paths = [folder.parent, folder, *folder.rglob("*")]
    expect({path.stat().st_uid for path in paths} == {OWNER}, "the clone's owner owns the results")
    search = ["/opt/flexmarket", "-name", "*.key", "-o", "-name", "hub.toml"]
    search += ["-o", "-name", "operator.toml"]
    found = run("docker", "run", "--rm", "--entrypoint=find", "flexmarket:local", *search)
    expect(not found, "the image holds no key and no case")
    print(f"      the last agent joined {joining_s(folder):.0f} s after the first one started")


def joining_s(folder: Path) -> float:
    logs = [path.read_text().splitlines() for path in folder.glob("logs/*.jsonl")]
    events = [json.loads(line) for log in logs for line in log]
    times = [e["timestamp"] for e in events if e["event"] in ("started", "joined")]
    return (datetime.fromisoformat(max(times)) - datetime.fromisoformat(min(times))).total_seconds()


def check_mishaps(trial: Trial, compose: list[str]) -> None:
    def in_clone(*words: str) -> str:
        return run(*compose, *words, cwd=trial.clone)

    def start_and_hold() -> str:
        """Start a market that cannot end, as its operator is paused. Return that container."""
        in_clone("up", "--detach")
        (operator,) = containers("label=com.docker.compose.service=operator")
        (out,) = (Path(m["Source"]) for m in operator["Mounts"] if m["Destination"] == "/out")
        log = out / "logs" / "operator.jsonl"
        wait_for(lambda: log.exists() and "answered" in log.read_text(), "the first round")
        run("docker", "pause", operator["Id"])
        return str(operator["Id"])

    earlier = {path: path.read_bytes() for path in trial.clone.glob("results/*/summary.json")}
    operator = start_and_hold()
    in_clone("kill", "coordinator", f"hub-{trial.hubs[0]}")
    run("docker", "unpause", operator)
    _, (folder,) = up(trial, compose)
    log = (folder / "logs" / "coordinator.jsonl").read_text()
    expect("Resuming" in log, "`up` brought a killed coordinator and hub back into their run")
    expect_local_cost(trial, folder)

    start_and_hold()
    in_clone("stop")
    output, folders = up(trial, compose)
    expect("cut short" in output and len(folders) == 2, "`up` after `stop` kept what was left")
    expect_local_cost(trial, folders[1])
    expect(
        all(p.read_bytes() == was for p, was in earlier.items()), "earlier results are as they were"
    )

    hub, keys, file = trial.hubs[0], trial.clone / "keys", "remote.yml"
    run(*flexmarket(trial.clone), "keys", "coordinator", hub)
    deploy = ["deploy", trial.case, "--remote", hub, "--keys", keys, "--out", file, "--overwrite"]
    run(*flexmarket(trial.clone), *deploy)
    in_clone("down", "--volumes")
    before = trial.results()
    in_clone("--file", file, "up", "--detach")
    own = Path(tempfile.mkdtemp(dir=trial.clone.parent))
    owner = ["nsenter", f"--net=/proc/{trial.namespace}/ns/net", *flexmarket(trial.clone)]
    run(*owner, "hub", f"{trial.case}/hubs/{hub}", "--connect", NODE_ADDRESS, "--out", own)
    wait_for(lambda: not containers("status=running"), "the containers to end")
    (folder,) = trial.results() - before
    expect(not (folder / "hubs" / hub).exists(), f"{hub} took part from outside Docker")
    shutil.copytree(own / "hubs", folder / "hubs", dirs_exist_ok=True)
    run(*flexmarket(trial.clone), "summary", folder)
    expect_local_cost(trial, folder)
    in_clone("--file", file, "down", "--volumes")


def check_swarm(trial: Trial) -> None:
    def states() -> list[str]:
        listed = run("docker", "stack", "ps", "--format={{.CurrentState}} {{.Error}}", "market")
        if any(word in listed for word in ("Failed", "Rejected")):
            sys.exit(f"FAILED: a task did not complete:\n{listed}")
        return [line.split()[0] for line in listed.splitlines()]

    before = trial.results()
    run(*flexmarket(trial.clone), "deploy", trial.case, "--swarm")
    (folder,) = trial.results() - before
    run("docker", "swarm", "init", "--advertise-addr", NODE_ADDRESS)
    run(
        "docker",
        "stack",
        "deploy",
        "--resolve-image=never",
        "-c",
        trial.clone / "stack.yml",
        "market",
    )
    wait_for(lambda: states() == ["Complete"] * (len(trial.hubs) + 2), "the stack's tasks")
    run(*flexmarket(trial.clone), "summary", folder)
    expect_local_cost(trial, folder)
    expect_confined(trial, containers("label=com.docker.stack.namespace=market"))
    run("docker", "stack", "rm", "market")


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=["small", "reference"])
    parser.add_argument("--against", type=Path, help="a local result of HEAD (default: make one)")
    parser.add_argument(
        "--compose", action="append", help="its command; repeatable (default: docker-compose)"
    )
    parser.add_argument("--swarm", action="store_true", help="also run a one-node Swarm stack")
    parser.add_argument(
        "--mishaps", action="store_true", help="also kill agents, stop a run, and leave a hub out"
    )
    parser.add_argument("--keep", type=Path, help="copy the containers' results to this new folder")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path.home() / ".cache" / "flexmarket-docker",
        help="keeps the base image and the wheels (default: ~/.cache/flexmarket-docker)",
    )
    given = parser.parse_args()
    given.compose = [shlex.split(command) for command in given.compose or ["docker-compose"]]
    tools = ["docker", "dockerd", "debootstrap", "ip", *(words[0] for words in given.compose)]
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        parser.error(f"not found: {', '.join(missing)}")
    if os.geteuid():
        parser.error("a Docker daemon needs root")
    if given.keep and given.keep.exists():
        parser.error(f"{given.keep} exists")
    if given.against and not (given.against / "summary.json").is_file():
        parser.error(f"{given.against} has no summary.json")
    return given


def main() -> None:
    given = read_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="flexmarket-") as name:
        work, case = Path(name), f"flexmarket/cases/{given.case}"
        clone = work / "market"
        run("git", "clone", Path(__file__).resolve().parents[1], clone)
        print(f"Commit {run('git', 'rev-parse', '--short', 'HEAD', cwd=clone).strip()}", flush=True)
        archive = base_archive(given.cache, clone)
        if given.case != "reference":  # which the committed file runs
            run(*flexmarket(clone), "deploy", case, "--overwrite")
            (clone / "results").rmdir()
        run("chown", "-R", f"{OWNER}:{OWNER}", clone)
        if not given.against:
            run(*flexmarket(clone), "run", case, "--out", work / "local")
        local = json.loads(((given.against or work / "local") / "summary.json").read_text())
        try:
            with private_docker(work) as namespace:
                import_base(archive)
                trial = Trial(clone, case, local["system_cost"], namespace)
                engine = run("docker", "version", "--format={{.Server.Version}}").strip()
                for compose in given.compose:
                    version = run(*compose, "version", "--short").strip()
                    print(f"Compose {version} on Docker {engine}", flush=True)
                    check_compose(trial, compose)
                    if given.mishaps:
                        check_mishaps(trial, compose)
                    run(*compose, "down", "--volumes", cwd=clone)
                if given.swarm:
                    print(f"Swarm on Docker {engine}", flush=True)
                    check_swarm(trial)
        finally:
            if given.keep and (clone / "results").exists():
                shutil.copytree(clone / "results", given.keep)
    print("All held.")


if __name__ == "__main__":
    main()
