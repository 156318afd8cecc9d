"""A nomination is fixed once the market opens.

While a market runs, a lock keeps `day-ahead` out of its folders. A run that has stopped holds no
lock, so it records the nominations, and is resumed only with the same ones.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from agent_kit.inputs.made_from import digests
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import read_day_ahead
from protocol.errors import SetupError
from protocol.messages import OPERATOR
from protocol.rounds import EXCHANGE_COLUMNS

_KEY = "nominations"


@contextmanager
def in_market(folder: Path) -> Iterator[None]:
    """Around the part that the operator's or a hub's folder takes in a market, or in several."""
    busy = "`flexmarket day-ahead` is writing its schedule; start the market when that has ended"
    with _locked(folder, is_shared=True, busy=busy):
        yield


@contextmanager
def out_of_market(folder: Path) -> Iterator[None]:
    """Around the writing of its day-ahead schedule."""
    busy = (
        "is in a market that is still running, and a nomination is fixed once the market opens."
        " Nothing was written. Wait for that market to end, or stop it"
    )
    with _locked(folder, is_shared=False, busy=busy):
        yield


@contextmanager
def _locked(folder: Path, is_shared: bool, busy: str) -> Iterator[None]:
    """It writes nothing, so the folder may be read-only. Windows cannot lock a folder."""
    with ExitStack() as stack:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SetupError(folder, busy) from None
        except (ImportError, OSError):
            pass  # there are no locks here, or the folder has a fault that its reader will name
        yield


def fixed_nominations(case_dir: Path, resumed: Path | None) -> dict[str, Any]:
    """What a run adds to the terms in its run.json: a digest of each hub's planned exchange.
    Raises InputError if the run in the folder `resumed` opened with others."""
    from operator_agent.plan import HUBS_FILE  # a hub's program needs only the lock

    table = read_day_ahead(case_dir / OPERATOR / HUBS_FILE, None, Problems())
    hubs = dict.fromkeys(column.rpartition(".")[0] for column in table)
    now = digests({hub: [table.get(f"{hub}.{name}") for name in EXCHANGE_COLUMNS] for hub in hubs})
    if resumed is None or not (resumed / "run.json").exists():
        return {_KEY: now}
    try:
        opened = dict(json.loads((resumed / "run.json").read_bytes())[_KEY])
    except (OSError, ValueError, LookupError, TypeError):  # such as a run of an earlier release
        return {}
    if changed := [hub for hub in now if opened.get(hub) != now[hub]]:
        raise SetupError(
            resumed,
            f"cannot be resumed: the day-ahead exchange of {', '.join(changed)} has changed, and a"
            " nomination is fixed once the market opens. Put back the schedule that it opened"
            " with, or open a new market with another --out",
        )
    return {}
