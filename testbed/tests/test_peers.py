"""tshark and ipfixDump judge what a domain's nodes write."""

import re

import pytest

from testbed import examples, sample
from testbed.programs import run

EVERY_FIELD = "type = 0xfff000, hops = 3"
TRACES = {
    "short": "trace = { fields = ['node_id', 'interfaces'], hops = 3 }",
    "room to spare": "trace = { fields = ['node_id'], hops = 8 }",
    "every field": f"trace = {{ {EVERY_FIELD} }}",
    "snapshot": "trace = { fields = ['node_id', 'snapshot'], hops = 3, snapshot_octets = 8 }",
    "tunnel": "trace = { fields = ['node_id'], hops = 3 }\n"
    "tunnel = { src = '2001:db8:f::1', dst = '2001:db8:f::3' }",
}
TRACED = 3


def tshark(capture, *arguments):
    checks = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]
    # Port 5000 would be taken for some application's.
    return run("tshark", "-nr", capture, *checks, "-dudp.port==5000,data", *arguments).stdout


@pytest.fixture(params=TRACES)
def domain(request, build, tmp_path):
    """The replays of the trace example's three nodes, with another trace."""
    capture, replays = sample.PATH, []
    for source in sorted((examples.FOLDER / "trace").glob("*.toml")):
        text = re.sub(r"(?m)^trace = .*", TRACES[request.param], source.read_text())
        snapshot = "[[namespace]]\nsnapshot = { schema = 7, text = 'hello' }"
        node = tmp_path / source.name
        node.write_text(text.replace("[[namespace]]", snapshot))
        replays.append(build.replay(node, capture, tmp_path))
        capture = replays[-1].capture
    return replays


def test_tshark_and_ipfixdump_have_no_complaint(domain):
    _, transit, egress = domain
    fields = ["-eipv6.opt.ioam.trace.ns", "-eipv6.opt.ioam.trace.node.id", "-e_ws.expert.severity"]
    packets = [
        line.split("\t") for line in tshark(transit.capture, "-Tfields", *fields).splitlines()
    ]
    assert len(packets) == len(sample.FRAMES)
    for namespace, node_ids, _ in packets[:TRACED]:
        assert (namespace, [int(id, 16) for id in node_ids.split(",")]) == ("123", [2, 1])
    chat = 0x200000  # the severity of "Connection establish request"
    assert {severity for *_, severity in packets} <= {"", str(chat)}

    dump = run("ipfixDump", "--rfc5610", "--in", egress.export)
    assert dump.stderr == ""
    assert len(re.findall(r"ioamPreallocatedTraceData : ", dump.stdout)) == TRACED
