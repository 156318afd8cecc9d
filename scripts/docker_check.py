"""Clear a bundled case in real containers, from a fresh clone of HEAD, against a local run.

    python scripts/docker_check.py small --swarm --faults
    python scripts/docker_check.py small --nodes --faults
    python scripts/docker_check.py reference --against results/reference-1

Run it as root. It starts Docker daemons of its own and pulls no image: see docs/containers.md.
"""

import argparse
import json
import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

from docker_trial import (
    LIMIT_S,
    OWNER,
    Trial,
    containers,
    expect,
    expect_confined,
    expect_local_cost,
    flexmarket,
    run,
    up,
    wait_for,
)
from private_docker import BASE_IMAGE, NODE_ADDRESS, base_archive, import_base, private_docker
from swarm_check import IMAGE, check_one_node, check_three_nodes

from agent_kit.inputs.settings import update_settings
from protocol.result_format import read_summary


def check_compose(trial: Trial, compose: list[str]) -> None:
    started = time.monotonic()
    output, (folder,) = up(trial, compose)
    print(
        f"      `up` ended by itself after {time.monotonic() - started:.0f} s, any build included"
    )
    expect_local_cost(trial, folder)
    expect("/out/" not in output, "no agent printed a path that the host lacks")
    expect(read_summary(folder).get("currency") == "$", "the result has the case's currency")
    expect_confined(trial, [c for c in containers() if "flock" in c["Config"]["Entrypoint"]])
    paths = [folder.parent, folder, *folder.rglob("*")]
    expect({path.stat().st_uid for path in paths} == {OWNER}, "the clone's owner owns the results")
    search = ["/opt/flexmarket", "-name", "*.key", "-o", "-name", "hub.toml"]
    search += ["-o", "-name", "operator.toml"]
    found = run("docker", "run", "--rm", "--entrypoint=find", IMAGE, *search)
    expect(not found, "the image holds no key and no case")
    print(f"      the last agent joined {joining_s(folder):.0f} s after the first one started")


def check_watch(trial: Trial, compose: list[str]) -> None:
    """The command that `up` prints, beside a market and after it."""
    ask = ["nsenter", f"--net=/proc/{trial.namespace}/ns/net", sys.executable, "-c"]
    ask += ["from urllib.request import *; print(urlopen('http://127.0.0.1:7471/state').read())"]

    def shows(words: str) -> bool:
        return words in subprocess.run(ask, capture_output=True, text=True).stdout

    run(*compose, "up", "--detach", cwd=trial.clone)
    said = run(*compose, "logs", "setup", cwd=trial.clone)
    words = re.findall(r"docker compose (run .* watch)", said)[-1]
    name = run(*compose, *words.replace("run", "run --detach").split(), cwd=trial.clone).strip()
    wait_for(lambda: shows("it waits for"), "the live page")
    wait_for(lambda: len(containers("status=running")) == 1, "the market to end")
    expect(shows("The market converged"), "the service `watch` followed a run to its verdict")
    run("docker", "stop", name)


def check_exit_code(trial: Trial, compose: list[str]) -> None:
    """The documented command, on a market that converges and on one that may not."""
    run(
        *flexmarket(trial.clone),
        "deploy",
        trial.case,
        "--max-rounds=3",
        "--out=short.yml",
        "--overwrite",
    )
    for file, code in (("docker-compose.yml", 0), ("short.yml", 1)):
        run(*compose, "--file", file, "down", cwd=trial.clone)
        command = [*compose, "--file", file, "run", "--rm", "summary"]
        done = subprocess.run(
            command, cwd=trial.clone, stdin=subprocess.DEVNULL, capture_output=True, timeout=LIMIT_S
        )
        said = done.stdout.decode()
        has_ended = ("converged" if code == 0 else "round_limit") in said
        if not has_ended:
            print(said, done.stderr.decode())
        expect(has_ended and done.returncode == code, f"`run --rm summary` exits with {code}")
    run(*compose, "down", cwd=trial.clone)


def check_owner_in_docker(trial: Trial) -> None:
    """The commands of docs/owners.md, through its shell function, against a market on the host."""
    page = (trial.clone / "docs/owners.md").read_text()
    _, own, (build, function), _ = (
        b.splitlines() for b in re.findall(r"```sh\n(.*?)```", page, re.S)
    )
    market = Path(tempfile.mkdtemp(dir=trial.clone.parent))
    home = Path(tempfile.mkdtemp(dir=trial.clone.parent))
    host = ["nsenter", f"--net=/proc/{trial.namespace}/ns/net", *flexmarket(trial.clone)]
    town, keys = market / "town", market / "keys"
    run(*shlex.split(build), f"--build-arg=BASE={BASE_IMAGE}", cwd=trial.clone)
    run(*host, "init", town, "--from", "small")
    with (town / "operator/hubs.csv").open("a") as file:
        file.write("school,2,2,400,50,0.95\n")
    run(
        *host,
        "invite",
        town,
        "--hub=school",
        "--address",
        NODE_ADDRESS,
        "--keys",
        keys,
        "--out",
        home / "join.toml",
    )
    run("bash", "-ec", "\n".join([function, *own[:-1]]), cwd=home)
    (town / "operator/nominations").mkdir()
    shutil.copy(home / "school/nomination.csv", town / "operator/nominations/school.csv")
    shutil.copy(home / "keys/school.pub", keys)
    run(*host, "day-ahead", town)
    with subprocess.Popen(
        [*host, "run", town, "--keys", keys, "--out", market / "result"], stdout=subprocess.DEVNULL
    ):
        said = run("bash", "-ec", f"{function}\n{own[-1]}", cwd=home)
    expect("school is paid" in said, "an owner with only Docker came from a template to a payment")


