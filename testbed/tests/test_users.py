"""A node needs no privileges for its control socket, and answers no other user on it."""

import shutil
import tempfile
from pathlib import Path

import pytest

from testbed.programs import Failure, run

OWNER, OTHER = 61001, 61002
IDLE = """
node.id = 7
port = [{ name = "only", device = "net_null0,no-rx=1", peer = "only" }]
dpdk = { args = ["--no-huge"], idle_sleep_us = 1000 }
"""


@pytest.fixture
def open_folder():
    """One that all users can use, like /tmp."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o1777)
        yield Path(name)


def test_only_the_nodes_user_and_root_are_answered(open_folder, network, build):
    ioamd, config = shutil.copy(build.ioamd, open_folder), open_folder / "node.toml"
    config.write_text(IDLE)
    config.chmod(0o644)

    def as_user(user, *words):
        setpriv = ["setpriv", "--reuid", user, "--regid", user, "--clear-groups"]
        return [*setpriv, "env", "-i", f"TMPDIR={open_folder}", ioamd, *words]

    node = network.namespace("node").start(*as_user(OWNER, "run", config))
    socket = open_folder / f"ioamd-{OWNER}" / "node-7.sock"
    node.wait_for(f"socket {socket}")
    assert "port only" in run(*as_user(OWNER, "stats")).stdout
    assert "reloaded" in run(ioamd, "reload", "--socket", socket).stdout

    with pytest.raises(Failure, match="is not open to this user"):
        run(*as_user(OTHER, "reload", "--socket", socket))
    socket.parent.chmod(0o755)
    socket.chmod(0o666)
    with pytest.raises(Failure, match=f"answers only user {OWNER} and root"):
        run(*as_user(OTHER, "reload", "--socket", socket))
    assert node.stop().count("reloaded") == 1
