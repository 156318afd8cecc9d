"""The plants, stores and profiles that come with a user's power network."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from operator_agent.assets import Generator, PowerStore, PvPlant, WindPlant
from protocol.rounds import Array


@dataclass
class OwnAssets:
    pv: list[PvPlant] = field(default_factory=list)
    wind: list[WindPlant] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    stores: list[PowerStore] = field(default_factory=list)
    profiles: Mapping[str, Array] = field(default_factory=dict)
    """On the case's steps."""
