"""Makes docs/collector.png from a replayed network: `python3 -m testbed.screenshot`."""

import math
import random
import tempfile
from itertools import pairwise
from pathlib import Path

from testbed import browser, collector
from testbed.frames import frame, tcp, udp
from testbed.links import START_NS, Chain, Link, paced
from testbed.programs import ROOT, Build

ENCAP = """
trace = { fields = ["node_id", "timestamp_seconds", "timestamp_fraction"], segment = 1 }
e2e = {}
"""
SECONDS = 60


def exports(build: Build, folder: Path) -> list[Path]:
    """Three routes through twelve nodes: 4 > 6 is congested, and 9 > 10 loses packets."""
    chance = random.Random(1)

    def link(start: int, end: int, packets: int) -> Link:
        def delays(n: int) -> list[int]:
            micros = (12 + (start * 37 + end * 53) % 70) * (1 + chance.expovariate(6))
            if (start, end) == (4, 6):
                swell = math.exp(-(((n / packets - 0.62) / 0.13) ** 2))
                micros = (900 + 2600 * swell) * (1 + chance.expovariate(7))
            is_lost = (start, end) == (9, 10) and chance.random() < 0.04
            return [] if is_lost else [round(1000 * micros)]

        return delays

    routes = [
        ([1, 3, 4, 6, 8, 10, 11], 3000),
        ([1, 3, 5, 7, 9, 10, 11], 900),
        ([2, 3, 4, 6, 9, 10, 12], 1500),
    ]
    files = []
    for index, (nodes, packets) in enumerate(routes):
        flows = [
            frame(f"2001:db8:{nodes[0]}::{10 + n}", f"2001:db8:{nodes[-1]}::1", transport)
            for n in range(4)
            for transport in (tcp(49152 + 16 * index + n, 443), udp(40000 + 16 * index + n, 5004))
        ]
        traffic = paced(chance.choices(flows, k=packets), SECONDS * 10**9 // packets, START_NS)
        links = {a: link(a, b, packets) for a, b in pairwise(nodes)}
        files += Chain(nodes, ENCAP, links).run(build, folder / str(index), traffic)
    return files


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        build, folder = Build(), Path(scratch)
        with (
            collector.running(build, folder, *exports(build, folder)) as it,
            browser.page() as page,
        ):
            it.wait_for_files()
            page.open(it.url)
            page.wait_for("#flow td")
            (ROOT / "docs/collector.png").write_bytes(page.screenshot())


if __name__ == "__main__":
    main()
