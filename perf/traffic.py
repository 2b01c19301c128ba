"""The plain frames that the benchmark starts from."""

import random

from testbed.frames import ACK, frame, tcp, udp

FLOWS = 1024
SUBNETS = 1000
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
