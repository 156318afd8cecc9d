"""Draw the manual's pictures from its own tutorials: python scripts/build_pictures.py"""

import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import flexmarket
from coordinator.transcript import read_transcript
from flexmarket.report import charts
from protocol.codec import decode, unpack_question

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"


def run_tutorial(name, folder):
    """Its shell blocks as they stand, on a free port. Returns what they printed."""
    page = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text(encoding="utf-8")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).replace(":7470", f":{port}")
    script = f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
    return done.stdout


def two_hubs(folder):
    """What the operator is asked in a round holds the hubs' answers, and their price."""
    flexmarket.run(ROOT / "examples" / "two_hubs", folder, in_process=True, record=True)
    rounds, prices, offers = [], [], []
    for frame in read_transcript(folder / "coordinator" / "transcript.bin"):
        ask = decode(frame.data)
        if frame.agent == "operator" and ask.type == "ask" and ask.phase in ("relax", "settle"):
            question = unpack_question(ask, steps=3)
            rounds.append(ask.round)
            prices.append(question.price[:, 0, 1].mean())
            offers.append(dict(zip(ask.hubs, 50 - question.target[:, 0, 1], strict=True)))
    by_hub = {hub.capitalize(): [one[hub] for one in offers] for hub in offers[0]}
    return charts.figure(
        "two-hubs",
        "",
        charts.line(rounds, {"Price": prices}, title="Price", x_label="Round", y_label="Per kWh"),
        charts.line(rounds, by_hub, title="Relief offered", x_label="Round", y_label="kW"),
    )


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("first-market", "own-grid", "experiment"):
            print(run_tutorial(name, folder))
        first, own, honest = (
            flexmarket.read_result(folder / name) for name in ("first", "result", "honest")
        )
        first.figure("congestion").save(IMAGES / "congestion.svg")
        own.figure("congestion").save(IMAGES / "own-grid.svg")
        honest.compare(folder / "greedy").figure("power-prices").save(IMAGES / "experiment.svg")
        two_hubs(folder / "two").save(IMAGES / "two-hubs.svg")


if __name__ == "__main__":
    main()
