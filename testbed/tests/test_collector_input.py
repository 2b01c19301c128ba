"""Input that has broken other collectors. The messages are built here, octet by octet."""

import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from testbed.collector import collect, eventually, running

VARIABLE = 65535
UDP_SEGMENT = 103
TRACE, UNKNOWN, INGRESS = (32473, 4, VARIABLE), (9, 1, VARIABLE), (0, 10, 4)


def message(*sets, domain=1, sequence=0):
    body = b"".join(sets)
    return struct.pack("!HHIII", 10, 16 + len(body), 0, sequence, domain) + body


def a_set(number, *records):
    body = b"".join(records)
    return struct.pack("!HH", number, 4 + len(body)) + body


def template(*fields, number=256):
    specifiers = (
        struct.pack("!HHI", 0x8000 | id, size, enterprise)
        if enterprise
        else struct.pack("!HH", id, size)
        for enterprise, id, size in fields
    )
    return a_set(2, struct.pack("!HH", number, len(fields)), *specifiers)


def data(*records):
    return a_set(256, *records)


def variable(value):
    return (bytes([len(value)]) if len(value) < 255 else b"\xff" + len(value).to_bytes(2)) + value


def trace(*nodes, namespace=1):
    entries = b"".join((64 << 24 | node).to_bytes(4) for node in reversed(nodes))
    return variable(struct.pack("!HHI", namespace, 1 << 11, 0x80 << 24) + entries)


def set_length(sound, at, length):
    return sound[:at] + length.to_bytes(2) + sound[at + 2 :]


SOUND = message(template(TRACE), data(trace(1, 2)))
CASES = {
    "data before its template": (
        [message(data(trace(9))), SOUND],
        [[1, 2]],
        {"sets_without_template": 1},
    ),
    "one template ID in two domains": (
        [
            message(template(TRACE), domain=1),
            message(template(INGRESS, TRACE), domain=2),
            message(data(trace(1)), domain=1),
            message(data(bytes(4), trace(2)), domain=2),
        ],
        [[1], [2]],
        {},
    ),
    "a template redefined in mid-stream": (
        [SOUND, message(data(trace(3)), template(INGRESS, TRACE), data(bytes(4), trace(4)))],
        [[1, 2], [3], [4]],
        {},
    ),
    "unknown enterprise elements": (
        [message(template((9, 4, 3), (32473, 999, 1), TRACE), data(b"abcd", trace(5)))],
        [[5]],
        {},
    ),
    "variable lengths of 0, 254, 255 and 300": (
        [
            message(
                template(UNKNOWN, TRACE),
                data(*(variable(b"\xff" * n) + trace(n) for n in (0, 254, 255, 300))),
                data(b"\xff\x00\x01x", trace(*range(73))),
            )
        ],
        [[0], [254], [255], [300], list(range(73))],
        {},
    ),
    "set padding": (
        [
            message(
                template(INGRESS, TRACE), data(bytes(4), trace(6), b"\0\0\7"), a_set(2, bytes(3))
            )
        ],
        [[6]],
        {},
    ),
    "a template whose records are empty": (
        [message(template((0, 10, 0)), data(bytes(8))), SOUND],
        [[1, 2]],
        {"messages_malformed": 1},
    ),
    "lengths that disagree": (
        [
            set_length(SOUND, 18, 200),
            set_length(SOUND, 18, 0),
            set_length(SOUND, 22, 9),
            message(template(TRACE), data(trace(7), b"\x09")),
            SOUND,
        ],
        [[1, 2]],
        {"messages_malformed": 4},
    ),
    "a malformed option": (
        [message(template(TRACE), data(variable(b"\0\1\0"), trace(8)))],
        [[8]],
        {"malformed_options": 1},
    ),
    "a gap in the sequence numbers": (
        [SOUND, message(data(trace(3)), sequence=5)],
        [[1, 2], [3]],
        {"records_missed": 4},
    ),
}
FAULTS = ["messages_malformed", "sets_without_template", "malformed_options", "records_missed"]


@pytest.mark.parametrize("name", CASES)
def test_each_case_is_survived_and_counted(name, build, tmp_path):
    messages, paths, faults = CASES[name]
    (tmp_path / "in.ipfix").write_bytes(b"".join(messages))
    collected = collect(build, tmp_path, tmp_path / "in.ipfix")
    assert [[hop["node_id"] for hop in it["hops"]] for it in collected.packets] == paths
    assert {key: collected.stats[key] for key in FAULTS if collected.stats[key]} == faults


@pytest.fixture
def collector(build, tmp_path):
    listen = ["--listen", "tcp://127.0.0.1:0", "--listen", "udp://127.0.0.1:0"]
    with running(build, tmp_path, *listen) as it:
        yield it


def connect(collector):
    connection = socket.create_connection(("127.0.0.1", collector.port("tcp")), timeout=30)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def wait_for(collector, **expected):
    eventually(lambda: expected.items() <= collector.api("summary").items(), str(expected))


