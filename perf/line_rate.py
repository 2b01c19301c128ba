"""The cores that line rate would take, extrapolated from one core on virtual devices."""

import math
from collections.abc import Sequence
from statistics import mean

from perf import report
from perf.bench import Bench
from perf.catalog import BY_NAME
from perf.model import TESTPMD
from testbed import pcap
from testbed.programs import Json

GBITS = [10, 25, 100]
FCS = 4
GAP = 20
"""Octets between frames on Ethernet: the preamble and the inter-frame gap."""
CAVEAT = """\
Cores for line rate in one direction. This is an extrapolation: it divides the frames that would \
arrive each second by one core's rate on virtual devices, and assumes that cores add up and that \
a NIC's driver costs what theirs do."""


def pps(gbits: float, frame: float) -> float:
    """Frames a second on a full link. The length includes the FCS."""
    return gbits * 1e9 / 8 / (frame + GAP)


def cells(name: str, frame: float, mpps: float) -> list[str]:
    cores = [str(math.ceil(pps(gbits, frame) / (mpps * 1e6))) for gbits in GBITS]
    return [name, f"{frame:.0f}", f"{mpps:.2f}", *cores]


def table(bench: Bench, summaries: Sequence[Json]) -> str:
    """Of the rows against testpmd, whose rates include both drivers. Empty if there are none."""
    lines = []
    for summary in summaries:
        row = BY_NAME[summary["name"]]
        if row.against == TESTPMD and row.workers == 1:
            frame = mean(map(len, pcap.read(bench.capture(row.traffic).path))) + FCS
            lines.append(cells(row.name, frame, summary["mpps"]))
    headings = ["Row", "Mean frame, octets", "Mpps a core", *(f"{gbits} GbE" for gbits in GBITS)]
    return f"{CAVEAT}\n\n{report.layout([headings, *lines], markdown=True)}" if lines else ""
