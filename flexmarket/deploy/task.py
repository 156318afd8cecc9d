"""What a task of a stack with `--send-data` runs. Stored stack files name this module.

    python -m flexmarket.deploy.task SECRETS AGENT COMMAND...

It unpacks the agent's data into the current folder, runs `flexmarket COMMAND...`, and prints the
agent's results, encrypted, for `flexmarket collect`. It exits with 0 whatever the verdict, so
Swarm replaces only a task that was killed.

SIGTERM is not passed on. The coordinator would abort the run, when Swarm only moves its task.
"""

import subprocess
import sys
from pathlib import Path

from flexmarket.deploy.packs import PART_SUFFIX, BadPackError, encrypt, pack, unpack
from protocol.keys import read_key_pair
from protocol.messages import COORDINATOR


def main(secrets: Path, agent: str, command: list[str]) -> int | str:
    here = Path.cwd()
    parts = sorted(secrets.glob(f"*{PART_SUFFIX}"), key=lambda part: int(part.stem))
    try:
        if refused := unpack(b"".join(part.read_bytes() for part in parts), here, [here]):
            raise BadPackError(f"cannot be written: {refused}")
    except BadPackError as error:
        return f"The files of {agent} {error}."
    # An agent would print its payment and profit, and a node's logs may be forwarded.
    output = sys.stderr if agent == COORDINATOR else subprocess.DEVNULL
    program = subprocess.run([sys.executable, "-P", "-m", "flexmarket", *command], stdout=output)
    if program.returncode < 0:
        return f"{agent} was killed by signal {-program.returncode}."
    sys.stdout.buffer.write(encrypt(pack({".": here / "out"}), read_key_pair(secrets, agent)))
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:]))
