"""Putting an agent together from its folder, wherever it is to run.

The models are imported only when an agent is built, which is after it has knocked.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from agent_kit.inputs.problems import Problems
from agent_kit.runtime.session import Member
from coordinator.options import Options
from flexmarket.case.public import check_rolling
from flexmarket.local.fingerprints import KEPT_INPUT, AgentInput
from flexmarket.local.plan import LaunchPlan
from flexmarket.local.pyomo_import import import_pyomo
from protocol.files import files_digest
from protocol.masks import Masks
from protocol.messages import OPERATOR
from protocol.result_format import agent_dir
from protocol.rounds import Participant
from protocol.seals import Seals


@dataclass(frozen=True)
class OperatorSetup:
    folder: Path
    seed: int = 0
    network: str = "linearised"
    follow: bool = False
    join: Path | None = None
    most_zones: int | None = None
    rolling: float | None = None
    sealed: bool = False
    name: str = OPERATOR

    @property
    def input(self) -> AgentInput:
        options = f"{self.seed} {self.network}" + " follow" * self.follow
        return AgentInput.of_operator(self.folder, options, self.follow)

    def build(self, out_dir: Path, masks: Masks, _rejoins: bool) -> Participant:
        import_pyomo()
        from operator_agent.agent import Operator
        from operator_agent.known_day import KnownDay
        from operator_agent.zones.sealing import SealingOperator

        day = KnownDay(self.folder, self.seed, self.network, self.follow)
        settings = day.model.data.settings
        _check_join(self.folder / "operator.toml", settings, self.join)
        check_rolling(self.rolling, settings.step_minutes, self.network)
        operator = Operator(day, out_dir, self.rolling, self.most_zones)
        explain = partial(operator.explain, further=True)
        return SealingOperator(operator, Seals(masks.shared_with), explain, self.sealed)


@dataclass(frozen=True)
class HubSetup:
    name: str
    folder: Path
    device_files: Sequence[Path] = ()
    """They must be in use in this process."""
    reply_noise: float = 0.0
    noise_secret: str = field(default="", repr=False)
    join: Path | None = None
    most_zones: int | None = None
    rolling: float | None = None
    leaves_in: int | None = None
    sealed: bool = False
    mqtt: bool = False
    first_folder: Path | None = None
    """A copy of `folder` as the run began, from which the hub is built."""

    @property
    def input(self) -> AgentInput:
        options = f"noise {self.reply_noise}" if self.reply_noise else ""
        options += files_digest(dict.fromkeys(path.absolute() for path in self.device_files))
        return AgentInput.of_hub(self.first_folder or self.folder, options)

    def build(self, out_dir: Path, masks: Masks, rejoins: bool) -> Participant:
        import_pyomo()
        from hub_agent.agent import Hub
        from hub_agent.masking import MaskingHub, Owner
        from hub_agent.mqtt import MqttHub
        from hub_agent.optimisers.choice import read_optimiser
        from hub_agent.reply_noise import NoisyHub, ReplyNoise
        from hub_agent.sealing import SealingHub

        optimiser = read_optimiser(self.folder, rejoins, self.first_folder)
        hub = Hub(self.name, optimiser, out_dir, self.rolling)
        settings = hub.data.settings
        check_rolling(self.rolling, settings.step_minutes)
        _check_join(self.folder / "hub.toml", settings, self.join)
        if self.leaves_in:
            hub.fail_from(self.leaves_in)
        bidder: Participant = MqttHub(hub) if self.mqtt else hub
        if self.reply_noise:
            noise = ReplyNoise(self.reply_noise, self.noise_secret)
            bidder = NoisyHub(bidder, (settings.connection_kw, settings.connection_m3h), noise)
        limits = self.most_zones, bool(self.rolling), self.noise_secret
        owner = Owner(self.name, hub.data, masks.shared_with, hub.explain, *limits)
        insists = self.sealed or bool(settings.privacy and settings.privacy.require_sealing)
        return SealingHub(MaskingHub(bidder, owner), Seals(masks.shared_with), hub.explain, insists)


Setup = OperatorSetup | HubSetup


def setup_of(plan: LaunchPlan, agent: str, secret_key: str) -> Setup:
    folder, options = agent_dir(Path(plan.case_dir), agent), Options(**plan.options)
    if agent == OPERATOR:
        return OperatorSetup(
            folder, plan.seed, plan.network, plan.follow, sealed=bool(options.sealed)
        )
    kept = agent_dir(Path(plan.out_dir), agent) / KEPT_INPUT
    return HubSetup(
        agent,
        folder,
        [Path(file) for file in plan.device_files.get(agent, ())],
        plan.reply_noise,
        noise_secret=secret_key if plan.secret_noise else f"{plan.seed} {agent}",
        sealed=bool(options.sealed),
        most_zones=options.zone_count,
        rolling=options.rolling,
        leaves_in=plan.leaves.get(agent),
        mqtt=agent in plan.mqtt,
        first_folder=kept if kept.is_dir() else None,
    )


def member_of(setup: Setup, result_dir: Path, masks: Masks, overwrite: bool = False) -> Member:
    out_dir = agent_dir(result_dir, setup.name)
    build = partial(setup.build, out_dir, masks)
    updated = partial(setup.input.updated, result_dir=result_dir)
    fingerprints = setup.input.fingerprints()
    return Member(setup.name, build, out_dir, masks, *fingerprints, overwrite, updated)


def _check_join(path: Path, settings: Any, join: Path | None) -> None:
    if join:
        from flexmarket.case.checks import check_against_join_file

        problems = Problems()
        check_against_join_file(path, settings, join, problems)
        problems.raise_any()
