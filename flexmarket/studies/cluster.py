"""Making a study's runs on the workers of a Dask scheduler, which share no files with it.

A task carries its case and the user's Python files, and brings its result folder back.
"""

import io
import json
import threading
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from flexmarket.studies.plans import Finished, Run, WorkersError
from flexmarket.studies.store import Store, case_files, make_run
from hub_agent.devices.registry import device_files, use_device_files
from protocol.errors import SetupError
from protocol.folders import remove
from protocol.result_format import read_summary

CONNECT_S = 30.0
NO_WORKER_S = 120.0
"""How long the scheduler may be out of reach, and without any worker."""

_ONE_MARKET = threading.Lock()
"""A worker may have several threads, but a process holds one market at a time."""


def make_on_cluster(
    store: Store, runs: Sequence[Run], address: str
) -> Generator[Finished, None, None]:
    """In the order in which they finish. Dask gives a dead worker's run to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise SetupError("--cluster", "needs Dask: pip install 'flexmarket[cluster]'") from None
    from flexmarket.case.checks import check_case  # it brings Pyomo

    check_case(store.case_dir)  # so that a fault is named in the user's files, not in a copy
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SetupError("--cluster", f"found no Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield from _results(client, store, list(reversed(runs)))
        except KilledWorker:
            raise WorkersError("Every worker that took one of the runs died.") from None


def _results(client: Any, store: Store, waiting: list[Run]) -> Iterator[Finished]:
    executor, packed = client.get_executor(pure=False), lru_cache(maxsize=1)(_packed_case)
    running: dict[Future[bytes], Run] = {}
    seen_at = time.monotonic()
    while waiting or running:
        try:
            threads = sum(client.nthreads().values())
        except Exception:
            raise WorkersError("The scheduler is gone.") from None
        seen_at = time.monotonic() if threads else seen_at
        if time.monotonic() - seen_at > NO_WORKER_S:
            raise WorkersError(f"The scheduler has had no worker for {NO_WORKER_S:g} s.")
        while waiting and len(running) < max(2 * threads, 1):
            run = waiting.pop()
            case_dir = store.case_of(run)
            task = _Task(replace(run, variant=None), case_dir.resolve().name, packed(case_dir))
            running[executor.submit(task.make)] = run
        for future in wait(running, 1.0, FIRST_COMPLETED).done:
            try:
                result = future.result()
            except CancelledError:
                raise WorkersError("The scheduler is gone.") from None
            except ImportError as error:
                raise WorkersError(f"A worker lacks a package: {error}.") from None
            yield _keep(store, running.pop(future), result)


def _keep(store: Store, run: Run, result: bytes) -> Finished:
    """The folder appears whole or not at all."""
    folder = store.folder(run)
    draft = store.out_dir / ".arriving"
    with store.guarding(folder):
        remove([draft, folder])
        ZipFile(io.BytesIO(result)).extractall(draft)
        folder.parent.mkdir(exist_ok=True)
        draft.rename(folder)
    return Finished(run, store.case_of(run), folder, read_summary(folder))


class _Task:
    def __init__(self, run: Run, name: str, case: bytes) -> None:
        self._run, self._name, self._case, self._version = run, name, case, version("flexmarket")
        self._devices = [str(path) for path in device_files()]
        self._code = {one: Path(one).read_bytes() for one in self._devices + run.options.own_files}

    def make(self) -> bytes:
        """On a worker."""
        if (own := version("flexmarket")) != self._version:
            raise WorkersError(f"A worker has flexmarket {own}, and this is {self._version}.")
        with _ONE_MARKET, TemporaryDirectory() as scratch:
            case_dir, out_dir = Path(scratch, "case", self._name), Path(scratch, "result")
            ZipFile(io.BytesIO(self._case)).extractall(case_dir)
            copies = {file: str(Path(scratch, f"own{at}.py")) for at, file in enumerate(self._code)}
            for file, copy in copies.items():
                Path(copy).write_bytes(self._code[file])
            use_device_files([copies[file] for file in self._devices])
            make_run(replace(self._run, options=self._run.options.moved(copies)), case_dir, out_dir)
            for path in out_dir.rglob("*.json"):  # the result names the files as the user did
                text = path.read_text(encoding="utf-8")
                for file, copy in copies.items():
                    text = text.replace(json.dumps(copy)[1:-1], json.dumps(file)[1:-1])
                path.write_text(text, encoding="utf-8")
            files = (path.relative_to(out_dir) for path in out_dir.rglob("*") if path.is_file())
            return _packed(out_dir, files)


def _packed_case(case_dir: Path) -> bytes:
    return _packed(case_dir, case_files(case_dir))


def _packed(folder: Path, files: Iterable[Path]) -> bytes:
    data = io.BytesIO()
    with ZipFile(data, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for file in files:
            archive.writestr(file.as_posix(), (folder / file).read_bytes())
    return data.getvalue()
