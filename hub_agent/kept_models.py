"""Building a hub's model only once, for many markets that follow one another in one process."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from agent_kit.inputs.made_from import digests
from hub_agent.data import HubData
from hub_agent.model import HubModel, build_hub

_kept: dict[str, HubModel] = {}
"""Those of the last market, by their input."""
_in_use: dict[str, HubModel] | None = None


@contextmanager
def reusing_models() -> Iterator[None]:
    """Around one market. Its models stay in memory for the next."""
    global _kept, _in_use
    _in_use = {}
    try:
        yield
    finally:
        _kept, _in_use = _in_use or {}, None


def model_of(data: HubData) -> HubModel:
    if _in_use is None:
        return build_hub(data)
    classes = [id(type(device)) for device in data.devices.values()]  # a user's may be replaced
    key = repr((list(data.devices), classes, data.site.carriers, digests(data.schedule_inputs)))
    _in_use[key] = model = _in_use.get(key) or _kept.pop(key, None) or build_hub(data)
    return replace(model, data=data)
