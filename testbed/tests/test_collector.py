"""What the collector concludes from the exports of real nodes."""

import json
import random
import signal
import socket
import time
from collections import Counter

import pytest

from testbed.collector import collect, eventually, messages, running
from testbed.frames import frame, udp
from testbed.links import START_NS, Chain, paced, steady
from testbed.programs import ROOT, run

TEN = list(range(1, 11))
FIELDS = 'fields = ["node_id", "timestamp_seconds", "timestamp_fraction"]'
SLOW_AND_LOSSY = {3: steady(5_000_000), 7: steady(20_000, lose_every=10)}


def traffic(count=100, flows=3, **pace):
    packets = (frame("2001:db8:1::1", "2001:db8:2::2", udp(n % flows, 9)) for n in range(count))
    return paced(packets, **pace)


def segments(size, more=""):
    return f"trace = {{ {FIELDS}, segment = {size}{more} }}\ne2e = {{}}"


def path(packet):
    return [hop["node_id"] for hop in packet["hops"]]


def outcomes(collected):
    return Counter(packet["outcome"] for packet in collected.packets)


def losses(stats):
    return {(it["from"], it["to"], it["links"]): it["packets"] for it in stats["losses"]}


def medians(stats):
    return {(it["from"], it["to"]): it["delay_ns"]["p50"] for it in stats["links"]}


def assert_names_both(stats):
    assert medians(stats) == {(n, n + 1): 5_000_000 if n == 3 else 20_000 for n in TEN[:-1]}
    assert losses(stats) == {(7, 8, 1): 10}
    assert [it["text"] for it in stats["findings"]] == [
        "10 packets lost on link 7 > 8",
        "Link 3 > 4 is the slowest: median 5.00 ms, p99 5.00 ms; a typical link takes 20.0 µs",
    ]


@pytest.fixture(scope="module", params=[segments(1), f"dex = {{ {FIELDS} }}\ne2e = {{}}"])
def ten_nodes(request, build, tmp_path_factory):
    chain = Chain(TEN, request.param, SLOW_AND_LOSSY)
    return chain.run(build, tmp_path_factory.mktemp("chain"), traffic())


def test_the_slow_link_and_the_lossy_link_are_named(ten_nodes, build, tmp_path):
    collected = collect(build, tmp_path, *ten_nodes)
    assert_names_both(collected.stats)
    assert "10 packets lost on link 7 > 8" in collected.text
    assert outcomes(collected) == {"delivered": 90, "lost": 10}
    assert collected.stats["namespaces"][0]["missing"] == 10
    for packet in collected.packets:
        is_lost = packet["outcome"] == "lost"
        assert path(packet) == (TEN[:7] if is_lost else TEN)
        assert packet["delay_ns"] == (None if is_lost else 5_160_000)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_arrival_does_not_matter(ten_nodes, seed, build, tmp_path):
    queues = [list(messages(export)) for export in ten_nodes]
    turns = [queue for queue in queues for _ in queue]
    random.Random(seed).shuffle(turns)
    turns = sorted(turns, key=lambda queue: queue is not queues[-1 - seed])
    mixed = tmp_path / "mixed.ipfix"
    mixed.write_bytes(b"".join(queue.pop(0) for queue in turns))
    assert_names_both(collect(build, tmp_path, mixed).stats)


def test_both_are_named_from_reports_over_the_network(ten_nodes, build, tmp_path):
    with running(build, tmp_path, "--listen", "tcp://127.0.0.1:0", "--window", 3) as collector:
        with socket.create_connection(("127.0.0.1", collector.port("tcp"))) as connection:
            connection.sendall(b"".join(export.read_bytes() for export in reversed(ten_nodes)))
        eventually(lambda: collector.api("summary")["losses"], "the window to pass")
        eventually(lambda: not collector.api("summary")["open_joins"], "the joins to end")
        assert_names_both(collector.api("summary"))
        assert collector.stop() == 0
    assert "10 packets lost on link 7 > 8" in collector.log.read_text()


