"""The interface for a kind of device of your own. docs/devices.md explains it."""

from agent_kit.components.exclusive import add_exclusive
from hub_agent.devices.base import Device, Flows, Site, StoreVariables

__all__ = ["Device", "Flows", "Site", "StoreVariables", "add_exclusive"]
