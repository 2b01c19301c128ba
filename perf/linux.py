"""One run of Linux as an IOAM transit router, in a network namespace.

A veth pair hands a frame to its far end within the sender's system call, on the sender's CPU. So
the router's time is the difference between sending frames that it forwards, and sending the same
frames to another MAC address, which it discards as they reach IPv6. That leaves out the sender,
the socket buffer's allocation and release, and the receive driver.
"""

import os
import re
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from perf.bench import Bench, Sample
from perf.model import Row
from perf.nodes import EAST, MAC, NAMESPACE, WEST
from perf.peer_rows import DESTINATIONS, NEXT_HOP
from testbed import pcap
from testbed.frames import ETHER_IPV6
from testbed.hosts import ioam_router
from testbed.netns import Namespace, Network, link
from testbed.programs import PATIENCE, Failure

NODE_ID = 0xABCDEF
NOBODY = bytes.fromhex("02000000ffff")
BATCH = 256
"""Frames timed at once: few enough that most batches run without an interruption."""


def obstacle() -> str | None:
    """Why it cannot be run here, if so."""
    if os.geteuid():
        return "it needs root"
    return None if Path("/proc/sys/net/ipv6/ioam6_id").exists() else "this kernel has no IOAM"


def sample(bench: Bench, row: Row) -> Sample:
    frames = pcap.read(bench.capture(row.traffic).path)
    with Network() as network:
        outside, router = network.namespace("outside"), network.namespace("router")
        link(outside.port("source"), router.port("west", WEST))
        link(outside.port("sink"), router.port("east", EAST))
        ioam_router(router, NODE_ID, NAMESPACE, {"west": 21, "east": 22})
        router.ip(f"link set dev west address {MAC}")
        router.ip(f"neighbour add {NEXT_HOP} lladdr {NOBODY.hex(':')} dev east nud permanent")
        router.ip(f"route add {DESTINATIONS} via {NEXT_HOP}")
        with _socket(outside, "source", 0) as source:
            _check_entry(source, outside, frames[0])
            before = _forwarded(router)
            os.sched_setaffinity(0, bench.cpus[-1:])
            try:
                sent, ns = _time(source, frames, bench.seconds)
            finally:
                os.sched_setaffinity(0, bench.cpus)
        if (forwarded := _forwarded(router) - before) != sent:
            raise Failure(f"{row.name}: Linux forwarded {forwarded} of {sent} packets")
    if ns <= 0:
        raise Failure(f"{row.name}: the machine is too busy to time Linux; raise --seconds")
    return Sample(pps=1e9 / ns)


def _time(source: socket.socket, frames: Sequence[bytes], seconds: float) -> tuple[int, float]:
    """Returns the packets sent to be forwarded, and the router's nanoseconds for each."""

    def ns_each(batch: Sequence[bytes]) -> float:
        start = time.perf_counter_ns()
        for frame in batch:
            source.send(frame)
        return (time.perf_counter_ns() - start) / len(batch)

    strays = [NOBODY + frame[len(NOBODY) :] for frame in frames]
    sent, differences, end = 0, [], time.monotonic() + seconds
    while not sent or time.monotonic() < end:
        for at in range(0, len(frames), BATCH):
            differences.append(ns_each(frames[at : at + BATCH]) - ns_each(strays[at : at + BATCH]))
        sent += len(frames)
    return sent, median(differences)


def _check_entry(source: socket.socket, outside: Namespace, frame: bytes) -> None:
    """Linux does not count the entries that it writes, so look at one."""
    with _socket(outside, "sink", ETHER_IPV6) as sink:
        sink.settimeout(PATIENCE)
        source.send(frame)
        while not (arrived := sink.recv(2048)).startswith(NOBODY):
            pass
    if NODE_ID.to_bytes(3) not in arrived:
        raise Failure(f"Linux wrote no entry in {arrived.hex()}")


def _socket(host: Namespace, port: str, ether_type: int) -> socket.socket:
    with host.entered():
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        raw.bind((port, ether_type))
    return raw


def _forwarded(router: Namespace) -> int:
    return int(re.findall(r"Ip6OutForwDatagrams\s+(\d+)", router.run("cat", "/proc/net/snmp6"))[0])
