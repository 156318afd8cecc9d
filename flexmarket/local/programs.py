"""The three programs of a market. The by-hand commands and the launcher both start these."""

import hashlib
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from agent_kit.inputs.nomination import NOMINATION_FILE, NOMINATIONS
from agent_kit.inputs.problems import Problems
from agent_kit.runtime.connection import ConnectionSettings, DisconnectedError
from agent_kit.runtime.journal import Journal
from agent_kit.runtime.loop import Turn, serve
from flexmarket.local.pyomo_import import import_pyomo
from hub_agent.rolling import CHANGING_TABLES
from protocol.errors import InputError, SetupError
from protocol.logs import Show, logging_to
from protocol.masks import Masks
from protocol.messages import COORDINATOR, OPERATOR
from protocol.result_format import agent_dir
from protocol.rounds import Participant, Verdict

if TYPE_CHECKING:
    from coordinator.admm.options import Options
    from coordinator.server.service import ServerSettings

log = structlog.get_logger()


def run_coordinator(
    case_dir: Path,
    result_dir: Path,
    options: "Options",
    server: "ServerSettings",
    show: Show | None = None,
) -> dict[str, Any]:
    """Return the coordinator's summary. Of the case, only the public files are read."""
    from coordinator.admm.clearing import clear
    from coordinator.admm.gates import clear_day
    from coordinator.methods import find_method
    from coordinator.server.service import coordinate
    from flexmarket.case.public import check_rolling, read_market

    with _program(result_dir, COORDINATOR, show):
        market, method = read_market(case_dir), find_method(options.method)
        check_rolling(options.rolling, market.step_minutes)
        return coordinate(
            lambda agents: (clear_day if options.rolling else clear)(
                agents, market, options, method
            ),
            market,
            options.model_dump(mode="json"),
            agent_dir(result_dir, COORDINATOR),
            server,
        )


def run_operator(
    folder: Path,
    result_dir: Path,
    contact: ConnectionSettings,
    seed: int,
    network: str,
    overwrite: bool = False,
    show: Show | None = None,
    join: Path | None = None,
    most_zones: int | None = None,
    rolling: float | None = None,
    follow: bool = False,
) -> Verdict:
    def build(out_dir: Path, _rejoins: bool) -> Participant:
        from flexmarket.case.public import check_rolling
        from operator_agent.rolling.agent import RollingOperator

        operator = RollingOperator(folder, out_dir, seed, network, most_zones, follow)
        _check_join(folder / "operator.toml", operator.model.data.settings, join)
        operator.gates.minutes = check_rolling(rolling, operator.step_minutes, network)
        return operator

    inputs = _Inputs(folder, f"{seed} {network}" + " follow" * follow, ("intraday",) * follow)
    return _run_agent(build, inputs, result_dir, contact, overwrite, show)


def run_hub(
    folder: Path,
    result_dir: Path,
    contact: ConnectionSettings,
    overwrite: bool = False,
    show: Show | None = None,
    reply_noise: float = 0.0,
    noise_secret: str | None = None,
    join: Path | None = None,
    most_zones: int | None = None,
    leaves_in: int | None = None,
    rolling: float | None = None,
    turn: Turn = nullcontext,
) -> Verdict:
    """The noise is drawn from `noise_secret`, or else from the hub's secret key."""

    def build(out_dir: Path, rejoins: bool) -> Participant:
        from flexmarket.case.public import check_rolling
        from hub_agent.masking import with_masking
        from hub_agent.reply_noise import NoisyHub, ReplyNoise
        from hub_agent.rolling.agent import RollingHub

        hub = RollingHub(folder, out_dir, contact.agent, rejoins)
        hub.gates.minutes = check_rolling(rolling, hub.step_minutes)
        settings = hub.model.data.settings
        _check_join(folder / "hub.toml", settings, join)
        bidder: Participant = hub
        if reply_noise:
            noise = ReplyNoise(reply_noise, noise_secret or contact.key.secret)
            bidder = NoisyHub(hub, (settings.connection_kw, settings.connection_m3h), noise)
        if leaves_in:
            hub.fail_from(leaves_in)
        masks = Masks(hub.id, contact.key.secret, contact.peer_key)
        return with_masking(hub, bidder, masks.shared_with, most_zones)

    options = f"noise {reply_noise}" if reply_noise else ""
    if registry := sys.modules.get("hub_agent.devices.registry"):  # else no file is in use
        options += registry.device_files_digest()
    inputs = _Inputs(folder, options, CHANGING_TABLES)
    return _run_agent(build, inputs, result_dir, contact, overwrite, show, turn)


