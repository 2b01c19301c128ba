"""A tester and a node on this machine, joined by veth pairs between namespaces of their own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from perf.pktgen import files
from perf.pktgen.tester import Setup
from perf.rows import ADDS, REMOVES, WRITES
from perf.work import count
from testbed.hosts import Node
from testbed.netns import LIFETIME, Network, link
from testbed.programs import Build, Failure

WORK = dict(zip(files.NODES, (ADDS, WRITES, REMOVES), strict=True))
MAX_SECONDS = LIFETIME / 30
"""Of a trial with its wait, so that a search ends before the testbed ends its node."""


@contextmanager
def bed(build: Build, pktgen: Path, role: str, folder: Path) -> Iterator[Setup]:
    """Runs the role's node, and checks at the end that it did that role's work."""
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise Failure("--veth needs two CPUs")
    with Network() as network:
        tester, host = network.namespace("tester"), network.namespace("node")
        link(tester.port("send"), host.port("west"))
        link(tester.port("receive"), host.port("east"))
        dpdk = f"[dpdk]\nlcores = [{cpus[-1]}]\nargs = ['--no-huge']\n\n"
        devices = _device(0, "west"), _device(1, "east")
        node = Node(host, build, files.write_node(folder / "node.toml", role, devices, dpdk))
        # pktgen sizes its pools for jumbo frames, whatever it is to send.
        eal = ["--no-pci", "--no-huge", "-m", "4096"]
        eal += ["--vdev", _device(0, "send"), "--vdev", _device(1, "receive")]
        # Its command line busy-polls too, so that gets a CPU of its own where there is one.
        own = [cpus[0], cpus[-2], cpus[-3] if len(cpus) > 3 else cpus[-2]]
        yield Setup(pktgen, own, eal, ["ip", "netns", "exec", tester.name])
        stats = node.stop()
    for path, share in WORK[role].items():
        if count(stats, path) != share * stats["received"]:
            raise Failure(f"{role}: {path} is {count(stats, path)} of {stats['received']} packets")


def _device(index: int, interface: str) -> str:
    # The ring has to hold what arrives while its reader waits for a CPU.
    return f"net_af_packet{index},iface={interface},framecnt=8192"
