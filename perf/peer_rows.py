"""The rows against other routers: VPP in each role, and Linux in transit."""

from dataclasses import dataclass

from perf import nodes
from perf.model import LINUX, ROLES, VPP, Row
from perf.rows import ADDS, PLAIN, REMOVES, TRACE, WRITES, proving

# Each router of the path is set up like this, so that one's output is the next one's input.
DESTINATIONS, NEXT_HOP = "2001:db8:2::/48", "2001:db8:b::2"


@dataclass(frozen=True, kw_only=True)
class VppRow(Row):
    place: int
    """The node's on the path, from 1."""
    proof: bool
    """Whether packets carry a proof of transit and a sequence number besides the trace."""


def router(place: int, proof: bool) -> str:
    tables = [nodes.route(DESTINATIONS, NEXT_HOP), nodes.neighbour(NEXT_HOP)]
    if place == 1:
        options = ["pot = {}", "e2e = { sequence = 32 }"] if proof else []
        tables.append(nodes.rule(f"match = {{ dst = '{DESTINATIONS}' }}", TRACE, *options))
    pot = proving(place) if proof else ""
    node = (nodes.ingress, nodes.transit, nodes.egress)[place - 1](*tables, namespace=pot)
    return nodes.routing(node)


def _against_vpp(place: int, proof: bool) -> VppRow:
    work: dict[str, float] = {**(ADDS, WRITES, REMOVES)[place - 1]}
    if proof and place < 3:
        work["namespaces.*.pot_updated"] = 1
    elif proof:
        work = {"namespaces.*.decapsulated": 3, "namespaces.*.pot_passed": 1}
        work["namespaces.*.e2e_received"] = 1
    name = f"vpp-{ROLES[place - 1]}{'-pot' if proof else ''}"
    traffic = PLAIN.through(*(router(before, proof) for before in range(1, place)))
    return VppRow(name, router(place, proof), traffic, work, 4.0, VPP, place=place, proof=proof)


ROWS = [
    *(_against_vpp(place, proof) for proof in (False, True) for place in (1, 2, 3)),
    Row("linux-transit", router(2, False), PLAIN.through(router(1, False)), WRITES, against=LINUX),
]