def interrupt_on_signals() -> None:
    """Treat SIGTERM as Ctrl-C, and ignore both from then on so that the clean-up can finish."""

    def interrupt(_number: int, _frame: object) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def _check_join(path: Path, settings: Any, join: Path | None) -> None:
    if join:
        from flexmarket.case.checks import check_against_join_file

        problems = Problems()
        check_against_join_file(path, settings, join, problems)
        problems.raise_any()


@dataclass(frozen=True)
class _Inputs:
    folder: Path
    options: str
    changing: tuple[str, ...]
    """The tables and folders in it that may change between gates."""


def _run_agent(
    build: Callable[[Path, bool], Participant],
    inputs: _Inputs,
    result_dir: Path,
    contact: ConnectionSettings,
    overwrite: bool,
    show: Show | None,
    turn: Turn = nullcontext,
) -> Verdict:
    """`build` is told whether the agent has been at a gate."""
    out_dir = agent_dir(result_dir, contact.agent)
    with _program(result_dir, contact.agent, show):
        whole = _fingerprint(inputs.folder, inputs.options, result_dir)
        lasting = _fingerprint(
            inputs.folder, f"{inputs.options} gates", result_dir, inputs.changing
        )

        def participant() -> Participant:
            import_pyomo()
            last = Journal(out_dir).last
            return build(out_dir, last is not None and last.fingerprint == lasting)

        return serve(participant, contact, out_dir, whole, overwrite, lasting, turn)


@contextmanager
def _program(result_dir: Path, agent: str, show: Show | None) -> Iterator[None]:
    """Log from start to end. A program that fails leaves a last line, `stopped`, that says why."""
    with logging_to(result_dir, agent, show):
        log.info("started")
        try:
            yield
        except InputError as error:
            problems = [{**vars(problem), "file": str(problem.file)} for problem in error.problems]
            log.error("stopped", why=str(error), problems=problems)
            raise
        except DisconnectedError as error:
            log.error("stopped", why=str(error))
            raise
        except KeyboardInterrupt:
            log.warning("stopped", why="interrupted")
            raise
        except Exception as error:
            log.exception("stopped", why=f"{type(error).__name__}: {error}")
            raise


def _fingerprint(
    folder: Path, options: str, result_dir: Path, changing: tuple[str, ...] = ()
) -> str:
    if not folder.is_dir():
        raise SetupError(folder, "is no folder")
    folder, result_dir = folder.resolve(), result_dir.resolve()
    skipped = [result_dir / name for name in (COORDINATOR, OPERATOR, "hubs")]
    skipped = [path for path in skipped if not folder.is_relative_to(path)]
    skipped += [folder / NOMINATION_FILE, folder / NOMINATIONS]  # no agent reads these
    skipped += [folder / f"{name}{ending}" for name in changing for ending in ("", ".csv")]
    digest = hashlib.sha256(options.encode())
    for path in sorted([*folder.rglob("*.toml"), *folder.rglob("*.csv")]):
        if path.is_file() and not any(map(path.is_relative_to, skipped)):
            try:
                digest.update(bytes(path.relative_to(folder)) + path.read_bytes())
            except FileNotFoundError:  # it is being replaced
                continue
            except OSError as error:
                raise SetupError(path, f"cannot be read: {error.strerror}") from None
    return digest.hexdigest()
