"""Each role's node, and the captures that reach it."""

import random
from pathlib import Path

from perf import nodes, traffic
from perf.line_rate import FCS
from perf.model import INPUT, OUTPUT
from perf.rows import TRACE
from testbed import pcap
from testbed.frames import frame, udp
from testbed.programs import Build

NODES = {
    "encapsulation": nodes.ingress(nodes.rule(TRACE)),
    "transit": nodes.transit(),
    "decapsulation": nodes.egress(),
}
"""In the order of the path."""

SMALLEST = 66
"""An empty UDP datagram in IPv6. Sizes are of frames without IOAM, and include the FCS."""
GROWTH = 64
"""The Hop-by-Hop header with the trace."""
LARGEST = 1518 - GROWTH
IMIX = "imix"
MIX = [SMALLEST] * 7 + [594] * 4 + [LARGEST]
SIZES = [*map(str, (SMALLEST, 128, 256, 512, 1024, 1280, LARGEST)), IMIX]
FRAMES = 85 * len(MIX)
"""Each is a flow of its own."""


def write_node(path: Path, role: str, devices: tuple[str, str], dpdk: str = "") -> Path:
    text = NODES[role].replace(INPUT, devices[0]).replace(OUTPUT, devices[1])
    path.write_text(dpdk + text.replace("mtu = 1900", "mtu = 1500") + "\n")
    return path


def write_captures(build: Build, size: str, folder: Path, scratch: Path) -> dict[str, Path]:
    """Writes ROLE-SIZE.pcap for each role: plain frames, as the nodes before it leave them."""
    lengths = MIX * (FRAMES // len(MIX)) if size == IMIX else [int(size)] * FRAMES
    random.Random(1).shuffle(lengths)
    frames = [_plain(flow, length) for flow, length in enumerate(lengths)]
    captures = {}
    for role in NODES:
        # Written afresh, as pktgen does not read ioamd's nanosecond timestamps.
        captures[role] = pcap.write(folder / f"{role}-{size}.pcap", frames)
        node = write_node(scratch / "upstream.toml", role, ("net_null0", "net_null1"))
        if len(captures) < len(NODES):
            frames = pcap.read(build.replay(node, captures[role], scratch).capture)
    return captures


def mean_frame(capture: Path) -> float:
    frames = pcap.read(capture)
    return sum(map(len, frames)) / len(frames) + FCS


def _plain(flow: int, size: int) -> bytes:
    datagram = udp(1024 + flow, 9, bytes(size - SMALLEST))
    return frame(traffic.SOURCE, f"{traffic.subnet(flow)}2", datagram)
