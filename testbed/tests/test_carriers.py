"""tshark and ipfixDump judge the packets and exports of every carrier, and ioamscope reads them."""

import re

import pytest

from testbed import chain, pcap, sample
from testbed.collector import collect
from testbed.programs import run

TRACES = [
    "trace = { fields = ['node_id', 'checksum_complement'], hops = 3 }",
    "trace = { kind = 'incremental', fields = ['node_id'], hops = 3 }\ne2e = { sequence = 32 }",
]
CHECKSUMS = ["ip", "udp", "gre"]
GOOD = "1"
ENCAPSULATION_TYPES = {"gre": 1, "vxlan_gpe": 3, "geneve": 4, "geneve_next": 5, "nsh": 6}


def checksums(capture):
    """For each packet, the status of each checksum of its outermost headers."""
    options = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp")]
    options += [f"-e{protocol}.checksum.status" for protocol in CHECKSUMS]
    lines = run("tshark", "-nr", capture, "-Tfields", "-Eoccurrence=f", *options).stdout
    return [line.split("\t") for line in lines.splitlines()]


def in_every_carrier(trace):
    """The first node's rules, the carrier that they give each frame, and the frames."""
    frames = {**sample.TUNNELS, "ipv4": sample.FRAMES[3:4], "mpls": sample.FRAMES[4:5]}
    frames["geneve_next"] = [sample.geneve(*ends, source_port=7) for ends in sample.TUNNEL_ENDS]
    rules = [chain.rule("match = { src_port = 7 }", "carrier = 'geneve_next'", trace)]
    rules += [chain.rule(f"carrier = '{name}'", trace) for name in frames if name != "geneve_next"]
    carriers = [name for name, its in frames.items() for _ in its]
    sent = [frame for its in frames.values() for frame in its]
    return "".join(rules), carriers, sent


@pytest.mark.parametrize("trace", TRACES, ids=["preallocated", "incremental"])
def test_checksums_hold_at_every_hop(build, tmp_path, trace):
    rules, carriers, sent = in_every_carrier(trace)
    first, middle, last = chain.replay(build, tmp_path, chain.domain([rules, "", ""]), sent)

    for replayed in (first, middle):
        judged = checksums(replayed.capture)
        assert {status for packet in judged for status in packet} == {GOOD, ""}
        for carrier, (ip, udp, gre) in zip(carriers, judged, strict=True):
            covering = {"ipv4": ip, "gre": gre, "mpls": GOOD, "nsh": GOOD}.get(carrier, udp)
            assert covering == GOOD, carrier
    assert [packet["options"][0]["carrier"] for packet in build.decode(middle.capture)] == carriers
    records = build.decode(last.export)
    paths = [[hop["node_id"] for hop in record["options"][0]["hops"]] for record in records]
    assert paths == [[1, 2, 3]] * len(sent)
    assert {record["flow"]["dst_port"] for record in records} == {5000}
    assert pcap.read(last.capture) == sent


@pytest.mark.parametrize("layout", ["rawexport-4.5", "rawexport-4.6"])
def test_an_export_names_each_carrier_and_the_collector_reads_it(build, tmp_path, layout):
    rules, carriers, sent = in_every_carrier(TRACES[1])
    export = f"[[export]]\nto = 'file:{tmp_path}/unused.ipfix'\nlayout = '{layout}'"
    _, last = chain.replay(build, tmp_path, chain.domain([rules, export]), sent)

    dump = run("ipfixDump", "--rfc5610", "--in", last.export)
    assert dump.stderr == ""
    types = re.findall(r"ioamEncapsulationType : (\d+)", dump.stdout)
    assert types == [str(ENCAPSULATION_TYPES.get(carrier, 0)) for carrier in carriers]
    packets = collect(build, tmp_path, last.export).packets
    assert [[hop["node_id"] for hop in it["hops"]] for it in packets] == [[1, 2]] * len(sent)
