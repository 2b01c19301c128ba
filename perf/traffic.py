"""The plain frames that the benchmark starts from."""

import random
import struct
from functools import cache
from ipaddress import IPv6Address

from testbed.frames import ACK, SHORTEST_FRAME, frame, tcp, udp

FLOWS = 1024
SUBNETS = 1000
ROUTES = 100_000
MANY_FLOWS = 1_000_000
SOURCE = "2001:db8:1::1"

MIXED_PACKETS = 128 * 1024
"""Their mbufs span 300 MB, of which a pass touches over 60."""
MIXED_PORTS = range(5000, 5008)
IMIX = [64] * 7 + [576] * 4 + [1500]
"""IP lengths. The usual 40 is too short for IPv6 and TCP."""


def subnet(index: int) -> str:
    return f"2001:db8:2:{index % SUBNETS:x}::"


def smallest() -> list[bytes]:
    """One empty UDP datagram in IPv6, 62 octets, for each flow. The subnets share the flows."""
    frames = [frame(SOURCE, f"{subnet(flow)}2", udp(1024 + flow, 9)) for flow in range(FLOWS)]
    random.Random(1).shuffle(frames)
    return frames


def tcp_and_udp() -> list[bytes]:
    """Empty packets of both protocols in random order."""
    choose = random.Random(1).choice
    transports = (choose([udp(port, 9), tcp(port, 9, ACK)]) for port in range(1024, 1024 + FLOWS))
    return [frame(SOURCE, f"{subnet(0)}2", transport) for transport in transports]


def smallest_ipv4() -> list[bytes]:
    """As many flows in IPv4, padded to Ethernet's least."""
    frames = (frame("192.0.2.1", "198.51.100.2", udp(1024 + flow, 9)) for flow in range(FLOWS))
    return [bare.ljust(SHORTEST_FRAME, b"\0") for bare in frames]


def smallest_mpls() -> list[bytes]:
    """The same under two labels."""
    return [
        frame("192.0.2.1", "198.51.100.2", udp(1024 + flow, 9), labels=[16000 + flow % 64, 17000])
        for flow in range(FLOWS)
    ]


@cache
def route_prefixes() -> list[int]:
    """The top 48 bits of each route: clustered under 10,000 /32s, as in the Internet's table."""
    choose = random.Random(1).randrange
    blocks = [0x2000_0000 + choose(1 << 28) for _ in range(ROUTES // 10)]
    prefixes: dict[int, None] = {}
    while len(prefixes) < ROUTES:
        prefixes[blocks[choose(len(blocks))] << 16 | choose(1 << 16)] = None
    return list(prefixes)


def routed() -> list[bytes]:
    """One packet for each route, in random order."""
    hosts = (str(IPv6Address(prefix << 80 | 1)) for prefix in route_prefixes())
    return [frame(SOURCE, host, udp(1024, 9)) for host in hosts]


def _flows(count: int) -> list[bytes]:
    """MANY_FLOWS packets of `count` flows in turn. They differ in their ports alone."""
    head, tail = (first := frame(SOURCE, f"{subnet(0)}2", udp(0, 0)))[:54], first[58:]
    ports = (divmod(index % count, 1000) for index in range(MANY_FLOWS))
    return [head + struct.pack("!HH", 10_000 + one, 10_000 + other) + tail for one, other in ports]


def few_flows() -> list[bytes]:
    return _flows(FLOWS)


def many_flows() -> list[bytes]:
    return _flows(MANY_FLOWS)


def mixed() -> list[bytes]:
    """IMIX in random order: UDP and TCP, a quarter in a VLAN, evenly to each of MIXED_PORTS."""
    choose = random.Random(1).choice

    def packet() -> bytes:
        flow, port, length = choose(range(FLOWS)), choose(MIXED_PORTS), choose(IMIX)
        if flow % 2:
            transport = tcp(1024 + flow, port, ACK, bytes(length - 60))
        else:
            transport = udp(1024 + flow, port, bytes(length - 48))
        return frame(SOURCE, f"{subnet(flow)}2", transport, vlans=[10] if flow % 8 < 2 else [])

    return [packet() for _ in range(MIXED_PACKETS)]
