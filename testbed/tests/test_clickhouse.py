"""The collector against a real ClickHouse server."""

import json
import socket
from contextlib import closing

import pytest

from testbed import clickhouse
from testbed.collector import collect, eventually, running
from testbed.frames import frame, udp
from testbed.links import Chain, paced, steady
from testbed.programs import ROOT, Failure

FIELDS = 'fields = ["node_id", "timestamp_seconds", "timestamp_fraction"]'
FRAME = frame("2001:db8:1::1", "2001:db8:2::2", udp(5, 9))


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.delenv("CLICKHOUSE_USER", raising=False)
    monkeypatch.setenv("CLICKHOUSE_PASSWORD", clickhouse.PASSWORD)
    with closing(clickhouse.Server(tmp_path)) as server:
        server.start()
        yield server


def test_the_shipped_queries_name_both_links(server, build, tmp_path, monkeypatch):
    links = {2: steady(5_000_000), 3: steady(20_000, lose_every=10)}
    chain = Chain([1, 2, 3, 4], f"trace = {{ {FIELDS}, segment = 1 }}\ne2e = {{}}", links)
    exports = chain.run(build, tmp_path, paced([FRAME] * 100))
    server.query("CREATE DATABASE other")
    for url in (server.url, f"{server.url}/?database=other"):
        stats = collect(build, tmp_path, "--clickhouse", url, *exports).stats
        assert (stats["clickhouse_rows_written"], stats["clickhouse_rows_lost"]) == (100, 0)

    queries = (ROOT / "collector/clickhouse/queries.sql").read_text().split(";")[:-1]
    slowest, lost, dropped, changes, minutes = map(server.query, queries)
    assert slowest[0] == ["2", "3", "100", "5000000", "5000000"]
    assert (lost, dropped, changes) == ([["3", "4", "10"]], [], [])
    assert minutes == [["2023-11-14 22:13:00", "100", "10", "5040000"]]
    columns = "namespace, src, src_port, dst_port, protocol, outcome, hop_node, hop_link_ns"
    [row] = server.query(f"SELECT {columns} FROM other.ioam_packets WHERE sequence = 7")
    assert (
        " ".join(row) == "123 2001:db8:1::1 5 9 17 delivered [1,2,3,4] [NULL,20000,5000000,20000]"
    )

    monkeypatch.setenv("CLICKHOUSE_PASSWORD", "wrong")
    with pytest.raises(Failure, match=r"(?s)exited with 1.*ClickHouse: 100.*Wrong password"):
        collect(build, tmp_path, "--clickhouse", server.url, *exports)


def test_an_outage_fills_a_bounded_buffer_and_the_rest_is_counted(server, build, tmp_path):
    chain = Chain([1, 2], f"trace = {{ {FIELDS}, hops = 2 }}")
    thousand = chain.run(build, tmp_path, paced([FRAME] * 1000))[-1].read_bytes()
    options = ["--clickhouse", server.url, "--clickhouse-buffer", 1, "--stats", tmp_path / "stats"]
    with running(build, tmp_path, "--listen", "tcp://127.0.0.1:0", *options) as collector:

        def send(thousands):
            with socket.create_connection(("127.0.0.1", collector.port("tcp"))) as connection:
                connection.sendall(thousand * thousands)

        def rows():
            summary = collector.api("summary")
            return summary["clickhouse_rows_written"], summary["clickhouse_rows_lost"]

        send(1)
        eventually(lambda: rows() == (1000, 0), "the first rows")
        server.kill()
        send(20)
        collector.wait_for("cannot write to ClickHouse")
        eventually(lambda: collector.api("summary")["records"] == 21_000, "collecting to go on")
        server.start()
        eventually(lambda: sum(rows()) == 21_000, "every row to be written or counted")
        assert collector.stop() == 1
    stats = json.loads((tmp_path / "stats").read_text())
    written = stats["clickhouse_rows_written"]
    # A row of two hops takes about 130 octets.
    assert 0.5 < (written - 1000) * 130 / 2**20 < 1.3
    assert written + stats["clickhouse_rows_lost"] == 21_000
    assert server.query("SELECT count() FROM ioam_packets") == [[str(written)]]
