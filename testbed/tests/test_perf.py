"""Every row of the benchmark runs and does its work. Speed is not judged here."""

import dataclasses
import json
import re
from xml.etree import ElementTree

import pytest

from perf import bench, budget, line_rate, nodes, report, vpp
from perf.catalog import BY_NAME, ROWS
from perf.model import VPP
from testbed.programs import ROOT, Failure, read_stats, run


def test_every_row_runs(build, tmp_path):
    options = ["--programs", build.folder, "--rounds", 1, "--seconds", 0.2, "--json"]
    # These take gigabytes and, unoptimised, minutes.
    large = ("-flows", "-routes")
    names = [row.name for row in ROWS if not row.name.endswith(large)]
    options += ["--rows", ",".join(names)]
    done = run(ROOT / "perf/run", *options, "--plot", tmp_path / "plot.svg", timeout=600)
    rows = json.loads(done.stdout)["rows"]
    assert "leaving out the comparison with VPP" in done.stderr
    assert [row["name"] for row in rows] == [name for name in names if BY_NAME[name].against != VPP]
    labels = [element.text for element in ElementTree.parse(tmp_path / "plot.svg").iter()]
    for row in rows:
        assert row["ratio"] == pytest.approx(row["mpps"] / row["against_mpps"])
        assert 0 < row["latency_ns"]["p50"] <= row["latency_ns"]["p999"]
        assert f"{row['ratio']:.2f}" in labels


def test_together_measures_both_sides_of_the_rows_against_testpmd(build):
    options = ["--programs", build.folder, "--rounds", 1, "--seconds", 0.5, "--json"]
    done = run(ROOT / "perf/run", *options, "--together", "--rows", "transit,ipv4-cost")
    [row] = json.loads(done.stdout)["rows"]
    assert "leaving out the comparison with transit: --together is for testpmd" in done.stderr
    assert row["name"] == "transit"
    assert row["mpps"] > 0 and row["against_mpps"] > 0


def test_our_side_of_the_rows_against_vpp_does_its_work_in_its_busy_time(build, tmp_path):
    runner = bench.Bench(build, tmp_path, 0.2, hugepages=False)
    for row in (row for row in ROWS if row.against == VPP):
        pps = runner.ioamd(row).pps
        stats = read_stats(tmp_path / f"{row.name}.json")
        busy = stats["workers"][0]["busy_seconds"]
        assert 0 < busy < stats["seconds"]
        assert pps == stats["sent"] / busy


RUNTIME = """\
      Name            State      Calls   Vectors  Suspends  Packet-Clocks  Vectors/Call
ip6-input             active        4      1000         0       5.00e1        250.00
ip6-lookup            active        8      2000         0       2.50e1        250.00
pg-input             disabled       4      1000         0       9.00e2        250.00
unix-cli-process-0   "running"      2         0         4       1.00e7          0.00
"""


def test_vpps_time_is_that_of_every_node_with_packets_but_the_generator():
    assert vpp.clocks_per_packet(RUNTIME) == 50 + 2 * 25


def test_a_vpp_that_skips_the_work_is_caught():
    counters = "tx packets 1001\nrx packets 1000\nPkts with trace updated - {}\n"
    vpp.check(BY_NAME["vpp-transit"], counters.format(1000))
    with pytest.raises(Failure, match="trace updated' is 0 for 1000"):
        vpp.check(BY_NAME["vpp-transit"], counters.format(0))


def test_a_folder_without_vpp_is_refused(tmp_path):
    with pytest.raises(Failure, match="give --vpp VPP's prefix"):
        run(ROOT / "perf/run", "--vpp", tmp_path)


def test_cores_for_line_rate_are_rounded_up():
    assert round(line_rate.pps(10, 64)) == 14_880_952
    assert line_rate.cells("row", 64, 14.9) == ["row", "64", "14.90", "1", "3", "10"]


def test_a_count_over_the_budgets_tolerance_fails():
    budget.check({"a": 104, "b": 50, "new": 900}, {"a": 100, "b": 100})
    with pytest.raises(Failure, match=r"over budget: b\."):
        budget.check({"a": 104, "b": 106}, {"a": 100, "b": 100})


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
