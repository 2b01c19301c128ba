"""One run of ioamd or of testpmd, on the same devices, packets, CPU and kind of memory."""

import ctypes
import os
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from perf import work
from perf.model import INPUT, OUTPUT, PROFILES, TESTPMD, Row, Traffic
from testbed import pcap
from testbed.programs import PATIENCE, Build, Failure, read_stats, run

# As in ffi/src/burst.rs and ffi/src/pool.rs.
BURST, POOL_CACHE = 64, 256
SPARE_MBUFS = 4096
SINK = "net_null0,no-rx=1"
PROMPT = "testpmd> "
OVERLAP = 0.9
"""Of a run of ioamd, the part over which a testpmd beside it is timed. It must not outlast it."""
PR_SET_THP_DISABLE = 41


@dataclass(frozen=True)
class Sample:
    pps: float
    latency_ns: dict[str, int] = field(default_factory=dict)
    reports_made: int = 0
    reports_lost: int = 0


@dataclass(frozen=True)
class Capture:
    path: Path
    packets: int


class Bench:
    """Makes the rows' files in `folder`, each once, and runs them."""

    def __init__(self, build: Build, folder: Path, seconds: float, hugepages: bool) -> None:
        self.build, self.folder, self.seconds, self.hugepages = build, folder, seconds, hugepages
        self.cpus = sorted(os.sched_getaffinity(0))
        self._captures: dict[Traffic, Capture] = {}
        if not (folder / PROFILES).exists():
            run(build.ioamd, "pot-keygen", "--nodes", 3, folder / PROFILES)
        # Where they are on by default, only testpmd's pool would get transparent hugepages.
        ctypes.CDLL(None).prctl(PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (not hugepages, 0, 0, 0)))

    def node(self, row: Row, pinned: bool = True, dpdk_keys: str = "") -> Path:
        """Writes the row's configuration, with any further keys in its `[dpdk]` table."""
        node = self.folder / f"{row.name}.toml"
        args = [] if self.hugepages else ["--no-huge"]
        dpdk = f"[dpdk]\nlcores = {self._worker_cpus(row) if pinned else []}\nargs = {args}\n"
        dpdk += f"{dpdk_keys}\n"
        node.write_text(dpdk + row.node.replace(INPUT, self._source(row)).replace(OUTPUT, SINK))
        return node

    def ioamd_command(self, row: Row) -> list[str]:
        options = ["--interval", "0", "--duration", f"{self.seconds:g}"]
        return [str(self.build.ioamd), "run", str(self.node(row)), *options]

    def ioamd(self, row: Row) -> Sample:
        command = [*self.ioamd_command(row), "--stats", str(self._stats_path(row))]
        return self._sample(row, run(*command, timeout=self.seconds + PATIENCE).stdout)

    def together(self, row: Row) -> tuple[Sample, Sample]:
        """Runs ioamd and testpmd at once on one CPU. The scheduler gives them turns of a few
        milliseconds, so whatever disturbs the machine disturbs both."""
        command = [*self.ioamd_command(row), "--stats", str(self._stats_path(row))]
        lines: list[str] = []

        @contextmanager
        def forwarding() -> Iterator[None]:
            # Not a testbed Process, whose own session the scheduler may give another share.
            with subprocess.Popen(
                self._bounded(command), stdout=subprocess.PIPE, text=True
            ) as node:
                assert node.stdout
                for line in node.stdout:
                    lines.append(line)
                    if "is forwarding" in line:
                        break
                yield
                lines.extend(node.stdout)
            if node.returncode:
                raise Failure(f"{row.name}: ioamd exited with {node.returncode}")

        theirs = self._testpmd(row, self.seconds * OVERLAP, beside=forwarding())
        return self._sample(row, "".join(lines)), theirs

    def _bounded(self, command: list[str]) -> list[str]:
        return ["timeout", "--signal=KILL", f"{self.seconds + PATIENCE:g}", *command]

    def _stats_path(self, row: Row) -> Path:
        return self.folder / f"{row.name}.json"

    def _sample(self, row: Row, output: str) -> Sample:
        """Of the run of ioamd that has just printed `output`."""
        if self.hugepages and "no hugepages" in output:
            raise Failure("too few hugepages are free; try `dpdk-hugepages.py --setup 1G`")
        stats = read_stats(self._stats_path(row))
        work.check(row, stats)
        seconds = stats["seconds"] if row.counts_receiving else stats["workers"][0]["busy_seconds"]
        return Sample(
            pps=stats["sent"] / seconds,
            latency_ns={key: stats["latency_ns"][key] for key in ("p50", "p99", "p999")},
            reports_made=stats["reports"]["made"],
            reports_lost=stats["reports"]["lost"] + work.count(stats, "export.*.lost"),
        )

    def testpmd_command(self, row: Row) -> list[str]:
        cpus = self._worker_cpus(row)
        lcores = ",".join(f"{lcore}@{cpu}" for lcore, cpu in enumerate([self.cpus[0], *cpus]))
        mbufs = (self.capture(row.traffic).packets + SPARE_MBUFS) * row.workers
        eal = ["--lcores", lcores, "--no-pci", "--no-telemetry"]
        eal += ["--vdev", self._source(row), "--vdev", SINK]
        own = ["--interactive", "--forward-mode=macswap", "--no-flush-rx", "--no-mlockall"]
        own += [f"--total-num-mbufs={mbufs}"]
        own += [f"--{option}={row.workers}" for option in ("nb-cores", "rxq", "txq")]
        eal += ["--in-memory"] if self.hugepages else ["--no-huge", "--no-shconf", "-m", "256"]
        if row.against == TESTPMD:
            own += [f"--burst={BURST}", f"--mbcache={POOL_CACHE}"]
        if row.against == TESTPMD and not self.hugepages:
            # ioamd packs its mbufs on ordinary pages. Left alone, testpmd would start each on a
            # page of its own, where they compete for the same cache sets.
            own += ["--mp-alloc=anon", "--no-iova-contig"]
        return ["dpdk-testpmd", *eal, "--", *own]

    def testpmd(self, row: Row) -> Sample:
        return self._testpmd(row, self.seconds, beside=nullcontext())

    def _testpmd(self, row: Row, seconds: float, beside: AbstractContextManager[None]) -> Sample:
        """Takes testpmd's own figure for the rate between two looks at the output port."""
        with subprocess.Popen(
            self._bounded(self.testpmd_command(row)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            output = _until_prompt(process, "")
            output += _until_prompt(process, "start\n")
            with beside:
                output += _until_prompt(process, "show port stats 1\n")
                time.sleep(seconds)
                output += _until_prompt(process, "show port stats 1\n")
            output += process.communicate("stop\nquit\n")[0]
        rates = re.findall(r"Tx-pps:\s*(\d+)", output)
        if len(rates) != 2 or not int(rates[1]):
            raise Failure(f"{row.name}: testpmd forwarded nothing:\n{output}")
        return Sample(pps=int(rates[1]))

    def _worker_cpus(self, row: Row) -> list[int]:
        if row.workers > len(self.cpus):
            raise Failure(f"{row.name} needs {row.workers} CPUs; leave it out with --rows")
        return self.cpus[-row.workers :]

    def _source(self, row: Row) -> str:
        """A device with a receive queue for each worker."""
        queue = f"rx_pcap={self.capture(row.traffic).path},"
        return f"net_pcap0,{queue * row.workers}infinite_rx=1"

    def capture(self, traffic: Traffic) -> Capture:
        if traffic not in self._captures:
            self._captures[traffic] = self._make_capture(traffic)
        return self._captures[traffic]

    def _make_capture(self, traffic: Traffic) -> Capture:
        if not traffic.upstream:
            frames = traffic.frames()
            return Capture(pcap.write(self._next_path(".pcap"), frames), len(frames))
        before = self.capture(Traffic(traffic.frames, traffic.upstream[:-1]))
        node = self._next_path(".toml")
        node.write_text(traffic.upstream[-1].replace(INPUT, "net_null1").replace(OUTPUT, SINK))
        replayed = self.build.replay(node, before.path, self.folder)
        return Capture(replayed.capture, replayed.stats["sent"])

    def _next_path(self, suffix: str) -> Path:
        return self.folder / f"traffic-{len(self._captures)}{suffix}"


def _until_prompt(testpmd: subprocess.Popen[str], command: str) -> str:
    """Types a command, and returns what is printed until testpmd is ready for the next."""
    assert testpmd.stdin and testpmd.stdout
    testpmd.stdin.write(command)
    testpmd.stdin.flush()
    output = b""
    while PROMPT.encode() not in output:
        more = os.read(testpmd.stdout.fileno(), 1 << 16)
        if not more:
            raise Failure(f"testpmd ended early:\n{output.decode(errors='replace')}")
        output += more
    return output.decode(errors="replace")