def test_reports_that_wait_for_a_stalled_collector_are_not_late(ten_nodes, build, tmp_path):
    with running(build, tmp_path, "--listen", "tcp://127.0.0.1:0", "--window", 3) as collector:
        with socket.create_connection(("127.0.0.1", collector.port("tcp"))) as connection:
            connection.sendall(ten_nodes[1].read_bytes())
            eventually(lambda: collector.api("summary")["open_joins"] == 100, "the reports")
            collector.process.send_signal(signal.SIGSTOP)
            time.sleep(3.1)
            collector.process.send_signal(signal.SIGCONT)
            time.sleep(0.1)  # as if the rest were behind a backlog
            rest = [ten_nodes[0], *ten_nodes[2:]]
            connection.sendall(b"".join(export.read_bytes() for export in rest))
        eventually(lambda: not collector.api("summary")["open_joins"], "the joins to end")
        assert_names_both(collector.api("summary"))


def test_a_packet_whose_window_is_cut_short_is_not_called_lost(ten_nodes, build, tmp_path):
    stats = tmp_path / "stats.json"
    options = ["--listen", "tcp://127.0.0.1:0", "--window", 600, "--stats", stats]
    with running(build, tmp_path, *options) as collector:
        with socket.create_connection(("127.0.0.1", collector.port("tcp"))) as connection:
            connection.sendall(ten_nodes[1].read_bytes())
        eventually(lambda: collector.api("summary")["open_joins"] == 100, "the reports")
        assert collector.stop() == 0
    packets = json.loads(stats.read_text())["namespaces"][0]["packets"]
    assert (packets["unfinished"], packets["lost"]) == (100, 0)


def test_repeated_reports_count_no_packet_twice(ten_nodes, build, tmp_path):
    twice = tmp_path / "twice.ipfix"
    twice.write_bytes(b"".join(export.read_bytes() for export in ten_nodes) * 2)
    collected = collect(build, tmp_path, twice)
    assert outcomes(collected) == {"delivered": 90, "lost": 10}
    assert {len(packet["hops"]) for packet in collected.packets} == {7, 10}


def test_prometheus_accepts_the_metrics(ten_nodes, build, tmp_path):
    with running(build, tmp_path, *ten_nodes) as collector:
        collector.wait_for_files()
        text = collector.get("/metrics")
    (tmp_path / "metrics").write_text(text)
    run("sh", "-c", '"$0" check metrics < "$1"', ROOT / ".venv/bin/promtool", tmp_path / "metrics")
    link = 'ioam_namespace="123",from="3",to="4",declining="0"'
    assert {
        'ioamscope_packets_lost{ioam_namespace="123",from="7",to="8",links="1"} 10',
        f'ioamscope_link_delay_seconds_bucket{{{link},le="0.004096"}} 0',
        f'ioamscope_link_delay_seconds_bucket{{{link},le="0.016384"}} 100',
        f"ioamscope_link_delay_seconds_sum{{{link}}} 0.5",
    } <= set(text.splitlines())


def test_flows_and_joins_stay_within_their_limits(ten_nodes, build, tmp_path):
    stats = collect(build, tmp_path, "--flows", 2, "--joins", 4, *ten_nodes).stats
    assert stats["flows"] == 2
    assert stats["flows_evicted"] > 0 and stats["joins_evicted"] > 0
    assert stats["namespaces"][0]["packets"]["lost"] <= 4
    assert any("raise --joins" in finding["text"] for finding in stats["findings"])


@pytest.mark.parametrize(
    ("encap", "lossy", "stretch"),
    [
        (segments(3), 5, (4, 7, 3)),
        (segments(3, ', kind = "incremental"'), 2, (1, 4, 3)),
        (f"trace = {{ {FIELDS}, hops = 7 }}\ne2e = {{}}", 5, (1, 7, 6)),
    ],
)
def test_fewer_reports_narrow_loss_down_to_a_stretch(encap, lossy, stretch, build, tmp_path):
    chain = Chain(TEN[:7], encap, {lossy: steady(20_000, lose_every=10)})
    stats = collect(build, tmp_path, *chain.run(build, tmp_path, traffic())).stats
    assert losses(stats) == {stretch: 10}


