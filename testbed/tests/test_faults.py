"""Faults that take root or a collector. The others are in control/tests/node/faults.rs."""

import json
import shutil

import pytest

from perf.work import count
from testbed import hairpin
from testbed.hosts import Node
from testbed.netns import link, wait_until
from testbed.programs import ROOT, run

BUMP = """
node.id = 1
namespace = [{ id = 123 }]
encap = [{ namespace = 123, trace = { fields = ["node_id"], hops = 1 } }]
port = [
    { name = "west", device = "net_af_packet0,iface=west", peer = "east" },
    { name = "east", device = "net_af_packet1,iface=east", namespaces = [123] },
]
"""


def sees_rise(node, path):
    now = count(node.stats(), path)
    wait_until(f"{path} rises", lambda: count(node.stats(), path) > now)


@pytest.mark.parametrize("end", ["own", "far"])
def test_a_link_goes_down_and_up(end, network, build, tmp_path):
    client, host, server = map(network.namespace, ["client", "node", "server"])
    link(client.port("eth0", "2001:db8::1/64"), host.port("west"))
    link(host.port("east"), server.port("eth0", "2001:db8::2/64"))
    server.sysctl("net.ipv6.conf.eth0.keep_addr_on_down", 1)
    (tmp_path / "node.toml").write_text(BUMP)
    node = Node(host, build, tmp_path / "node.toml")
    owner, name = (host, "east") if end == "own" else (server, "eth0")
    client.run("ping", "-c3", "-i0.05", "-w60", "2001:db8::2")

    owner.ip(f"link set dev {name} down")
    # More than the 512 frames of af_packet's transmit ring.
    before = node.stats()
    flood = client.start("ping", "-q", "-i0", "-l200", "-w60", "ff02::1%eth0")
    wait_until("it has come", lambda: node.stats()["received"] > before["received"] + 1000)
    flood.kill()
    assert not node.stats()["workers"][0]["stalled"]

    owner.ip(f"link set dev {name} up")
    client.run("ping", "-c3", "-i0.05", "-w60", "2001:db8::2")
    stats = node.stop()
    if end == "own":
        assert stats["dropped"]["tx_full"] > 0


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_killed_collector_costs_no_packet_and_the_next_one_decodes(
    transport, network, build, tmp_path
):
    host, url = network.namespace("node"), f"{transport}://127.0.0.1:4739"
    soon = "reconnect_seconds = 1" if transport == "tcp" else ""
    config = hairpin.write(tmp_path, 'interval = "1ms"', f'[[export]]\nto = "{url}"\n{soon}')

    def collect(lines):
        options = ["--listen", url, "--json", lines, "--window", "0.1"]
        collector = host.start(build.ioamscope, "collect", *options)
        wait_until("it decodes", lambda: lines.exists() and "\n" in lines.read_text())
        return collector

    node = Node(host, build, config)
    first = collect(tmp_path / "first.json")
    missed = count(node.stats(), "export.*.lost")
    first.kill()

    def has_noticed():
        (target,) = node.stats()["export"]
        return target["lost"] > missed or target["pending"] > 500

    wait_until("the node has noticed", has_noticed)
    sees_rise(node, "ports.east.sent")
    second = collect(tmp_path / "second.json")
    hairpin.check(node.stop())
    second.stop()


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk)
    yield disk
    run("umount", "--lazy", disk)


def test_a_full_disk_costs_no_packet_and_leaves_a_readable_export(
    small_disk, network, build, tmp_path
):
    export, ballast = small_disk / "out.ipfix", small_disk / "ballast"
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - 32 * 1024))
    config = hairpin.write(tmp_path, 'interval = "1ms"', f'[[export]]\nto = "file:{export}"')
    node = Node(network.namespace("node"), build, config)
    sees_rise(node, "export.*.lost")
    sees_rise(node, "ports.east.sent")

    ballast.unlink()
    wait_until("the export has resumed", lambda: export.stat().st_size > 64 * 1024)
    stats = node.stop(status=1)
    hairpin.check(stats)
    assert "No space left on device" in node.process.output
    assert len(build.decode(export)) == stats["export"][0]["sent"]
    run("ipfixDump", "--stats", "--in", export)


def test_memory_is_flat_in_a_short_soak(build):
    done = run(ROOT / "perf/soak", "--programs", build.folder, "--packets", 1_000_000, "--json")
    result = json.loads(done.stdout)
    assert result["packets"] >= 1_000_000
    assert result["rounds"] > 0 < result["settled_kib"]
