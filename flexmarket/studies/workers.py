"""Making a study's runs several at a time, each in one process of this machine."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from flexmarket.studies.plans import Finished, Run, WorkersError
from flexmarket.studies.store import Store
from hub_agent.devices.registry import device_files, use_device_files


def make_in_workers(
    store: Store, runs: Sequence[Run], jobs: int
) -> Generator[Finished, None, None]:
    """In the order in which they finish. No worker outlasts this, however it ends."""
    for run in runs:
        store.case_of(run)  # or two workers might write one variant
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(jobs, len(runs)), context, _start, (watched, device_files()))
    try:
        for future in as_completed([pool.submit(store.make, run) for run in runs]):
            yield future.result()
        pool.shutdown()
    except BrokenExecutor:
        raise WorkersError("A worker died. If memory ran out, lower --jobs.") from None
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        watched.close()


def _start(watched: Connection, devices: list[Path]) -> None:
    def exit_with_the_study() -> None:
        with suppress(EOFError, OSError):
            watched.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_the_study, daemon=True).start()
    use_device_files(devices)
    gc.freeze()  # or every collection would go through the imported libraries
