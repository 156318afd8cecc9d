"""The three programs of a market. The by-hand commands and the launcher both start these."""

import hashlib
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from agent_kit.line import Contact, LostError
from agent_kit.loop import serve
from agent_kit.problems import InputError, Problem
from protocol.folders import SetupError
from protocol.logs import logging_to
from protocol.messages import COORDINATOR, OPERATOR
from protocol.rounds import Participant, Verdict

if TYPE_CHECKING:
    from coordinator.options import Options
    from coordinator.service import Venue

log = structlog.get_logger()


def agent_dir(result_dir: Path, agent: str) -> Path:
    return result_dir / agent if agent in (COORDINATOR, OPERATOR) else result_dir / "hubs" / agent


def run_coordinator(
    case_dir: Path, result_dir: Path, options: "Options", venue: "Venue", echo: bool = False
) -> dict[str, Any]:
    """Return the coordinator's summary. Of the case, only the public files are read."""
    from coordinator.clearing import clear
    from coordinator.service import coordinate
    from flexmarket.case import read_market

    with _program(result_dir, COORDINATOR, echo):
        market = read_market(case_dir)
        return coordinate(
            lambda floor: clear(floor, market, options),
            market,
            options.model_dump(mode="json"),
            agent_dir(result_dir, COORDINATOR),
            venue,
        )


def run_operator(
    folder: Path,
    result_dir: Path,
    contact: Contact,
    seed: int,
    network: str,
    overwrite: bool = False,
    echo: bool = False,
) -> Verdict:
    def build(out_dir: Path) -> Participant:
        from operator_agent.agent import Operator

        return Operator(folder, out_dir, seed, network=network)

    return _run_agent(build, folder, f"{seed} {network}", result_dir, contact, overwrite, echo)


def run_hub(
    folder: Path,
    result_dir: Path,
    contact: Contact,
    overwrite: bool = False,
    echo: bool = False,
    reply_noise: float = 0.0,
    noise_secret: str | None = None,
) -> Verdict:
    """The noise is drawn from `noise_secret`, or else from the hub's secret key."""

    def build(out_dir: Path) -> Participant:
        from hub_agent.agent import Hub
        from hub_agent.noise import NoisyHub, ReplyNoise

        hub = Hub(folder, out_dir, contact.agent)
        if not reply_noise:
            return hub
        settings = hub.model.data.settings
        noise = ReplyNoise(reply_noise, noise_secret or contact.key.secret)
        return NoisyHub(hub, (settings.connection_kw, settings.connection_m3h), noise)

    options = f"noise {reply_noise}" if reply_noise else ""
    return _run_agent(build, folder, options, result_dir, contact, overwrite, echo)


def read_explanation(result_dir: Path, agent: str) -> str:
    """Why the agent answered `infeasible` or `failed`, if it did. It never crosses the wire."""
    path = agent_dir(result_dir, agent) / "explanation.txt"
    return path.read_text(encoding="utf-8").strip() if path.is_file() else ""


@contextmanager
def as_input_errors() -> Iterator[None]:
    """The wire's packages cannot import InputError, which is what the command line reports."""
    try:
        yield
    except SetupError as error:
        raise InputError([Problem(Path(error.place), error.message)]) from None


def interrupt_on_signals() -> None:
    """Treat SIGTERM as Ctrl-C, and ignore both from then on so that the clean-up can finish."""

    def interrupt(_number: int, _frame: object) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def _run_agent(
    build: Callable[[Path], Participant],
    folder: Path,
    options: str,
    result_dir: Path,
    contact: Contact,
    overwrite: bool,
    echo: bool,
) -> Verdict:
    out_dir = agent_dir(result_dir, contact.agent)
    with _program(result_dir, contact.agent, echo):
        fingerprint = _fingerprint(folder, options, result_dir)
        return serve(lambda: build(out_dir), contact, out_dir, fingerprint, overwrite)


@contextmanager
def _program(result_dir: Path, agent: str, echo: bool) -> Iterator[None]:
    """Log from start to end. A program that fails leaves a last line, `stopped`, that says why."""
    with as_input_errors(), logging_to(result_dir, agent, echo):
        log.info("started")
        try:
            with as_input_errors():
                yield
        except InputError as error:
            problems = [{**vars(problem), "file": str(problem.file)} for problem in error.problems]
            log.error("stopped", why=str(error), problems=problems)
            raise
        except LostError as error:
            log.error("stopped", why=str(error))
            raise
        except KeyboardInterrupt:
            log.warning("stopped", why="interrupted")
            raise
        except Exception as error:
            log.exception("stopped", why=f"{type(error).__name__}: {error}")
            raise


def _fingerprint(folder: Path, options: str, result_dir: Path) -> str:
    if not folder.is_dir():
        raise SetupError(folder, "is no folder")
    folder, result_dir = folder.resolve(), result_dir.resolve()
    results = [result_dir / name for name in (COORDINATOR, OPERATOR, "hubs")]
    results = [path for path in results if not folder.is_relative_to(path)]
    digest = hashlib.sha256(options.encode())
    for path in sorted([*folder.rglob("*.toml"), *folder.rglob("*.csv")]):
        if path.is_file() and not any(map(path.is_relative_to, results)):
            try:
                digest.update(bytes(path.relative_to(folder)) + path.read_bytes())
            except OSError as error:
                raise SetupError(path, f"cannot be read: {error.strerror}") from None
    return digest.hexdigest()
