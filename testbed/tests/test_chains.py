"""Chains of real nodes with segments, proof of transit and a drop."""

import re
import stat

import pytest

from testbed import chain, pcap
from testbed.frames import frame, udp
from testbed.programs import Failure, run

FRAMES = [frame("2001:db8:1::1", "2001:db8:2::2", udp(1000 + flow, 9)) for flow in range(4)]


def events(replayed):
    return replayed.stats["namespaces"]["123"]


def test_thirty_nodes_are_recorded_in_a_packet_that_holds_four(build, tmp_path):
    rests = [""] * 30
    rests[0] = chain.rule(
        "trace = { kind = 'incremental', fields = ['node_id'], segment = 4, valid_nodes = true }"
    )
    rests[16] = "participate = false"
    replays = chain.replay(build, tmp_path, chain.domain(rests), FRAMES[:1])
    assert max(len(pcap.read(it.capture)[0]) for it in replays) == len(FRAMES[0]) + 8 + 16 + 4 * 4
    assert pcap.read(replays[-1].capture) == FRAMES[:1]
    exports = [it.export for it in replays if it.stats["reports"]["made"]]
    options = [record["options"][0] for export in exports for record in build.decode(export)]
    assert len(options) == 8 and len({option["packet_id"] for option in options}) == 1
    path = [hop["node_id"] for option in options for hop in option["hops"]]
    assert path == [id for id in range(1, 31) if id != 17]


def test_check_suggests_a_segment_size(build, tmp_path):
    config = tmp_path / "node.toml"
    trace = chain.rule("trace = { fields = ['node_id', 'interfaces'], segment = 15 }")
    config.write_text(chain.node(1, trace, first=True))

    def check(*options):
        return run(build.ioamd, "check", config, *options).stdout

    assert "within 64 octets, use segment = 5: it adds 64 octets" in check("--budget", 64)
    assert "1760 octets on east, use segment = 2: it adds 40" in check("--packet", 1760)
    assert "no segment fits: the least adds 32 octets, not 8" in check("--budget", 8)


@pytest.fixture
def proving(build, tmp_path):
    """The four nodes of a path with ordered proof of transit."""
    run(build.ioamd, "pot-keygen", tmp_path / "keys", "--nodes", 4, "--ordered")
    rests = [f"pot = {{ profiles = 'keys/node-{id}.pot' }}" for id in range(1, 5)]
    rests[0] += chain.rule("pot = {}", "trace = { fields = ['node_id'], hops = 4 }")
    return chain.domain(rests)


@pytest.mark.parametrize(
    "order, verdict", [([0, 1, 2, 3], "passed"), ([0, 2, 3], "failed"), ([0, 2, 1, 3], "failed")]
)
def test_the_verifier_notices_a_skipped_or_swapped_node(build, tmp_path, proving, order, verdict):
    replays = chain.replay(build, tmp_path, [proving[index] for index in order], FRAMES)
    assert events(replays[-1])[f"pot_{verdict}"] == len(FRAMES)
    assert pcap.read(replays[-1].capture) == FRAMES

    secrets = re.findall(r'"0x(\w+)"', (tmp_path / "keys/node-4.pot").read_text())
    shown = run(build.ioamd, "--verbose", "check", tmp_path / f"{len(order)}.toml")
    texts = shown.stdout + shown.stderr + replays[-1].summary + str(replays[-1].stats)
    for secret in secrets:
        assert secret not in texts + replays[-1].export.read_bytes().hex()
        assert str(int(secret, 16)) not in texts


def test_keys_are_private_and_are_renewed_one_profile_at_a_time(build, tmp_path, proving):
    keys = tmp_path / "keys"
    file = keys / "node-1.pot"
    assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, file)] == [0o700, 0o600]
    with pytest.raises(Failure, match=r"exited with 2:\n.*exists; .* --renew"):
        run(build.ioamd, "pot-keygen", keys, "--nodes", 4)
    even, odd = file.read_text().split("[odd]")
    run(build.ioamd, "pot-keygen", keys, "--nodes", 4, "--ordered", "--renew", "odd")
    assert file.read_text().startswith(even) and odd not in file.read_text()
    proving[0] = proving[0].replace("pot = {}", "pot = { profile = 'odd' }")
    assert events(chain.replay(build, tmp_path, proving, FRAMES)[-1])["pot_passed"] == len(FRAMES)

    file.chmod(0o640)
    with pytest.raises(Failure, match=r"1.toml:\d+: namespace\[0\].pot.profiles: .* chmod 600"):
        run(build.ioamd, "check", tmp_path / "1.toml")
    file.chmod(0o600)
    file.write_text('[even]\nprime = "0x35"\nshare = 0xsecret')
    with pytest.raises(Failure, match=r"line 3 of .* is not TOML") as failure:
        run(build.ioamd, "check", tmp_path / "1.toml")
    assert "0xsecret" not in str(failure.value)


def test_a_node_that_drops_a_packet_in_mid_path_reports_it(build, tmp_path):
    trace = chain.rule("trace = { fields = ['node_id'], segment = 5 }")
    first, second, third, _ = chain.domain([trace, "", "", ""])
    router = re.sub(r"peer = '(.)...'", lambda m: f"addresses = '10.0.{ord(m[1])}.1/24'", third)
    *_, dropper = chain.replay(build, tmp_path, [first, second, router], FRAMES)
    assert dropper.stats["dropped"]["no_route"] == len(FRAMES)
    records = build.decode(dropper.export)
    assert len(records) == len(FRAMES)
    for record in records:
        export = record["export"]
        assert (export["domain"], export["flags"], export["forwarding_status"]) == (3, 0x80, 131)
        assert [hop["node_id"] for hop in record["options"][0]["hops"]] == [1, 2]