@pytest.mark.parametrize("valid_nodes", ["true", "false"])
def test_gaps_and_declining_nodes_are_shown_as_such(valid_nodes, build, tmp_path):
    declining = dict.fromkeys([2, 3], "participate = false")
    chain = Chain(TEN[:7], segments(2, f", valid_nodes = {valid_nodes}"), settings=declining)
    exports = chain.run(build, tmp_path, traffic(3))

    def hops(exports):
        [packet, *_] = collect(build, tmp_path, *exports).packets
        return " ".join(f"{hop['node_id'] or '?'}:{hop['state']}" for hop in packet["hops"])

    # Node 3 is named because it exports the first segment.
    start, end = "1:recorded ?:declined", "5:recorded 6:recorded 7:recorded"
    assert hops(exports) == f"{start} 3:declined 4:recorded {end}"
    assert hops(exports[:4] + exports[5:]) == f"{start} 3:reached ?:gap {end}"


def test_a_missing_direct_export_is_a_gap_until_it_lasts(build, tmp_path):
    def exports(name, nodes, count, second):
        packets = traffic(count, flows=1, start_ns=START_NS + second * 10**9)
        return Chain(nodes, f"dex = {{ {FIELDS} }}").run(build, tmp_path / name, packets)

    # The nodes restart in between, so the same sequence numbers come again.
    files = exports("long", [1, 2, 3], 2, 0) + exports("short", [1, 3], 9, 60)
    packets = collect(build, tmp_path, *files).packets
    assert [path(it) for it in packets] == [[1, 2, 3]] * 2 + [[1, None, 3]] * 7 + [[1, 3]] * 2
    assert [n for n, packet in enumerate(packets) if packet["path_changed"]] == [9]


def test_a_change_of_path_is_found(build, tmp_path):
    files = []
    for second, nodes in enumerate([[1, 2, 4], [1, 3, 4]]):
        packets = traffic(4, flows=1, start_ns=START_NS + second * 10**9)
        files += Chain(nodes, segments(2)).run(build, tmp_path / str(second), packets)
    with running(build, tmp_path, *files) as collector:
        collector.wait_for_files()
        [flow] = collector.api("flows?q=changed")["flows"]
    assert (flow["path"], flow["path_changes"]) == ([1, 3, 4], 1)
    assert flow["earlier_paths"] == [{"until": "2023-11-14T22:13:21.000040000Z", "path": [1, 2, 4]}]


def test_loss_reordering_and_duplicates_are_told_apart(build, tmp_path):
    fates = {2: [], 4: [2_500_000], 8: [20_000, 30_000]}
    chain = Chain([1, 2, 3], segments(1), {1: lambda n: fates.get(n, [20_000])})
    stats = collect(build, tmp_path, *chain.run(build, tmp_path, traffic(12, flows=1))).stats
    [totals] = stats["namespaces"]
    assert [totals[key] for key in ("missing", "reordered", "duplicates")] == [1, 1, 1]
    assert losses(stats) == {(1, 2, 1): 1}


def test_clock_skew_is_flagged(build, tmp_path):
    ahead = {1: steady(20_000 + 3_000_000), 2: steady(20_000 - 3_000_000)}
    chain = Chain(TEN[:5], f"trace = {{ {FIELDS}, hops = 5 }}", ahead)
    collected = collect(build, tmp_path, *chain.run(build, tmp_path, traffic(5)))
    assert collected.packets[0]["hops"][2]["link_delay_ns"] == -2_980_000
    assert [link["skew_suspected"] for link in collected.stats["links"]] == [True] * 3 + [False]
    assert "The clock of node 3 is at least 2.98 ms behind that of node 2" in collected.text
    assert "clock skew may be the cause" in collected.text


@pytest.mark.parametrize("timestamp", ["ptp", "ntp"])
def test_a_fraction_alone_gives_delay_across_a_second(timestamp, build, tmp_path):
    encap = 'trace = { fields = ["node_id", "timestamp_fraction"], hops = 2 }'
    chain = Chain(
        [1, 2], encap, {1: steady(777)}, dict.fromkeys([1, 2], f'timestamp = "{timestamp}"')
    )
    exports = chain.run(build, tmp_path, traffic(1, start_ns=START_NS - 100))
    [packet] = collect(build, tmp_path, "--node", tmp_path / "2.toml", *exports).packets
    assert packet["delay_ns"] == 777


