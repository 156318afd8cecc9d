import shutil
from pathlib import Path

import pytest
from rolling_case import BATTERY, battery_case
from tiny_case import busy_case, scheduled_case

import flexmarket

TWO_HUBS = Path(__file__).parents[2] / "examples" / "two_hubs"


def _congested(folder):
    """A line of 200 kVA would carry 208 kW in step 1. Only the battery can help."""
    hubs = {"store": {"battery": BATTERY}, "idle": {"power": 20}}
    loads = {"forecast": {"load": [100, 188, 100, 100]}, "line": {"rating_kva": 200}}
    return scheduled_case(folder, 4, hubs=hubs, **loads)


RUNS = {
    "two_hubs": (lambda _: TWO_HUBS, {}),
    "congested": (_congested, {}),
    "busy": (busy_case, {}),
    "rolling": (battery_case, {"rolling": 60}),
}


@pytest.fixture(scope="session")
def _runs(tmp_path_factory):
    return {"folder": tmp_path_factory.mktemp("runs")}


@pytest.fixture
def result(_runs, tmp_path):
    """Gives a copy of one of `RUNS`, each of which is cleared once."""

    def copy(name, to="result"):
        if name not in _runs:
            make, options = RUNS[name]
            case, out = make(_runs["folder"] / f"{name}-case"), _runs["folder"] / name
            assert flexmarket.run(case, out, in_process=True, **options).converged
            _runs[name] = out
        return Path(shutil.copytree(_runs[name], tmp_path / to))

    return copy
