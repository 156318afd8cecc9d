"""The interface for a link of one's own. docs/links.md explains it."""

from coordinator.links import Message

__all__ = ["Message"]