def joining_s(folder: Path) -> float:
    logs = [path.read_text().splitlines() for path in folder.glob("logs/*.jsonl")]
    events = [json.loads(line) for log in logs for line in log]
    times = [e["timestamp"] for e in events if e["event"] in ("started", "joined")]
    return (datetime.fromisoformat(max(times)) - datetime.fromisoformat(min(times))).total_seconds()


def check_faults(trial: Trial, compose: list[str]) -> None:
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


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=["small", "reference"])
    parser.add_argument("--against", type=Path, help="a local result of HEAD (default: make one)")
    parser.add_argument(
        "--compose", action="append", help="its command; repeatable (default: docker-compose)"
    )
    parser.add_argument("--zones", help="clear on masked sums, over so many zones")
    parser.add_argument("--sealed", action="store_true", help="with --zones, seal what is by hub")
    parser.add_argument("--rolling", help="clear at gates, every so many minutes")
    parser.add_argument("--swarm", action="store_true", help="also run a one-node Swarm stack")
    parser.add_argument("--nodes", action="store_true", help="run only Swarm, on three nodes")
    parser.add_argument(
        "--faults",
        "--mishaps",
        action="store_true",
        help="also kill agents, stop a run, and leave a hub out; with --nodes, lose nodes",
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
    tools = ["docker", "dockerd", "debootstrap", "ip"]
    tools += [words[0] for words in given.compose if not given.nodes]
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        parser.error(f"not found: {', '.join(missing)}")
    if (given.zones or given.rolling) and (given.swarm or given.nodes or given.faults):
        parser.error("--zones and --rolling go with the plain Compose run only")
    if given.zones and given.against:
        parser.error("--zones draws new noise, so no earlier result serves for --against")
    if given.sealed and not given.zones:
        parser.error("--sealed needs --zones")
    if given.nodes and given.swarm:
        parser.error("give --nodes or --swarm, not both")
    if os.geteuid():
        parser.error("a Docker daemon needs root")
    if given.keep and given.keep.exists():
        parser.error(f"{given.keep} exists")
    if given.against and not read_summary(given.against):
        parser.error(f"{given.against} has no summary.json")
    return given


def check_on_one_daemon(trial: Trial, given: argparse.Namespace) -> None:
    engine = run("docker", "version", "--format={{.Server.Version}}").strip()
    for compose in given.compose:
        version = run(*compose, "version", "--short").strip()
        print(f"Compose {version} on Docker {engine}", flush=True)
        if given.faults:
            check_exit_code(trial, compose)  # first, so that it has to build
        check_compose(trial, compose)
        check_watch(trial, compose)
        if given.faults:
            check_faults(trial, compose)
        run(*compose, "down", "--volumes", cwd=trial.clone)
    if given.faults:
        check_owner_in_docker(trial)
    if given.swarm:
        print(f"Swarm on Docker {engine}", flush=True)
        check_one_node(trial)


def fix_noise(case: Path) -> None:
    """Else a hub's noise follows from its new key in a container, and from the seed elsewhere."""
    for path in case.glob("hubs/*/hub.toml"):
        update_settings(path, {"noise_secret": secrets.token_urlsafe(32)}, "privacy")


def main() -> None:
    given = read_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="flexmarket-") as name:
        work, case = Path(name), f"flexmarket/cases/{given.case}"
        clone = work / "market"
        run("git", "clone", Path(__file__).resolve().parents[1], clone)
        print(f"Commit {run('git', 'rev-parse', '--short', 'HEAD', cwd=clone).strip()}", flush=True)
        archive = base_archive(given.cache, clone)
        flags = [f"--{name}={one}" for name in ("zones", "rolling") if (one := vars(given)[name])]
        flags += ["--sealed"] * given.sealed
        if given.zones:
            fix_noise(clone / case)
        if flags or given.case != "reference":  # which the committed file runs
            run(*flexmarket(clone), "deploy", case, "--overwrite", *flags)
            (clone / "results").rmdir()
        run("chown", "-R", f"{OWNER}:{OWNER}", clone)
        if not given.against:
            run(*flexmarket(clone), "run", case, "--out", work / "local", *flags)
        local = read_summary(given.against or work / "local")
        try:
            with private_docker(work / "node1", sees_host=not given.nodes) as daemon:
                import_base(archive)
                trial = Trial(clone, case, local["system_cost"], daemon.process.pid)
                if given.nodes:
                    check_three_nodes(trial, daemon, given.faults)
                else:
                    check_on_one_daemon(trial, given)
        finally:
            if given.keep and (clone / "results").exists():
                shutil.copytree(clone / "results", given.keep)
    print("All held.")


if __name__ == "__main__":
    main()
