"""A clone under test on a private Docker daemon, and what is expected of every run in it."""

import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from protocol.result_format import read_summary

OWNER = 4321
"""The clone belongs to this ordinary user, and so must the results."""
COST_TOLERANCE = 1e-6
LIMIT_S = 3600
LONGEST_SILENCE_S = 60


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
    """The clone's code on this Python's dependencies. Like a container, it gets none of the host's
    settings for OpenBLAS: other kernels round differently, and at gates that moves the cost."""
    unset = [f"--unset={name}" for name in os.environ if name.startswith(("OPENBLAS_", "OMP_"))]
    program = [sys.executable, "-m", "flexmarket"]
    return ["env", *unset, "-C", str(clone), f"PYTHONPATH={clone}", *program]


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
    summary = read_summary(folder)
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
    before, lines, times = trial.results(), [], [time.monotonic()]
    command = ["timeout", str(LIMIT_S), *compose, "up", "--no-color"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=trial.clone, text=True, **pipes) as process:
        for line in process.stdout:
            lines.append(line)
            times.append(time.monotonic())
    output = "".join(lines)
    expect(process.returncode == 0, f"`up` exited with {process.returncode}")
    silence, line = max(zip((b - a for a, b in pairwise(times)), lines, strict=True))
    claim = f"its longest silence was {silence:.0f} s, before {line.strip()[:60]!r}"
    expect(silence <= LONGEST_SILENCE_S, claim)
    if not any(read_summary(folder) for folder in trial.results() - before):
        sys.exit(f"FAILED: `up` left no summary.json:\n{output[-8000:]}")
    return output, sorted(trial.results() - before, key=lambda path: path.stat().st_mtime)
