import pytest
from zone_case import write_zone_case


@pytest.fixture(scope="session")
def zone_case(tmp_path_factory):
    return write_zone_case(tmp_path_factory.mktemp("zones") / "case")
