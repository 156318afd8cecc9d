"""The Swarm checks of docker_check.py: a shared file system on one node, and none on three."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from docker_trial import (
    LIMIT_S,
    Trial,
    containers,
    expect,
    expect_confined,
    expect_local_cost,
    flexmarket,
    run,
    wait_for,
)
from private_docker import BASE_IMAGE, NODE_ADDRESS, Daemon, PrivateSwarm

from flexmarket.deploy.swarm import short_name
from protocol.result_format import agent_dir, read_summary

IMAGE = "flexmarket:local"
LONG_ID = "a-hub-whose-id-has-all-forty-characters1"
STACK = "a-stack-with-the-longest-name-of34"
LOST_AFTER_ROUNDS = 20


def image_id() -> str:
    """Swarm would try to pull an image that is given by name."""
    return run("docker", "inspect", "--format={{.Id}}", IMAGE).strip()


def case_with_long_id(trial: Trial) -> Path:
    case = shutil.copytree(trial.clone / trial.case, trial.clone / "long-id")
    (case / "hubs" / trial.hubs[0]).rename(case / "hubs" / LONG_ID)
    for path in case.rglob("*.csv"):
        path.write_text(path.read_text().replace(trial.hubs[0], LONG_ID))
    (case / "operator/day_ahead.json").unlink()  # it has a digest of the ids
    return case


def wait_until_complete(trial: Trial, stack: str) -> None:
    def states() -> list[str]:
        listed = run("docker", "stack", "ps", "--format={{.CurrentState}} {{.Error}}", stack)
        if any(word in listed for word in ("Failed", "Rejected")):
            sys.exit(f"FAILED: a task did not complete:\n{listed}")
        return [line.split()[0] for line in listed.splitlines()]

    wait_for(lambda: states() == ["Complete"] * (len(trial.hubs) + 2), "the stack's tasks")


def check_one_node(trial: Trial) -> None:
    before, case = trial.results(), case_with_long_id(trial)
    run(*flexmarket(trial.clone), "deploy", case, "--swarm", "--image", image_id())
    (folder,) = trial.results() - before
    run("docker", "swarm", "init", "--advertise-addr", NODE_ADDRESS)
    run(
        "docker", "stack", "deploy", "--resolve-image=never", "-c", trial.clone / "stack.yml", STACK
    )
    wait_until_complete(trial, STACK)
    run(*flexmarket(trial.clone), "summary", folder)
    expect_local_cost(trial, folder)
    expect_confined(trial, containers(f"label=com.docker.stack.namespace={STACK}"))
    run("docker", "stack", "rm", STACK)


def check_three_nodes(trial: Trial, manager: Daemon, faults: bool) -> None:
    print(f"Swarm on Docker {manager.docker('version', '--format={{.Server.Version}}').strip()}")
    recipe = ["--file=deploy/Dockerfile", f"--build-arg=BASE={BASE_IMAGE}"]
    run("docker", "build", *recipe, "--tag", IMAGE, ".", cwd=trial.clone)
    with PrivateSwarm(manager) as swarm:
        market = _Market(trial, swarm)
        _check_privacy(trial, market)
        if faults:
            _check_faults(trial, market, swarm)


def _check_privacy(trial: Trial, market: "_Market") -> None:
    with market.deployed(STACK, ["coordinator", market.hubs[0]]):
        market.wait_for_rounds(1)
        node, coordinator = market.container("coordinator")
        node.docker("pause", coordinator)
        market.expect_private_data()
        node.docker("unpause", coordinator)
        expect_local_cost(trial, market.collect()[0])
        logs = market.logs()
        expect("Joined run" in logs and "profit" not in logs, "the logs show no hub's profit")


def _check_faults(trial: Trial, market: "_Market", swarm: PrivateSwarm) -> None:
    first, second, third = market.hubs[:3]
    with market.deployed("short", [first], "--max-rounds=3"):
        said = market.collect(code=1)[1]
        expect(
            "did not converge: it ended round_limit" in said, "and says that it did not converge"
        )
    for number, lost in enumerate(([first, second], ["operator", third], ["coordinator", first])):
        with market.deployed(f"lost{number}", lost):
            market.wait_for_rounds(LOST_AFTER_ROUNDS)
            swarm.lose(market.node_of[lost[0]])
            print(f"      lost the node of {' and '.join(lost)} during the rounds")
            folder, said = market.collect()
            expect_local_cost(trial, folder)
            if "coordinator" in lost:
                began_again = (folder / "operator/earlier/001").is_dir()
            else:
                began_again = "has lost rounds" in read_summary(folder)["cleared_again"]
            expect(
                began_again and "anew" not in said, "the market began its rounds again by itself"
            )
    with market.deployed("late", ["operator", second]):
        wait_until_complete(trial, "late")
        swarm.lose(market.node_of["operator"])
        print(f"      lost the node of operator and {second} after the verdict")
        folder, said = market.collect()
        expect_local_cost(trial, folder)
        kept = read_summary(folder / "earlier/001").get("results_missing")
        expect(kept == ["operator", second], "`collect` kept the rest and started the tasks anew")


class _Market:
    """A case with a mark in each agent's data, and an operator that fills several secrets."""

    def __init__(self, trial: Trial, swarm: PrivateSwarm) -> None:
        self._trial, self._swarm, self._case = trial, swarm, case_with_long_id(trial)
        self.hubs = sorted(path.name for path in (self._case / "hubs").iterdir())
        self._services = {"coordinator": "coordinator", "operator": "operator"}
        self._services |= {hub: short_name(f"hub-{hub}") for hub in self.hubs}
        self._marks = {agent: secrets.token_hex().encode() for agent in ("operator", *self.hubs)}
        for agent, mark in self._marks.items():
            (agent_dir(self._case, agent) / "mark.txt").write_bytes(mark)
        (self._case / "operator/large.bin").write_bytes(secrets.token_bytes(6_000_000))
        self._image = trial.clone.parent / "image.tar"
        run("docker", "save", "--output", self._image, image_id())

    @contextmanager
    def deployed(self, stack: str, together: list[str], *flags: str) -> Iterator[None]:
        """The agents `together` start on a worker of their own, and the others on the two other
        nodes. After that Swarm may put a task anywhere."""
        swarm, clone = self._swarm, self._trial.clone
        while len(swarm.workers) < 2:
            swarm.add_worker(self._image)
        self._stack, self._nodes = stack, [swarm.manager, *swarm.workers]
        self.node_of = dict.fromkeys(together, self._nodes[2])
        others = [agent for agent in self._services if agent not in together]
        self.node_of |= {agent: self._nodes[n % 2] for n, agent in enumerate(others)}
        sending = ["--swarm", "--send-data", "--overwrite", "--image", image_id()]
        run(*flexmarket(clone), "deploy", self._case, *sending, *flags)
        services = {}
        for agent, service in self._services.items():
            label = f"{stack}-{service}=yes"
            run("docker", "node", "update", "--label-add", label, self.node_of[agent].name)
            constraint = f"node.labels.{label.replace('=', '==')}"
            services[service] = {"deploy": {"placement": {"constraints": [constraint]}}}
        (clone / "nodes.yml").write_text(json.dumps({"version": "3.8", "services": services}))
        files = ["-c", clone / "stack.yml", "-c", clone / "nodes.yml"]
        run("docker", "stack", "deploy", "--resolve-image=never", *files, stack)
        placed = ["docker", "stack", "ps", "--format={{.Node}}", stack]
        wait_for(lambda: len(run(*placed).split()) == len(services), "the tasks to be placed")
        labels = [f"--label-add={stack}-{service}=yes" for service in services]
        for node in self._nodes:
            run("docker", "node", "update", *labels, node.name)
        expect(len(set(run(*placed).split())) == 3, f"the stack {stack} is on three nodes")
        yield
        run("docker", "stack", "rm", stack)

    def container(self, agent: str) -> tuple[Daemon, str]:
        node = self.node_of[agent]
        service = f"label=com.docker.swarm.service.name={self._stack}_{self._services[agent]}"
        return node, node.docker("ps", "--quiet", "--filter", service).strip()

    def _root(self, agent: str) -> Path:
        node, container = self.container(agent)
        pid = node.docker("inspect", "--format={{.State.Pid}}", container).strip()
        return node.root / "proc" / pid / "root"

    def wait_for_rounds(self, count: int) -> None:
        wait_for(lambda: self.container("coordinator")[1], "the coordinator's container")
        rounds = self._root("coordinator") / "tmp/out/coordinator/rounds.csv"
        wait_for(lambda: rounds.exists() and rounds.read_text().count("\n") > count, "the rounds")

    def collect(self, code: int = 0) -> tuple[Path, str]:
        before, started = self._trial.results(), time.monotonic()
        command = [*flexmarket(self._trial.clone), "collect", self._stack]
        done = subprocess.run(command, capture_output=True, text=True, timeout=LIMIT_S)
        said = done.stdout + done.stderr
        if done.returncode != code:
            print(said, run("docker", "stack", "ps", "--no-trunc", self._stack))
        took = f"{time.monotonic() - started:.0f} s"
        expect(done.returncode == code, f"`collect` exited with {done.returncode} after {took}")
        (folder,) = self._trial.results() - before
        return folder, said

    def logs(self) -> str:
        command = ["docker", "service", "logs", "--raw"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return "".join(
            subprocess.run(
                [*command, f"{self._stack}_{name}"], text=True, timeout=60, **pipes
            ).stdout
            for name in self._services.values()
        )

    def expect_private_data(self) -> None:
        """Look for each agent's data, as text and as packed, in each task and on each node."""
        stack = yaml.safe_load((self._trial.clone / "stack.yml").read_text())
        signs = {agent: [mark] for agent, mark in self._marks.items()}
        for agent in signs:
            given = stack["services"][self._services[agent]]["secrets"]
            parts = [stack["secrets"][one["source"]] for one in given if ".part" in one["target"]]
            signs[agent] += [Path(part["file"]).read_bytes()[100:200] for part in parts]
        count = len(signs["operator"]) - 1
        expect(count > 1, f"the operator's data takes {count} secrets")

        def owners(root: Path, skipped: set[Path]) -> set[str]:
            return {
                agent
                for content in _contents(root, skipped)
                for agent, own in signs.items()
                if any(sign in content for sign in own)
            }

        for agent in self._services:
            found = owners(self._root(agent), {Path("opt"), Path("wheels")})
            names = ", ".join(found) or "no agent"
            expect(found == {agent} & signs.keys(), f"the task of {agent} has the data of {names}")
        for node in self._nodes:
            paths = [self._trial.clone, Path(__file__).resolve(), *(n.folder for n in self._nodes)]
            seen = [path for path in paths if (node.root / path.relative_to("/")).exists()]
            expect(seen == [node.folder], f"{node.name} sees no clone, case, result or other node")
            found = owners(node.root, {node.folder.relative_to("/") / "data/overlay2"})
            own = {agent for agent in signs if self.node_of[agent] is node}
            expect(found == own, f"and has readable data of {', '.join(sorted(found))} only")


def _contents(root: Path, image: set[Path]) -> Iterator[bytes]:
    """Of all files but the system's and those in the read-only `image` folders."""
    skipped = {root / top for top in (*image, "usr", "proc", "sys", "dev")}
    for folder, below, names in os.walk(root):
        below[:] = [name for name in below if Path(folder, name) not in skipped]
        for path in (Path(folder, name) for name in names):
            if not path.is_symlink() and path.is_file() and "netns" not in path.parts:
                yield path.read_bytes()
