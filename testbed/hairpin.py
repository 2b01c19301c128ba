"""A whole domain in one node, under a load of its own making."""

from pathlib import Path

from testbed import pcap
from testbed.frames import frame, udp
from testbed.programs import Failure, Json

FLOWS = 1024


def write(folder: Path, sample: str, tables: str) -> Path:
    """Writes the node's file. Looped packets enter namespace 123 on their way to a ring device,
    come back from it, and leave. Those in the `sample` get a trace and a sequence number."""
    frames = (frame("2001:db8:1::1", "2001:db8:2::2", udp(1024 + n, 9)) for n in range(FLOWS))
    capture = pcap.write(folder / "loop.pcap", frames)
    config = folder / "hairpin.toml"
    config.write_text(f"""\
node.id = 1
port = [
    {{ name = "west", device = "net_pcap0,rx_pcap={capture},infinite_rx=1", peer = "ring" }},
    {{ name = "ring", device = "net_ring0", peer = "east", namespaces = [123] }},
    {{ name = "east", device = "net_null0,no-rx=1", peer = "ring" }},
]

[[namespace]]
id = 123

[[encap]]
namespace = 123
sample = {{ {sample} }}
trace = {{ fields = ["node_id", "timestamp_fraction"], hops = 2 }}
e2e = {{ sequence = 64 }}

{tables}
""")
    return config


def check(stats: Json) -> None:
    """Fails unless its final statistics show no packet lost and every report accounted for."""
    ports, events, reports = stats["ports"], stats["namespaces"]["123"], stats["reports"]
    if ports["east"]["sent"] != ports["west"]["received"]:
        raise Failure(f"packets were lost: {ports}")
    if events["e2e_received"] != events["encapsulated"] or events["e2e_lost"]:
        raise Failure(f"sequence numbers were lost: {events}")
    for target in stats["export"]:
        if reports["made"] != reports["lost"] + target["sent"] + target["lost"]:
            raise Failure(f"reports are unaccounted for: {reports}, {target}")
