"""tshark judges the lengths and checksums in every carrier, and decode finds the options."""

import pytest

from testbed import chain, pcap, sample
from testbed.programs import run

TRACES = [
    "trace = { fields = ['node_id', 'checksum_complement'], hops = 3 }",
    "trace = { kind = 'incremental', fields = ['node_id'], hops = 3 }\ne2e = { sequence = 32 }",
]
CHECKSUMS = ["ip", "udp", "gre"]
GOOD = "1"


def checksums(capture):
    """For each packet, the status of each checksum of its outermost headers."""
    options = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp")]
    options += [f"-e{protocol}.checksum.status" for protocol in CHECKSUMS]
    lines = run("tshark", "-nr", capture, "-Tfields", "-Eoccurrence=f", *options).stdout
    return [line.split("\t") for line in lines.splitlines()]


@pytest.mark.parametrize("trace", TRACES, ids=["preallocated", "incremental"])
def test_checksums_hold_at_every_hop(build, tmp_path, trace):
    frames = {**sample.TUNNELS, "ipv4": sample.FRAMES[3:4], "mpls": sample.FRAMES[4:5]}
    frames["geneve_next"] = [sample.geneve(*ends, source_port=7) for ends in sample.TUNNEL_ENDS]
    rules = [chain.rule("match = { src_port = 7 }", "carrier = 'geneve_next'", trace)]
    rules += [chain.rule(f"carrier = '{name}'", trace) for name in frames if name != "geneve_next"]
    carriers = [name for name, its in frames.items() for _ in its]
    sent = [frame for its in frames.values() for frame in its]
    first, middle, last = chain.replay(
        build, tmp_path, chain.domain(["".join(rules), "", ""]), sent
    )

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
