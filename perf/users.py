"""The users' packets in varied traffic: many hosts of both IP versions, with several protocols.

Payloads are short, so that copying them in the receive driver does not hide the node's own cost.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import ip_network
from random import Random
from typing import TypeVar

from testbed.frames import ACK, ICMP, ICMPV6, SYN, Packet, Transport, echo_request, ip, tcp, udp

T = TypeVar("T")

PACKETS = 4096
SITES = 1000
"""Destination prefixes of each IP version."""
LONGEST_PAYLOAD = 64

DUAL_STACK = {6: 0.6, 4: 0.4}
IPV6_ONLY = {6: 1.0}
SERVICES = {"https": 0.4, "tcp": 0.3, "udp": 0.25, "ping": 0.05}
HTTPS_PORT = 443
TCP_PORTS = [22, 25, 80, 179, 993, 3306, 5432, 8080]
UDP_PORTS = [53, 123, 443, 500, 3478, 5060]
EPHEMERAL_PORTS = range(32768, 61000)

_TIMESTAMPS = struct.pack("!4BII", 1, 1, 8, 10, 1, 1)
_SACK = struct.pack("!4BII", 1, 1, 5, 10, 1, 2)
_MSS_AND_SCALE = struct.pack("!BBH4B", 2, 4, 1440, 1, 3, 3, 7)
TCP_HEADERS = [
    *[(ACK, _TIMESTAMPS)] * 5,
    *[(ACK, b"")] * 3,
    (ACK, _TIMESTAMPS + _SACK),
    (SYN, _MSS_AND_SCALE + _TIMESTAMPS),
]
"""Flags and options."""


@dataclass(frozen=True)
class User:
    """One packet of a flow of its own."""

    src: str
    dst: str
    transport: Transport

    @property
    def packet(self) -> Packet:
        return ip(self.src, self.dst, self.transport)


def site(version: int, index: int) -> str:
    """The prefix of one of the SITES."""
    if version == 6:
        return f"2001:db8:{0x1000 + index:x}::/48"
    return f"10.{128 + index // 256}.{index % 256}.0/24"


def deal(random: Random, shares: Mapping[T, float], count: int = PACKETS) -> list[T]:
    """Values in random order. Their shares are exact, for counters to be held to."""
    values: list[T] = []
    total = 0.0
    for value, share in shares.items():
        total += share
        values += [value] * (round(total * count) - len(values))
    random.shuffle(values)
    return values


def users(random: Random, versions: Mapping[int, float] = DUAL_STACK) -> list[User]:
    shares = {
        (version, service): versions[version] * SERVICES[service]
        for version in versions
        for service in SERVICES
    }
    return [_user(random, version, service) for version, service in deal(random, shares)]


def host(random: Random, prefix: str) -> str:
    network = ip_network(prefix)
    return str(network[random.randrange(1, network.num_addresses - 1)])


def hosts(random: Random, version: int) -> tuple[str, str]:
    """A source, and a destination in one of the SITES."""
    src = host(random, "2001:db8:1::/48" if version == 6 else "10.0.0.0/9")
    return src, host(random, site(version, random.randrange(SITES)))


def _user(random: Random, version: int, service: str) -> User:
    port = random.choice(EPHEMERAL_PORTS)
    payload = random.randbytes(random.randint(0, LONGEST_PAYLOAD))
    if service == "ping":
        transport = echo_request(payload, ICMPV6 if version == 6 else ICMP)
    elif service == "udp":
        transport = udp(port, random.choice(UDP_PORTS), payload)
    else:
        flags, options = random.choice(TCP_HEADERS)
        server = HTTPS_PORT if service == "https" else random.choice(TCP_PORTS)
        transport = tcp(port, server, flags, payload, options)
    return User(*hosts(random, version), transport)
