"""The interface for an estimator of one's own. docs/privacy.md explains it."""

from flexmarket.privacy.observed import Schedule
from flexmarket.privacy.views import HubView, View, ZoneView

__all__ = ["HubView", "Schedule", "View", "ZoneView"]
