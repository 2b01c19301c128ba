"""Measures `ioamscope collect` on real nodes' records: `python3 -m perf.collector`.

A block of packets goes through a chain of nodes once. Their exports are then piped to the
collector over and over, each time with other source addresses and a later time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from testbed.frames import frame, udp
from testbed.links import START_NS, Chain, paced
from testbed.programs import ROOT, TARGET, Build, Failure, Json

BLOCK = 1000
"""Packets in a block, each of its own flow. They all pass within one second."""
FIELDS = 'fields = ["node_id", "timestamp_seconds", "timestamp_fraction"]'
ROWS = {
    "trace": Chain(range(1, 11), f"trace = {{ {FIELDS}, hops = 10 }}\ne2e = {{}}"),
    "segments": Chain(range(1, 11), f"trace = {{ {FIELDS}, segment = 3 }}\ne2e = {{}}"),
    "direct": Chain(range(1, 6), f"dex = {{ {FIELDS}, flow_id = false }}"),
}
MARK = bytes.fromhex("20010db8feedf00d")
"""How each source address starts. A block's number replaces the second half."""
PAUSE = 60
"""Seconds between passes. The packet IDs repeat, and only time tells their packets apart."""
NTP_EPOCH = 2_208_988_800


@dataclass(frozen=True)
class Run:
    records: int
    cpu_seconds: float
    peak_mib: float

    @property
    def nanos(self) -> float:
        return self.cpu_seconds * 1e9 / self.records


def block(build: Build, folder: Path, chain: Chain) -> bytes:
    frames = (frame("2001:db8:feed:f00d::1", "2001:db8:2::2", udp(n, 9)) for n in range(BLOCK))
    exports = chain.run(build, folder, paced(frames, gap_ns=900_000))
    return b"".join(export.read_bytes() for export in exports)


def measure(build: Build, folder: Path, chain: Chain, data: bytes, flows: int, passes: int) -> Run:
    """Sends `passes` packets of each flow."""
    stats, blocks, start = folder / "stats.json", flows // BLOCK, START_NS // 10**9
    command = [str(build.ioamscope), "collect", "--stats", str(stats), "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        assert process.stdin
        for n in range(blocks * passes):
            moved = data.replace(MARK, MARK[:4] + (n % blocks).to_bytes(4))
            later = n + n // blocks * PAUSE
            for second in (start, start + NTP_EPOCH):
                moved = moved.replace(second.to_bytes(4), (second + later).to_bytes(4))
            process.stdin.write(moved)
        process.stdin.close()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise Failure(f"the collector ended with status {status}")
    summary = json.loads(stats.read_text())
    check(summary, chain, flows, flows * passes)
    return Run(summary["records"], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def check(summary: Json, chain: Chain, flows: int, packets: int) -> None:
    """Every packet must have been joined into the whole path, with a delay for each link."""
    [totals] = summary["namespaces"]
    found = {
        "flows": summary["flows"],
        "delivered": totals["packets"]["delivered"],
        "with gaps": totals["with_gaps"],
        "delays": [link["delay_ns"]["count"] for link in summary["links"]],
    }
    delays = [packets] * (len(chain.nodes) - 1)
    expected = {"flows": flows, "delivered": packets, "with gaps": 0, "delays": delays}
    if found != expected:
        raise Failure(f"the collector found {found}, not {expected}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m perf.collector", description=__doc__)
    add = parser.add_argument
    add("--thousands", type=int, default=1000, help="of flows; default 1000")
    add("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    add("--programs", type=Path, metavar="DIR", help="run the programs in DIR, and build nothing")
    args = parser.parse_args()
    if args.thousands < 1:
        parser.error("--thousands must be at least 1")
    if not args.programs:
        for command in (["scripts/setup", "build"], ["cargo", "build", "--locked", "--release"]):
            subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=True)
    build, flows = Build(args.programs or TARGET / "release"), args.thousands * BLOCK
    print(f"{flows} flows, load {os.getloadavg()[0]:.1f}. Time is the collector's CPU time.\n")
    print("| Row | Records | Million a second | ns each | ns at 10 times | Peak MiB at 10 times |")
    print("|---" * 6 + "|")
    for name in args.rows:
        with tempfile.TemporaryDirectory(prefix="ioamscope-perf-") as scratch:
            folder, chain = Path(scratch), ROWS[name]
            data = block(build, folder, chain)
            once, tenfold = (measure(build, folder, chain, data, flows, n) for n in (1, 10))
        figures = f"{1e3 / once.nanos:.2f} | {once.nanos:.0f} | {tenfold.nanos:.0f}"
        print(f"| {name} | {once.records} | {figures} | {tenfold.peak_mib:.0f} |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"perf.collector: {error}")
