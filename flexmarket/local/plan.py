"""What a local market is to do, and whom it tells. It imports nothing that is slow to load."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coordinator.interface import RoundRecord


@dataclass(frozen=True)
class LaunchPlan:
    case_dir: str
    out_dir: str
    agents: list[str]
    """Those to start here: the operator and hubs."""
    options: dict[str, Any]
    seed: int = 0
    network: str = "linearised"
    record: bool = False
    reply_noise: float = 0.0
    secret_noise: bool = False
    """The hubs' noise follows from their keys, and not from the seed."""
    follow: bool = False
    mqtt: list[str] = field(default_factory=list)
    """The hubs that use their brokers."""
    device_files: dict[str, list[str]] = field(default_factory=dict)
    """By hub: those that it needs."""
    leaves: dict[str, int] = field(default_factory=dict)
    """By hub: the round from which it fails, for an experiment."""
    remote: list[str] = field(default_factory=list)
    listen: str = "127.0.0.1:0"
    keys_dir: str | None = None
    deadline_s: float = 30.0
    solve_limit_s: float = 1800.0

    @property
    def wait_s(self) -> float:
        """How long the operator may be away, and the coordinator silent."""
        return max(20.0, 4 * self.deadline_s)

    @property
    def retry_s(self) -> float:
        """How soon a hub that could not use its input is started again, however often."""
        return self.deadline_s / 6

    def restarts(self, agent: str) -> int:
        """How often an agent that has died is started again. A hub can come back at a gate."""
        return 3 if self.options["rolling"] and agent != "operator" else 0


class Reporter:
    """Passes a run's rounds and notices on, and with them what its agents have explained."""

    def __init__(
        self,
        plan: LaunchPlan,
        on_round: "Callable[[RoundRecord], None] | None" = None,
        on_notice: Callable[[str], None] | None = None,
    ) -> None:
        self._plan, self.on_round = plan, on_round
        self.say: Callable[[str], None] = on_notice or (lambda _: None)
        self.rounds = 0
        self._shown: dict[str, str] = {}
        """By agent: the part of its explanation.txt that has been passed on."""
        self._told: set[tuple[str, str]] = set()

    def round(self, record: "RoundRecord") -> None:
        self.rounds = record.round
        if record.phase == "gate":
            self.explain(self._plan.agents)
        if self.on_round:
            self.on_round(record)

    def notice(self, text: str) -> None:
        """One of the coordinator's."""
        self.say(text)
        if self._plan.options["rolling"]:
            self.explain(self._plan.agents)

    def bad_input(self, hub: str, why: str) -> None:
        """A hub of a rolling market has stopped. Each cause is told once."""
        if (hub, why) not in self._told:
            self._told.add((hub, why))
            self.say(
                f"{hub}: {why}\n{hub} misses each gate until that is put right. If the day is over"
                " by then, --resume writes its results."
            )

    def explain(self, agents: list[str]) -> None:
        from protocol.result_format import agent_dir, read_explanation

        for agent in agents:
            text = read_explanation(agent_dir(Path(self._plan.out_dir), agent))
            if new := text.removeprefix(self._shown.get(agent, "")).strip():
                self.say(f"{agent}: {new}")
            self._shown[agent] = text
