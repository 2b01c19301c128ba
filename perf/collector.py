"""Measures `ioamscope collect` on real nodes' records: `python3 -m perf.collector`.

A block of packets goes through a chain of nodes once. Their exports are then given to the
collector over and over, each time with other source addresses and a later time.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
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
TIMED_RUNS = 5


@dataclass(frozen=True)
class Run:
    records: int
    seconds: float
    cpu_seconds: float
    peak_mib: float

    @property
    def cpu_nanos(self) -> float:
        return self.cpu_seconds * 1e9 / self.records


def block(build: Build, folder: Path, chain: Chain) -> bytes:
    frames = (frame("2001:db8:feed:f00d::1", "2001:db8:2::2", udp(n, 9)) for n in range(BLOCK))
    exports = chain.run(build, folder, paced(frames, gap_ns=900_000))
    return b"".join(export.read_bytes() for export in exports)


def stolen_seconds() -> float:
    """How long a hypervisor has kept the average core waiting."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def blocks(data: bytes, flows: int, passes: int) -> Iterator[bytes]:
    """The reports of `passes` packets of each flow."""
    count, start = flows // BLOCK, START_NS // 10**9
    for n in range(count * passes):
        moved = data.replace(MARK, MARK[:4] + (n % count).to_bytes(4))
        later = n + n // count * PAUSE
        for second in (start, start + NTP_EPOCH):
            moved = moved.replace(second.to_bytes(4), (second + later).to_bytes(4))
        yield moved


@dataclass(frozen=True)
class Trial:
    build: Build
    folder: Path
    chain: Chain
    flows: int

    def run(self, passes: int, file: Path | str, piped: Iterable[bytes] = ()) -> Run:
        stats, start = self.folder / "stats.json", time.monotonic()
        command = [str(self.build.ioamscope), "collect", "--stats", str(stats), str(file)]
        pipe, null = subprocess.PIPE, subprocess.DEVNULL
        with subprocess.Popen(command, stdin=pipe, stdout=null, stderr=pipe) as process:
            assert process.stdin and process.stderr
            process.stdin.writelines(piped)
            process.stdin.close()
            said = process.stderr.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.monotonic() - start
        if status:
            raise Failure(f"the collector ended with status {status}: {said}")
        summary = json.loads(stats.read_text())
        check(summary, self.chain, self.flows, self.flows * passes)
        cpu_seconds = usage.ru_utime + usage.ru_stime
        return Run(summary["records"], seconds, cpu_seconds, usage.ru_maxrss / 1024)

    def rates(self, data: bytes, passes: int) -> str:
        """Million records a second by the clock. They come from a file, which takes no core."""
        path = self.folder / "all.ipfix"
        with path.open("wb") as file:
            file.writelines(blocks(data, self.flows, passes))
            os.fsync(file)
        before = stolen_seconds()
        runs = [self.run(passes, path) for _ in range(TIMED_RUNS)]
        stolen = (stolen_seconds() - before) / sum(run.seconds for run in runs)
        rates = sorted(run.records / run.seconds / 1e6 for run in runs)
        spread = f"{rates[0]:.2f}-{rates[-1]:.2f}, {stolen:.0%} stolen"
        return f"{statistics.median(rates):.2f} ({spread})"

    def row(self) -> str:
        data = block(self.build, self.folder, self.chain)
        rates = " | ".join(self.rates(data, passes) for passes in (1, 3))
        once, tenfold = (self.run(n, "-", blocks(data, self.flows, n)) for n in (1, 10))
        costs = f"{once.cpu_nanos:.0f} | {tenfold.cpu_nanos:.0f} | {tenfold.peak_mib:.0f}"
        return f"{once.records // self.flows} | {rates} | {costs}"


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
    print(f"{flows} flows, load {os.getloadavg()[0]:.1f}. Rates are in million records a second.\n")
    rates = "Rate, 1 packet a flow | Rate, 3 packets"
    print(f"| Row | Records a packet | {rates} | CPU ns, 1 packet | CPU ns, 10 | Peak MiB, 10 |")
    print("|---" * 7 + "|")
    for name in args.rows:
        with tempfile.TemporaryDirectory(prefix="ioamscope-perf-") as scratch:
            print(
                f"| {name} | {Trial(build, Path(scratch), ROWS[name], flows).row()} |", flush=True
            )


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"perf.collector: {error}")
