"""The examples' traffic. `python3 -m testbed.sample` writes it to their traffic.pcap files."""

from testbed import pcap
from testbed.frames import ETHER_IPV4, arp_request, echo_request, ethernet, frame, gre, tcp, udp
from testbed.programs import ROOT

PATH = ROOT / "examples" / "traffic.pcap"
CLIENT, SERVER = "2001:db8:1::1", "2001:db8:2::2"
CLIENT_V4, SERVER_V4 = "192.0.2.1", "198.51.100.2"

FRAMES = [
    frame(CLIENT, SERVER, echo_request(b"hello")),
    frame(CLIENT, SERVER, tcp(49152, 443)),
    frame(CLIENT, SERVER, udp(49153, 5000, bytes(160)), vlans=[10]),
    frame(CLIENT_V4, SERVER_V4, udp(49154, 5000, bytes(32))),
    frame(CLIENT_V4, SERVER_V4, udp(49155, 5000, bytes(32)), labels=[16002, 16003]),
    arp_request(CLIENT_V4, "192.0.2.254"),
]

TUNNELS_PATH = ROOT / "examples" / "overlays" / PATH.name
TUNNEL_ENDS = [("203.0.113.1", "203.0.113.2"), ("2001:db8:e::1", "2001:db8:e::2")]
_INNER = FRAMES[3][14:]
_VXLAN_GPE, _NSH = bytes.fromhex("0c000001 00002a00"), bytes.fromhex("0fc20201 00000aff")


def geneve(src: str, dst: str, source_port: int = 49156) -> bytes:
    return frame(src, dst, udp(source_port, 6081, bytes.fromhex("00000800 00002a00") + _INNER))


TUNNELS = {
    "vxlan_gpe": [frame(*ends, udp(49156, 4790, _VXLAN_GPE + _INNER)) for ends in TUNNEL_ENDS],
    "geneve": [geneve(*ends) for ends in TUNNEL_ENDS],
    "gre": [frame(*ends, gre(ETHER_IPV4, _INNER)) for ends in TUNNEL_ENDS],
    "nsh": [ethernet(0x894F, _NSH + _INNER)],
}
"""For each carrier, the fourth of FRAMES within it."""

if __name__ == "__main__":
    pcap.write(PATH, FRAMES)
    pcap.write(TUNNELS_PATH, [frames[0] for frames in TUNNELS.values()])
