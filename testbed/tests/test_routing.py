"""client - ioamd - Linux router - ioamd - server, with both ioamd nodes routing."""

import random
import re

from testbed.hosts import Node, ioam_router, transfer
from testbed.netns import link

# The four links are 1 to 4. On each, the end towards the client is host 1 and the other host 2.
EDGE = """
[node]
id = {id}

[[port]]
name = "outside"
device = "net_af_packet0,iface=outside"
addresses = {outside}

[[port]]
name = "inside"
device = "net_af_packet1,iface=inside"
addresses = {inside}
namespaces = [123]

[[route]]
to = "::/0"
via = "{via[0]}"

[[route]]
to = "0.0.0.0/0"
via = "{via[1]}"

[[namespace]]
id = 123

[[encap]]
namespace = 123
match = {{ dst_port = 5001 }}
tunnel = {{ src = "{own}", dst = "{far}" }}
trace = {{ fields = ["node_id"], hops = 3 }}

[[encap]]
namespace = 123
trace = {{ fields = ["node_id"], hops = 3 }}

[[encap]]
namespace = 123
carrier = "ipv4"
trace = {{ fields = ["node_id"], hops = 3 }}

[[export]]
to = "file:{export}"
"""
NARROW = 1400
TUNNEL_OVERHEAD = 40 + 32


def hosts(link_number, host):
    return [f"2001:db8:{link_number}::{host}", f"10.0.{link_number}.{host}"]


def addresses(link_number, host):
    v6, v4 = hosts(link_number, host)
    return [f"{v6}/64", f"{v4}/24"]


def test_hosts_ping_traceroute_and_find_the_path_mtu(network, build, tmp_path):
    client, west, router, east, server = map(
        network.namespace, ["client", "west", "router", "east", "server"]
    )
    link(client.port("eth0", *addresses(1, 1)), west.port("outside"))
    link(west.port("inside"), router.port("west", *addresses(2, 2)))
    link(router.port("east", *addresses(3, 1)), east.port("inside"))
    link(east.port("outside"), server.port("eth0", *addresses(4, 2)))
    ioam_router(router, node_id=2, namespace=123, ports={"west": 21, "east": 22})
    router.sysctl("net.ipv4.ip_forward", 1)
    for family, prefix in enumerate(["2001:db8:{}::/64", "10.0.{}.0/24"]):
        client.ip(f"route add default via {hosts(1, 2)[family]}")
        server.ip(f"route add default via {hosts(4, 1)[family]}")
        router.ip(f"route add {prefix.format(1)} via {hosts(2, 1)[family]}")
        router.ip(f"route add {prefix.format(4)} via {hosts(3, 2)[family]}")
    nodes = []
    for id, host, outside, inside, via, far in [
        (1, west, (1, 2), (2, 1), (2, 2), (3, 2)),
        (3, east, (4, 1), (3, 2), (3, 1), (2, 1)),
    ]:
        text = EDGE.format(
            id=id,
            outside=addresses(*outside),
            inside=addresses(*inside),
            via=hosts(*via),
            own=hosts(*inside)[0],
            far=hosts(*far)[0],
            export=tmp_path / f"{id}.ipfix",
        )
        config = tmp_path / f"{id}.toml"
        config.write_text(text.replace("namespaces =", f"mtu = {NARROW}\nnamespaces ="))
        nodes.append(Node(host, build, config))

    for family, target in enumerate(hosts(4, 2)):
        # One packet: it has to wait at each node for ARP or neighbour discovery.
        client.run("ping", "-c1", "-W30", target)
        client.run("ping", "-c1", "-W30", hosts(1, 2)[family])
        route = client.run("traceroute", "-n", "-q1", "-N1", "-w30,0,0", target)
        expected = [hosts(number, 2)[family] for number in (1, 2, 3, 4)]
        assert re.findall(r"(?m)^ *\d+ +(\S+)", route) == expected

    data = random.Random(1).randbytes(1 << 18)
    for target, overhead in zip(hosts(4, 2), [TUNNEL_OVERHEAD, 24], strict=True):
        assert transfer(client, server, (target, 5001), data) == data
        assert f"mtu {NARROW - overhead}" in client.ip(f"route get {target}")

    for node in nodes:
        stats = node.stop()
        assert not any(stats["malformed"].values())
        assert {why for why, count in stats["dropped"].items() if count} <= {"hop_limit", "too_big"}
    paths = {
        (":" in record["flow"]["dst"], *(hop["node_id"] for hop in record["options"][0]["hops"]))
        for record in build.decode(tmp_path / "3.ipfix")
        if record["flow"]["dst_port"] == 5001
    }
    # Linux forwards the IPv4 option without writing to it.
    assert paths == {(True, 1, 2, 3), (False, 1, 3)}
