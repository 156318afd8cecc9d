"""The folder in which all studies of one case keep their runs, each made once."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from agent_kit.inputs.nomination import NOMINATION_FILE
from coordinator.interface import RoundRecord
from coordinator.options import TEXTBOOK, Options
from coordinator.own_code import file_of
from flexmarket.local.launcher import run_market
from flexmarket.studies.plans import Finished, Run
from flexmarket.studies.relay import Relay
from hub_agent.devices.registry import device_files
from hub_agent.kept_models import reusing_models
from protocol.errors import SetupError
from protocol.files import files_digest, without_syncing_journals, write_json
from protocol.folders import contents, lock_folder, remove
from protocol.result_format import SUMMARY_FILE, read_summary, remove_summary

STUDY_FORMAT = 1
_CASE_PARTS = ("market.toml", "connections.csv", "operator", "hubs")
RELAY_FILE = "relay.json"
MEASURED_FILE = "measured.json"
"""Time and memory, which benchmarks/compare.py adds to the runs that it makes."""
_MARKER = "studies.json"


def case_files(case_dir: Path) -> Iterator[Path]:
    """A case's tables and settings, relative to it. A hub's folder may be a link."""
    for part in (case_dir / name for name in _CASE_PARTS):
        found = (path for top in part.glob("*") for path in (top, *top.rglob("*")))
        for path in sorted([part, *found]):
            is_input = path.suffix.lower() in (".csv", ".xlsx", ".toml")
            if is_input and path.name[0] not in ".~" and path.is_file():
                yield path.relative_to(case_dir)


def case_digest(case_dir: Path) -> str:
    digest = hashlib.sha256()
    for path in case_files(case_dir):
        if path.name == NOMINATION_FILE:  # it repeats a part of day_ahead.csv
            continue
        digest.update(bytes(path) + b"\0" + hashlib.sha256((case_dir / path).read_bytes()).digest())
    return digest.hexdigest()


def read_marker(path: Path) -> dict[str, Any]:
    """A JSON file of the studies' own; empty if there is none."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        found = content["format"]
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError):
        raise SetupError(path, "was not written by `flexmarket study`") from None
    if found != STUDY_FORMAT:
        raise SetupError(path, f"has format {found}; this version reads {STUDY_FORMAT}")
    return content


@contextmanager
def open_store(case_dir: Path, out_dir: Path) -> Iterator["Store"]:
    """Lock `out_dir`, which must be empty or hold runs of the case as it is now."""
    if any(out_dir.resolve().is_relative_to((case_dir / part).resolve()) for part in _CASE_PARTS):
        raise SetupError(out_dir, "is part of the case; choose another --out")
    with lock_folder(out_dir):
        store = Store(case_dir, out_dir)
        earlier = read_marker(out_dir / _MARKER)
        if not earlier and contents(out_dir):
            raise SetupError(out_dir, "is not empty, and holds no studies; choose another --out")
        now = {"case_sha256": store.digest, "flexmarket": version("flexmarket")}
        if not any(out_dir.glob(f"*/*/{SUMMARY_FILE}")):
            if earlier.get("case_sha256") != store.digest:
                remove([out_dir / "variants"])
            write_json(out_dir / _MARKER, {"format": STUDY_FORMAT, **now})
        elif earlier.get("case_sha256") != store.digest:
            raise SetupError(
                out_dir, "holds runs of another case, or the case has changed; choose another --out"
            )
        else:
            store.version = earlier.get("flexmarket")
        yield store


def _was_cut_short(folder: Path, summary: dict[str, Any], run: Run) -> bool:
    """A run that failed its final check is aborted too, but would fail it again."""
    if run.relay and not (folder / RELAY_FILE).exists():
        return True
    if summary["status"] != "aborted":
        return False
    return not read_summary(folder / "coordinator").get("final_round")


def make_run(run: Run, case_dir: Path, folder: Path, **listeners: Any) -> dict[str, Any]:
    with ExitStack() as stack, reusing_models(), without_syncing_journals():
        relay = stack.enter_context(Relay(run.relay, run.seed)) if run.relay else None
        summary = run_market(
            case_dir,
            folder,
            run.options,
            seed=run.seed,
            record=run.record,
            reply_noise=run.reply_noise,
            overwrite=True,
            relay=relay.open if relay else None,
            leaves=run.leaves,
            in_process=run.in_process,
            **listeners,
        )
    if relay:
        write_json(folder / RELAY_FILE, {"format": STUDY_FORMAT, **relay.counts})
    return summary


