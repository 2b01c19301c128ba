import pytest

from testbed.programs import Build


@pytest.fixture(scope="session")
def build():
    return Build()
