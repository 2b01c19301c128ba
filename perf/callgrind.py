"""A worker's own instructions per packet: DPDK's libraries, and all that they call, are left out.

Callgrind starts to count only after the first pass over the capture, which meets each flow anew.
"""

import json
import tempfile
from pathlib import Path

from perf import callgrind_file, work
from perf.bench import BURST, Bench
from perf.model import Row
from testbed.netns import Process, wait_until
from testbed.programs import Failure, Json, read_stats, run

PACKETS = 32_768
"""The least that are counted. Answers to the control thread vanish among so many."""
MOST_LOST = 0.01
"""Of the reports. One that finds the ring full is not copied, which would flatter the count."""
RING = "report_ring_kib = 65536"
"""Holds all reports of a run, as the exporter gets few turns under valgrind on a busy machine."""


def count(bench: Bench, row: Row, node: Path) -> float:
    """Leaves the worker's profile in the bench's folder, as NAME.callgrind."""
    if row.workers != 1:
        raise Failure(f"{row.name} has several workers; count a row that has one")
    # Not the bench's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="ioamd-callgrind-") as scratch:
        stats = _run(bench, node, bench.capture(row.traffic).packets, Path(scratch))
        work.check(row, stats)
        if stats["reports"]["lost"] > MOST_LOST * stats["reports"]["made"]:
            raise Failure(f"{row.name}: too many reports found the ring full: {stats['reports']}")
        for thread in Path(scratch).glob("thread-*"):
            text = thread.read_text(errors="replace")
            profile = callgrind_file.read(text, bench.build.ioamd.resolve().name)
            if profile.polls:
                (bench.folder / f"{row.name}.callgrind").write_text(text)
                # A looped capture fills every burst.
                return profile.instructions / (profile.polls * BURST)
    raise Failure(f"{row.name}: callgrind saw no thread receive packets")


def _run(bench: Bench, node: Path, one_pass: int, scratch: Path) -> Json:
    """Leaves each thread's profile in `scratch`, and returns the statistics of the whole run."""
    ioamd, stats, pipes = (
        str(bench.build.ioamd),
        scratch / "stats.json",
        f"--vgdb-prefix={scratch}/vgdb",
    )
    # Valgrind runs one thread at a time, and a worker would never yield by itself.
    valgrind = ["valgrind", "--quiet", "--tool=callgrind", "--fair-sched=yes", "--instr-atstart=no"]
    valgrind += [*callgrind_file.OPTIONS, pipes, f"--callgrind-out-file={scratch}/thread"]
    command = [ioamd, "run", str(node), "--interval", "0", "--stats", str(stats)]
    process = Process(["env", f"RUNTIME_DIRECTORY={scratch}", *valgrind, *command], scratch / "log")

    def received() -> int:
        answer = run(ioamd, "stats", "--json", "--socket", next(scratch.glob("*.sock")))
        return int(json.loads(answer.stdout)["received"])

    try:
        process.wait_for("is forwarding")
        wait_until("the node has received the whole capture", lambda: received() >= one_pass)
        # A busy worker lets valgrind see the command soon, so vgdb need not interrupt it by ptrace.
        run("vgdb", pipes, f"--pid={process.pid}", "--max-invoke-ms=0", "instrumentation", "on")
        enough = received() + PACKETS
        wait_until("callgrind has seen enough packets", lambda: received() >= enough)
        process.stop()
    finally:
        process.kill()
    return read_stats(stats)
