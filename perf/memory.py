"""Passes packets through a node that exports, and is reloaded, traced and scraped all the while.
Fails if its resident memory grows after the first quarter, or a packet or an mbuf is lost."""

import argparse
import http.client
import json
import re
import sys
import time
from pathlib import Path

from perf import command
from testbed import hairpin
from testbed.netns import Process
from testbed.programs import PATIENCE, Build, Failure, Json, read_stats, run

SLACK_KIB = 1024
"""Over a billion packets, this is a thousandth of an octet for each."""
WARM_ROUNDS = 10
"""Rounds before the first measurement, at least. The allocator's arenas settle in these."""
PAUSE = 0.1
TABLES = """
[dpdk]
args = ["--no-huge"]
report_ring_kib = 64

[control]
socket = "{socket}"
metrics = "127.0.0.1:0"

[[export]]
to = "file:/dev/null"
buffer_kib = 256
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="perf/soak", description=__doc__)
    add = parser.add_argument
    add("--packets", type=int, default=10**9, help="that the node is to receive; default 10^9")
    add("--timeout", type=int, default=1800, metavar="SECONDS", help="fail after; default 1800")
    add("--programs", type=Path, metavar="DIR", help="run the ioamd in DIR, and build nothing")
    add("--json", action="store_true", help="print the result as JSON")
    args = parser.parse_args()
    if args.packets < 1 or args.timeout < 1:
        parser.error("--packets and --timeout take a number above 0")
    with command.failing_as("perf/soak"), command.folder(None) as folder:
        result = _soak(command.build(args.programs), folder, args.packets, args.timeout)
    text = (
        "{packets} packets and {rounds} rounds of reload, trace and scrape in {seconds:.0f} s: "
        "{settled_kib} KiB resident after {settled_packets} packets, at most {peak_kib} KiB since"
    )
    print(json.dumps(result) if args.json else text.format(**result))
    if result["peak_kib"] > result["settled_kib"] + SLACK_KIB:
        sys.exit(f"perf/soak: memory grew by more than {SLACK_KIB} KiB: {result}")


def _soak(build: Build, folder: Path, packets: int, timeout: int) -> Json:
    socket, stats_file = folder / "socket", folder / "stats.json"
    config = hairpin.write(folder, "every = 15", TABLES.format(socket=socket))
    options = ["--stats", str(stats_file), "--interval", "0"]
    node = Process([str(build.ioamd), "run", str(config), *options], folder / "log", timeout)
    samples: list[tuple[int, int]] = []
    try:
        node.wait_for("is forwarding")
        while len(samples) < 2 * WARM_ROUNDS or samples[-1][0] < packets:
            time.sleep(PAUSE)
            samples.append((_operate(build, socket, node), _resident_kib(node)))
        node.stop()
    except (Failure, OSError):
        if node.has_ended:
            raise Failure(f"the node failed, or --timeout ran out:\n{node.output[-500:]}") from None
        raise
    finally:
        node.kill()
    stats = read_stats(stats_file)
    hairpin.check(stats)
    settled = [sample for sample in samples[WARM_ROUNDS:] if sample[0] >= packets / 4]
    return {
        "packets": stats["received"],
        "seconds": stats["seconds"],
        "rounds": len(samples),
        "settled_packets": settled[0][0],
        "settled_kib": settled[0][1],
        "peak_kib": max(kib for _, kib in settled),
    }


def _operate(build: Build, socket: Path, node: Process) -> int:
    """Does all that an operator can, and returns the packets that the node has received."""
    for verb in ("reload", "trace"):
        run(build.ioamd, verb, "--socket", socket)
    address = re.findall(r"http://(\S+)/metrics", node.output)[0]
    connection = http.client.HTTPConnection(address, timeout=PATIENCE)
    connection.request("GET", "/metrics")
    page = connection.getresponse().read().decode()
    return sum(map(int, re.findall(r"^ioamd_port_received_packets_total\S+ (\d+)", page, re.M)))


def _resident_kib(node: Process) -> int:
    """Not counting the program's own files, whose pages come and go."""
    status = Path(f"/proc/{node.pid}/status").read_text()
    return sum(map(int, re.findall(r"^Rss(?:Anon|Shmem):\s*(\d+)", status, re.M)))
