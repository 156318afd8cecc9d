import pytest
from tiny_case import hub_model

from hub_agent.day_ahead import plan
from hub_agent.devices.registry import use_device_files


@pytest.fixture
def optimum(tmp_path):
    """A hub's least-cost schedule by column of day_ahead.csv, with its `cost`."""

    def solve(steps, minutes=60, **given):
        model = hub_model(tmp_path, steps, minutes, **given)
        x = plan(model)
        assert model.compiled.worst_violation(x)[0] < 1e-6
        return model.compiled.table(x) | {"cost": model.compiled.program.value(x)}

    return solve


@pytest.fixture(autouse=True)
def no_device_files():
    yield
    use_device_files([])
