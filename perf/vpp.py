"""One run of VPP's ioam plugin, between two interfaces of its packet generator."""

import re
import time
import tomllib
from pathlib import Path

from perf.bench import Bench, Sample
from perf.model import PROFILES, Traffic
from perf.nodes import EAST, MAC, WEST
from perf.peer_rows import DESTINATIONS, NEXT_HOP, VppRow
from perf.vpp_process import Console, Installation, running
from testbed import pcap
from testbed.frames import DST_MAC
from testbed.netns import wait_until
from testbed.programs import Failure

GENERATOR = "pg-input"
WARM_UP = 0.1
ENDLESS = 10**15
OWN_PACKETS = 10
"""The most that VPP is expected to send of itself in a run: multicast listener reports."""
COUNTERS = ["interface pg1", "interface pg0", "ioam trace", "ioam pot", "ioam e2e", "errors"]
_NODE = re.compile(r"^(\S+) +\S+ +\d+ +(\d+) +\d+ +(\S+) +\S+\s*$", re.MULTILINE)


class Vpp:
    """Runs on the bench's CPU and kind of memory, and starts from the same plain frames."""

    def __init__(self, installation: Installation, bench: Bench) -> None:
        self._installation, self._bench = installation, bench
        self._inputs: dict[tuple[int, bool], Path] = {}

    def sample(self, row: VppRow) -> Sample:
        capture = self._input(row, row.place)
        with running(self._installation, self._bench.cpus[-1], self._bench.hugepages) as vpp:
            vpp.configure(*self._commands(row.place, row.proof), stream(capture, ENDLESS))
            vpp.configure("packet-generator enable-stream")
            time.sleep(WARM_UP)
            vpp.configure("clear runtime")
            time.sleep(self._bench.seconds)
            vpp.configure("packet-generator disable-stream")
            runtime, clock = vpp.ask("show runtime"), vpp.ask("show clock verbose")
            counters = "".join(vpp.ask(f"show {what}") for what in COUNTERS)
        (self._bench.folder / f"{row.name}.vpp.txt").write_text(runtime + clock + counters)
        check(row, counters)
        return Sample(pps=_number(r"clocks/sec ([\d.]+)", clock) / clocks_per_packet(runtime))

    def _commands(self, place: int, proof: bool) -> list[str]:
        return commands(place, self._bench.folder / PROFILES if proof else None)

    def _input(self, row: VppRow, place: int) -> Path:
        """What reaches that place. VPP has a format of its own, so it is VPP that writes it."""
        plain = self._bench.capture(Traffic(row.traffic.frames))
        if place == 1:
            return plain.path
        if (place, row.proof) not in self._inputs:
            before = self._input(row, place - 1)
            path = self._bench.folder / f"vpp-{place}{'-pot' if row.proof else ''}.pcap"
            with running(self._installation, self._bench.cpus[-1], hugepages=False) as vpp:
                vpp.configure(*self._commands(place - 1, row.proof))
                replay(vpp, before, path)
            self._inputs[place, row.proof] = path
        return self._inputs[place, row.proof]