def test_a_tcp_message_may_be_split_anywhere(collector):
    with connect(collector) as connection:
        rest = b""
        for at in range(1, len(SOUND)):
            connection.sendall(rest + SOUND[:at])
            # The collector has read this write once the message that it completes is counted.
            wait_for(collector, records=at - 1)
            rest = SOUND[at:]
        connection.sendall(rest)
        wait_for(collector, records=len(SOUND) - 1, messages_malformed=0, exporters=1)
    wait_for(collector, exporters=0)


def test_a_stream_that_loses_its_framing_is_closed_and_its_templates_forgotten(collector):
    with connect(collector) as connection:
        connection.sendall(SOUND + set_length(SOUND, 2, 3))
        assert connection.recv(1) == b""
    with connect(collector) as connection:
        connection.sendall(message(data(trace(1))) + SOUND[:-1])
    wait_for(collector, records=1, messages_malformed=2, sets_without_template=1)


def test_connections_past_the_limit_are_refused(collector):
    connections = []
    for count in range(1, 514):
        connections.append(connect(collector))
        if count % 64 == 0:
            connections[-1].sendall(SOUND)
            wait_for(collector, records=count // 64)
    assert connections[-1].recv(1) == b""
    wait_for(collector, connections_refused=1)
    for connection in connections:
        connection.close()


def test_a_pipe_that_falls_silent_holds_back_neither_results_nor_the_end(build, tmp_path):
    lines = tmp_path / "lines"
    command = [build.ioamscope, "collect", "--json", lines, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(SOUND * 100)
        process.stdin.flush()
        eventually(lambda: lines.exists() and lines.read_text().count("\n") == 100, "lines")
        process.terminate()
        assert process.wait(30) == 0
        assert b"records 100," in process.stdout.read()


def test_a_flood_holds_back_neither_the_page_nor_the_end(collector):
    def flood(connection):
        with connection, suppress(OSError):
            for _ in range(100_000):
                connection.sendall(SOUND * 1000)

    with ThreadPoolExecutor() as pool:
        floods = [pool.submit(flood, connect(collector)) for _ in range(3)]
        try:
            eventually(lambda: collector.api("summary")["records"] > 30_000, "many batches")
            assert not any(flood.done() for flood in floods)
            assert collector.stop() == 0
        finally:
            collector.process.kill()


def test_datagrams_that_the_kernel_merges_are_told_apart(collector):
    run = [SOUND] * 3 + [set_length(SOUND, 2, 2 * len(SOUND)), SOUND, message(data(trace(1)))]
    with socket.socket(type=socket.SOCK_DGRAM) as exporter:
        exporter.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, len(SOUND))
        exporter.sendto(b"".join(run), ("127.0.0.1", collector.port("udp")))
    wait_for(collector, messages=6, records=5, messages_malformed=1)


def test_datagrams_may_be_wrong_late_or_from_another_exporter(collector):
    address = ("127.0.0.1", collector.port("udp"))
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        for datagram in [b"", SOUND[:-1], SOUND + b"\0", b"\0\x09" + SOUND[2:], SOUND]:
            one.sendto(datagram, address)
        for sequence in (4, 2):
            one.sendto(message(data(trace(1)), sequence=sequence), address)
        two.sendto(message(data(trace(1))), address)
    wait_for(collector, records=3, messages_malformed=4, sets_without_template=1, records_missed=2)


def test_nodes_links_and_namespaces_and_so_metric_labels_are_limited(build, tmp_path):
    records = [trace(n, n + 10_000) for n in range(9000)] + [trace(namespace=n) for n in range(300)]
    parts = (message(template(TRACE), data(*records[n : n + 100])) for n in range(0, 9300, 100))
    (tmp_path / "in.ipfix").write_bytes(b"".join(parts))
    with running(build, tmp_path, tmp_path / "in.ipfix") as collector:
        collector.wait_for_files()
        metrics, summary = collector.get("/metrics"), collector.api("summary")
    names = ["node_packets_total", "link_packets_total", "path_changes_total"]
    assert [metrics.count(f"ioamscope_{name}{{") for name in names] == [4096, 8192, 256]
    assert summary["records"] == 9300 and summary["untracked"] > 0


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        (["--listen", "sctp://127.0.0.1:0"], 2, "expected udp://"),
        (["--window", "nan", "in.ipfix"], 2, "from 0.01 to 86400"),
        (["--json", "in.ipfix", "copy.ipfix"], 2, "would be replaced"),
        (["--json", "out", "--stats", "out", "in.ipfix"], 2, "out"),
        (["--node", "none.toml", "in.ipfix"], 2, "cannot read none.toml"),
        (["--clickhouse", "ftp://127.0.0.1", "in.ipfix"], 2, "expected http://"),
        (["none.ipfix"], 1, "none.ipfix"),
        (["--json", "/dev/full", "in.ipfix"], 1, "No space left"),
    ],
)
def test_bad_usage_is_refused_and_destroys_nothing(arguments, status, complaint, build, tmp_path):
    for name in ("in.ipfix", "copy.ipfix"):
        (tmp_path / name).write_bytes(SOUND)
    command = [build.ioamscope, "collect", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, complaint in done.stderr) == (status, True), done.stderr
    assert (tmp_path / "in.ipfix").read_bytes() == SOUND