class Store:
    def __init__(self, case_dir: Path, out_dir: Path) -> None:
        self.case_dir, self.out_dir = case_dir, out_dir
        self.digest = case_digest(case_dir)
        self.version: str | None = version("flexmarket")
        """Of the flexmarket that made the runs."""

    @property
    def takes_new_runs(self) -> bool:
        """Those of two versions would not compare in their rounds and times."""
        return self.version == version("flexmarket")

    def folder(self, run: Run) -> Path:
        """Its name is for people, and ends in a digest of the run's terms, and its round limit."""
        options = run.options
        terms = options.model_dump(exclude_defaults=True) | {"seed": run.seed}
        limit = f"@{terms.pop('max_rounds')}" if "max_rounds" in terms else ""
        if options.link:
            terms["links"] = terms.pop("link")  # that name is the relay's
        # A user's own files count by their content.
        if file := file_of(options.method):
            terms["method_sha256"] = files_digest([Path(file)])
        if others := [Path(one) for one in options.own_files if one != file]:
            terms["code_sha256"] = files_digest(others)
        method = options.method.rpartition(":")[2]
        if options.algorithm == TEXTBOOK:
            method = f"{TEXTBOOK}-{method}"
        elif options.algorithm:
            method = options.algorithm.rpartition(":")[2]
        if devices := files_digest(device_files()):
            terms["devices_sha256"] = devices
        words = [f"case{options.study_case}", method, f"seed{run.seed}"]
        if options.rho != Options().rho:
            words.append(f"rho{options.rho:g}")
        if options.zones:
            words.append(f"zones{options.zone_count}")
        if options.sealed:
            words.append("sealed")
        if options.rolling:
            words.append(f"rolling{options.rolling:g}")
        if run.leaves:
            terms["leaves"] = run.leaves
            words.append("dropout")
        if run.record:
            terms["record"] = True
            words.append("recorded")
        if run.reply_noise:
            terms["reply_noise"] = run.reply_noise
            words.append(f"noise{run.reply_noise:g}")
        if run.variant:
            terms["variant"] = run.variant.name
            words.append(run.variant.name)
        if run.relay:
            terms["link"] = {name: float(value) for name, value in asdict(run.relay).items()}
            words.append(f"{run.relay.delay_ms:g}ms")
        if run.in_process and (options.link or options.round_wait):
            terms["simulated"] = True  # otherwise one process and many give the same market
            words.append("simulated")
        digest = hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()
        name = re.sub(r"[^\w.+-]", "_", "-".join([*words, digest[:10]]))
        return self.out_dir / "runs" / f"{name}{limit}"

    def finished(self, run: Run) -> Finished | None:
        """None if the run was never made, was cut short, or lost a hub on the way."""
        own = self.folder(run)
        for folder in (own, *sorted(own.parent.glob(f"{own.name.partition('@')[0]}*"))):
            summary = read_summary(folder)
            if not summary or run.lost_a_hub(summary) or _was_cut_short(folder, summary, run):
                continue
            if summary.get("in_process") and not run.in_process:  # its time would mislead
                continue
            # The round limit only ends a run, so one that converged within it is the same run.
            fits = summary["status"] == "converged" and summary["rounds"] <= run.options.max_rounds
            if folder == own or fits:
                return Finished(run, self.case_of(run), folder, summary)
        return None

    def make(
        self,
        run: Run,
        on_round: Callable[[RoundRecord], None] | None = None,
        on_notice: Callable[[str], None] | None = None,
    ) -> Finished:
        """A run that was cut short starts again, so that its time and traffic are a whole run's."""
        folder = self.folder(run)
        with self.guarding(folder):
            case_dir = self.case_of(run)
            summary = make_run(run, case_dir, folder, on_round=on_round, on_notice=on_notice)
        return Finished(run, case_dir, folder, summary)

    @contextmanager
    def guarding(self, folder: Path) -> Iterator[None]:
        """Around the making of a run, whose folder it clears of an earlier attempt's figures.

        The run does not count as finished if the case changes meanwhile.
        """
        if not self.takes_new_runs:
            message = f"holds runs of flexmarket {self.version}; for new ones choose another --out"
            raise SetupError(self.out_dir, message)
        changed = SetupError(self.case_dir, "was changed while its runs were being made")
        if case_digest(self.case_dir) != self.digest:
            raise changed
        remove(folder / name for name in (RELAY_FILE, MEASURED_FILE, SUMMARY_FILE))
        yield
        if case_digest(self.case_dir) != self.digest:
            remove_summary(folder)
            raise changed

    def case_of(self, run: Run) -> Path:
        if run.variant is None:
            return self.case_dir
        folder = self.out_dir / "variants" / run.variant.name
        if not folder.exists():
            draft = folder.with_name(f".{folder.name}.draft")
            remove([draft])
            run.variant.write(self.case_dir, draft)
            draft.rename(folder)
        return folder
