"""The headers of tunnels without IOAM, around a packet from `frames`."""

import struct
from collections.abc import Sequence
from ipaddress import IPv6Address

from testbed.frames import ETHER_IPV4, ETHER_IPV6, Packet, Transport, ethernet

ETHER_BRIDGED, ETHER_NSH = 0x6558, 0x894F
VXLAN_GPE_PORT, GENEVE_PORT = 4790, 6081

_ROUTING_HEADER, _SEGMENT_ROUTING = 43, 4
_IP_PROTOCOL = {ETHER_IPV4: 4, ETHER_IPV6: 41}
_NEXT_PROTOCOL = {ETHER_IPV4: 1, ETHER_IPV6: 2, ETHER_BRIDGED: 3}
"""Of VXLAN-GPE and NSH."""


def bridged(packet: Packet) -> Packet:
    """With an Ethernet header of its own."""
    return Packet(ETHER_BRIDGED, ethernet(packet.ether_type, packet.data))


def segment_routing(segments: Sequence[str], left: int, inner: Packet) -> Transport:
    """RFC 8754. The segments are in the header's order, which has the last one first."""
    count, protocol = len(segments), _IP_PROTOCOL[inner.ether_type]
    header = struct.pack("!5B3x", protocol, 2 * count, _SEGMENT_ROUTING, left, count - 1)
    addresses = b"".join(IPv6Address(segment).packed for segment in segments)
    return Transport(_ROUTING_HEADER, header + addresses + inner.data)


def geneve_option(option_class: int, kind: int, data: bytes) -> bytes:
    """The data is whole words."""
    return struct.pack("!HBB", option_class, kind, len(data) // 4) + data


def geneve(network: int, inner: Packet, options: bytes = b"") -> bytes:
    """RFC 8926: the payload of a datagram to GENEVE_PORT."""
    header = struct.pack("!BxHI", len(options) // 4, inner.ether_type, network << 8)
    return header + options + inner.data


def vxlan_gpe(network: int, inner: Packet) -> bytes:
    """The payload of a datagram to VXLAN_GPE_PORT."""
    return struct.pack("!B2xBI", 0x0C, _NEXT_PROTOCOL[inner.ether_type], network << 8) + inner.data


def nsh(path: int, index: int, inner: Packet, context: bytes = b"") -> Packet:
    """RFC 8300, with a TTL of 63: MD type 1 with 16 octets of context, or else type 2 with none."""
    start, md_type = 63 << 6 | 2 + len(context) // 4, 1 if context else 2
    protocol = _NEXT_PROTOCOL[inner.ether_type]
    header = struct.pack("!HBBI", start, md_type, protocol, path << 8 | index)
    return Packet(ETHER_NSH, header + context + inner.data)
