"""The image does its job with no privileges, no hugepages and no network."""

import json

import pytest

from testbed.docker import UNPRIVILEGED, container, image
from testbed.netns import wait_until
from testbed.programs import ROOT, read_stats, run

pytestmark = pytest.mark.image
EXAMPLES = ROOT / "examples"


def test_by_default_it_runs_a_node_that_answers_and_stops_cleanly():
    with container(image(), *UNPRIVILEGED, "--read-only", "--tmpfs=/tmp", idle=False) as box:
        wait_until("it forwards", lambda: "is forwarding" in box.log())
        assert box.run("id", "-un") == "ioamd\n"
        assert list(json.loads(box.run("ioamd", "stats", "--json"))["ports"]) == [
            "outside",
            "inside",
        ]
        run("docker", "stop", "--time=60", box.name)
        assert run("docker", "wait", box.name).stdout == "0\n"


def test_it_adds_traces_between_net_pcap_and_net_null(tmp_path):
    node = (EXAMPLES / "trace/1-ingress.toml").read_text() + '[dpdk]\nargs = ["--no-huge"]\n'
    node = node.replace("net_af_packet0,iface=west", "net_pcap0,rx_pcap=/in.pcap,infinite_rx=1")
    (tmp_path / "node.toml").write_text(
        node.replace("net_af_packet1,iface=east", "net_null0,no-rx=1")
    )
    with container(image(), *UNPRIVILEGED) as box:
        box.put(tmp_path / "node.toml", "/node.toml")
        box.put(EXAMPLES / "traffic.pcap", "/in.pcap")
        box.run("ioamd", "run", "/node.toml", "--duration=1", "--stats=stats.json")
        box.get("/var/lib/ioamd/stats.json", tmp_path)
    stats = read_stats(tmp_path / "stats.json")
    assert stats["ports"]["east"]["sent"] == stats["received"]
    assert 0 < stats["namespaces"]["123"]["encapsulated"] < stats["received"]


def test_three_replays_and_decode_show_the_path():
    with container(image(), *UNPRIVILEGED) as box:
        box.put(EXAMPLES, "/")
        capture = "/examples/traffic.pcap"
        for name in ("1-ingress", "2-transit", "3-egress"):
            node = f"/examples/trace/{name}.toml"
            box.run("ioamd", "replay", node, capture, f"{name}.pcap", f"--export={name}.ipfix")
            capture = f"{name}.pcap"
        assert "path 1 > 2 > 3" in box.run("ioamscope", "decode", "3-egress.ipfix")


def test_it_is_small():
    def size(name):
        return int(run("docker", "image", "inspect", "--format={{.Size}}", name).stdout)

    assert size(image()) - size("ioamd-local/debian") < 40 << 20