def test_a_trace_that_overflows_ends_in_a_gap_and_its_exporter(build, tmp_path):
    chain = Chain(TEN[:4], f"trace = {{ {FIELDS}, hops = 2 }}")
    [packet] = collect(build, tmp_path, *chain.run(build, tmp_path, traffic(1))).packets
    assert (path(packet), packet["delay_ns"]) == ([1, 2, None, 4], 60_000)


def test_pot_verdicts_and_the_node_that_drops_are_reported(build, tmp_path):
    run(build.ioamd, "pot-keygen", tmp_path / "keys", "--nodes", 3)
    pot = 'pot = {{ profiles = "{}/keys/node-{}.pot", on_failure = "drop" }}'
    settings = {node: pot.format(tmp_path, node) for node in (1, 2, 3)}
    files = []
    for name, nodes, count in [("whole", [1, 2, 3], 5), ("bypass", [1, 3], 2)]:
        chain = Chain(nodes, f"trace = {{ {FIELDS}, hops = 3 }}\npot = {{}}", settings=settings)
        files += chain.run(build, tmp_path / name, traffic(count))
    collected = collect(build, tmp_path, *files)
    assert collected.stats["namespaces"][0]["pot"] == {"passed": 5, "failed": 2, "replayed": 0}
    assert "2 packets dropped at node 3: ACL drop" in collected.text
    assert [path(it) for it in collected.packets if it["outcome"] == "dropped"] == [[1, 3]] * 2


@pytest.mark.parametrize(
    ("carrier", "packet", "namespace"),
    [
        ("ipv4", frame("192.0.2.1", "192.0.2.2", udp(1, 9)), 123),
        ("mpls", frame("192.0.2.1", "192.0.2.2", udp(1, 9), labels=[100]), 123),
        ("ipv6_2016", traffic(1)[0][1], None),
    ],
)
def test_other_carriers_are_read_from_exports_and_captures(
    carrier, packet, namespace, build, tmp_path
):
    fields = 'fields = ["node_id", "timestamp_fraction"]'
    encap = f'carrier = "{carrier}"\ntrace = {{ {fields}, hops = 3 }}'
    settings = dict.fromkeys([1, 2, 3], "" if namespace else "format_2016 = {}")
    exports = Chain([1, 2, 3], encap, settings=settings).run(build, tmp_path, paced([packet]))
    for files, outcome, nodes in [
        (exports, "delivered", 3),
        ([tmp_path / "2.pcap"], "observed", 2),
    ]:
        [seen] = collect(build, tmp_path, *files).packets
        assert (seen["namespace"], seen["outcome"], path(seen)) == (namespace, outcome, TEN[:nodes])
        assert (seen["flow"]["dst_port"], seen["delay_ns"]) == (9, 20_000 * (nodes - 1))


def test_every_row_of_the_benchmark_joins_every_packet(build):
    command = 'cd "$0" && python3 -B -m perf.collector --thousands 1 --programs "$1"'
    table = run("sh", "-c", command, ROOT, build.folder).stdout
    assert [line.split(" | ")[:2] for line in table.splitlines()[4:]] == [
        ["| trace", "1"],
        ["| segments", "4"],
        ["| direct", "5"],
    ]


@pytest.mark.parametrize("layout", ["frame", *(f"rawexport-4.{n}" for n in range(1, 7))])
def test_each_record_layout_gives_the_path(layout, build, tmp_path):
    export = f'[[export]]\nto = "file:{tmp_path}/unused.ipfix"\nlayout = "{layout}"'
    encap = f'trace = {{ {FIELDS}, kind = "incremental", hops = 2 }}'
    exports = Chain([1, 2], encap, settings={2: export}).run(build, tmp_path, traffic(1))
    [packet] = collect(build, tmp_path, *exports).packets
    assert (path(packet), packet["delay_ns"], packet["flow"]["dst_port"]) == ([1, 2], 20_000, 9)
    assert packet["outcome"] == ("delivered" if layout == "frame" else "observed")
