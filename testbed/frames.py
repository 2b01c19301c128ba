"""Ethernet frames with right lengths and checksums, built from the inside out."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import ip_address

ICMP, TCP, UDP, GRE, ICMPV6 = 1, 6, 17, 47, 58
ETHER_IPV4, ETHER_ARP, ETHER_VLAN, ETHER_IPV6, ETHER_MPLS = 0x0800, 0x0806, 0x8100, 0x86DD, 0x8847
SYN, ACK = 0x02, 0x10
SRC_MAC, DST_MAC = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")
HOP_LIMIT = 64

_CHECKSUM_AT = {ICMP: 2, TCP: 16, UDP: 6, GRE: 4, ICMPV6: 2}


@dataclass(frozen=True)
class Transport:
    """What follows the IP header. Its checksum is filled in when it gets its addresses."""

    protocol: int
    data: bytes


def udp(src_port: int, dst_port: int, payload: bytes = b"") -> Transport:
    return Transport(UDP, struct.pack("!4H", src_port, dst_port, 8 + len(payload), 0) + payload)


def tcp(src_port: int, dst_port: int, flags: int = SYN, payload: bytes = b"") -> Transport:
    header = struct.pack("!HHIIBBHHH", src_port, dst_port, 1, 0, 5 << 4, flags, 65535, 0, 0)
    return Transport(TCP, header + payload)


def gre(ether_type: int, payload: bytes) -> Transport:
    """With a checksum."""
    return Transport(GRE, struct.pack("!HHI", 0x8000, ether_type, 0) + payload)


def echo_request(payload: bytes = b"") -> Transport:
    """An ICMPv6 ping."""
    return Transport(ICMPV6, struct.pack("!BBHHH", 128, 0, 0, 1, 1) + payload)


def frame(
    src: str, dst: str, transport: Transport, vlans: Sequence[int] = (), labels: Sequence[int] = ()
) -> bytes:
    """IPv6 or IPv4, as the addresses are, under any VLAN tags and MPLS labels, outermost first."""
    addresses = ip_address(src).packed + ip_address(dst).packed
    protocol, data = transport.protocol, _with_checksum(addresses, transport)
    if len(addresses) == 32:
        ether_type = ETHER_IPV6
        header = struct.pack("!IHBB", 6 << 28, len(data), protocol, HOP_LIMIT) + addresses
    else:
        ether_type = ETHER_IPV4
        start = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(data), 0, 0, HOP_LIMIT, protocol)
        header = start + _checksum(start + addresses) + addresses
    stack = b"".join(
        struct.pack("!I", label << 12 | (depth == len(labels)) << 8 | HOP_LIMIT)
        for depth, label in enumerate(labels, 1)
    )
    return ethernet(ETHER_MPLS if labels else ether_type, stack + header + data, vlans)


def arp_request(src: str, dst: str) -> bytes:
    header = struct.pack("!HHBBH", 1, ETHER_IPV4, 6, 4, 1)
    body = SRC_MAC + ip_address(src).packed + bytes(6) + ip_address(dst).packed
    return ethernet(ETHER_ARP, header + body)


def ethernet(ether_type: int, payload: bytes, vlans: Sequence[int] = ()) -> bytes:
    tags = b"".join(struct.pack("!HH", ETHER_VLAN, vlan) for vlan in vlans)
    return DST_MAC + SRC_MAC + tags + struct.pack("!H", ether_type) + payload


def _with_checksum(addresses: bytes, transport: Transport) -> bytes:
    protocol, data = transport.protocol, transport.data
    at = _CHECKSUM_AT.get(protocol)
    if at is None:
        return data
    pseudo_header = addresses + struct.pack("!HH", protocol, len(data))
    covered = data if protocol in (ICMP, GRE) else pseudo_header + data
    return data[:at] + _checksum(covered) + data[at + 2 :]


def _checksum(data: bytes) -> bytes:
    """RFC 1071. The sum of 16-bit words with end-around carry is the whole, modulo 2^16 - 1."""
    total = int.from_bytes(data + bytes(len(data) % 2))
    return (0xFFFF - total % 0xFFFF).to_bytes(2)
