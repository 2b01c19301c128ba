"""Ethernet frames with right lengths and checksums, built from the inside out."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import ip_address

ICMP, TCP, UDP, FRAGMENT, GRE, ICMPV6 = 1, 6, 17, 44, 47, 58
ETHER_IPV4, ETHER_ARP, ETHER_VLAN, ETHER_IPV6, ETHER_MPLS = 0x0800, 0x0806, 0x8100, 0x86DD, 0x8847
SYN, ACK = 0x02, 0x10
SRC_MAC, DST_MAC = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")
HOP_LIMIT = 64
SHORTEST_FRAME = 60

_CHECKSUM_AT = {ICMP: 2, TCP: 16, UDP: 6, GRE: 4, ICMPV6: 2}


@dataclass(frozen=True)
class Transport:
    """What follows the IP header. Its checksum is filled in when it gets its addresses."""

    protocol: int
    data: bytes
    has_checksum: bool = True


@dataclass(frozen=True)
class Packet:
    """What an Ethernet header or a tunnel carries."""

    ether_type: int
    data: bytes


def udp(src_port: int, dst_port: int, payload: bytes = b"") -> Transport:
    return Transport(UDP, struct.pack("!4H", src_port, dst_port, 8 + len(payload), 0) + payload)


def tcp(
    src_port: int, dst_port: int, flags: int = SYN, payload: bytes = b"", options: bytes = b""
) -> Transport:
    words = 5 + len(options) // 4
    header = struct.pack("!HHIIBBHHH", src_port, dst_port, 1, 0, words << 4, flags, 65535, 0, 0)
    return Transport(TCP, header + options + payload)


def gre(
    ether_type: int, payload: bytes, key: int | None = None, has_checksum: bool = True
) -> Transport:
    header = struct.pack("!HH", has_checksum << 15 | (key is not None) << 13, ether_type)
    header += bytes(4 * has_checksum) + (b"" if key is None else key.to_bytes(4))
    return Transport(GRE, header + payload, has_checksum)


def echo_request(payload: bytes = b"", protocol: int = ICMPV6) -> Transport:
    """A ping, of ICMPV6 or ICMP."""
    kind = 128 if protocol == ICMPV6 else 8
    return Transport(protocol, struct.pack("!BBHHH", kind, 0, 0, 1, 1) + payload)


def ip(src: str, dst: str, transport: Transport) -> Packet:
    """IPv6 or IPv4, as the addresses are."""
    addresses = ip_address(src).packed + ip_address(dst).packed
    return _ip(addresses, transport.protocol, _with_checksum(addresses, transport))


def fragments(src: str, dst: str, transport: Transport, id: int, size: int) -> list[Packet]:
    """A packet in fragments with `size` octets of data, a multiple of 8."""
    addresses = ip_address(src).packed + ip_address(dst).packed
    protocol, data = transport.protocol, _with_checksum(addresses, transport)

    def fragment(offset: int) -> Packet:
        piece, more = data[offset : offset + size], offset + size < len(data)
        if len(addresses) == 32:
            header = struct.pack("!BxHI", protocol, offset | more, id)
            return _ip(addresses, FRAGMENT, header + piece)
        return _ip(addresses, protocol, piece, id << 16 | more << 13 | offset // 8)

    return [fragment(offset) for offset in range(0, len(data), size)]


def frame(
    src: str, dst: str, transport: Transport, vlans: Sequence[int] = (), labels: Sequence[int] = ()
) -> bytes:
    """IPv6 or IPv4, as the addresses are, under any VLAN tags and MPLS labels, outermost first."""
    packet = ip(src, dst, transport)
    stack = b"".join(
        struct.pack("!I", label << 12 | (depth == len(labels)) << 8 | HOP_LIMIT)
        for depth, label in enumerate(labels, 1)
    )
    return ethernet(ETHER_MPLS if labels else packet.ether_type, stack + packet.data, vlans)


def arp_request(src: str, dst: str) -> bytes:
    header = struct.pack("!HHBBH", 1, ETHER_IPV4, 6, 4, 1)
    body = SRC_MAC + ip_address(src).packed + bytes(6) + ip_address(dst).packed
    return ethernet(ETHER_ARP, header + body)


def ethernet(ether_type: int, payload: bytes, vlans: Sequence[int] = ()) -> bytes:
    tags = b"".join(struct.pack("!HH", ETHER_VLAN, vlan) for vlan in vlans)
    return DST_MAC + SRC_MAC + tags + struct.pack("!H", ether_type) + payload


def _ip(addresses: bytes, protocol: int, data: bytes, fragment_word: int = 0) -> Packet:
    """The word is the second of an IPv4 header."""
    if len(addresses) == 32:
        start = struct.pack("!IHBB", 6 << 28, len(data), protocol, HOP_LIMIT)
        return Packet(ETHER_IPV6, start + addresses + data)
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(data), fragment_word, HOP_LIMIT, protocol)
    return Packet(ETHER_IPV4, start + _checksum(start + addresses) + addresses + data)


def _with_checksum(addresses: bytes, transport: Transport) -> bytes:
    protocol, data = transport.protocol, transport.data
    at = _CHECKSUM_AT.get(protocol)
    if at is None or not transport.has_checksum:
        return data
    pseudo_header = addresses + struct.pack("!HH", protocol, len(data))
    covered = data if protocol in (ICMP, GRE) else pseudo_header + data
    return data[:at] + _checksum(covered) + data[at + 2 :]


def _checksum(data: bytes) -> bytes:
    """RFC 1071. The sum of 16-bit words with end-around carry is the whole, modulo 2^16 - 1."""
    total = int.from_bytes(data + bytes(len(data) % 2))
    return (0xFFFF - total % 0xFFFF).to_bytes(2)
