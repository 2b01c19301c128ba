"""Every row of the benchmark runs and does its work. Speed is not judged here."""

import dataclasses
import json
import re
from xml.etree import ElementTree

import pytest

from perf import (
    bench,
    budget,
    callgrind_file,
    line_rate,
    nodes,
    report,
    users,
    varied_rows,
    vpp,
    work,
)
from perf.catalog import BY_NAME, ROWS
from perf.model import VPP
from testbed import pcap
from testbed.programs import ROOT, Failure, read_stats, run


def test_every_row_runs(build, tmp_path):
    options = ["--programs", build.folder, "--rounds", 1, "--seconds", 0.2, "--json"]
    # These take gigabytes and, unoptimised, minutes.
    large = ("-flows", "-routes")
    # The next test has the rest of the varied rows, and saves a start of testpmd for each.
    replayed = varied_rows.ROWS[1:]
    names = [row.name for row in ROWS if not row.name.endswith(large) and row not in replayed]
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


def test_every_varied_row_does_its_work_on_packets_that_all_differ(build, tmp_path):
    runner = bench.Bench(build, tmp_path, 0, hugepages=False)
    for row in varied_rows.ROWS:
        capture = runner.capture(row.traffic).path
        assert len(set(pcap.read(capture))) == users.PACKETS, row.name
        work.check(row, build.replay(runner.node(row, pinned=False), capture, tmp_path).stats)


def test_tshark_finds_the_users_packets_and_no_fault_in_the_varied_traffic(tmp_path):
    kinds = dict.fromkeys(row.traffic.frames for row in varied_rows.ROWS)
    frames = [frame for make in kinds for frame in make()[:200]]
    tshark = ["tshark", "-n", "-r", pcap.write(tmp_path / "varied.pcap", frames)]
    for protocol in ("ip", "tcp", "udp"):
        tshark += ["-o", f"{protocol}.check_checksum:true"]
    # Payloads are random, and not what their ports stand for.
    ports = {"tcp": [users.HTTPS_PORT, *users.TCP_PORTS], "udp": users.UDP_PORTS}
    for protocol in ports:
        tshark += [
            word for port in ports[protocol] for word in ("-d", f"{protocol}.port=={port},echo")
        ]
    checksums = ("ip", "tcp", "udp", "icmp", "icmpv6", "gre")
    faults = ["_ws.malformed", *(f"{protocol}.checksum.status == 0" for protocol in checksums)]
    faults += ["!(ip.dst == 10.128.0.0/9 || ipv6.dst == 2001:db8:1000::/36)"]
    assert run(*tshark, "-Y", " || ".join(faults)).stdout == ""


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


def test_every_row_with_a_goal_in_instructions_has_a_budget():
    with_goal = {row.name for row in ROWS if row.instruction_goal}
    assert with_goal <= json.loads(budget.BUDGET.read_text()).keys()


def test_a_count_is_shown_beside_its_budget_and_goal():
    lines = budget.table({"transit": 99, "encapsulation": 99}, {"transit": 110}).splitlines()
    assert lines[1].split() == ["transit", "99.0", "110.0", "-10.0%", "90", "missed"]
    assert lines[2].split() == ["encapsulation", "99.0", "130", "met"]


PROFILE = """\
ob=/usr/bin/ioamd
fn=poll
0x100 0 1
cfn=forward
calls=7 0x200 0
+4 0 320
cob=/usr/lib/librte_net_pcap.so.23.0
cfn=receive
calls=7 0x300 0
+4 0 54000
fn=forward
0x200 0 20
cob=/usr/lib/libc.so.6
cfn=memcpy
calls=9 0x400 0
* 0 300
ob=/usr/lib/librte_net_pcap.so.23.0
fn=receive
0x300 0 4000
cob=/usr/lib/libc.so.6
cfn=memcpy
calls=9 0x400 0
+4 0 50000
ob=/usr/lib/libc.so.6
fn=memcpy
0x400 0 50300
"""


def test_libc_counts_when_the_node_calls_it_and_not_when_dpdk_does():
    assert callgrind_file.read(PROFILE, "ioamd") == callgrind_file.Profile(1 + 20 + 300, polls=7)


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
