"""Every row of the benchmark runs and does its work. Speed is not judged here."""

import dataclasses
import json
import re

import pytest

from perf import bench, nodes, report
from perf.rows import ROWS
from testbed.programs import ROOT, Failure, run


def test_every_row_runs(build):
    options = ["--programs", build.folder, "--rounds", 1, "--seconds", 0.2, "--json"]
    rows = json.loads(run(ROOT / "perf/run", *options, timeout=600).stdout)["rows"]
    assert [row["name"] for row in rows] == [row.name for row in ROWS]
    for row in rows:
        assert row["ratio"] == pytest.approx(row["mpps"] / row["against_mpps"])
        assert 0 < row["latency_ns"]["p50"] <= row["latency_ns"]["p999"]


def test_a_node_that_skips_the_work_is_caught(build, tmp_path):
    idle = dataclasses.replace(ROWS[0], node=nodes.transit(namespace="participate = false"))
    with pytest.raises(Failure, match="entries is 0 for"):
        bench.Bench(build, tmp_path, 0.2, hugepages=False).ioamd(idle)


def test_the_ratio_is_the_median_of_each_rounds_own():
    rounds = [(bench.Sample(a * 1e6), bench.Sample(b * 1e6)) for a, b in [(1, 4), (2, 1), (3, 5)]]
    table = report.table([report.summary(ROWS[0], rounds)], markdown=True)
    assert "| transit | 2.00 | testpmd | 4.00 | 0.60 | 0.25-2.00 | 0.90 missed |" in table


def test_testpmd_gets_the_burst_and_cache_sizes_of_ioamd():
    def constant(file, name):
        return int(re.search(rf"const {name}: \w+ = (\d+);", (ROOT / file).read_text())[1])

    assert constant("ffi/src/burst.rs", "BURST") == bench.BURST
    assert constant("ffi/src/pool.rs", "CACHE") == bench.POOL_CACHE
