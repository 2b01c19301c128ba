"""What runs in a namespace: ioamd, Linux as an IOAM router, and a TCP transfer."""

import json
import re
import socket
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed.netns import Namespace
from testbed.programs import PATIENCE, Build, Failure, Json, read_stats, run


class Node:
    """`ioamd run`, forwarding by the time that it has been made."""

    def __init__(self, host: Namespace, build: Build, config: Path) -> None:
        self._ioamd = build.ioamd
        self._stats = config.with_suffix(".json")
        self.process = host.start(build.ioamd, "run", config, "--stats", self._stats)
        self.process.wait_for("is forwarding")

    def stats(self) -> Json:
        """Its statistics now."""
        path = re.findall(r", socket ([^,\n]+)", self.process.output)[0]
        stats: Json = json.loads(run(self._ioamd, "stats", "--json", "--socket", path).stdout)
        return stats

    def stop(self, status: int = 0) -> Json:
        """Ends it with SIGTERM, and returns its statistics."""
        self.process.stop(status)
        return read_stats(self._stats)


def ioam_router(host: Namespace, node_id: int, namespace: int, ports: Mapping[str, int]) -> None:
    """Makes Linux route IPv6 and write in traces. `ports` has each interface's ID."""
    if not Path("/proc/sys/net/ipv6/ioam6_id").exists():
        raise Failure("this kernel has no IOAM; Linux has it from 5.15")
    host.sysctl("net.ipv6.conf.all.forwarding", 1)
    host.sysctl("net.ipv6.ioam6_id", node_id)
    host.ip(f"ioam namespace add {namespace}")
    for name, port_id in ports.items():
        host.sysctl(f"net.ipv6.conf.{name}.ioam6_enabled", 1)
        host.sysctl(f"net.ipv6.conf.{name}.ioam6_id", port_id)


def transfer(client: Namespace, server: Namespace, address: tuple[str, int], data: bytes) -> bytes:
    """Sends `data` over TCP to the server's `address`, and returns what arrived."""
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    with server.entered():
        listener = socket.create_server(address, family=family)
    with listener, client.entered():
        listener.settimeout(PATIENCE)
        sender = socket.create_connection(address, PATIENCE)
        receiver, _ = listener.accept()
    receiver.settimeout(PATIENCE)
    with ThreadPoolExecutor(1) as pool, receiver, receiver.makefile("rb") as stream:
        with sender:
            arrived = pool.submit(stream.read)
            sender.sendall(data)
        return arrived.result()
