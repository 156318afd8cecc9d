"""The copy of its input that each hub of a local rolling market keeps among its results.

A hub that is started again is built from that copy, and reads its folder at the next gate. So it
fares like one that never stopped: a faulty file makes it miss gates, and it still writes the
results of what it has delivered.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from agent_kit.inputs.made_from import MADE_FROM_FILE
from agent_kit.inputs.nomination import NOMINATION_FILE
from agent_kit.inputs.problems import Problems
from agent_kit.runtime.journal import Journal
from flexmarket.local.assembly import HubSetup, Setup, setup_of
from flexmarket.local.fingerprints import KEPT_INPUT
from flexmarket.local.plan import LaunchPlan
from hub_agent.data import HUB_FILE, read_hub
from hub_agent.devices.offers import OFFERS_FILE
from protocol.files import write_atomically
from protocol.folders import remove
from protocol.messages import COORDINATOR
from protocol.result_format import agent_dir, read_summary

_JUDGED_AT_GATES = {Path(name).stem for name in (HUB_FILE, OFFERS_FILE, NOMINATION_FILE)}
"""A hub judges a change to these at its next gate, so it need not hold up the others."""


@contextmanager
def kept_inputs(plan: LaunchPlan) -> Iterator[None]:
    """The copies last for as long as a `--resume` may need them. Raises InputError if a run that
    is resumed no longer has the input that must last all day."""
    result_dir, problems = Path(plan.out_dir), Problems()
    setups = [setup_of(plan, agent, "") for agent in plan.agents if plan.options["rolling"]]
    has_copy = {one.name: _check_journal(one, result_dir, problems) for one in setups}
    problems.raise_any()
    hubs = [replace(one, first_folder=None) for one in setups if isinstance(one, HubSetup)]
    for hub in (hub for hub in hubs if not has_copy[hub.name]):
        own = agent_dir(result_dir, hub.name)
        # A new run's case has just been checked. A hub that is resumed may have a faulty file.
        if not own.exists() or read_hub(hub.folder, Problems()):
            _keep(hub, own / KEPT_INPUT)
    yield
    run = read_summary(result_dir / COORDINATOR)
    if run and not run["resumable"]:
        done = (hub.name for hub in hubs if hub.name not in run["unconfirmed"])
        remove(agent_dir(result_dir, name) / KEPT_INPUT for name in done)


def _check_journal(setup: Setup, result_dir: Path, problems: Problems) -> bool:
    """Say whether the agent has answered in this run, and has a copy of the input that it had."""
    own = agent_dir(result_dir, setup.name)
    if not ((last := Journal(own).last) and last.round):
        return False
    copy = setup.first_folder if isinstance(setup, HubSetup) else None
    now = (replace(setup, first_folder=None) if isinstance(setup, HubSetup) else setup).input
    stored = setup.input.updated(last.fingerprint, result_dir)
    has_copy = copy is not None and stored in setup.input.fingerprints()
    stored = now.updated(stored, result_dir)
    changed = now.changed_since(stored)
    for path in changed:
        if not (has_copy and path.stem in _JUDGED_AT_GATES):
            advice = "put it back as it was" + f", which {copy} shows" * has_copy
            problems.add(path, f"has changed since this run began; to resume it, {advice}")
    if not (has_copy or changed or stored in now.fingerprints()):
        problems.add(own, "belongs to this run, but the agent's data or options changed")
    return has_copy


def _keep(hub: HubSetup, copy: Path) -> None:
    """All of it or none. Only the owner may read it, as with the journal."""
    draft = copy.with_suffix(".draft")
    remove([draft, copy])
    for path in (*hub.input.files().values(), hub.folder / MADE_FROM_FILE):
        with suppress(FileNotFoundError):
            write_atomically(draft / path.name, path.read_bytes(), 0o600)
    draft.rename(copy)
