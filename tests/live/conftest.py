import pytest
from mosquitto import Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    """It is not yet started."""
    broker = Mosquitto(tmp_path / "mosquitto")
    yield broker
    broker.stop()
