"""client - ioamd - Linux IOAM router - ioamd - server, on af_packet."""

import random
from pathlib import Path

import pytest

from testbed.hosts import Node, ioam_router, transfer
from testbed.netns import Network, link, wait_until
from testbed.programs import run

CLIENT, SERVER = "2001:db8:1::1", "2001:db8:2::2"
EDGE = """
[node]
id = {id}

[[port]]
name = "outside"
device = "net_af_packet0,iface=outside"
id = {id}1
peer = "inside"

[[port]]
name = "inside"
device = "net_af_packet1,iface=inside"
id = {id}2
namespaces = [123]
mtu = 1700

[[namespace]]
id = 123

[[encap]]
namespace = 123
match = {{ dst = "{far_host}" }}
trace = {{ fields = ["node_id", "interfaces"], hops = 3 }}

[[export]]
to = "file:{export}"
"""


def hops(record):
    (option,) = record["options"]
    keys = ("node_id", "hop_limit", "ingress", "egress")
    return tuple(tuple(hop[key] for key in keys) for hop in option["hops"])


def test_ping_and_tcp_cross_a_linux_router_and_the_export_shows_every_node(
    network, build, tmp_path
):
    client, west, router, east, server = map(
        network.namespace, ["client", "west", "router", "east", "server"]
    )
    link(client.port("eth0", f"{CLIENT}/64"), west.port("outside"))
    link(west.port("inside"), router.port("west", "2001:db8:1::ff/64"), mtu=1700)
    link(router.port("east", "2001:db8:2::ff/64"), east.port("inside"), mtu=1700)
    link(east.port("outside"), server.port("eth0", f"{SERVER}/64"))
    client.ip("route add default via 2001:db8:1::ff")
    server.ip("route add default via 2001:db8:2::ff")
    ioam_router(router, node_id=2, namespace=123, ports={"west": 21, "east": 22})
    nodes = {}
    for id, host, far_host in [(1, west, SERVER), (3, east, CLIENT)]:
        config = tmp_path / f"{id}.toml"
        config.write_text(EDGE.format(id=id, far_host=far_host, export=tmp_path / f"{id}.ipfix"))
        nodes[id] = Node(host, build, config)

    # With a deadline, ping goes on until it has its replies. The second kind is fragmented.
    for size in (56, 3000):
        client.run("ping", "-c3", "-i0.05", "-w60", f"-s{size}", SERVER)
    data = random.Random(1).randbytes(1 << 20)
    assert transfer(client, server, (SERVER, 5001), data) == data

    for node in nodes.values():
        stats = node.stop()
        for causes in ("dropped", "refused", "malformed"):
            assert not any(stats[causes].values()), stats[causes]
        assert stats["export"][0]["sent"] == stats["namespaces"]["123"]["decapsulated"]
    eastward, westward = build.decode(tmp_path / "3.ipfix"), build.decode(tmp_path / "1.ipfix")
    assert set(map(hops, eastward)) == {((1, 64, 11, 12), (2, 63, 21, 22), (3, 63, 32, 31))}
    assert set(map(hops, westward)) == {((3, 64, 31, 32), (2, 63, 22, 21), (1, 63, 12, 11))}
    assert sum(record["flow"]["dst_port"] == 5001 for record in eastward) >= len(data) / 1500
    for records in (eastward, westward):
        assert sum(record["flow"]["protocol"] == 58 for record in records) >= 6


def test_a_failing_test_leaves_no_namespace_or_program_behind():
    with pytest.raises(ZeroDivisionError), Network() as network:
        host = network.namespace("host")
        process = host.start("sh", "-c", "echo $$ started; exec sleep 60")
        process.wait_for("started")
        pid = process.output.split()[0]
        assert pid in run("ip", "netns", "pids", host.name).stdout.split()
        raise ZeroDivisionError
    assert host.name not in run("ip", "netns", "list").stdout
    # Whether or not it has been reaped yet, a dead process has no namespace.
    wait_until("the program is dead", lambda: not Path(f"/proc/{pid}/ns/net").exists())
