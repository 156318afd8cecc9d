import pytest

from flexmarket.casebuild.draft import write_case
from flexmarket.casebuild.small import small_case


@pytest.fixture
def small(tmp_path):
    write_case(tmp_path / "case", small_case())
    return tmp_path / "case"
