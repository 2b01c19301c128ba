import pytest

from testbed.netns import Network
from testbed.programs import Build


def pytest_collection_modifyitems(items):
    """`scripts/test` builds the image in the background, so the tests that need it come last."""
    items.sort(key=lambda item: item.get_closest_marker("image") is not None)


@pytest.fixture(scope="session")
def build():
    return Build()


@pytest.fixture(autouse=True)
def sockets(tmp_path_factory, monkeypatch):
    """Keeps each test's nodes out of the machine's folder of control sockets."""
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path_factory.mktemp("run")))


@pytest.fixture
def network():
    with Network() as network:
        yield network
