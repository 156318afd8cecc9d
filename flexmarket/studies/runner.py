"""Carrying out a study: make the runs that are missing, then write its tables and its page."""

import hashlib
import os
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from flexmarket.progress import showing_progress
from flexmarket.report.page import Html, Page, Prose, table, verdict
from flexmarket.results.gap import gap_of
from flexmarket.studies.cluster import make_on_cluster
from flexmarket.studies.headings import headings, shown
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.store import STUDY_FORMAT, Store, open_store, read_marker
from flexmarket.studies.workers import make_in_workers
from protocol.errors import SetupError
from protocol.files import table_text, write_atomically, write_json
from protocol.folders import contents, remove

LEVELS = ("10", "1", "0.1", "0.01")
PAGE_NAME = "report.html"
_MARKER = "study.json"


class Findings:
    """A study's page, and the CSV files that go beside it."""

    def __init__(self, page: Page, currency: str) -> None:
        self.page, self._currency = page, currency
        self.files: dict[str, str] = {}

    def table(
        self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = ""
    ) -> Html:
        """Keep the rows as `name`.csv, and return them as a block for the page."""
        rows = list(rows)
        self.csv(name, header, rows)
        cells = (shown(header, row) for row in rows)
        csv = self.files[f"{name}.csv"]
        return table(name, headings(header, self._currency), cells, caption, csv)

    def csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Keep rows that are too many for the page."""
        self.files[f"{name}.csv"] = table_text(header, rows)


def find_study(name: str) -> ModuleType:
    return import_module(f"flexmarket.studies.{name}")


def run_study(
    name: str, request: Request, out_dir: Path, say: Callable[[str], None], overwrite: bool = False
) -> list[Finished]:
    """Write out_dir/`name`, whatever the runs' statuses. `overwrite` never touches a run."""
    study = find_study(name)
    runs: list[Run] = study.plan(request)
    with open_store(request.case_dir, out_dir) as store:
        if not store.takes_new_runs:
            runs = study.plan(replace(request, keeps_to_stored_runs=True))
        folder, names = out_dir / name, [store.folder(run).name for run in runs]
        if not overwrite:
            _protect(folder, names)
        missing = {store.folder(run): run for run in runs if not store.finished(run)}
        _require_processes([run for run in missing.values() if not run.in_process])
        say(f"{name}: {len(set(names))} runs, {len(missing)} of them still to make")
        if request.in_process and any(run.relay for run in missing.values()):
            say("The runs of --links still need processes, as a relay measures their sockets.")
        results: dict[Path, Finished] = {}
        todo = [run for at, run in enumerate(runs) if names[at] not in names[:at]]
        with closing(_obtain(store, todo, request, say)) as obtained:
            for one, is_kept in obtained:
                results[store.folder(one.run)] = one
                place = f"[{len(results)}/{len(todo)}] {one.run.label}"
                say(f"{place}: {describe(one)}" + " [kept]" * is_kept)
        say("Making the tables and the report ...")
        shared = [results[store.folder(run)] for run in runs]
        done = [
            Finished(run, one.case_dir, one.folder, one.summary)
            for run, one in zip(runs, shared, strict=True)
        ]
        page = Page(f"Study: {name}", f"Case {request.case_dir.resolve().name}")
        findings = Findings(page, done[0].summary.get("currency", ""))
        findings.page.section("Verdict", _verdict([results[store.folder(run)] for run in todo]))
        study.present(request, done, findings)
        findings.page.section("Runs", _runs_table(done, findings))
        if not overwrite:
            _protect(folder, names)
        _write(folder, findings, names)
    return done


def describe(one: Finished) -> str:
    summary = one.summary
    text = f"{summary['status']} after {summary['rounds']} rounds in {summary['wall_s']:.1f} s"
    if one.converged:
        text += f", system cost {summary['system_cost']:,.2f}, gap {gap_of(summary) or 'missing'}"
    if summary["hubs_dropped"]:
        text += f", without {', '.join(summary['hubs_dropped'])}"
    return f"{text} ({summary['reason']})" if summary["reason"] else text


