"""A worker's instructions per packet, as the difference between a short and a long run."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from perf import work
from perf.bench import Bench
from perf.model import Row
from testbed.programs import Failure, Word, read_stats, run

SHORT, LONG = 0.2, 0.7
"""Seconds of the first tries. A run that moves too few packets is tried again for longer."""
TRIES = 5
MIN_DIFFERENCE = 30_000
"""Packets. Answers to the control thread come by the clock, and vanish among so many."""


@dataclass(frozen=True)
class Run:
    packets: int
    instructions: int


def count(bench: Bench, row: Row, node: Path) -> float:
    """Leaves the worker's profile of the long run in the bench's folder, as NAME.callgrind."""
    if row.workers != 1:
        raise Failure(f"{row.name} has several workers; count a row that has one")
    # Start-up and the first pass over the capture, which meets each flow anew, are in both runs.
    one_pass = bench.capture(row.traffic).packets
    short = _run(bench, row, node, SHORT, one_pass)
    long = _run(bench, row, node, LONG, short.packets + MIN_DIFFERENCE)
    return (long.instructions - short.instructions) / (long.packets - short.packets)


def _run(bench: Bench, row: Row, node: Path, seconds: float, packets: int) -> Run:
    threads = bench.folder / f"{row.name}.threads"
    for _ in range(TRIES):
        threads.mkdir(exist_ok=True)
        # Valgrind runs one thread at a time, and a worker would never yield by itself.
        valgrind = ["valgrind", "--quiet", "--tool=callgrind", "--fair-sched=yes", "--vgdb=no"]
        valgrind += ["--separate-threads=yes", "--dump-instr=yes"]
        valgrind += [f"--callgrind-out-file={threads}/thread"]
        path = threads / "stats.json"
        options: list[Word] = ["--interval", 0, "--duration", f"{seconds:g}", "--stats", path]
        run(*valgrind, bench.build.ioamd, "run", node, *options)
        stats = read_stats(path)
        # The worker is the last thread to be started.
        profile = max(threads.glob("thread-*")).replace(bench.folder / f"{row.name}.callgrind")
        shutil.rmtree(threads)
        if stats["received"] >= packets:
            work.check(row, stats)
            return Run(stats["received"], _total(profile))
        seconds *= min(4, 1.5 * packets / max(stats["received"], 1))
    raise Failure(f"{row.name} does not get through {packets} packets; use a release build")


def _total(profile: Path) -> int:
    text = profile.read_text(errors="replace")
    total = re.search(r"^totals: (\d+)$", text, re.MULTILINE)
    if not total or "librte_net_pcap" not in text:
        raise Failure(f"{profile} is not the profile of a worker")
    return int(total[1])
