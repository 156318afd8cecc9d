import pytest
from small_variants import Variant


@pytest.fixture(scope="session")
def hourly_case(tmp_path_factory):
    return Variant().write(tmp_path_factory.mktemp("privacy") / "case")
