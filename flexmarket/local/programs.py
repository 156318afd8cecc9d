"""The programs of a market. The by-hand commands and the launcher both start these."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from agent_kit.runtime.connection import ConnectionSettings
from agent_kit.runtime.errors import DisconnectedError
from agent_kit.runtime.loop import serve
from agent_kit.runtime.session import Turn
from coordinator.options import Options
from flexmarket.case.open_market import in_market
from flexmarket.case.public import check_rolling, read_market
from flexmarket.local.assembly import Setup, member_of
from protocol.errors import InputError
from protocol.logs import Show, logging_to
from protocol.masks import Masks
from protocol.messages import COORDINATOR
from protocol.result_format import agent_dir
from protocol.rounds import Verdict

if TYPE_CHECKING:
    from coordinator.server.service import ServerSettings

log = structlog.get_logger()


def run_coordinator(
    case_dir: Path,
    result_dir: Path,
    options: Options,
    server: "ServerSettings",
    show: Show | None = None,
) -> dict[str, Any]:
    """Return the coordinator's summary. Of the case, only the public files are read."""
    from coordinator.algorithms import algorithm_of
    from coordinator.gates import clear_day
    from coordinator.server.service import coordinate

    with logging_to(result_dir, COORDINATOR, show), logging_failure():
        log_start()
        market = read_market(case_dir)
        check_rolling(options.rolling, market.step_minutes)
        tuned = options.for_market(market)
        algorithm = algorithm_of(tuned)
        return coordinate(
            lambda agents: clear_day(agents, market, options, algorithm),
            market,
            options.model_dump(mode="json"),
            agent_dir(result_dir, COORDINATOR),
            server,
            notes={"tuning": tuned.tuning.model_dump(mode="json")},
        )


def run_agent(
    setup: Setup,
    result_dir: Path,
    contact: ConnectionSettings,
    peer_key: Callable[[str], str],
    overwrite: bool = False,
    show: Show | None = None,
    turn: Turn = nullcontext,
) -> Verdict:
    """`peer_key` gives another hub's public key, for a market on zone sums."""
    with logging_to(result_dir, setup.name, show), logging_failure(), in_market(setup.folder):
        log_start()
        masks = Masks(setup.name, contact.key.secret, peer_key)
        return serve(member_of(setup, result_dir, masks, overwrite), contact, turn)


def log_start() -> None:
    log.info("started")


@contextmanager
def logging_failure() -> Iterator[None]:
    """A program that fails leaves a last line, `stopped`, that says why."""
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
