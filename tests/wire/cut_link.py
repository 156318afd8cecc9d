"""Run `small` with one hub behind a veth pair, and cut that link for a while.

test_real_market.py starts this in a network namespace of its own, in the folder for the results.
Arguments: the case, the hub, and flags for `flexmarket run`.
"""

import subprocess
import sys
import time
from pathlib import Path

FLEXMARKET = [sys.executable, "-m", "flexmarket"]
DEADLINE_S = 18
CUT_S = 8.5  # the coordinator gives a connection up after a third of the deadline, and a heartbeat


def shell(command, *prefix):
    subprocess.run([*prefix, *command.split()], check=True)


def main(case, hub, *flags):
    elsewhere = subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; read line"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    elsewhere.stdout.readline()
    there = ["nsenter", f"--net=/proc/{elsewhere.pid}/ns/net"]
    shell("ip link set lo up")
    shell(f"ip link add near type veth peer name far netns {elsewhere.pid}")
    shell("ip address add 192.0.2.1/30 dev near")
    shell("ip link set near up")
    shell("ip address add 192.0.2.2/30 dev far", *there)
    shell("ip link set far up", *there)

    shell(f"keys coordinator {hub}", *FLEXMARKET)
    folder = f"{case}/hubs/{hub}"
    remote = subprocess.Popen(
        [*there, *FLEXMARKET, "hub", folder, "--out", "out-far", "--connect", "192.0.2.1"]
    )
    options = f"--out out --remote {hub} --keys keys --deadline {DEADLINE_S}".split()
    market = subprocess.Popen([*FLEXMARKET, "run", case, *options, *flags])
    rounds = Path("out/coordinator/rounds.csv")
    while market.poll() is None and not (rounds.exists() and rounds.read_text().count("\n") > 4):
        time.sleep(0.005)
    shell("ip link set near down")
    time.sleep(CUT_S)
    shell("ip link set near up")
    return market.wait() or remote.wait()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
