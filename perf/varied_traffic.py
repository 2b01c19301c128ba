"""The users' packets as they cross an operator's links: in VLANs, under labels and in tunnels."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from random import Random

from perf.users import (
    DUAL_STACK,
    EPHEMERAL_PORTS,
    IPV6_ONLY,
    PACKETS,
    User,
    deal,
    host,
    hosts,
    users,
)
from testbed import frames, tunnels
from testbed.frames import SHORTEST_FRAME, Packet, Transport, ethernet, frame, udp

VLANS = range(100, 400)
TRANSPORT_LABELS, SERVICE_LABELS = range(16_000, 16_050), range(100_000, 101_000)
SEGMENT_LISTS, LONGEST_SEGMENT_LIST = 200, 6
NETWORKS = range(5000, 5500)
"""VNIs, GRE keys and NSH's service paths."""
UNDERLAYS = ["2001:db8:e::/120", "172.16.0.0/24"]
"""Where the ends of tunnels are."""

FOREIGN_GENEVE_OPTIONS = [
    *[b""] * 4,
    tunnels.geneve_option(0x0102, 0x80, bytes(4)),
    tunnels.geneve_option(0x0108, 1, bytes(8)) + tunnels.geneve_option(0x0108, 3, bytes(4)),
]
"""Most packets have none."""

FRAGMENT_SIZE, FRAGMENTS = 64, 2
"""Octets of data in a fragment, and fragments of a datagram."""


def dual_stack() -> list[bytes]:
    return _partly_tagged(DUAL_STACK)


def ipv6() -> list[bytes]:
    """For the options that IPv4 has no room for."""
    return _partly_tagged(IPV6_ONLY)


def untagged() -> list[bytes]:
    """For ports that route."""
    return _each(lambda _, user: _on_ethernet(user.packet))


def qinq() -> list[bytes]:
    return _each(lambda random, user: _on_ethernet(user.packet, *random.choices(VLANS, k=2)))


def fragments() -> list[bytes]:
    """First and last fragments of UDP datagrams, in random order."""
    random = Random(1)
    packets: list[Packet] = []
    for id, version in enumerate(deal(random, DUAL_STACK, PACKETS // FRAGMENTS)):
        length = FRAGMENT_SIZE * FRAGMENTS - random.randrange(8, FRAGMENT_SIZE)
        datagram = udp(random.choice(EPHEMERAL_PORTS), 53, random.randbytes(length))
        packets += frames.fragments(*hosts(random, version), datagram, id, FRAGMENT_SIZE)
    random.shuffle(packets)
    return [_on_ethernet(packet) for packet in packets]


def mpls_vpn() -> list[bytes]:
    def labelled(random: Random, user: User) -> bytes:
        labels = [random.choice(TRANSPORT_LABELS), random.choice(SERVICE_LABELS)]
        return frame(user.src, user.dst, user.transport, labels=labels)

    return _each(labelled)


def srv6() -> list[bytes]:
    """In an outer header with a segment list, at any point of that list."""
    setup = Random(2)
    lists = [
        [host(setup, "2001:db8:5::/48") for _ in range(setup.randint(1, LONGEST_SEGMENT_LIST))]
        for _ in range(SEGMENT_LISTS)
    ]

    def steered(random: Random, user: User) -> bytes:
        segments = random.choice(lists)
        left = random.randrange(len(segments))
        header = tunnels.segment_routing(segments, left, user.packet)
        return frame(host(random, UNDERLAYS[0]), segments[left], header)

    return _each(steered)


def geneve() -> list[bytes]:
    def tunnelled(random: Random, user: User) -> bytes:
        options = random.choice(FOREIGN_GENEVE_OPTIONS)
        payload = tunnels.geneve(random.choice(NETWORKS), tunnels.bridged(user.packet), options)
        return _over_udp(random, tunnels.GENEVE_PORT, payload)

    return _each(tunnelled)


def vxlan_gpe() -> list[bytes]:
    def tunnelled(random: Random, user: User) -> bytes:
        payload = tunnels.vxlan_gpe(random.choice(NETWORKS), _routed_or_bridged(random, user))
        return _over_udp(random, tunnels.VXLAN_GPE_PORT, payload)

    return _each(tunnelled)


def gre() -> list[bytes]:
    """Most have a key, and some a checksum."""

    def tunnelled(random: Random, user: User) -> bytes:
        inner = _routed_or_bridged(random, user)
        key = random.choice(NETWORKS) if random.random() < 0.75 else None
        header = frames.gre(inner.ether_type, inner.data, key, has_checksum=random.random() < 0.25)
        return _between_ends(random, random.choice(UNDERLAYS), header)

    return _each(tunnelled)


def nsh() -> list[bytes]:
    """On Ethernet, with both MD types."""

    def chained(random: Random, user: User) -> bytes:
        path, index = random.choice(NETWORKS), random.randint(250, 255)
        context = random.randbytes(random.choice([0, 16]))
        return _on_ethernet(tunnels.nsh(path, index, _routed_or_bridged(random, user), context))

    return _each(chained)


def _each(
    make: Callable[[Random, User], bytes], versions: Mapping[int, float] = DUAL_STACK
) -> list[bytes]:
    random = Random(1)
    return [make(random, user) for user in users(random, versions)]


def _partly_tagged(versions: Mapping[int, float]) -> list[bytes]:
    """A third is on VLANs."""

    def tagged(random: Random, user: User) -> bytes:
        return _on_ethernet(user.packet, *random.choices(VLANS, k=random.choice([0, 0, 1])))

    return _each(tagged, versions)


def _on_ethernet(packet: Packet, *vlans: int) -> bytes:
    return ethernet(packet.ether_type, packet.data, vlans).ljust(SHORTEST_FRAME, b"\0")


def _routed_or_bridged(random: Random, user: User) -> Packet:
    return user.packet if random.random() < 0.5 else tunnels.bridged(user.packet)


def _over_udp(random: Random, port: int, payload: bytes) -> bytes:
    """As is usual, only a tunnel over IPv6 has a checksum."""
    underlay = random.choice(UNDERLAYS)
    datagram = udp(random.choice(EPHEMERAL_PORTS), port, payload)
    return _between_ends(random, underlay, replace(datagram, has_checksum=":" in underlay))


def _between_ends(random: Random, underlay: str, transport: Transport) -> bytes:
    return frame(host(random, underlay), host(random, underlay), transport)
