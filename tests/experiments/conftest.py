import pytest
from rolling_case import BATTERY, battery_case


@pytest.fixture(scope="session")
def stores(tmp_path_factory):
    """`battery_case` with five batteries of 4 kW, whose wear rises from 0.002 to 0.006 a kWh."""
    hubs = {
        f"s{at}": {"battery": BATTERY | {"charge_kw": 4, "discharge_kw": 4, "wear_cost": at / 1000}}
        for at in range(2, 7)
    }
    return battery_case(tmp_path_factory.mktemp("stores"), hubs=hubs)


@pytest.fixture
def cost():
    """Of `stores`. Alone, the operator pays 4.2. Giving 20 kWh in step 0 and taking them in step 2
    saves 0.05 + 0.03 on each, and doing so in the steps 1 and 3 saves 0.04 − 0.02. Each time the
    wear is 8 kWh · (0.002 + ... + 0.006)."""
    return 4.2 - 20 * 0.08 - 20 * 0.02 + 2 * 8 * 0.02
