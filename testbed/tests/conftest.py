import pytest

from testbed.netns import Network
from testbed.programs import Build


@pytest.fixture(scope="session")
def build():
    return Build()


@pytest.fixture
def network():
    with Network() as network:
        yield network
