"""One market of `small` as the fault script starts, watches and checks it."""

import csv
import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

from flexmarket.case.public import locate, read_market

CASE = locate("small").resolve()
HUBS = read_market(CASE).hubs
HANG_S = 600
DEADLINE_S = 6


class FaultError(Exception):
    """The market did not behave as it must."""


class Run:
    """One market in a folder of its own. Every process of it has that folder as its directory."""

    def __init__(self, folder, flags):
        folder.mkdir(parents=True)
        self.folder, self.out, self.flags = folder.resolve(), folder / "out", flags
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self._started:
            process.wait()
            process.copying.join()

    def start(self, *arguments, output="output.txt", program=("-m", "flexmarket")):
        """Its output comes through a pipe, which a limit on its files' size does not reach."""
        command = [sys.executable, *program, *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        process.copying = threading.Thread(target=self._copy, args=(process.stdout, output))
        process.copying.start()
        self._started.append(process)
        return process

    def _copy(self, pipe, name):
        with pipe, (self.folder / name).open("ab", buffering=0) as file:
            file.writelines(pipe)

    def output(self, name="output.txt"):
        return (self.folder / name).read_text()

    def launch(self, *more, deadline_s=DEADLINE_S, case=CASE):
        return self.start("run", case, "--out", "out", "--deadline", deadline_s, *self.flags, *more)

    def by_hand(self, name, address):
        if name == "coordinator":
            options = ("--listen", address, "--resume", *self.flags)
            return self.start(name, CASE, "--out", "out", *options)
        role = (name, CASE / name) if name == "operator" else ("hub", CASE / "hubs" / name)
        return self.start(*role, "--out", "out", "--connect", address)

    def processes(self):
        found = psutil.process_iter(["cwd"])
        return [process for process in found if process.info["cwd"] == str(self.folder)]

    def events(self, name, event, out="out"):
        path = self.folder / out / "logs" / f"{name}.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines if f'"event": "{event}"' in line]

    def summary(self, *place):
        return json.loads(self.out.joinpath(*place, "summary.json").read_text())

    def result(self, dropped=()):
        """Every table of the result that holds no time or traffic, and the cost."""
        folders = ["operator", *(f"hubs/{hub}" for hub in HUBS if hub not in dropped)]
        summary, final_round = self.summary(), self.summary("coordinator")["final_round"]
        expect(summary["status"] == "converged", f"the run ended {summary['status']}")
        expect(summary["hubs_dropped"] == list(dropped), f"dropped: {summary['hubs_dropped']}")
        for folder in folders:
            own = self.summary(folder)
            ending = (own["status"], own["round"])
            expect(ending == ("converged", final_round), f"{folder} ended on {ending}")
        tables = [path for folder in folders for path in (self.out / folder).glob("*.csv")]
        tables.append(self.out / "coordinator/exchanges.csv")
        content = {str(path.relative_to(self.out)): path.read_bytes() for path in tables}
        return content | {key: summary[key] for key in ("system_cost", "lower_bound")}

    def check_tidy(self):
        expect(not self.processes(), "a process was left behind")
        for path in self.out.rglob("*.json"):
            json.loads(path.read_text())
        for path in self.out.glob("logs/*"):
            expect(path.read_text()[-1:] in ("\n", ""), f"{path} is torn")
        for path in self.out.rglob("*.csv"):
            text = path.read_text()
            widths = {len(row) for row in csv.reader(text.splitlines())}
            expect(text.endswith("\n") and len(widths) == 1, f"{path} is torn")


def expect(condition, complaint):
    if not condition:
        raise FaultError(complaint)


def finish(process, *codes):
    try:
        code = process.wait(HANG_S)
    except subprocess.TimeoutExpired:
        raise FaultError(f"`{process.args[3]}` hangs") from None
    process.copying.join(5)  # unless a child that outlives it holds the pipe
    expect(code in codes, f"`{process.args[3]}` exited with {code}")
    return code


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def until(condition, what):
    end = time.monotonic() + HANG_S
    while not condition():
        expect(time.monotonic() < end, f"{what} never came")
        time.sleep(0.005)