def commands(place: int, profiles: Path | None) -> list[str]:
    """Makes VPP the router at that place. With profiles, it does POT and sequence numbers too."""
    lines = []
    for name, address in (("pg0", WEST), ("pg1", EAST)):
        lines += [
            f"create packet-generator interface {name} hw-addr {MAC}",
            f"set interface ip address {name} {address}",
            f"ip6 nd {name} ra-suppress",
            f"set interface state {name} up",
        ]
    lines += [
        f"set ip neighbor pg1 {NEXT_HOP} {MAC} static",
        f"ip route add {DESTINATIONS} via {NEXT_HOP} pg1",
        # It traces only if trace-elts comes first. Type 0x1f is its entry of 16 octets.
        f"set ioam-trace profile trace-elts 3 trace-type 0x1f trace-tsp 3 node-id 0x{place}",
    ]
    options = "trace"
    if profiles:
        keys = tomllib.loads((profiles / f"node-{place}.pot").read_text())["even"]
        verifier = f" validate-key {keys['secret']}" if "secret" in keys else ""
        lines += [
            f"set pot profile name path id 0{verifier} prime-number {keys['prime']} secret_share "
            f"{keys['share']} lpc {keys['lpc']} polynomial2 {keys['polynomial']} bits-in-random 63",
            "set pot profile-active name path id 0",
        ]
        options += (" pot seqno", " pot", " pot seqno analyse")[place - 1]
    lines.append(f"set ioam rewrite {options}")
    if place != 2:
        node, action = ("ip6-add-hop-by-hop", "encap") if place == 1 else ("ip6-lookup", "decap")
        # The mask covers the first 48 bits of the destination, counted from the Ethernet header.
        mask = "00" * 38 + "ff" * 6 + "00" * 4
        lines += [
            f"classify table acl-miss-next ip6-node ip6-lookup mask hex {mask}",
            f"classify session acl-hit-next ip6-node {node} table-index 0 "
            f"match l3 ip6 dst {DESTINATIONS.partition('/')[0]} ioam-{action} all",
            "set interface input acl intfc pg0 ip6-table 0",
        ]
    return lines


def stream(capture: Path, limit: int) -> str:
    """Loops the capture into pg0, for so many packets."""
    into = "source pg0 node ethernet-input"
    return f"packet-generator new name in pcap {capture} {into} limit {limit}"


def replay(vpp: Console, capture: Path, output: Path) -> None:
    """Passes each packet through once."""
    packets = len(pcap.read(capture))
    output.unlink(missing_ok=True)
    vpp.configure(stream(capture, packets), f"packet-generator capture pg1 pcap {output}")
    vpp.configure("packet-generator enable-stream")
    wait_until("VPP's stream ends", lambda: "Yes" not in vpp.ask("show packet-generator"))
    vpp.configure("packet-generator capture pg1 disable")
    frames = pcap.read(output) if output.exists() else []
    forwarded = [frame for frame in frames if frame.startswith(DST_MAC)]
    if len(forwarded) != packets:
        raise Failure(f"VPP did not forward all of {capture}:\n{vpp.ask('show errors')}")
    pcap.write(output, forwarded)


def nodes(runtime: str) -> dict[str, tuple[int, float]]:
    """From `show runtime`, the packets and the clocks for each of the nodes that had any."""
    found = _NODE.findall(runtime)
    return {name: (int(count), float(clocks)) for name, count, clocks in found if int(count)}


def clocks_per_packet(runtime: str) -> float:
    """The sum over every node on the packets' way but the generator."""
    working = nodes(runtime)
    if GENERATOR not in working:
        raise Failure(f"VPP generated nothing:\n{runtime}")
    packets, _ = working.pop(GENERATOR)
    return sum(count * clocks for count, clocks in working.values()) / packets


def check(row: VppRow, counters: str) -> None:
    """Fails unless VPP's own counters show the row's work for each packet."""
    labels = ["tx packets", "Pkts with trace updated"]
    labels += {1: ["Pkts w/ added ip6"], 3: ["Pkts w/ removed ip6"]}.get(row.place, [])
    if row.proof:
        labels += ["Pkts with ip6 hop-by-hop pot options"]
        sequence = {1: ["Current Seq. Number"], 3: ["Pkts with POT in Policy", "Packets received"]}
        labels += sequence.get(row.place, [])
    packets = _number(r"rx packets +(\d+)", counters)
    for label in labels:
        # `show errors` has the count in front of the label.
        pattern = rf"(\d+) +\S+ +{label}" if "w/" in label else rf"{label}[ :-]+(\d+)"
        if not 0 <= (found := _number(pattern, counters)) - packets <= OWN_PACKETS:
            raise Failure(f"{row.name}: VPP's {label!r} is {found:.0f} for {packets:.0f} packets")


def _number(pattern: str, text: str) -> float:
    found = re.search(pattern, text)
    if not found:
        raise Failure(f"VPP printed nothing like {pattern!r}:\n{text}")
    return float(found[1])
