"""The examples' traffic. `python3 -m testbed.sample` writes it to examples/traffic.pcap."""

from testbed import pcap
from testbed.frames import arp_request, echo_request, frame, tcp, udp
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

if __name__ == "__main__":
    pcap.write(PATH, FRAMES)