def _require_processes(runs: list[Run]) -> None:
    """Before the first run is made, and not when the turn of these has come."""
    if runs and not hasattr(os, "fork"):
        text = "a market of processes needs Linux or macOS, so here give --in-process"
        if any(run.relay for run in runs):
            text += " and --links none, as a relay can only measure the sockets of processes"
        raise SetupError("study", text)


def _obtain(
    store: Store, runs: list[Run], request: Request, say: Callable[[str], None]
) -> Generator[tuple[Finished, bool], None, None]:
    """Each run, and whether it was there already."""
    missing = []
    for run in runs:
        if one := store.finished(run):
            yield one, True
        else:
            missing.append(run)
    many = [run for run in missing if run.in_process and (request.cluster or request.jobs > 1)]
    if many:
        if request.cluster:
            made = make_on_cluster(store, many, request.cluster)
        else:
            made = make_in_workers(store, many, request.jobs)
        with closing(made):
            yield from ((one, False) for one in made)
    for run in (run for run in missing if not (many and run.in_process)):
        say(f"{run.label} ...")
        with showing_progress() as display:
            one = store.make(run, display.on_round if display.is_live else None, display.on_notice)
        yield one, False


def _verdict(results: list[Finished]) -> Html:
    failed = [one for one in results if one.has_failed]
    if not failed:
        count = sum(one.cleared() is None for one in results)
        lines = [f"Apart from {count} that were to show whether the market still clears."]
        return verdict("Every run converged", lines * bool(count), good=True)
    lines = [f"{one.run.label}: {describe(one)}" for one in failed]
    is_overloaded = any(one.summary["status"] == "infeasible" for one in failed)
    what = "did not clear" + " within the limits" * is_overloaded
    headline = f"{len(failed)} of {len(results)} runs {what}, and have no costs below"
    return verdict(headline, lines, good=False)


def _runs_table(results: list[Finished], findings: Findings) -> Html:
    header = ("run", "status", "rounds", "residual", *(f"rounds_to_{at}" for at in LEVELS))
    rows = (
        (
            one.run.label,
            *(one.summary[key] for key in ("status", "rounds", "residual")),
            *(one.summary["rounds_to"][at] for at in LEVELS),
            one.summary["wall_s"],
            one.cleared("system_cost"),
            one.cleared("gap"),
            f"runs/{one.folder.name}",
        )
        for one in results
    )
    caption = Prose(
        "The gap is the most that a better schedule could save. `flexmarket report` makes a page of"
        " any of these folders. Times compare only between runs that were made in the same way, on"
        " an equally busy machine."
    )
    return findings.table(
        "runs", (*header, "wall_s", "system_cost", "gap", "folder"), rows, caption
    )


def _protect(folder: Path, runs: list[str]) -> None:
    """Files may be written again unasked only if they are unedited, and of the same runs."""
    if not folder.exists() or not contents(folder):
        return
    earlier = read_marker(folder / _MARKER)
    advice = "move it away, or give --overwrite, which keeps every finished run"
    if earlier.get("runs") != runs:
        raise SetupError(folder, f"holds the tables of other runs; {advice}")
    for name, digest in earlier.get("files", {}).items():
        if (folder / name).exists() and _digest((folder / name).read_bytes()) != digest:
            raise SetupError(folder / name, f"has been edited; {advice}")


def _write(folder: Path, findings: Findings, runs: list[str]) -> None:
    texts = findings.files | {PAGE_NAME: findings.page.html()}
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    stale = read_marker(folder / _MARKER).get("files", {})
    remove(path for path in folder.glob("*") if path.name in stale)
    digests = {name: _digest(data) for name, data in files.items()}
    write_json(folder / _MARKER, {"format": STUDY_FORMAT, "runs": runs, "files": digests})
    for name, data in files.items():
        write_atomically(folder / name, data)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
